import numpy as np
import pytest
import statsmodels.api as sm

from screenmr.stats.sensitivity import summary_mr
from screenmr.stats.sensitivity.summary_mr import Effects


def effects(seed=0, k=12, scatter=1.0):
    rng = np.random.default_rng(seed)
    beta_x, se_y = rng.uniform(0.1, 0.4, k) * rng.choice([-1, 1], k), rng.uniform(0.01, 0.03, k)
    return Effects(beta_x, se_y / 2, 0.5 * beta_x + scatter * se_y * rng.normal(size=k), se_y)


def draws(e, correlation=0.0):
    return summary_mr.draw_ratios(e, correlation=correlation, rng=np.random.default_rng(0))


@pytest.mark.parametrize("scatter", [0.2, 3])
def test_ivw_and_egger_are_weighted_regressions_whose_scale_is_at_least_one(scatter):
    e = effects(scatter=scatter)
    line = sm.WLS(e.beta_y, e.beta_x, weights=e.se_y**-2).fit()
    fixed, random = summary_mr.ivw(e)
    assert fixed[:2] == pytest.approx((line.params[0], line.bse[0] / np.sqrt(line.scale)))
    assert random.se == pytest.approx(line.bse[0] if scatter > 1 else fixed.se)

    line = sm.WLS(e.beta_y * np.sign(e.beta_x), sm.add_constant(np.abs(e.beta_x)), weights=e.se_y**-2).fit()
    slope, intercept = summary_mr.egger(e)
    assert [intercept.estimate, slope.estimate] == pytest.approx(line.params)
    assert [intercept.se, slope.se] == pytest.approx(line.bse / (1 if scatter > 1 else np.sqrt(line.scale)))
    assert slope.df == line.df_resid


def test_egger_reliability_is_the_share_of_spread_that_is_real():
    rng, ones = np.random.default_rng(0), np.ones(20_000)
    observed = 20 + rng.normal(0, np.sqrt(3), len(ones)) + rng.normal(size=len(ones))
    assert summary_mr.egger_reliability(Effects(observed, ones, ones, ones)) == pytest.approx(0.75, abs=0.01)


def test_weighted_median_by_hand():
    # Weights 1:1:4 put the ratios 1, 2, 4 at 1/12, 3/12, 8/12; one half is 3/5 of the way from 2 to 4.
    e = Effects(np.array([1.0, -1, 2]), np.full(3, 0.1), np.array([1.0, -2, 8]), np.ones(3))
    assert summary_mr.weighted_median(e, draws(e)).estimate == pytest.approx(3.2)


def grid_mode(ratios, weights):
    mad = 1.4826022 * np.median(np.abs(ratios - np.median(ratios)))
    width = 0.9 * min(ratios.std(ddof=1), mad) / len(ratios) ** 0.2
    grid = np.linspace(ratios.min(), ratios.max(), 2001)
    density = np.exp(-0.5 * ((grid[:, None] - ratios) / width) ** 2) @ weights
    return grid[density.argmax()], grid[1] - grid[0]


@pytest.mark.parametrize("k", [3, 8, 40])
def test_weighted_mode_is_the_peak_of_the_density_on_a_grid(k):
    for seed in range(8):
        e = effects(seed, k, scatter=3)
        weights = 1 / (e.se_y**2 / e.beta_x**2 + e.beta_y**2 * e.se_x**2 / e.beta_x**4)
        expected, step = grid_mode(e.beta_y / e.beta_x, weights)
        found = summary_mr.weighted_mode(e, draws(e))
        assert found.estimate == pytest.approx(expected, abs=step)
    modes = np.array([grid_mode(row, weights)[0] for row in draws(e)])
    assert found.se == pytest.approx(1.4826 * np.median(np.abs(modes - np.median(modes))), rel=0.05)


def test_median_and_mode_resist_a_minority_of_invalid_variants():
    e = effects(k=30)
    e.beta_y[:8] += 0.4 * np.sign(e.beta_x[:8])
    assert summary_mr.ivw(e)[0].estimate > 0.7
    assert summary_mr.weighted_median(e, draws(e)).estimate == pytest.approx(0.5, abs=0.07)
    assert summary_mr.weighted_mode(e, draws(e)).estimate == pytest.approx(0.5, abs=0.07)


def test_draws_carry_the_one_sample_correlation():
    ones = np.ones(50)
    spread = draws(Effects(ones, ones / 100, ones, ones / 100), correlation=0.8).std()
    assert spread == pytest.approx(np.sqrt(2 - 2 * 0.8) / 100, rel=0.03)


def test_estimates_do_not_depend_on_which_allele_is_counted():
    e = effects()
    sign = np.where(np.arange(12) % 3, 1, -1)
    flipped = Effects(e.beta_x * sign, e.se_x, e.beta_y * sign, e.se_y)
    assert summary_mr.egger(flipped) == summary_mr.egger(e)
    for method in (summary_mr.weighted_median, summary_mr.weighted_mode):
        assert method(flipped, draws(flipped)).estimate == method(e, draws(e)).estimate
