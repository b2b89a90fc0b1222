"""`screenmr export`: write a copy of the results with only what is declared to leave."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Generic, TypeVar

import msgspec
import polars as pl

from screenmr.bundle import PACKAGE
from screenmr.commands.changed_inputs import changed_inputs
from screenmr.contracts.manifest import Manifest
from screenmr.contracts.requests import PublishResults, WriteReport
from screenmr.contracts.sensitivity_results import ExposureAnalyses
from screenmr.contracts.settings import Config
from screenmr.contracts.tables import EXPORTED_TABLES
from screenmr.errors import InputError
from screenmr.export.delivery import MARKER, deliver
from screenmr.export.gate import Withheld
from screenmr.export.redaction import for_spreadsheets
from screenmr.export.scan_copy import ScanCopy
from screenmr.files import file_sha256, files_in, holds, write_json
from screenmr.names import examples
from screenmr.pipeline import results_folder
from screenmr.pipeline.fingerprint import Signature
from screenmr.pipeline.jobs import job_of
from screenmr.pipeline.results_folder import FINDINGS, MANIFEST, REPORT_TABLES
from screenmr.report.findings import write_findings
from screenmr.report.finished_scan import Scan
from screenmr.report.whole_report import write_report
from screenmr.results.write import write_parquet, write_tsv
from screenmr.store import DamagedError, Store, key_of

_NO_RULE = "Nothing was withheld or rounded, since --min-count was not given: the smallest counts are exact."
_RULE = (
    "Counts of 1 to {0.limit} people are withheld, with the statistics of so few. Other counts are rounded "
    "to multiples of {0.base}, and statistics to about three digits."
)
_STALE = "The inputs or the config changed after this scan. It may include people who have since withdrawn."
# An export has no list of changes, and makes its own findings.
_NOT_READ = ("changes.tsv", *FINDINGS)
_TABLE_ENDINGS = (".tsv", ".parquet", ".xlsx")
# What a missing or damaged work folder raises, or one that an earlier screenmr wrote.
_UNUSABLE = (DamagedError, msgspec.DecodeError, OSError)
T = TypeVar("T")


class _Job(msgspec.Struct, Generic[T]):
    """A stored job's request alone, which can be read even if an earlier screenmr wrote the rest."""

    request: T


def export_results(
    config: Config, folder: Path, *, min_count: int | None = None, force: bool = False
) -> list[str]:
    """Fill a new or empty folder, and return the lines to print. `force` takes an outdated scan too."""
    results, store = Path(config.output), Store(config.work_folder)
    _check_place(config, folder, min_count)
    manifest = _whole_scan(results)
    publisher, warnings = _publisher(store, results), []
    changed, unread = changed_inputs(config, manifest, _files_seen(store, publisher))
    if changed and not force:
        raise InputError(
            f"The scan in {results} is out of date, and may include people who have since withdrawn. "
            f"Changed: {examples(changed, width=200)}. Run `screenmr run` first, or add --force to export it."
        )
    if changed:
        warnings.append(_STALE)
    if unread:
        warnings.append(f"Cannot tell whether these inputs have changed: {examples(unread, width=200)}.")
    blocks = None
    if "report/index.html" in results_folder.own_files(results, manifest):
        blocks = _analyses(store, publisher)
        if blocks is None:
            warnings.append(
                f"The report is left out, since {config.work} lacks the data behind it. "
                "Run `screenmr run`, and export again."
            )

    with TemporaryDirectory(prefix="screenmr-export-") as ready:
        try:
            copy = _write(results, manifest, blocks, Path(ready), min_count, stale=bool(changed))
        except DamagedError as error:
            raise InputError(f"{config.work} changed during the export. Export again.") from error
        if _whole_scan(results) != manifest:
            raise InputError(f"A run replaced {results} during the export. Export again.")
        try:
            deliver(Path(ready), folder)
        except OSError as error:
            raise InputError(
                f"Cannot write the export to {folder}: {error.strerror}. Mend that, or name another folder."
            ) from error
    listed = len(copy.gate.withheld)
    return [
        f"Exported the tables{'' if blocks is None else ' and the report'} to {folder}.",
        _rule(copy)
        + f" {folder / 'withheld.tsv'} lists what was withheld ({listed:,} in all)." * bool(listed),
        *(f"Warning: {text}" for text in warnings + _undeclared(copy)),
        f"Check it against your biobank's rules: {folder / 'README.txt'} says what it may still show.",
    ]


def _check_place(config: Config, folder: Path, min_count: int | None) -> None:
    if min_count is not None and min_count < 1:
        raise InputError(f"--min-count must be at least 1, not {min_count}.")
    if any(
        folder.resolve().is_relative_to(Path(own).resolve()) for own in (config.output, config.work_folder)
    ):
        raise InputError(f"{folder} lies in the results or the work folder. Name a folder outside both.")
    if (folder / MARKER).exists():
        raise InputError(f"{folder} holds an unfinished export. Delete it, or name a new or empty folder.")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already holds files. Name a new or empty folder.")


def _whole_scan(results: Path) -> Manifest:
    manifest = results_folder.read_manifest(results)
    if manifest is None:
        raise InputError(f"{results} holds no finished scan. Make one with `screenmr run`.")
    for name, sha in manifest.tables.items():
        if name not in _NOT_READ and not holds(results / name, sha):
            raise InputError(f"{results / name} is not as the scan wrote it. `screenmr run` restores it.")
    return manifest


def _publisher(store: Store, results: Path) -> str | None:
    """Return the job that published these results, if the work folder still has it."""
    published = (results / MANIFEST).read_text(encoding="utf-8")
    with suppress(*_UNUSABLE):
        return next((job for job, one in results_folder.receipts(store) if one.manifest == published), None)
    return None


def _files_seen(store: Store, publisher: str | None) -> dict[str, Signature]:
    with suppress(*_UNUSABLE):
        return job_of(store, publisher).files if publisher else {}
    return {}


def _analyses(store: Store, publisher: str | None) -> Iterable[ExposureAnalyses] | None:
    """Return the analyses behind the report, which are read as they are wanted."""
    with suppress(*_UNUSABLE):
        report = publisher and store.get(f"{key_of(publisher)}.json", _Job[PublishResults]).request.report
        if report:
            jobs = store.get(f"{key_of(report)}.json", _Job[WriteReport]).request.sensitivity
            for job in jobs:
                store.verified(job)
            return (one for job in jobs for one in store.result(job, list[ExposureAnalyses]))
    return None


def _write(
    results: Path,
    manifest: Manifest,
    blocks: Iterable[ExposureAnalyses] | None,
    out: Path,
    min_count: int | None,
    *,
    stale: bool,
) -> ScanCopy:
    names = [name for name in EXPORTED_TABLES if f"{name}.tsv" in manifest.tables and name != "pairs"]
    tables = {name: _read(results / f"{name}.tsv") for name in names} | {"pairs": Scan(results).pairs}
    copy = ScanCopy(manifest, tables, min_count)
    known = {"pairs.parquet", *_NOT_READ, *(f"{name}.tsv" for name in tables)}
    for name in sorted(manifest.tables.keys() - known):
        copy.gate.keep_back("the results", name)
    published = copy.manifest()
    published["warnings"] = [_STALE] * stale + _undeclared(copy)
    if copy.precision:
        published["counts_rounded_to"] = copy.precision.base
        published["warnings"].append(_rule(copy))
    if manifest.warnings:
        published["warnings"].append(
            f"Warnings about the inputs ({len(manifest.warnings):,}) are left out of this export. "
            "See the original results."
        )

    # The findings and the report are made from these files alone, so they hold nothing more.
    tables = dict(copy.tables)
    write_parquet(tables["pairs"], out / "pairs.parquet")
    write_json(out / MANIFEST, published)
    for name, table in tables.items():
        write_tsv(table, out / f"{name}.tsv")
    write_findings(out)
    tables["findings"] = _read(out / "findings.tsv")
    if blocks is not None:
        write_report(out, copy.analyses(blocks), out)
        tables |= {Path(name).stem: _read(out / name) for name in REPORT_TABLES}
        tables["sensitivity"] = copy.shortened(tables["sensitivity"])
    if copy.precision or copy.gate.withheld:
        schema = dict.fromkeys(Withheld._fields, pl.String)
        tables["withheld"] = pl.DataFrame(list(copy.gate.withheld), schema, orient="row")
    for name, table in tables.items():
        write_tsv(for_spreadsheets(table), out / f"{name}.tsv")

    readme = (PACKAGE / "export" / "README.txt").read_text(encoding="utf-8")
    (out / "README.txt").write_text(readme.format(rule=_rule(copy) + f"\n\n{_STALE}" * stale), "utf-8")
    listed = (path for path in files_in(out) if path.parent == out and path.suffix in _TABLE_ENDINGS)
    write_json(out / MANIFEST, published | {"tables": {path.name: file_sha256(path) for path in listed}})
    return copy


def _rule(copy: ScanCopy) -> str:
    return _RULE.format(copy.precision) if copy.precision else _NO_RULE


def _undeclared(copy: ScanCopy) -> list[str]:
    names = ", ".join(copy.gate.undeclared)
    return [f"screenmr has no rule for exporting these, and left them out: {names}."] if names else []


def _read(path: Path) -> pl.DataFrame:
    """Read a table as text. NA is missing, but for the columns of names, where a trait may be called that."""
    table = pl.read_csv(path.read_bytes(), separator="\t", infer_schema=False)
    others = [name for name in table.columns if name not in ("exposure", "outcome")]
    return table.with_columns(pl.col(others).replace("NA", None))
