"""Turn the ingested data into the jobs that fit pairs, each keyed by the content that it reads."""

from pathlib import Path

from msgspec.structs import replace

from screenmr.contracts.diagnosis_catalogue import DiagnosisCatalogue
from screenmr.contracts.fitting import Plan
from screenmr.contracts.genotype_catalogue import GenotypeCatalogue
from screenmr.contracts.phenotype_catalogue import PhenotypeCatalogue
from screenmr.contracts.requests import PlanBlocks
from screenmr.files import write_json
from screenmr.io.findings import Findings, start_checksums
from screenmr.io.gwas.listing import listed_gwas
from screenmr.pipeline.choice import all_traits, choose_pairs, only_listed
from screenmr.pipeline.fitting_jobs import FittingJobs
from screenmr.pipeline.jobs import job_of
from screenmr.pipeline.tiling import outcome_blocks
from screenmr.store import Store


def run(request: PlanBlocks, store: Store, out: Path) -> None:
    settings, files, findings = request.settings, job_of(store, out).files, Findings()
    phenotypes = store.result(request.phenotypes, PhenotypeCatalogue)
    genotypes = store.result(request.genotypes, GenotypeCatalogue)
    diagnoses = store.result(request.diagnoses, DiagnosisCatalogue) if request.diagnoses else None
    choice, listed = choose_pairs(settings, phenotypes, genotypes, diagnoses), None
    if path := settings.screen.pairs:
        from screenmr.io.listed_pairs import read_listed_pairs  # other scans do without polars here

        listed = read_listed_pairs(path, settings, findings)
        choice = only_listed(choice, listed)
    traits = all_traits(settings, phenotypes, diagnoses)
    studies, unread = listed_gwas(settings, choice.models, traits, list(files))
    grouped = outcome_blocks(choice.outcomes, settings.block_size)

    main = FittingJobs(store, settings, choice, phenotypes.cohort, traits, grouped)
    screens, external_screens = main.screens(), []
    if phenotypes.external:
        theirs = {name: replace(trait, values=trait.external_values) for name, trait in traits.items()}
        external = FittingJobs(store, settings, choice, phenotypes.external, theirs, grouped)
        external_screens, main.added = external.screens(), main.added | external.added
    gwas = {one.outcome: (one, main.read_gwas(one, files)) for one in studies}
    plan = Plan(
        phenotypes=request.phenotypes,
        genotypes=request.genotypes,
        diagnoses=request.diagnoses,
        adjustment=main.adjustment,
        estimators=choice.estimators,
        exposures=choice.exposures,
        blocks=grouped,
        negative_controls=choice.negative_controls,
        nulls={name: job for block in main.nulls(main.adjustment) for name, job in block.items()},
        screens=screens,
        estimates=main.estimates(screens, gwas={name: job for name, (_, job) in gwas.items()}),
        strata={name: main.estimates(screens, among=mask) for name, mask in phenotypes.cohort.strata.items()},
        gwas=gwas,
        listed=listed,
        external_screens=external_screens,
        checks=main.checks(),
        strata_checks=main.strata_checks(),
        jobs=list(main.added),
        pairs=choice.pairs,
        fate_bytes=store.path(genotypes.fates).stat().st_size,
        inputs=start_checksums([("screen.pairs", path)])() if path else [],
        warnings=choice.warnings + findings.warnings + unread,
    )
    write_json(out, plan)
