"""Check each exposure's instruments, whatever the outcome."""

from functools import cache
from pathlib import Path

from screenmr.contracts.fitting import Instrumented
from screenmr.contracts.genotype_catalogue import Variant
from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.contracts.requests import AssessInstruments
from screenmr.files import write_json
from screenmr.stats.instrument_validity import Background, check_instruments, with_adjusting
from screenmr.store import Store
from screenmr.trait_store import load_values


def run(request: AssessInstruments, store: Store, out: Path) -> None:
    covariates, clusters = store.array(request.adjustment.covariates), request.adjustment.clusters
    cohort = Background(
        len(covariates),
        covariates=covariates,
        covariate_names=request.covariate_names,
        clusters=store.array(clusters) if clusters else None,
    )
    del covariates

    @cache
    def check(exposure: Instrumented, weighted: bool) -> InstrumentChecks:
        instruments, values = exposure.instruments, load_values(store, exposure.trait.values)
        if instruments.genotypes:
            variants = store.get(instruments.variants, list[Variant])
            return check_instruments(
                cohort,
                values,
                store.array(instruments.genotypes).T,
                weights=[variant.weight or 0 for variant in variants] if weighted else None,
                chromosomes=[variant.chrom for variant in variants],
            )
        if not (scores := instruments.parts or instruments.score):
            return InstrumentChecks()
        chromosomes = instruments.part_chromosomes if instruments.parts else None
        return check_instruments(
            cohort, values, store.array(scores).T, chromosomes=chromosomes, partial_scores=True
        )

    found = {
        exposure.trait.name: with_adjusting(
            check(exposure, exposure.estimator == "score"),
            [check(other, other.instruments.has_weights) for other in exposure.adjust_for],
        )
        for exposure in request.exposures
    }
    write_json(out, found)
