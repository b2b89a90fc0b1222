"""The carved test and the test of a difference, against their definitions."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from screenmr.stats.inference.carved import carved_z
from screenmr.stats.inference.conditional import conditional_log_p
from screenmr.stats.inference.differences import difference_p
from screenmr.stats.inference.roots import falling_root
from tests.reference import carved_tail


@pytest.mark.parametrize("seed", range(4))
def test_it_equals_the_integral_however_far_out(seed):
    rng, m = np.random.default_rng(seed), 40
    r, rho = np.tanh(rng.normal(0, 1.2, m)), rng.choice([-1, 1], m) * rng.uniform(0.1, 0.9, m)
    w, t = rng.normal(0, 1 + 2 * seed, m), rng.choice([-1, 1], m) * (2 + rng.exponential(0.5, m))
    z = r * w + np.sqrt(1 - r**2) * rng.normal(0, 1 + 2 * seed, m)
    found = carved_z(z=z, w=w, r=r, t=t, rho=rho, threshold=2)
    for score, *pair in zip(found, z, w, r, t, rho, strict=True):
        assert stats.norm.logsf(abs(score)) == approx(carved_tail(*pair, 2, upper=score > 0), abs=1e-5)


def test_it_is_standard_normal_among_the_selected_and_z_is_not():
    w, other, rest = np.random.default_rng(1).normal(size=(3, 400_000))
    t, z = 0.7 * w + np.sqrt(0.51) * rest + 0.5, 0.8 * w + 0.6 * other
    score = carved_z(z=z, w=w, r=np.full(len(w), 0.8), t=t, rho=np.full(len(w), 0.7), threshold=2.5)
    selected = np.abs(t) >= 2.5
    assert np.isnan(score[~selected]).all()
    assert stats.kstest(score[selected], "norm").pvalue > 0.001 > stats.kstest(z[selected], "norm").pvalue


@pytest.mark.parametrize(("rho", "threshold"), [(0.5, 0), (0, 0.2), (1e-4, 0.2)])
def test_with_no_screen_or_no_correlation_it_is_z(rho, threshold):
    z, half = np.array([-40.0, 0.3, 7]), np.full(3, 0.5)
    assert carved_z(z=z, w=z, r=half, t=z, rho=2 * rho * half, threshold=threshold).tolist() == z.tolist()


def test_a_root_is_found_from_afar_or_is_infinite():
    def f(x, level):
        return level - np.arctan(x)

    found = falling_root(f, np.zeros(5), np.ones(5), np.array([1.5, -0.2, 0, 2, -2]))
    assert found == approx([np.tan(1.5), np.tan(-0.2), 0, np.inf, -np.inf], rel=1e-6, abs=1e-8)


def test_two_estimates_differ_by_the_conditional_test():
    values, variances, with_screen = np.array([[[1.0], [-0.5]], [[0.2], [0.3]], [[0.3], [0.05]]])
    t, sd = np.array([2.1]), np.sqrt(0.5)
    found = difference_p(values=values, variances=variances, with_screen=with_screen, t=t, threshold=2)
    assert np.log(found) == approx(conditional_log_p(z=1.5 / sd, t=t, rho=0.25 / sd, threshold=2))


def test_several_estimates_differ_with_a_uniform_p_among_the_selected():
    rng, m, sds = np.random.default_rng(2), 200_000, np.array([[1], [2], [0.5], [1]])
    errors, rho = rng.normal(size=(4, m)), np.array([[0.8], [-0.3], [0], [0]])
    t = (rho * errors).sum(axis=0) + np.sqrt(1 - 0.73) * rng.normal(size=m)
    values = 3 + sds * errors
    values[3] = np.nan
    given = {
        "values": values,
        "variances": sds**2 + 0 * errors,
        "with_screen": rho * sds + 0 * errors,
        "t": t,
    }
    selected = np.abs(t) > 2
    assert stats.kstest(difference_p(**given, threshold=2)[selected], "uniform").pvalue > 0.001
    assert np.mean(difference_p(**given, threshold=0)[selected] < 0.05) > 0.1
