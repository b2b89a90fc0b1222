"""How much independent variants, or blocks of them, disagree: from (B, J) sums alone, for B pairs at once.

A block that a pair does not use has zeros throughout.
"""

import numpy as np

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
