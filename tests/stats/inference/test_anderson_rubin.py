"""The intervals, against the tests themselves on a fine grid of effects."""

from types import SimpleNamespace

import numpy as np
import pytest

from screenmr.stats.estimates import PairEstimates
from screenmr.stats.inference.anderson_rubin import conditional_interval, decorrelated_interval, null_omega
from screenmr.stats.inference.conditional import conditional_log_p
from screenmr.stats.inference.decorrelated import External, decorrelate
from screenmr.stats.normal import two_sided_log_p

PAIRS, THRESHOLD = 300, 1.96


def fits(seed):
    """Instruments from useless to strong, and screens from barely passed to certain."""
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(PAIRS, 3, 3)) * rng.choice([0.1, 1], (PAIRS, 3, 3)) + np.eye(3) / 2
    root[:, 2] *= 10 ** rng.uniform(-2, 0, (PAIRS, 1))
    omega = 100 * root @ root.transpose(0, 2, 1)
    fit = {f"omega{i + 1}{j + 1}": omega[:, i, j] for i in range(3) for j in range(i, 3)}
    t = (THRESHOLD + 10 ** rng.uniform(-2, 1, PAIRS)) * rng.choice([-1, 1], PAIRS)
    se_xy = np.sqrt(fit["omega11"] / 100)
    return SimpleNamespace(
        pairs=PairEstimates(
            **fit,
            n=np.full(PAIRS, 100.0),
            status=np.zeros(PAIRS),
            beta_mr=rng.normal(size=PAIRS),
            beta_xy=t * se_xy,
        ),
        external=External(
            beta_ext=(t + rng.normal(size=PAIRS)) * se_xy,
            se_ext=se_xy * rng.uniform(0.7, 2, PAIRS),
            overlap=rng.choice([0, 0.3], PAIRS),
        ),
    )


def conditional(fit, gamma):
    pairs, (omega12, omega22) = fit.pairs, null_omega(fit.pairs, gamma)
    z = (pairs.beta_mr - gamma) / np.sqrt(omega22 / pairs.n)
    return conditional_log_p(
        z=z, t=pairs.t, rho=omega12 / np.sqrt(omega22 * pairs.omega11), threshold=THRESHOLD
    )


def decorrelated(fit, gamma):
    omega12, omega22 = null_omega(fit.pairs, gamma)
    others = {
        key: getattr(fit.pairs, key) for key in ("beta_mr", "beta_xy", "omega11", "n")
    } | fit.external.arrays()
    beta, se = decorrelate(omega12=omega12, omega22=omega22, **others)
    return two_sided_log_p((beta - gamma) / se)


@pytest.mark.parametrize("alpha", [0.05, 0.001])
@pytest.mark.parametrize("log_p", [conditional, decorrelated])
def test_the_interval_is_the_hull_of_the_effects_not_rejected(log_p, alpha):
    fit = fits(3)
    low, high = (
        conditional_interval(fit.pairs, THRESHOLD, alpha)
        if log_p is conditional
        else decorrelated_interval(fit.pairs, fit.external, alpha)
    )
    grid = fit.pairs.beta_mr + np.sinh(np.linspace(-14, 14, 601))[:, None] / 10
    kept = log_p(fit, grid) > np.log(alpha)
    assert not (kept & ((grid < low) | (grid > high))).any()

    bounded = np.isfinite(low)
    assert 30 < bounded.sum() < PAIRS - 30
    np.testing.assert_array_equal(bounded, ~kept[0])
    assert (low[~bounded] == -np.inf).all()
    assert (high[~bounded] == np.inf).all()
    for end in (low, high):
        np.testing.assert_allclose(log_p(fit, np.where(bounded, end, 0))[bounded], np.log(alpha), rtol=1e-7)
