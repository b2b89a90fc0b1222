"""Give a scan its manifest and its findings, and say what changed since the last one that differed."""

import platform
import shutil
from datetime import UTC, datetime
from pathlib import Path

import polars as pl
from msgspec.structs import replace

from screenmr import __version__
from screenmr.contracts.diagnosis_catalogue import DiagnosisCatalogue
from screenmr.contracts.fitting import Plan
from screenmr.contracts.genotype_catalogue import GenotypeCatalogue
from screenmr.contracts.manifest import Cache, Manifest, Previous
from screenmr.contracts.phenotype_catalogue import PhenotypeCatalogue
from screenmr.contracts.reading import Reading
from screenmr.contracts.requests import RecordScan
from screenmr.contracts.scan_summary import Verdict
from screenmr.files import file_sha256, holds, read_json, write_json
from screenmr.io.id_checksums import with_keyed_lists
from screenmr.pipeline.choice import all_traits
from screenmr.pipeline.fingerprint import version
from screenmr.pipeline.results_folder import FINDINGS, MANIFEST, kept_scans, read_manifest, scan_tables
from screenmr.pipeline.succession import causes, succession_warnings
from screenmr.report.findings import write_findings
from screenmr.results.changes import changes
from screenmr.results.write import write_tsv
from screenmr.store import Store, digest

_PACKAGES = ["snakemake", "numpy", "scipy", "polars", "pandas-plink", "pgenlib", "pyyaml"]
_CHANGES = "changes.tsv"


def run(request: RecordScan, store: Store, out: Path) -> None:
    tables, published = store.work / request.tables, Path(request.settings.output)
    out.mkdir()
    for name in scan_tables(request.settings):
        shutil.copyfile(tables / name, out / name)
    manifest = _manifest(request, store, read_json(tables / "verdict.json", Verdict))
    last = before = read_manifest(published)
    same = last is not None and last.scan == manifest.scan
    if last and same:
        manifest.finished, manifest.previous, manifest.warnings = last.finished, last.previous, last.warnings
        wanted = last.previous.scan if last.previous else None
        before = next((one for _, one in kept_scans(published) if one.scan == wanted), None)
    elif last:
        manifest.previous = Previous(last.scan, last.finished)
        manifest.warnings[:0] = succession_warnings(last, manifest)

    if last and same and holds(published / _CHANGES, last.tables[_CHANGES]):
        shutil.copyfile(published / _CHANGES, out / _CHANGES)
    else:
        _write_changes(before, manifest, out, published, store)
    write_json(out / MANIFEST, manifest)  # from which the findings take their labels and units
    write_findings(out)
    names = (*scan_tables(request.settings), *FINDINGS, _CHANGES)
    manifest.tables = {name: file_sha256(out / name) for name in names}
    write_json(out / MANIFEST, manifest)


def _write_changes(before: Manifest | None, new: Manifest, out: Path, published: Path, store: Store) -> None:
    if before is None:
        (out / _CHANGES).write_text("change\texposure\toutcome\tinput\tprevious\tcurrent\n")
        return
    folders = [
        published,
        *(store.work / "record_scan").iterdir(),
        *(path for path, _ in kept_scans(published)),
    ]
    old = next((one for one in folders if holds(one / "pairs.parquet", before.tables["pairs.parquet"])), None)
    if old is None:
        new.warnings.append(
            "The last scan's pairs.parquet was damaged, so changes.tsv lists only the inputs."
        )
    columns = ["exposure", "outcome", "status", "significant"]
    frames = [
        pl.read_parquet(one / "pairs.parquet", columns=columns, glob=False) for one in (old or out, out)
    ]
    # An earlier screenmr did not key its ID lists, which would look changed, and be given away again.
    before = replace(before, inputs=with_keyed_lists(before.inputs, new.config))
    write_tsv(changes(*frames, old_inputs=causes(before), new_inputs=causes(new)), out / _CHANGES)


def _manifest(request: RecordScan, store: Store, verdict: Verdict) -> Manifest:
    plan = store.result(request.plan, Plan)
    phenotypes = store.result(plan.phenotypes, PhenotypeCatalogue)
    diagnoses = store.result(plan.diagnoses, DiagnosisCatalogue) if plan.diagnoses else None
    genotypes = store.result(plan.genotypes, GenotypeCatalogue)
    steps: list[Reading] = [phenotypes, genotypes]
    steps += [diagnoses or Reading(), Reading(inputs=plan.inputs, warnings=plan.warnings), verdict]
    traits = all_traits(request.settings, phenotypes, diagnoses)
    inputs = {(one.role, one.path): one for step in steps for one in step.inputs}
    manifest = Manifest(
        scan="",
        finished=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        summary=verdict.summary,
        alerts=verdict.alerts,
        warnings=list(dict.fromkeys(text for step in steps for text in step.warnings)),
        notes=list(dict.fromkeys(text for step in steps for text in step.notes)),
        config=request.settings,
        inputs=with_keyed_lists(list(inputs.values()), request.settings),
        packages={"screenmr": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _PACKAGES},
        analysis_code=request.analysis_code,
        sample_flow=phenotypes.cohort.sample_flow,
        n_removed=phenotypes.n_removed,
        cohort_rules=phenotypes.cohort_rules,
        covariates=list(dict.fromkeys(phenotypes.cohort.covariate_names)),
        covariate_levels=phenotypes.cohort.covariate_levels,
        screen_covariates=list(dict.fromkeys(phenotypes.cohort.screen_names)),
        skipped=phenotypes.skipped + (diagnoses.skipped if diagnoses else []),
        traits={name: trait.facts.coarse() for name, trait in traits.items()},
        records=diagnoses.records if diagnoses else None,
        instruments=verdict.instruments,
        clumped=genotypes.clumped,
        adjusted_for={
            name: [other.trait.name for other in exposure.adjust_for]
            for name, exposure in plan.exposures.items()
            if exposure.adjust_for
        },
        negative_controls=plan.negative_controls,
        outcome_gwas=verdict.gwas,
        cache=Cache(plan=request.plan, content=request.content, follows=request.follows),
    )
    manifest.scan = digest(causes(manifest))[:12]
    return manifest
