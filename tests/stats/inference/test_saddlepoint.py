import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import logsumexp, ndtr

from screenmr.stats.from_arrays import as_exposure, as_samples
from screenmr.stats.inference.saddlepoint import Cumulants, binned_law, first_root, residual_nodes
from screenmr.stats.models.disease import Disease
from screenmr.stats.models.saddlepoint.null_fit import expected_cases, fit_null_models
from tests.stats.diseases import Reference, answers, cohort, fit_one


def cumulants(g, cases, size=1):
    law, nodes = binned_law(g), residual_nodes((np.arange(10**5) < cases) - cases / 10**5)
    first = np.zeros(size, dtype=int)
    return Cumulants(law[None], nodes[None], first, first, np.ones(size)), law, nodes


@pytest.mark.parametrize("frequency", [0.5, 0.05, 0.001])
@pytest.mark.parametrize("cases", [10, 20_000])
def test_the_table_equals_the_sum_over_bins(frequency, cases):
    g = np.random.default_rng(1).binomial(2, frequency, 10**5).astype(float)
    h = np.array([-40, -6, -1, -1e-3, 1e-3, 0.5, 3, 8, 40])
    function, (p, v), (m, u) = cumulants(g, cases, len(h))
    exact = logsumexp(h[:, None, None] * u[:, None] * v, b=p, axis=2) @ m + function.smoothing * h**2 / 2
    assert function(h)[0] == approx(exact, rel=1e-5, abs=1e-10)
    for order in (1, 2):
        numerical = (function(h + 1e-5)[order - 1] - function(h - 1e-5)[order - 1]) / 2e-5
        assert function(h)[order] == approx(numerical, rel=1e-4, abs=1e-6)
    s = np.array([-1e3, -30, -3, -1e-9, 0, 0.1, 5, 30, 1e3])
    assert function(function.saddlepoint(s))[1] == approx(s, rel=1e-8, abs=1e-10)


def test_the_tail_of_a_variant_follows_the_binomial():
    """With 1,000 cases the normal tail is off by a factor of five."""
    g = np.repeat([0.0, 1, 2], [9025, 950, 25])
    function = cumulants(g, 1000)[0]
    s = np.array([(150 - 100) / np.sqrt(95)])
    h = function.saddlepoint(s)
    exact = stats.binom.sf(150, 2000, 0.05) + stats.binom.pmf(150, 2000, 0.05) / 2
    assert ndtr(-np.sqrt(2 * (h * s - function(h)[0])))[0] == approx(exact, rel=0.25)
    assert ndtr(-s[0]) < exact / 5


def test_the_tail_holds_when_everyone_has_the_event():
    """The residuals of a time to event, taken as those of a binary outcome are, lean the wrong way."""
    rng, n, frequency = np.random.default_rng(2), 1000, 0.05
    disease, sample = Disease.survival(rng.exponential(size=n), np.ones(n)), as_samples(n).mr
    w = expected_cases(disease, np.zeros(n))
    r, carriers = 1 - w, 50
    drawn = rng.integers(0, n, (100_000, carriers))
    variance = r @ r / w.sum() * (w[drawn].sum(axis=1) * (1 - 2 * frequency) + frequency**2 * w.sum())
    s = r[drawn].sum(axis=1) * np.sqrt((1 - frequency) / variance)
    law, first = binned_law(1.0 * (np.arange(n) < carriers)), np.zeros(len(s), dtype=int)

    def size(nodes):
        function = Cumulants(law[None], nodes[None], first, first, np.ones(len(s)))
        h = function.saddlepoint(s)
        return np.mean(2 * (h * s - function(h)[0]) > stats.chi2.isf(0.001, 1))

    assert size(fit_null_models(sample, [disease])[0].nodes) < 0.0015 < 0.0025 < size(residual_nodes(r))


def test_first_root_finds_a_narrow_rise_and_knows_when_there_is_none():
    heights = np.array([0.01, 0.01, -0.01, 4])

    def hill(x, which):
        return heights[which] - (x - 3) ** 2, -2 * (x - 3)

    assert first_root(hill, np.array([0.1, 50, 1, 4])) == approx([2.9, 2.9, np.inf, 1])


@pytest.mark.parametrize(("frequency", "k", "sign"), [(0.3, 6, 1), (0.3, 6, -1), (0.05, 1, 1)])
@pytest.mark.parametrize("gamma0", [0.0, 0.2])
def test_tests_and_intervals_equal_the_reference(frequency, k, sign, gamma0):
    d = cohort(3, frequency=frequency, k=k, confounding=0.35)
    d.x += 0.5 * d.g[:, 0]
    one = fit_one(as_exposure(d.x, d.g, sign * d.weights), Disease.binary(d.y), covariates=d.c)
    plain = Reference(d, d.g @ d.weights, "binary")
    assert 1.96 < one.t < 5
    found = answers(one, gamma0=gamma0)
    assert np.log(found.p_conditional) == approx(plain.log_p(gamma0), rel=1e-4)
    assert (plain.z(found.ci_high), plain.z(found.ci_low)) == approx(plain.limits(), rel=1e-4)

    found, difference = answers(one, gamma0=gamma0, beta_ext=0.1, se_ext=0.04), one.beta_xy - 0.1
    assert found.beta == approx(one.beta_mr - difference)
    assert found.u2 == approx(plain.u2(gamma0, difference, 0.04), rel=1e-4)
    assert [plain.u2(end, difference, 0.04) for end in (found.ci_low, found.ci_high)] == approx(
        [1.96, -1.96], rel=1e-4
    )


def test_overlap_and_random_effects_widen_as_in_the_linear_model():
    d = cohort(4, k=12)
    d.y = 1.0 * (d.rng.logistic(size=d.n) < (d.g - 0.6) @ d.rng.normal(0, 0.3, 12) + d.u - 2.5)
    one = fit_one(as_exposure(d.x, d.g, d.weights), Disease.binary(d.y))
    one.fit.marker_strength[:] = 0  # so that U2 alone gives the answer
    study = {"beta_ext": one.beta_xy - 0.05, "se_ext": one.null_se_xy}
    apart, shared = answers(one, **study), answers(one, **study, overlap=0.5)
    assert shared.beta == approx(one.beta_mr - 0.1)
    assert (apart.relative_efficiency, shared.relative_efficiency) == approx(
        (1, 1 / (1 + 2 * one.null_rho**2))
    )
    found = answers(one, **study, random=True)
    assert found.ci_low < apart.ci_low < apart.ci_high < found.ci_high
    at_limit = answers(one, **study, random=True, alpha=found.p_random)
    assert min(abs(at_limit.ci_low), abs(at_limit.ci_high)) < 1e-3


def test_a_weak_instrument_gives_an_unbounded_interval():
    d = cohort(5)
    noise = d.rng.normal(size=d.n)
    one = fit_one(as_exposure(d.x, noise), Disease.binary(d.y))
    found = answers(one)
    assert one.f_stat < 3
    assert (found.ci_low, found.ci_high) == (-np.inf, np.inf)
    assert -5 < np.log(found.p_conditional) <= 0
