"""Plan the colocalisation of the significant pairs whose instruments lie in one region."""

from collections import defaultdict
from pathlib import Path

import polars as pl

from screenmr.contracts.coloc_results import ColocPlan
from screenmr.contracts.fitting import Exposure, Outcome, Plan
from screenmr.contracts.genotype_catalogue import GenotypeCatalogue, Variant
from screenmr.contracts.phenotype_catalogue import PhenotypeCatalogue
from screenmr.contracts.requests import Colocalise, PlanColoc
from screenmr.files import write_json
from screenmr.io.sources import call_files
from screenmr.names import examples
from screenmr.pipeline.jobs import Size, add_job, job_of
from screenmr.pipeline.tiling import COLOCALISED_TOGETHER, blocks
from screenmr.store import Store

# Variants within this many bases of each other are one region's, whether or not the config says so.
_ONE_REGION = 2_000_000


def run(request: PlanColoc, store: Store, out: Path) -> None:
    plan, files = store.result(request.plan, Plan), job_of(store, out).files
    cohort = store.result(plan.phenotypes, PhenotypeCatalogue).cohort
    cis = store.result(plan.genotypes, GenotypeCatalogue).cis
    pairs = pl.scan_parquet(store.work / request.tables / "pairs.parquet", glob=False).filter("significant")
    pairs = pairs.select("exposure", "outcome", pl.col("others_from").str.contains("gwas"))
    outcomes = {one.name: one for block in plan.blocks for one in block}
    # By the outcome whose GWAS is read, or None; and then by exposure.
    wanted: dict[str | None, dict[str, list[Outcome]]] = defaultdict(lambda: defaultdict(list))
    significant = pairs.collect()
    scattered = {
        name
        for name in significant["exposure"].unique()
        if not _in_one_region(plan.exposures[name], store, name in cis)
    }
    for exposure, outcome, from_gwas in significant.iter_rows():
        if exposure not in scattered:
            wanted[outcome if from_gwas else None][exposure].append(outcomes[outcome])

    jobs = []
    for source, own in wanted.items():
        gwas = plan.gwas[source][0] if source else None
        for names in [sorted(own)] if gwas else blocks(own, COLOCALISED_TOGETHER):
            diseases = {one.name for name in names for one in own[name]} & plan.nulls.keys()
            job = Colocalise(
                settings=request.settings,
                samples=cohort.samples,
                adjustment=plan.adjustment,
                pairs=[(plan.exposures[name], own[name]) for name in names],
                nulls=[] if gwas else sorted({plan.nulls[name] for name in diseases}),
                gwas=gwas,
            )
            read = {path: files[path] for path in call_files(request.settings, gwas)}
            size = Size(samples=cohort.n, covariates=len(cohort.covariate_names))
            jobs.append(
                add_job(
                    store, job, needs=job.nulls, files=read, size=size, about=[source] if source else names
                )
            )
    warning = (
        "Not colocalised, since their instruments lie in several regions or have no positions: "
        f"{examples(sorted(scattered), 10)}."
    )
    write_json(out, ColocPlan(jobs=jobs, warnings=[warning] * bool(scattered)))


def _in_one_region(exposure: Exposure, store: Store, is_cis: bool) -> bool:
    variants = store.get(exposure.instruments.variants, list[Variant])
    if not variants or not all(one.chrom and one.pos for one in variants):
        return False
    positions = [one.pos or 0 for one in variants]
    return is_cis or (
        len({one.chrom for one in variants}) == 1 and max(positions) - min(positions) <= _ONE_REGION
    )
