"""Write the scan's page, a page for each chosen pair, and the tables of the sensitivity analyses."""

from pathlib import Path

from screenmr.contracts.requests import WriteReport
from screenmr.files import read_json
from screenmr.progress import progress
from screenmr.report.finished_scan import Scan
from screenmr.report.pair_page import prepare_pairs, render_pair
from screenmr.report.pairs_data import pairs_script
from screenmr.report.scan_page import render_scan
from screenmr.report.selection import paged_pairs
from screenmr.report.sensitivity_tables import (
    harmonised_frame,
    sensitivity_frame,
    sensitivity_rows,
    write_exports,
)
from screenmr.report.site import page_name, write_assets
from screenmr.store import Store


def run(request: WriteReport, store: Store, out: Path) -> None:
    write_report(store.work / request.scan, [store.work / job for job in request.sensitivity], out)


def write_report(folder: Path, sensitivity: list[Path], out: Path) -> None:
    """Fill `out` from the scan in `folder` and the sensitivity step's files, read one at a time."""
    scan, site = Scan(folder), out / "report"
    paged = paged_pairs(scan.pairs, scan.config.report)
    waiting = prepare_pairs(scan, paged)
    write_assets(site / "assets")
    (site / "pairs").mkdir()

    methods, harmonised = [], []
    for block in (
        one for path in progress(sensitivity, "Blocks of pair pages") for one in read_json(path, list)
    ):
        analysed, block_rows = [], []
        for analysis in block["pairs"]:
            key = (block["exposure"], analysis["outcome"])
            if (pair := waiting.pop(key, None)) is None:
                continue
            rows = sensitivity_rows(pair, analysis, alpha=scan.alpha, gamma0=scan.gamma0)
            page = render_pair(scan, pair, variants=block["variants"], analysis=analysis, rows=rows)
            (site / "pairs" / page_name(*key)).write_text(page, encoding="utf-8")
            analysed.append((pair, analysis))
            block_rows += rows
        methods.append(sensitivity_frame(block_rows))
        harmonised.append(harmonised_frame(scan, block["variants"], analysed))
    if waiting:
        raise RuntimeError(
            f"{len(waiting)} pairs have no sensitivity analyses, such as {next(iter(waiting))}"
        )

    write_exports(out, methods, harmonised)
    (site / "assets" / "pair-data.js").write_text(pairs_script(scan, paged), encoding="utf-8")
    (site / "index.html").write_text(render_scan(scan, paged), encoding="utf-8")
