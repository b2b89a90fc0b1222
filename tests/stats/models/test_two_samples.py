"""A screen and an estimate on different people, or with different covariates, under every model."""

import numpy as np
import pytest
from pytest import approx

from screenmr.stats.estimates import Status
from screenmr.stats.from_arrays import as_exposure, fit_diseases, fit_outcomes
from screenmr.stats.models.disease import Disease
from screenmr.stats.sample import Sample, Samples
from tests import reference
from tests.stats.cohorts import pleiotropic

SCREEN = ("beta_xy", "se_xy", "t")
ESTIMATE = ("n", "n_cases", "beta_mr", "se_mr", "omega33", "f_stat", "v_var", "cochran_q", "beta_tukey")


def samples(design, covariates, clusters, extra):
    """The screen has a covariate of its own, which some lack; or the estimate is of one stratum."""
    n = len(covariates)
    whole = Sample(n, covariates=covariates, clusters=clusters, min_cases=20)
    if design == "covariates":
        return Samples(
            Sample(n, covariates=np.column_stack([covariates, extra]), clusters=clusters, min_cases=20), whole
        )
    return Samples(whole, whole.restricted(covariates[:, 0] == 1))


def fit(model, both, exposure, y):
    if model in ("linear", "logistic"):
        return fit_outcomes(both, exposure, y, logistic=model == "logistic").pairs
    return fit_diseases(both, {"x": exposure}, {str(i): one for i, one in enumerate(y)})[0][0].pairs


def study(design, clustered, seed=1):
    d = pleiotropic(seed, n=2500)
    extra = np.where(d.rng.random(2500) < 0.2, np.nan, 0.5 * np.nan_to_num(d.x) + d.rng.normal(size=2500))
    return d, samples(design, d.c, d.families if clustered else None, extra)


@pytest.mark.parametrize("design", ["covariates", "stratum"])
@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("model", ["linear", "logistic", "saddlepoint", "cox"])
def test_each_side_is_the_fit_of_its_own_sample(design, clustered, model):
    d, both = study(design, clustered)
    y = {
        "linear": d.y,
        "logistic": d.cases,
        "saddlepoint": [Disease.binary(one) for one in d.cases.T],
        "cox": [Disease.survival(d.rng.uniform(1, 2, 2500), one, d.rng.random(2500)) for one in d.cases.T],
    }[model]
    exposure = as_exposure(d.x, d.g, d.weights)
    found = fit(model, both, exposure, y)
    screen, estimate = (fit(model, Samples(one, one), exposure, y) for one in both)
    assert not found.status.any()
    assert found.n_screen.tolist() == screen.n.tolist() != found.n.tolist()
    for alone, names in ((screen, SCREEN), (estimate, ESTIMATE)):
        for name in names:
            assert getattr(found, name) == approx(getattr(alone, name), rel=1e-9, nan_ok=True), name


def plain_covariance(d, both, y, logistic):
    """Sum the products of the two influence functions, each from its own sample, within clusters."""
    functions = np.zeros((2, len(y)))
    for side, sample in enumerate(both):
        own = sample.included
        p = reference.residual_pair([d.x[own]], y[own], d.g[own], covariates=sample.covariates[own])
        t = p.g @ d.weights / (p.g @ d.weights @ p.x)
        if side == 0:
            values = reference.screen_influence(p, logistic)
        elif logistic:
            slope, _, _, influence = reference.logit(p, t / (t @ t))
            values = influence[:, 0] - slope * t * (p.x - t / (t @ t))
        else:
            values = t * (p.y - t @ p.y * p.x)
        functions[side, own & ~np.isnan(d.x + y)] = values
    labels = np.arange(len(y)) if both.mr.labels is None else both.mr.labels
    return np.bincount(labels, functions[0]) @ np.bincount(labels, functions[1])


@pytest.mark.parametrize("design", ["covariates", "stratum"])
@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("model", ["linear", "logistic"])
def test_the_covariance_equals_the_reference(design, clustered, model):
    d, both = study(design, clustered)
    if design == "stratum":  # the reference's logistic fit takes no constant covariate
        both = both._replace(
            mr=Sample(2500, covariates=d.c[:, 1:], clusters=both.mr.labels, among=both.mr.included)
        )
    y = d.y if model == "linear" else d.cases
    found = fit(model, both, as_exposure(d.x, d.g, d.weights), y)
    expected = [plain_covariance(d, both, column, model == "logistic") for column in y.T]
    assert found.omega12 / found.n == approx(expected, rel=1e-8)


@pytest.mark.parametrize("options", [{"weights": np.full(9, 0.4)}, {}, {"ivw": "debiased"}])
@pytest.mark.parametrize("model", ["linear", "logistic"])
def test_two_equal_samples_give_what_one_does(options, model):
    d, (_, sample) = study("covariates", True)
    d.x[0], d.y[0], d.cases[0] = 1e12, np.nan, np.nan  # every pair is fitted again on its own people
    twin, exposure = sample.restricted(np.ones(sample.n, dtype=bool)), as_exposure(d.x, d.g, **options)
    y = d.y if model == "linear" else d.cases
    found, expected = (fit(model, Samples(one, sample), exposure, y) for one in (twin, sample))
    for name in expected.arrays().keys() - {"n_screen"}:
        assert getattr(found, name) == approx(getattr(expected, name), rel=1e-8, nan_ok=True), name


@pytest.mark.parametrize("design", ["covariates", "stratum"])
@pytest.mark.parametrize("timed", [False, True])
def test_rho_of_the_score_tests_is_their_correlation_over_many_diseases(design, timed):
    rng, n, count = np.random.default_rng(2), 2400, 700
    family = np.arange(n) // 4
    g = rng.binomial(1, 0.4, (n, 3)) + rng.binomial(1, 0.4, (n, 3))[family]
    x = g.sum(axis=1) + rng.normal(size=n)
    extra = np.where(rng.random(n) < 0.3, np.nan, x + 1.5 * rng.normal(size=n))
    both = samples(design, rng.integers(0, 2, (n, 1)).astype(float), family, extra)
    times = rng.exponential(size=(count, n)) * np.exp(2.2 - 1.2 * rng.normal(size=(count, n))[:, family])
    diseases = [
        Disease.survival(one.clip(max=1), one < 1) if timed else Disease.binary(one < 1) for one in times
    ]
    found = fit("saddlepoint", both, as_exposure(x, g, np.ones(3)), diseases)
    observed, rho = np.corrcoef(found.t, found.beta_mr)[0, 1], found.rho.mean()
    assert observed == approx(rho, abs=3 * (1 - rho**2) / np.sqrt(count))
    assert (
        rho
        < fit(
            "saddlepoint", Samples(both.mr, both.mr), as_exposure(x, g, np.ones(3)), diseases[:9]
        ).rho.mean()
        - 0.15
    )


@pytest.mark.parametrize("model", ["linear", "logistic", "saddlepoint"])
def test_a_pair_that_cannot_be_screened_has_no_estimate(model):
    d, both = study("covariates", False)
    y = np.where(both.screen.included[:, None] & (np.arange(3) == 0), np.nan, d.cases)
    y = [Disease.binary(one) for one in y.T] if model == "saddlepoint" else y
    found = fit(model, both, as_exposure(d.x, d.g, d.weights), y)
    assert found.status.tolist() == [Status.TOO_FEW_SAMPLES, Status.OK, Status.OK]
    assert np.isnan([found.beta_xy[0], found.beta_mr[0], found.omega12[0]]).all()
