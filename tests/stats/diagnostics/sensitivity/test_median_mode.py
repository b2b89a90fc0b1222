import numpy as np
import pytest

from screenmr.stats.diagnostics.sensitivity import peaks, regressions
from screenmr.stats.diagnostics.sensitivity.median_mode import (
    bootstrap_noise,
    draw_ratios,
    median_and_mode,
)
from screenmr.stats.estimates import Effects
from tests.stats.diagnostics.sensitivity.test_regressions import effects


def draws(e, correlation=0.0):
    return draw_ratios(e, bootstrap_noise(len(e.beta_x), name="a"), correlation=correlation)


def weighted_median(e):
    return median_and_mode(e, draws(e))[0]


def weighted_mode(e):
    return median_and_mode(e, draws(e))[1]


def test_weighted_median_by_hand():
    # Weights 1:1:4 put the ratios 1, 2, 4 at 1/12, 3/12, 8/12; one half is 3/5 of the way from 2 to 4.
    e = Effects(np.array([1.0, -1, 2]), np.full(3, 0.1), np.array([1.0, -2, 8]), np.ones(3))
    assert weighted_median(e).estimate == pytest.approx(3.2)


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
        found = weighted_mode(e)
        assert found.estimate == pytest.approx(expected, abs=step)
    modes = np.array([grid_mode(row, weights)[0] for row in draws(e).T[1:]])
    assert found.se == pytest.approx(1.4826 * np.median(np.abs(modes - np.median(modes))), rel=0.05)


def test_median_and_mode_resist_a_minority_of_invalid_variants():
    e = effects(k=30)
    e.beta_y[:8] += 0.4 * np.sign(e.beta_x[:8])
    assert regressions.ivw(e)[0].estimate > 0.7
    assert weighted_median(e).estimate == pytest.approx(0.5, abs=0.07)
    assert weighted_mode(e).estimate == pytest.approx(0.5, abs=0.07)


def test_draws_carry_the_one_sample_correlation():
    ones = np.ones(50)
    spread = draws(Effects(ones, ones / 100, ones, ones / 100), correlation=0.8)[:, 1:].std()
    assert spread == pytest.approx(np.sqrt(2 - 2 * 0.8) / 100, rel=0.03)


@pytest.mark.parametrize("method", [weighted_median, weighted_mode])
def test_estimates_do_not_depend_on_which_allele_is_counted(method):
    e, sign = effects(), np.where(np.arange(12) % 3, 1, -1)
    flipped = Effects(e.beta_x * sign, e.se_x, e.beta_y * sign, e.se_y)
    assert method(flipped).estimate == method(e).estimate


@pytest.mark.parametrize("k", [3, 4, 100])
def test_the_medians_error_is_that_of_a_loop_over_the_draws(k):
    e = effects(k=k)
    e.beta_x[0] *= 5
    weight, medians = (e.beta_x / e.se_y) ** 2, []
    for row in draws(e).T[1:]:
        order = np.argsort(row)
        medians.append(
            np.interp(0.5, (weight[order].cumsum() - weight[order] / 2) / weight.sum(), row[order])
        )
    assert weighted_median(e).se == pytest.approx(np.std(medians, ddof=1), rel=1e-10)


@pytest.mark.parametrize("k", [11, 30, 100])
@pytest.mark.parametrize("dominant", [1, 30])
def test_the_grid_changes_the_modes_error_within_the_draws_own_noise(monkeypatch, k, dominant):
    for seed in range(6):
        e = effects(seed, k, scatter=1 + seed)
        e.beta_x[0], e.beta_y[0] = dominant * e.beta_x[0], dominant * e.beta_y[0]
        on_grid = weighted_mode(e)
        with monkeypatch.context() as patch:
            patch.setattr(peaks, "binned", lambda *_: None)
            # The MAD of 500 draws has an error of 5%.
            assert on_grid.se == pytest.approx(weighted_mode(e).se, rel=0.15)
