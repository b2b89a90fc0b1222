"""Whether the variants of a pair all estimate one effect.

Cochran (1954), Biometrics 10:101, and for I^2 Higgins and Thompson (2002), Statistics in Medicine 21:1539.
"""

import numpy as np

from screenmr.stats.linalg import orthonormal_columns


def cochran_q(residuals: np.ndarray, effects: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Q and its degrees of freedom for B pairs; NaN without more blocks than exposures.

    `residuals` (B, J) are the associations of J independent blocks of variants with y - beta x, each over its
    standard error. Q is what they keep after regression on `effects` (B, J, L), the associations with the L
    exposures on the same scale.
    """
    basis = orthonormal_columns(np.nan_to_num(effects * used[:, :, None]))
    residuals = np.where(used, residuals, 0)
    left = residuals - np.einsum("bjl,bl->bj", basis, np.einsum("bjl,bj->bl", basis, residuals))
    df = used.sum(axis=1) - effects.shape[2]
    return np.where(df > 0, (left**2).sum(axis=1), np.nan), np.where(df > 0, df, np.nan)


def cochran_p(q: np.ndarray, df: np.ndarray) -> np.ndarray:
    from scipy.special import chdtrc  # 0.15 s, which the jobs that only compute Q need not pay

    return chdtrc(df, q)


def i_squared(q: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Return the share, from 0 to 1, of the variants' disagreement that chance does not explain."""
    return 1 - df / np.maximum(q, df)
