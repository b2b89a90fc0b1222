"""One pair of a published scan as one self-contained file."""

import json
from pathlib import Path

import msgspec
import polars as pl

from screenmr.commands.first_work_folder import FirstStore
from screenmr.contracts.columns import STATUSES
from screenmr.contracts.sensitivity_results import ExposureAnalyses
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.files import atomic
from screenmr.names import canonical, nearest
from screenmr.pipeline.lookup import find_pair
from screenmr.report.finished_scan import Scan
from screenmr.report.pair_page import PairPages
from screenmr.report.pair_row import ESSENTIAL, prepare_pairs
from screenmr.report.sensitivity_tables import effects_frame, sensitivity_rows
from screenmr.report.site import page_name
from screenmr.steps.assess_sensitivity import analyse, read_tile
from screenmr.store import DamagedError
from screenmr.tiles.fit import Side, fit_tile


def write_pair_report(config: Config, exposure: str, outcome: str, out: Path | None = None) -> Path:
    """Write any estimated pair of the scan in `config.output`, tested or not, and return the file.

    `out` may be a file or an existing folder. The default is a file in the working directory.
    """
    scan, exposure, outcome = Scan(Path(config.output)), canonical(exposure), canonical(outcome)
    pair = prepare_pairs(scan, _estimated_pair(scan, exposure, outcome))[exposure, outcome]
    block = _analyses(config, scan, exposure, outcome)
    rows = sensitivity_rows(pair, block.pairs[0], alpha=scan.alpha, gamma0=scan.gamma0)
    page = PairPages(scan, block, effects_frame(block.pairs)).render(
        pair, block.pairs[0], rows, standalone=True
    )

    out = out or Path()
    out = out / page_name(exposure, outcome) if out.is_dir() else out
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with atomic(out) as scratch:
            scratch.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"Cannot write {out}: {error.strerror}. Choose another place for the report."
        ) from error
    return out


def _analyses(config: Config, scan: Scan, exposure: str, outcome: str) -> ExposureAnalyses:
    manifest = scan.manifest
    try:
        # Only a manifest of 0.1.0 has no list of files.
        if manifest.files is None and manifest.cache:
            first = FirstStore(config.work_folder)
            request = first.request(manifest.cache.plan, exposure, outcome)
            ((planned, outcomes),) = request.pairs
            side = Side(request.adjustment, {})
            return analyse(request, first, fit_tile(first, side, side, [planned], outcomes))[0]
        store, request = find_pair(config, exposure, outcome)
        return analyse(request, store, read_tile(request, store))[0]
    except (DamagedError, OSError, json.JSONDecodeError, msgspec.DecodeError) as error:
        raise InputError(
            f"{config.work_folder} lacks the data behind {config.output}, or they are damaged. "
            "Run `screenmr run` first."
        ) from error


def _estimated_pair(scan: Scan, exposure: str, outcome: str) -> pl.DataFrame:
    problems = [
        _unknown(scan, side, name, scan.pairs[side].unique().sort().to_list())
        for side, name in (("exposure", exposure), ("outcome", outcome))
        if not (scan.pairs[side] == name).any()
    ]
    if problems:
        raise InputError(*problems)
    row = scan.pairs.filter(pl.col("exposure") == exposure, pl.col("outcome") == outcome)
    if row.is_empty() and exposure != outcome:
        raise InputError(
            f"The scan in {scan.folder} did not fit {exposure!r} on {outcome!r}. "
            "Add the pair to the table of screen.pairs, and run it again."
        )
    if row.is_empty():
        raise InputError(
            f"The scan in {scan.folder} has no pair of {exposure!r} with itself. Name two traits."
        )
    if row["beta_mr"][0] is None:
        status = row["status"][0]
        raise InputError(
            f"{exposure!r} on {outcome!r} has no estimate to report ({status}). {STATUSES[status]}"
        )
    if row.drop_nulls(ESSENTIAL).is_empty():
        raise InputError(f"The estimates of {exposure!r} on {outcome!r} are withheld in {scan.folder}.")
    return row


def _unknown(scan: Scan, side: str, name: str, known: list[str]) -> str:
    # People also type a trait's label, which is what the pages show.
    spellings = {scan.traits[one].label: one for one in known} | {one: one for one in known}
    near = dict.fromkeys(spellings[text] for text in nearest(name, spellings))
    advice = f"Did you mean {' or '.join(map(repr, near))}?" if near else "pairs.tsv there lists the names."
    return f"The scan in {scan.folder} has no {side} named {name!r}. {advice}"
