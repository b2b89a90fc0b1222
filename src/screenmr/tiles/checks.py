"""Check some exposures' instruments, from the data in a store."""

from collections.abc import Sequence
from functools import cache

from msgspec.structs import replace

from screenmr.contracts.fitting import Adjustment, Exposure, Instrumented
from screenmr.contracts.genotype_catalogue import Variant
from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.stats.diagnostics.balance import Background
from screenmr.stats.diagnostics.instrument_checks import check_exposure, with_adjusting
from screenmr.store import Store
from screenmr.tiles.inputs import load_exposure, load_measured


def check_tile(
    store: Store, adjustment: Adjustment, exposures: Sequence[Exposure], covariate_names: Sequence[str] | None
) -> dict[str, InstrumentChecks]:
    covariates = store.array(adjustment.covariates)
    clusters = store.array(adjustment.clusters) if adjustment.clusters else None
    people = Background(
        len(covariates), covariates=covariates, covariate_names=covariate_names, clusters=clusters
    )
    traits = (own.trait for one in exposures for own in (one, *one.adjust_for))
    people = people.part(load_measured(store, traits, len(covariates)))

    @cache
    def check(exposure: Instrumented) -> InstrumentChecks:
        instruments = exposure.instruments
        variants = store.get(instruments.variants, list[Variant]) if instruments.genotypes else []
        chromosomes = [variant.chrom for variant in variants] or instruments.part_chromosomes or None
        return check_exposure(people, load_exposure(store, exposure), chromosomes)

    return {
        one.trait.name: with_adjusting(check(replace(one, adjust_for=())), map(check, one.adjust_for))
        for one in exposures
    }
