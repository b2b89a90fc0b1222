from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

from screenmr.stats.inference.conditional import conditional_limits, conditional_log_p
from screenmr.stats.inference.fdr import benjamini_hochberg
from screenmr.stats.normal import critical_value, two_sided_log_p

C = critical_value(0.05)


def by_integration(z, t, rho):
    cuts = sorted([-40, 40, z, -z, *np.clip([z + (C - t) / rho, z + (-C - t) / rho], -40, 40)])
    tail = total = 0
    for low, high in pairwise(cuts):
        middle = (low + high) / 2
        if abs(t + rho * (middle - z)) > C:
            mass = integrate.quad(stats.norm.pdf, low, high, epsabs=0, epsrel=1e-11)[0]
            total += mass
            tail += mass * (abs(middle) > abs(z))
    return tail / total


@pytest.mark.parametrize("rho", [-0.95, -0.3, 0.2, 0.8, 1])
@pytest.mark.parametrize("t", [-6, -1.97, 2.5])
def test_matches_the_definition(t, rho):
    z = np.array([-7, -2.2, -0.1, 0, 0.4, 1.9, 3.5, 9])
    expected = [by_integration(value, t, rho) for value in z]
    np.testing.assert_allclose(np.exp(conditional_log_p(z=z, t=t, rho=rho, threshold=C)), expected, rtol=1e-8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("t", "rho", "threshold"), [(2, 0, C), (500, 0.9, C), (-500, -0.4, C), (0.3, 0.9, 0)]
)
def test_is_the_ordinary_test_when_selection_says_nothing(t, rho, threshold):
    z = np.array([-60, -3, 0, 1, 60])
    found = conditional_log_p(z=z, t=t, rho=rho, threshold=threshold)
    np.testing.assert_allclose(found, two_sided_log_p(z), rtol=1e-12, atol=1e-14)
    assert conditional_limits(t=t, rho=rho, threshold=threshold, alpha=0.05) == pytest.approx((-C, C))


def test_the_far_tail_matches_its_asymptotic_series():
    series = -1800 - np.log(60 * np.sqrt(np.pi / 2)) + np.log1p(-1 / 60**2 + 3 / 60**4)
    assert two_sided_log_p(60) == pytest.approx(series, rel=1e-12)


def test_a_pair_below_the_threshold_has_no_test():
    assert np.isnan(conditional_log_p(z=1, t=1, rho=0.5, threshold=C))
    assert np.isnan(conditional_limits(t=1, rho=0.5, threshold=C, alpha=0.05)).all()


@pytest.mark.parametrize("alpha", [0.5, 0.05, 1e-4])
@pytest.mark.parametrize("threshold", [0.3, C, 5.5])
def test_limits_are_the_hull_of_what_is_not_rejected(threshold, alpha):
    rng = np.random.default_rng(0)
    t = (threshold + 10 ** rng.uniform(-3, 1, 60)) * rng.choice([-1, 1], 60)
    rho = rng.uniform(0.1, 1, 60) * rng.choice([-1, 1], 60)
    low, high = conditional_limits(t=t, rho=rho, threshold=threshold, alpha=alpha)
    # p has a spike, narrower than the grid, where the gap begins exactly at -z.
    spike = (t + np.sign(t) * threshold) / (2 * rho)
    grid = np.vstack([np.tile(np.arange(-70, 70, 0.02)[:, None], 60), spike])
    kept = conditional_log_p(z=grid, t=t, rho=rho, threshold=threshold) > np.log(alpha)
    np.testing.assert_allclose(low, np.where(kept, grid, np.inf).min(axis=0), atol=0.02)
    np.testing.assert_allclose(high, np.where(kept, grid, -np.inf).max(axis=0), atol=0.02)
    for limit in (low, high):
        np.testing.assert_allclose(
            np.exp(conditional_log_p(z=limit, t=t, rho=rho, threshold=threshold)), alpha, 1e-8
        )


def test_benjamini_hochberg_matches_scipy_and_skips_missing_values():
    p = np.random.default_rng(1).random(200) ** 3
    found = benjamini_hochberg(np.append(np.nan, p))
    assert np.isnan(found[0])
    np.testing.assert_allclose(found[1:], stats.false_discovery_control(p))
    assert len(benjamini_hochberg([])) == 0
