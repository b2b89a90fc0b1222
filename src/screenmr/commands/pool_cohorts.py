"""`screenmr meta`: pool the results or exports of several cohorts, and write the tables and a report."""

from collections.abc import Iterator, Mapping, Sequence
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from screenmr.contracts.manifest import Manifest
from screenmr.contracts.sensitivity_results import ExposureAnalyses, PairAnalysis, VariantEffects
from screenmr.errors import InputError
from screenmr.export.delivery import MARKER, deliver
from screenmr.files import file_sha256, files_in, holds, write_json
from screenmr.pipeline.results_folder import MANIFEST, REPORT_TABLES, read_manifest
from screenmr.report.findings import write_findings
from screenmr.report.selection import paged_pairs
from screenmr.report.whole_report import write_report
from screenmr.results.cohorts.cohort import Cohort, as_cohort
from screenmr.results.cohorts.pooled_manifest import pooled_associations, pooled_manifest
from screenmr.results.cohorts.pooled_tables import PooledScan, pool_cohorts
from screenmr.results.cohorts.settings import pooled_settings
from screenmr.results.fits import PAIR
from screenmr.results.write import write_parquet, write_tsv

_NO_VARIANTS = "Only the cohorts' estimates were pooled. Each cohort's own report has its variants."
# The rest are in the manifest and the report.
_PRINTED = 20


def run_meta(
    folders: Sequence[Path],
    out: Path,
    *,
    names: Sequence[str] | None = None,
    settings: Mapping[str, object] | None = None,
    report: bool = True,
    independent_list: bool = False,
    separate_gwas: bool = False,
) -> list[str]:
    """Fill a new or empty folder, and return the lines to print. `settings` are by dotted key."""
    if len(folders) < 2:
        raise InputError("Name the results folders, or the exports, of two or more cohorts.")
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} already holds files. Name a new or empty folder.")
    cohorts = [_read(folder, name) for folder, name in zip(folders, _names(folders, names), strict=True)]
    config, warnings = pooled_settings(cohorts, settings or {})
    config.report.enabled = report
    pooled = pool_cohorts(cohorts, config, independent_list=independent_list, separate_gwas=separate_gwas)
    pooled.warnings[:0] = warnings + _outdated(cohorts)
    manifest = pooled_manifest(cohorts, pooled, config)
    with TemporaryDirectory(prefix="screenmr-meta-") as ready:
        _write(pooled, manifest, Path(ready))
        deliver(Path(ready), out)
    return list(_ending(pooled, manifest, out))


def _names(folders: Sequence[Path], given: Sequence[str] | None) -> list[str]:
    """Call the cohorts after their folders or, where those are alike, after the folders above."""
    if given is not None:
        names = [name.strip() for name in given]
        if len(names) != len(folders) or len(set(names)) != len(names) or not all(names):
            raise InputError(f"--names needs {len(folders)} different names, separated by commas.")
        return names
    places = [folder.resolve() for folder in folders]
    own = [place.name for place in places]
    names = [
        place.parent.name if own.count(place.name) > 1 or place.name == "results" else place.name
        for place in places
    ]
    if len(set(names)) == len(names) and all(name and name.isprintable() for name in names):
        return names
    if len(set(own)) == len(own) and all(name and name.isprintable() for name in own):
        return own
    return [f"cohort {i + 1}" for i in range(len(folders))]


def _read(folder: Path, name: str) -> Cohort:
    table = folder / "pairs.parquet"
    if (folder / MARKER).exists():
        raise InputError(f"{folder} is an unfinished export. Export it again.")
    try:
        manifest = read_manifest(folder)
    except InputError as error:
        raise InputError(
            f"{folder / MANIFEST} is damaged, or is of another program or a later screenmr. Copy it again, "
            "or upgrade."
        ) from error
    if manifest is None:
        inner = f" Did you mean {folder / 'results'}?" * (folder / "results" / MANIFEST).is_file()
        raise InputError(f"{folder} holds no finished scan. Name a results folder or an export.{inner}")
    # Rows that were filtered or edited by hand would be a selection that no test allows for.
    if not holds(table, manifest.tables.get(table.name, "")):
        raise InputError(f"{table} is missing, or is not as the scan wrote it. Copy the whole folder again.")
    return as_cohort(name, pl.read_parquet(BytesIO(table.read_bytes())), manifest)


def _outdated(cohorts: Sequence[Cohort]) -> list[str]:
    return [
        f"{one.name!r} was exported when out of date. It may hold people who have since withdrawn."
        for one in cohorts
        if one.manifest and any("since withdrawn" in text for text in one.manifest.warnings)
    ]


def _write(pooled: PooledScan, manifest: Manifest, out: Path) -> None:
    pairs = pooled.tested.pairs
    write_parquet(pairs, out / "pairs.parquet")
    tables = {
        "pairs": pairs,
        "associations": pooled_associations(pooled, manifest),
        "cohorts": pooled.cohorts,
    }
    for name, table in (tables | ({"left_out": pooled.left_out} if pooled.left_out.height else {})).items():
        write_tsv(table, out / f"{name}.tsv")
    manifest.tables = {path.name: file_sha256(path) for path in files_in(out)}
    write_json(out / MANIFEST, manifest)
    write_findings(out)
    if manifest.config.report.enabled:
        write_report(out, _no_analyses(paged_pairs(pairs, manifest.config.report)), out)
        for name in REPORT_TABLES:  # They are of variants, and so empty.
            (out / name).unlink(missing_ok=True)
    files = {path.relative_to(out).as_posix(): path for path in files_in(out)}
    manifest.files = {
        name: file_sha256(path) for name, path in files.items() if name not in (MANIFEST, *manifest.tables)
    }
    write_json(out / MANIFEST, manifest)


def _no_analyses(paged: pl.DataFrame) -> Iterator[ExposureAnalyses]:
    for exposure, outcomes in paged.select(PAIR).group_by("exposure", maintain_order=True).all().rows():
        pairs = [
            PairAnalysis(outcome=outcome, methods={}, effects=VariantEffects(), unavailable=_NO_VARIANTS)
            for outcome in outcomes
        ]
        yield ExposureAnalyses(exposure=exposure, variants=[], pairs=pairs)


def _ending(pooled: PooledScan, manifest: Manifest, out: Path) -> Iterator[str]:
    counts = manifest.summary
    each = ", ".join(f"{one.name} ({one.pairs:,} pairs)" for one in manifest.cohorts)
    yield f"Pooled {each}."
    yield f"{counts.estimated:,} estimated, {counts.tested:,} tested, {counts.significant:,} significant."
    if pooled.left_out.height:
        yield f"Left out for a mismatch: {pooled.left_out.height:,}. See {out / 'left_out.tsv'}."
    for texts in (manifest.alerts, manifest.warnings):
        yield from (f"Warning: {text}" for text in texts[:_PRINTED])
        if len(texts) > _PRINTED:
            yield f"Warning: {len(texts) - _PRINTED:,} more are in {out / MANIFEST}."
    yield f"See {out / ('report/index.html' if manifest.config.report.enabled else 'pairs.tsv')}."
