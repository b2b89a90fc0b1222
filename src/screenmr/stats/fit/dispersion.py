"""How much independent variants, or blocks of them, disagree: from (B, J) sums alone, for B pairs at once.

A block that a pair does not use has zeros throughout.
"""

import math

import numpy as np

from screenmr.stats.linalg import orthonormal_columns

# A block with a leverage this close to 1 fixes its own residual at zero.
_SATURATED = 1e-9


def between_variance(
    contributions: np.ndarray, shares: np.ndarray, basis: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the random-effects variance of an estimate and its degrees of freedom; NaN with one block.

    `contributions` are the blocks' terms of the estimating equation, in the estimate's units, and `shares`
    are proportional to their parts of the instrument's variance. With L exposures, `basis` (B, J, L) has
    each block's row of an orthonormal basis of the L scores.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        p = shares / shares.sum(axis=1, keepdims=True)
        basis = np.sqrt(p)[:, :, None] if basis is None else basis
        leverage = np.einsum("bjl,bjl->bj", basis, basis)
        free = leverage < 1 - _SATURATED
        # The others stand in for a saturated block, such as the only variant of an adjusting trait.
        inflation = np.where(free, 1 / (1 - leverage), 0) / (p * free).sum(axis=1, keepdims=True)
        q = p * inflation
        between = (basis.transpose(0, 2, 1) * q[:, None]) @ basis
        df = 1 / ((q**2 * (1 - 2 * leverage)).sum(axis=1) + (between**2).sum(axis=(1, 2)))
        return (contributions**2 * inflation).sum(axis=1), df


def heterogeneity(
    residuals: np.ndarray, effects: np.ndarray, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return I2, from 0 to 1, and the p-value of Cochran's Q; NaN without more blocks than exposures.

    `residuals` are the blocks' associations with y - beta x, each over its standard error. Q is what they
    keep after regression on `effects` (B, J, L), the associations with the exposures on the same scale.
    """
    basis = orthonormal_columns(np.nan_to_num(effects * used[:, :, None]))
    residuals = np.where(used, residuals, 0)
    left = residuals - np.einsum("bjl,bl->bj", basis, np.einsum("bjl,bj->bl", basis, residuals))
    df = used.sum(axis=1) - effects.shape[2]
    q = np.where(df > 0, np.maximum((left**2).sum(axis=1), np.finfo(float).tiny), np.nan)
    return 1 - df / np.maximum(q, df), _chi_squared_tail(q, df)


def _chi_squared_tail(q: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Sum the finite series for whole `df`. Importing scipy.special would add 0.15 s to every job."""
    half, odd = q[:, None] / 2, df % 2
    twice = odd[:, None] + 2 * np.arange(max(df.max(initial=0) // 2, 0))
    log_gamma = np.array([math.lgamma(k / 2 + 1) for k in range(twice.max(initial=0) + 1)])
    terms = np.exp(twice / 2 * np.log(half) - half - log_gamma[twice]) * (twice < df[:, None])
    return np.minimum(terms.sum(axis=1) + odd * np.array([math.erfc(math.sqrt(x / 2)) for x in q]), 1)
