"""A fit in the people who have a tile's exposures equals the fit in the whole cohort."""

import numpy as np
import pytest
from pytest import approx

from screenmr.stats.diagnostics.balance import Background
from screenmr.stats.diagnostics.instrument_checks import check_exposure
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.from_arrays import as_exposure
from screenmr.stats.models.saddlepoint import slope
from screenmr.stats.models.saddlepoint.fit import NullFits, fit_saddlepoint
from screenmr.stats.models.saddlepoint.null_fit import fit_null_models
from screenmr.stats.sample import Sample, Samples
from tests.stats.diseases import both_models, cohort

N = 9000


def families(rng):
    """Sizes 1 to 9, so that the measured members of a family are often of another class than the family."""
    return rng.permutation(np.repeat(np.arange(N), rng.choice([1, 2, 3, 5, 9], N))[:N])


def samples(d, design, clusters):
    options = {"clusters": clusters, "min_cases": 10}
    whole = Sample(N, covariates=d.c, **options)
    if design == "covariates":
        extra = np.where(d.rng.random(N) < 0.1, np.nan, d.u + d.rng.normal(size=N))
        return Samples(Sample(N, covariates=np.column_stack([d.c, extra]), **options), whole)
    return Samples(whole, whole.restricted(d.c[:, 1] == 1) if design == "stratum" else whole)


@pytest.mark.parametrize("design", ["one", "covariates", "stratum"])
@pytest.mark.parametrize("related", [False, True])
@pytest.mark.parametrize("shortcut", [False, True])
def test_the_measured_people_give_the_numbers_of_the_whole(design, related, shortcut, monkeypatch):
    if shortcut:  # as in a biobank, where few pairs need a regression
        monkeypatch.setattr(slope, "TOLERANCES", (0.3, 0.3))
    d = cohort(1, n=N, risk=-2.5)
    both = samples(d, design, families(d.rng) if related else None)
    assayed, failed = d.rng.random(N) < 0.3, d.rng.random(N) < 0.05
    case_cohort = assayed | (d.y == 1) | d.event
    exposures = [
        as_exposure(np.where(assayed, d.x, np.nan), d.g, d.weights),
        as_exposure(np.where(assayed & ~failed, np.exp(d.x / 4), np.nan), d.g, ivw="debiased"),
        as_exposure(np.where(case_cohort, d.x, np.nan), d.g, d.weights),
        as_exposure(
            np.where(assayed, d.x, np.nan), d.g, d.weights, adjust_for=[(d.u + d.g[:, 0], d.g[:, 0], None)]
        ),
        as_exposure(np.where(assayed, d.rng.normal(size=N), np.nan)),
    ]
    diseases = list(both_models(d).values())
    diseases += [one.among(d.rng.random(N) < 0.8) for one in diseases]
    nulls = NullFits(*(fit_null_models(sample, diseases) for sample in both))

    def fit(people, chosen):
        fits = fit_saddlepoint(people, [lambda one=one: one for one in chosen], diseases, nulls)
        return PairEstimates.concatenate([one.pairs for one in fits])

    whole, part = fit(both, exposures), both.part(case_cohort)
    assert part.mr.n < both.mr.n / 2 and part.apart == both.apart
    assert not whole.status[:16].any() and np.isfinite(whole.control_weight[8:12]).all()
    # In another tile, the first exposure has other people beside it.
    for found in (fit(part, exposures), fit(both.part(assayed), exposures[:1])):
        for name, values in found.arrays().items():
            expected = getattr(whole, name)[: len(values)]
            assert values == approx(expected, rel=1e-7, abs=1e-10, nan_ok=True), name


@pytest.mark.parametrize("chromosomes", [None, [1, 1, 2, 2, 3, 3]])
def test_an_instrument_is_checked_as_in_the_whole(chromosomes):
    d = cohort(2, n=N)
    people, assayed = Background(N, covariates=d.c, clusters=families(d.rng)), d.rng.random(N) < 0.3
    exposure = as_exposure(np.where(assayed & (d.rng.random(N) < 0.9), d.x, np.nan), d.g, d.weights)
    whole, part = (check_exposure(one, exposure, chromosomes) for one in (people, people.part(assayed)))
    assert (part.structure_r, part.structure_p) == approx((whole.structure_r, whole.structure_p))
    assert len(whole.balance) == 2
    for found, expected in zip(part.balance, whole.balance, strict=True):
        assert (found.r, found.p) == approx((expected.r, expected.p))


def test_a_part_of_nobody_or_of_most_is_the_whole():
    sample = Sample(30)
    assert sample.part(np.zeros(30, dtype=bool)) is sample is sample.part(np.arange(30) > 2)
