"""`screenmr export`: write the copy of the results that may leave a secure environment."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import polars as pl

from screenmr.bundle import PACKAGE
from screenmr.contracts.manifest import Manifest
from screenmr.contracts.requests import PublishResults, WriteReport
from screenmr.contracts.sensitivity_results import ExposureAnalyses
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.export.anonymity import Labels, anonymous_manifest, for_spreadsheets
from screenmr.export.small_counts import SmallCounts
from screenmr.files import file_sha256, files_in, holds, remove, write_json
from screenmr.pipeline import results_folder
from screenmr.pipeline.jobs import job_of
from screenmr.pipeline.results_folder import MANIFEST, TABLES
from screenmr.report.finished_scan import Scan
from screenmr.report.whole_report import write_report
from screenmr.results.write import write_parquet, write_tsv
from screenmr.store import DamagedError, Store

_NO_RULE = "No count was withheld: --min-count was not given."
_RULE = """Counts of 1 to {0} people are withheld, with the counts from which they follow by subtraction and
the statistics of so few people. withheld.tsv lists them. Allele frequencies have three decimals."""


def export_results(config: Config, folder: Path, *, min_count: int | None = None) -> list[str]:
    """Fill a new or empty folder, and return the lines to print."""
    results = Path(config.output)
    _check_place(config, folder, min_count)
    # Inside the folder, which may be a volume, and hidden until all of it is ready.
    scratch = folder / f".screenmr-export-{os.urandom(4).hex()}"
    existed = folder.exists()
    try:
        scratch.mkdir(parents=True)
        manifest = _whole_scan(results)
        with_report = "report/index.html" in results_folder.own_files(results, manifest)
        analyses = _analyses(Store(config.work_folder), results) if with_report else None
        withheld = _write(results, manifest, analyses, scratch, min_count)
        if _whole_scan(results) != manifest:
            raise InputError(f"A run replaced {results} during the export. Export again.")
        for entry in list(scratch.iterdir()):
            entry.rename(folder / entry.name)
    except DamagedError as error:
        raise InputError(
            f"{config.work} lacks the data behind the report in {results}. Run `screenmr run` first."
        ) from error
    finally:
        remove(scratch)
        if not existed and folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()
    rule = (
        _NO_RULE
        if min_count is None
        else f"{folder / 'withheld.tsv'} lists what was withheld ({withheld:,} rows)."
    )
    return [
        f"Exported the tables{' and the report' if with_report else ''} to {folder}. {rule}",
        f"Two exports can be subtracted. {folder / 'README.txt'} says what else cannot be guaranteed.",
    ]


def _check_place(config: Config, folder: Path, min_count: int | None) -> None:
    if min_count is not None and min_count < 1:
        raise InputError(f"--min-count must be at least 1, not {min_count}.")
    if any(
        folder.resolve().is_relative_to(Path(own).resolve()) for own in (config.output, config.work_folder)
    ):
        raise InputError(f"{folder} lies in the results or the work folder. Name a folder outside both.")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already holds files. Name a new or empty folder.")


def _whole_scan(results: Path) -> Manifest:
    manifest = results_folder.read_manifest(results)
    if manifest is None:
        raise InputError(f"{results} holds no finished scan. Make one with `screenmr run`.")
    for name in TABLES:
        if not holds(results / name, manifest.tables[name]):
            raise InputError(f"{results / name} is not as the scan wrote it. `screenmr run` restores it.")
    return manifest


def _analyses(store: Store, results: Path) -> Iterator[ExposureAnalyses]:
    published = (results / MANIFEST).read_text(encoding="utf-8")
    for job in (job for job, receipt in results_folder.receipts(store) if receipt.manifest == published):
        match job_of(store, job).request:
            case PublishResults(report=str(report)):
                request = job_of(store, report).request
                assert isinstance(request, WriteReport)
                for one in request.sensitivity:
                    yield from store.result(one, list[ExposureAnalyses])
                return
    raise DamagedError(str(store.work))


def _write(
    results: Path,
    manifest: Manifest,
    analyses: Iterable[ExposureAnalyses] | None,
    out: Path,
    limit: int | None,
) -> int:
    """Return the number of entries withheld."""
    labels, pairs = Labels(manifest), Scan(results).pairs
    tables = {
        name: labels.in_table(_read(results / f"{name}.tsv"))
        for name in ("associations", "instruments", "external")
    }
    manifest, small = anonymous_manifest(manifest, labels), None
    if limit is not None:
        small = SmallCounts(manifest, pairs, tables["instruments"], limit)
        if small.total <= limit:
            raise InputError(f"The scan has no more than {limit} samples, so nothing of it can be exported.")
        pairs = small.pairs(pairs)
        tables = {
            "associations": small.associations(tables["associations"]),
            "instruments": small.instruments(tables["instruments"]),
            "external": small.external(tables["external"]),
        }
        manifest, analyses = small.manifest(manifest, pairs), analyses and small.analyses(analyses)

    write_parquet(pairs, out / "pairs.parquet")
    write_json(out / MANIFEST, manifest)
    for name, table in tables.items():
        write_tsv(table, out / f"{name}.tsv")
    if analyses:
        write_report(out, analyses, out)
        tables |= {name: _read(out / f"{name}.tsv") for name in ("sensitivity", "harmonised")}
    if small:
        schema = dict.fromkeys(("table", "exposure", "outcome", "withheld"), pl.String)
        tables["withheld"] = pl.DataFrame(small.withheld, schema, orient="row").unique(maintain_order=True)
    for name, table in (tables | {"pairs": pairs}).items():
        write_tsv(for_spreadsheets(table), out / f"{name}.tsv")

    rule = _NO_RULE if limit is None else _RULE.format(limit)
    (out / "README.txt").write_text((PACKAGE / "export" / "README.txt").read_text().format(rule=rule))
    listed = (path for path in files_in(out) if path.parent == out and path.suffix in (".tsv", ".parquet"))
    manifest.tables = {path.name: file_sha256(path) for path in listed}
    write_json(out / MANIFEST, manifest)
    return tables["withheld"].height if small else 0


def _read(path: Path) -> pl.DataFrame:
    """Read a table as text. NA is missing, but for the columns of names, where a trait may be called that."""
    table = pl.read_csv(path.read_bytes(), separator="\t", infer_schema=False)
    others = [name for name in table.columns if name not in ("exposure", "outcome")]
    return table.with_columns(pl.col(others).replace("NA", None))
