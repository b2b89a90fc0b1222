"""Load from the store what the models are given."""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from screenmr.contracts import fitting
from screenmr.contracts.genotype_catalogue import Instruments, Variant
from screenmr.contracts.stored import Cases, Events
from screenmr.stats.instrument import Exposure, Genotypes, Instrument
from screenmr.stats.models.disease import Clock, Disease, Timing
from screenmr.stats.sample import Sample
from screenmr.store import Store
from screenmr.trait_store import load_cases, load_present, load_values


def load_sample(store: Store, adjustment: fitting.Adjustment) -> Sample:
    covariates = store.array(adjustment.covariates)
    return Sample(
        len(covariates),
        covariates=covariates,
        clusters=store.array(adjustment.clusters) if adjustment.clusters else None,
        among=store.array(adjustment.among) if adjustment.among else None,
        min_n=adjustment.min_n,
        min_cases=adjustment.min_cases,
    )


def load_measured(store: Store, traits: Iterable[fitting.StoredTrait], size: int) -> np.ndarray:
    """Return which of the cohort's people have any of the traits."""
    measured = np.zeros(size, dtype=bool)
    for trait in traits:
        measured |= load_present(store, trait.values)
        if measured.all():
            break
    return measured


def load_diseases(store: Store, outcomes: Sequence[fitting.Outcome]) -> list[Disease]:
    clock = cache(lambda name: Clock(store.array(name)))
    diseases = []
    for stored in (outcome.values for outcome in outcomes):
        if not isinstance(stored, Cases):
            diseases.append(Disease.binary(load_values(store, stored)))
            continue
        cases, missing = load_cases(store, stored)
        if isinstance(stored, Events):
            entry = clock(stored.entry) if stored.entry else None
            timing = Timing(store.array(stored.times), clock(stored.exit), entry)
            diseases.append(Disease(cases, ~missing, timing).at_risk())
        else:
            diseases.append(Disease(cases, ~missing))
    return diseases


def load_exposure(store: Store, stored: fitting.StoredTrait | fitting.Instrumented) -> Exposure:
    """Return a trait that is only screened, one that is adjusted for, or a `fitting.Exposure`."""
    if isinstance(stored, fitting.StoredTrait):
        return Exposure(load_values(store, stored.values))
    planned, instruments = stored if isinstance(stored, fitting.Exposure) else None, stored.instruments
    if instruments.genotypes:
        genotypes = store.array(instruments.genotypes)
    else:
        assert instruments.score
        genotypes = np.atleast_2d(store.array(instruments.parts or instruments.score))
    instrument = Instrument(
        Genotypes.of(genotypes),
        None if planned and planned.estimator == "ivw" else score_weights(store, instruments),
        debiased=bool(planned and planned.debiased),
        partial_scores=not instruments.genotypes,
    )
    others = tuple(load_exposure(store, other) for other in planned.adjust_for) if planned else ()
    return Exposure(load_values(store, stored.trait.values), instrument, others)


def score_weights(store: Store, instruments: Instruments) -> np.ndarray | None:
    """Return the weights of the variants or, with too many to hold, of each chromosome's partial score."""
    if not instruments.genotypes:
        return np.ones(len(instruments.part_chromosomes) if instruments.parts else 1)
    if not instruments.has_weights:
        return None
    return np.array([variant.weight or 0.0 for variant in store.get(instruments.variants, list[Variant])])
