import numpy as np
import pytest
import statsmodels.api as sm

from screenmr.stats.diagnostics.sensitivity import regressions
from screenmr.stats.estimates import Effects


def effects(seed=0, k=12, scatter=1.0):
    rng = np.random.default_rng(seed)
    beta_x, se_y = rng.uniform(0.1, 0.4, k) * rng.choice([-1, 1], k), rng.uniform(0.01, 0.03, k)
    return Effects(beta_x, se_y / 2, 0.5 * beta_x + scatter * se_y * rng.normal(size=k), se_y)


@pytest.mark.parametrize("scatter", [0.2, 3])
def test_ivw_and_egger_are_weighted_regressions_whose_scale_is_at_least_one(scatter):
    e = effects(scatter=scatter)
    line = sm.WLS(e.beta_y, e.beta_x, weights=e.se_y**-2).fit()
    fixed, random = regressions.ivw(e)
    assert fixed[:2] == pytest.approx((line.params[0], line.bse[0] / np.sqrt(line.scale)))
    assert random.se == pytest.approx(line.bse[0] if scatter > 1 else fixed.se)

    line = sm.WLS(e.beta_y * np.sign(e.beta_x), sm.add_constant(np.abs(e.beta_x)), weights=e.se_y**-2).fit()
    slope, intercept = regressions.egger(e)
    assert [intercept.estimate, slope.estimate] == pytest.approx(line.params)
    assert [intercept.se, slope.se] == pytest.approx(line.bse / (1 if scatter > 1 else np.sqrt(line.scale)))
    assert slope.df == line.df_resid


def test_egger_reliability_is_the_share_of_spread_that_is_real():
    rng, ones = np.random.default_rng(0), np.ones(20_000)
    observed = 20 + rng.normal(0, np.sqrt(3), len(ones)) + rng.normal(size=len(ones))
    assert regressions.egger_reliability(Effects(observed, ones, ones, ones)) == pytest.approx(0.75, abs=0.01)


def test_estimates_do_not_depend_on_which_allele_is_counted():
    e = effects()
    sign = np.where(np.arange(12) % 3, 1, -1)
    flipped = Effects(e.beta_x * sign, e.se_x, e.beta_y * sign, e.se_y)
    assert regressions.egger(flipped) == regressions.egger(e)
