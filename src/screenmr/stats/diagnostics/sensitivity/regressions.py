"""The weighted regressions of the variants' effects on the outcome on their effects on the exposure.

IVW: Burgess, Butterworth and Thompson (2013), Genetic Epidemiology 37:658.
MR-Egger: Bowden, Davey Smith and Burgess (2015), International Journal of Epidemiology 44:512.
"""

from typing import NamedTuple

import numpy as np

from screenmr.stats.estimates import Effects
from screenmr.stats.ld import Linkage


class Estimate(NamedTuple):
    """`df` names the t distribution of estimate/se; None is the normal."""

    estimate: float
    se: float
    df: int | None = None


def ivw(effects: Effects, linkage: Linkage | None = None) -> tuple[Estimate, Estimate]:
    """Return the fixed-effect and multiplicative random-effects estimates, for two or more variants.

    Correlated variants keep their weights, and get the error that those weights then have: inverting the
    correlation of near copies would make much of a few miscalled genotypes. The scale is that between blocks.
    """
    x, y = effects.beta_x / effects.se_y, effects.beta_y / effects.se_y
    slope, se = x @ y / (x @ x), 1 / np.sqrt(x @ x)
    if linkage is None or not linkage.correlated:
        return Estimate(slope, se), Estimate(slope, se * _inflation(y - slope * x, len(x) - 1))
    se = np.sqrt(x @ linkage.correlations() @ x) / (x @ x)
    if linkage.n_blocks < 2:
        return Estimate(slope, se), Estimate(slope, np.nan)
    # A block is one instrument: its variants weighted by x.
    sd = np.sqrt(np.bincount(linkage.blocks, x * (linkage.within_blocks() @ x)))
    x, y = np.bincount(linkage.blocks, x * x) / sd, np.bincount(linkage.blocks, x * y) / sd
    return Estimate(slope, se), Estimate(slope, se * _inflation(y - x * (x @ y) / (x @ x), len(x) - 1))


def egger(effects: Effects) -> tuple[Estimate, Estimate]:
    """Return the slope and the intercept, with each variant counted by its exposure-raising allele.

    The variants must be uncorrelated.
    """
    x, y = np.abs(effects.beta_x), np.where(effects.beta_x < 0, -effects.beta_y, effects.beta_y)
    weight, df = effects.se_y**-2, len(x) - 2
    x_mean, y_mean = weight @ x / weight.sum(), weight @ y / weight.sum()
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
    q = weight @ (x - weight @ x / weight.sum()) ** 2
    return float(1 - (len(x) - 1) / max(q, len(x) - 1))


def _inflation(residuals: np.ndarray, df: int) -> float:
    """Return the factor of a random-effects error. Less scatter than chance gives earns no credit."""
    return max(float(np.sqrt(residuals @ residuals / df)), 1.0)
