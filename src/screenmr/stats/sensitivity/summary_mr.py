"""Estimators that need only per-variant effects: IVW, MR-Egger, the weighted median and the weighted mode.

MR-Egger is that of Bowden et al. (2015), the median that of Bowden et al. (2016), and the mode that of
Hartwig et al. (2017). All treat the variants as uncorrelated.
"""

from typing import NamedTuple

import numpy as np

DRAWS = 500
_MAD_TO_SD = 1.482602218505602
_BOOTSTRAP_STARTS, _BOOTSTRAP_SHIFTS = 24, 8


class Effects(NamedTuple):
    """(K,) per-allele effects on the exposure (x) and the outcome (y), and their standard errors."""

    beta_x: np.ndarray
    se_x: np.ndarray
    beta_y: np.ndarray
    se_y: np.ndarray


class Estimate(NamedTuple):
    """`df` names the t distribution of estimate/se; None is the normal."""

    estimate: float
    se: float
    df: int | None = None


def ivw(effects: Effects) -> tuple[Estimate, Estimate]:
    """Return the fixed-effect and multiplicative random-effects estimates, for two or more variants."""
    x, y = effects.beta_x / effects.se_y, effects.beta_y / effects.se_y
    slope, se = x @ y / (x @ x), 1 / np.sqrt(x @ x)
    return Estimate(slope, se), Estimate(slope, se * _inflation(y - slope * x, len(x) - 1))


def egger(effects: Effects) -> tuple[Estimate, Estimate]:
    """Return the slope and the intercept, with each variant counted by its exposure-raising allele."""
    x, y = np.abs(effects.beta_x), np.where(effects.beta_x < 0, -effects.beta_y, effects.beta_y)
    weight, df = effects.se_y**-2, len(x) - 2
    x_mean, y_mean = np.average(x, weights=weight), np.average(y, weights=weight)
    spread = weight @ (x - x_mean) ** 2
    slope = weight @ ((x - x_mean) * y) / spread
    intercept = y_mean - slope * x_mean
    scale = _inflation((y - intercept - slope * x) / effects.se_y, df)
    return (
        Estimate(slope, scale / np.sqrt(spread), df),
        Estimate(intercept, scale * np.sqrt(1 / weight.sum() + x_mean**2 / spread), df),
    )


def egger_reliability(effects: Effects) -> float:
    """Return I^2_GX: the share of the spread of the exposure effects that is not noise."""
    x, weight = np.abs(effects.beta_x) / effects.se_y, (effects.se_y / effects.se_x) ** 2
    q = weight @ (x - np.average(x, weights=weight)) ** 2
    return float(1 - (len(x) - 1) / max(q, len(x) - 1))


def draw_ratios(effects: Effects, *, correlation: float, rng: np.random.Generator) -> np.ndarray:
    """Return (DRAWS, K) ratios by parametric bootstrap. In one sample a variant's two errors correlate."""
    first, second = rng.standard_normal((2, DRAWS, len(effects.beta_x)))
    noise = correlation * first + np.sqrt(max(1 - correlation**2, 0)) * second
    return (effects.beta_y + effects.se_y * noise) / (effects.beta_x + effects.se_x * first)


def weighted_median(effects: Effects, draws: np.ndarray) -> Estimate:
    """Return the median ratio under inverse-variance weights; its error is the SD over `draws`."""
    ratios = np.vstack([effects.beta_y / effects.beta_x, draws])
    ordered, position = _ordered(ratios, (effects.beta_x / effects.se_y) ** 2)
    above = np.clip((position < 0.5).sum(axis=1), 1, ratios.shape[1] - 1)
    rows = np.arange(len(ratios))
    low, high = position[rows, above - 1], position[rows, above]
    share = np.clip((0.5 - low) / (high - low), 0, 1)
    medians = (1 - share) * ordered[rows, above - 1] + share * ordered[rows, above]
    return Estimate(medians[0], medians[1:].std(ddof=1))


def weighted_mode(effects: Effects, draws: np.ndarray) -> Estimate:
    """Return the peak of the ratios' weighted kernel density; its error is the scaled MAD over `draws`."""
    ratios = effects.beta_y / effects.beta_x
    weight = effects.beta_x**2 / (effects.se_y**2 + (ratios * effects.se_x) ** 2)
    width = _bandwidth(ratios[None])
    if width[0, 0] == 0:
        mode = float(np.median(ratios))
    else:
        # Every peak lies within a bandwidth of some ratio, so climbing from each of them finds the highest.
        u = ratios[None] / width
        peaks = _climb(u, weight, u, 20)
        mode = (_climb(u, weight, _highest(u, weight, peaks), 200) * width).item()

    # The draws need only their spread: a few starts at weighted quantiles, and a short climb.
    width = _bandwidth(draws)
    u = starts = (draws - mode) / width
    if u.shape[1] > _BOOTSTRAP_STARTS:
        ordered, position = _ordered(u, weight)
        levels = (np.arange(_BOOTSTRAP_STARTS) + 0.5) / _BOOTSTRAP_STARTS
        index = np.array([np.searchsorted(row[:-1], levels) for row in position])
        starts = np.take_along_axis(ordered, index, axis=1)
    modes = _climb(u, weight, _highest(u, weight, starts), _BOOTSTRAP_SHIFTS) * width
    return Estimate(mode, _mad(modes.T).item())


def _inflation(residuals: np.ndarray, df: int) -> float:
    """Return the factor of a random-effects error. Less scatter than chance gives earns no credit."""
    return max(float(np.sqrt(residuals @ residuals / df)), 1.0)


def _ordered(values: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort each row; return it with each value's place, between 0 and 1, in the weighted distribution."""
    order = np.argsort(values, axis=1)
    share = (weight / weight.sum())[order]
    return np.take_along_axis(values, order, axis=1), share.cumsum(axis=1) - share / 2


def _mad(values: np.ndarray) -> np.ndarray:
    centre = np.median(values, axis=1, keepdims=True)
    return _MAD_TO_SD * np.median(np.abs(values - centre), axis=1, keepdims=True)


def _bandwidth(values: np.ndarray) -> np.ndarray:
    return 0.9 * np.minimum(values.std(axis=1, ddof=1, keepdims=True), _mad(values)) * values.shape[1] ** -0.2


def _kernel(u: np.ndarray, points: np.ndarray) -> np.ndarray:
    squares = np.square(points[:, :, None] - u[:, None, :])
    # The cap keeps exp away from underflow, which is slow.
    np.minimum(squares, 200, out=squares)
    squares *= -0.5
    return np.exp(squares, out=squares)


def _highest(u: np.ndarray, weight: np.ndarray, points: np.ndarray) -> np.ndarray:
    density = _kernel(u, points) @ weight
    return np.take_along_axis(points, density.argmax(axis=1)[:, None], axis=1)


def _climb(u: np.ndarray, weight: np.ndarray, points: np.ndarray, steps: int) -> np.ndarray:
    """Move (rows, m) points uphill on each row's density by mean shift, in units of the bandwidth."""
    for _ in range(steps):
        kernel = _kernel(u, points)
        previous, points = points, (kernel @ (u * weight)[:, :, None])[:, :, 0] / (kernel @ weight)
        if np.abs(points - previous).max() < 1e-8:
            break
    return points
