"""The allele score with its outlying variants weighted down by Tukey's biweight.

Beaton and Tukey (1974), Technometrics 16:147. Rees et al. (2019), PLoS ONE 14:e0222362, apply it to MR.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from screenmr.stats.diagnostics.spread import Blocks, between_variance
from screenmr.stats.estimates import PairEstimates

# Of two variants, neither can be told to be the outlier.
MIN_BLOCKS = 3
_TUNING, _MAD_TO_SD, _ITERATIONS, _LEAST_SLOPE = 4.685, 1.4826, 8, 0.2


class Biweight(NamedTuple):
    """(B,) arrays, NaN with fewer than MIN_BLOCKS. The robust instrument T weights block j by `kept`."""

    beta: np.ndarray
    kept: np.ndarray  # (B, J) from 1 down to 0, which marks an outlier
    tx: np.ndarray  # T'x
    tt: np.ndarray  # T'T, so that kappa = tx^2 / (tt x'x)
    v_var: np.ndarray
    df: np.ndarray


def down_weight(
    blocks: Blocks, pairs: PairEstimates, *, xx: np.ndarray, noise: Callable[[np.ndarray], np.ndarray]
) -> Biweight | None:
    """Fit the biweight to the blocks of one allele score, if there are enough, and record it in `pairs`."""
    if blocks.used.shape[1] < MIN_BLOCKS or blocks.tx.shape[2] > 1:
        return None
    a, b = blocks.tx[:, :, 0] * blocks.per_length, blocks.ty * blocks.per_length
    fit = biweight(a, b, np.sqrt(blocks.shares), noise)
    pairs.beta_tukey, pairs.tukey_v_var, pairs.tukey_df = fit.beta, fit.v_var, fit.df
    pairs.tukey_kappa = fit.tx**2 / fit.tt / xx
    return fit


def biweight(
    a: np.ndarray, b: np.ndarray, weights: np.ndarray, noise: Callable[[np.ndarray], np.ndarray]
) -> Biweight:
    """Fit b = beta a. For a variant g with weight w, a = g'x / |g|, b = g'y / |g| and `weights` = w |g|.

    A block in LD enters as one variant: its part of the score, with w = 1. A zero weight leaves one out.
    `noise(beta)` gives the (B,) standard deviation that sampling alone gives to b - beta a.
    """
    used = weights != 0
    count, pairs = used.sum(axis=1), np.arange(len(a))
    a, b = np.where(used, a, 0), np.where(used, b, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        beta = np.where(count >= MIN_BLOCKS, _weighted_median(b / a, np.abs(weights)), np.nan)
        # The start fits one variant exactly, so the smallest residual says nothing about the scale.
        sizes = np.sort(np.where(used, np.abs(b - beta[:, None] * a), np.inf), axis=1)
        middle = sizes[pairs, count // 2] + sizes[pairs, np.minimum((count + 1) // 2, a.shape[1] - 1)]
        limit = _TUNING * np.maximum(noise(beta), _MAD_TO_SD * middle / 2)[:, None]
        for iteration in range(_ITERATIONS + 1):
            residuals = b - beta[:, None] * a
            out = np.minimum(1, (residuals / limit) ** 2)
            kept = (1 - out) ** 2
            tx = (weights * kept * a).sum(axis=1)
            if iteration < _ITERATIONS:
                beta = (weights * kept * b).sum(axis=1) / tx
        slope = tx * np.maximum((weights * a * (1 - out) * (1 - 5 * out)).sum(axis=1) / tx, _LEAST_SLOPE)
        shares = weights**2 * kept
        v_var, df = between_variance(weights * kept * residuals / slope[:, None], shares)
    return Biweight(beta, kept, tx, shares.sum(axis=1), v_var, df)


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each row's first value, in order, to reach half of the weight."""
    order = np.argsort(values, axis=1)
    reached = np.cumsum(np.take_along_axis(weights, order, axis=1), axis=1)
    pairs = np.arange(len(values))
    return values[pairs, order[pairs, (2 * reached >= reached[:, -1:]).argmax(axis=1)]]
