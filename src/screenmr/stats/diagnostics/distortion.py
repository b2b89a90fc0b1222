"""Predict how far an odds or hazard ratio by MR is from the true one, were the observational slope causal.

The estimate takes the instrument to shift the exposure. One that also widens it, as with a raw skewed or a
binary exposure, overstates the ratio, and a very large ratio is understated (Burgess and Thompson 2013,
Statistics in Medicine 32:4726). No correction is reliable, so the prediction serves a flag alone.
"""

import numpy as np

from screenmr.stats.inference.saddlepoint import BINS, Cumulants, bin_of

_STEPS = 30


def exposure_bins(x: np.ndarray, instrument: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Return (3, bins of x): each one's share of the people, and its centred mean x and instrument."""
    index, weights = bin_of(x, BINS), np.ones(len(x)) if weights is None else weights
    sums = np.array([np.bincount(index, weights * one, BINS) for one in (1, x, instrument)]) / weights.sum()
    shares, means = sums[0, sums[0] > 0], sums[1:, sums[0] > 0]
    return np.vstack([shares, means / shares - means.sum(axis=1, keepdims=True)])


def distortion(
    bins: np.ndarray, *, slope: np.ndarray, risk: np.ndarray, unit: np.ndarray, cumulants: Cumulants
) -> np.ndarray:
    """Return for B pairs the log ratio that MR would give over the true one, `slope`, per unit of x.

    `risk` is the disease's typical one, and `unit` the standardised score statistic that an effect of 1
    gives.
    """
    (shares, x, instrument), slope = bins, np.where(np.abs(slope) < 1e-4, 1e-4, slope)
    relative = np.exp(np.clip(slope[:, None] * x, -100, 100))
    # Newton's method for the baseline odds that keep the mean risk. It rises to them from below.
    odds = risk / (1 - risk) / (relative @ shares)
    for _ in range(_STEPS):
        spared = 1 / (1 + odds[:, None] * relative)
        shortfall = risk - 1 + spared @ shares
        if (shortfall < 1e-4 * risk * np.abs(slope)).all():
            break
        odds += shortfall / ((relative * spared * spared) @ shares)
    moments = shares * instrument
    expected = -unit * (spared @ moments) / (risk * (1 - risk) * (moments @ x))
    return cumulants.saddlepoint(expected) / (unit * slope)
