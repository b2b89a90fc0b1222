"""A pair's own estimator without each of its variants in turn."""

from typing import NamedTuple

import numpy as np

from screenmr.stats.estimates import VariantSums


class LeftOut(NamedTuple):
    """(B, K + 1) estimates and errors, NaN where nothing is left. The last are those with every variant."""

    estimator: str
    beta: np.ndarray
    se: np.ndarray


def leave_one_out(sums: VariantSums, n: np.ndarray, weights: np.ndarray | None) -> LeftOut:
    """Refit B pairs of n people that use all the variants: their allele score, or without `weights` IVW.

    The errors are those of equal variances, times the factor by which the pair's own sandwich exceeds them.
    """
    debiased = bool(sums.overfit_x.any())
    estimator = "score" if weights is not None else "debiased IVW" if debiased else "IVW"
    weights = sums.weights(weights)

    def without(terms: np.ndarray) -> np.ndarray:
        """Sum all but each term in turn, and last, all."""
        total = terms.sum(axis=1, keepdims=True)
        return np.hstack([total - terms, total])

    count, overfit_x, overfit_y = (
        without(1.0 * (weights != 0)),
        sums.overfit_x[:, None],
        sums.overfit_y[:, None],
    )
    tx = np.where(count > 0, without(weights * sums.gx) - count * overfit_x, np.nan)
    if debiased:
        tx[tx <= 0] = np.nan
    beta = (without(weights * sums.gy) - count * overfit_y) / tx

    scaled = weights * np.sqrt(sums.gg)
    linked = scaled * (scaled @ sums.linkage.correlations())
    tt = np.maximum(without(linked) - np.pad(linked - scaled**2, ((0, 0), (0, 1))), 0)
    left_over = sums.yy[:, None] - 2 * beta * sums.xy[:, None] + beta**2 * sums.xx[:, None]
    bekker = count * (overfit_y - beta * overfit_x) ** 2
    return LeftOut(
        estimator, beta, np.sqrt(tt * left_over * (sums.sandwich / n)[:, None] + bekker) / np.abs(tx)
    )
