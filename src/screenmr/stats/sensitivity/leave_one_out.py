"""An estimator sum(q num) / sum(q den) over the variants, without each variant in turn.

With A and B each cluster's contributions to num and den, every variance follows from sums of products of
E = A - beta B and B, for any fixed beta.
"""

from typing import Literal, NamedTuple

import numpy as np

EstimatorName = Literal["score", "IVW", "debiased IVW"]


class Spread(NamedTuple):
    """Of E'E, (E'B + B'E) / 2 and B'B, the (3, K) diagonals and products with q: all that is needed."""

    beta: float
    diagonal: np.ndarray
    times_q: np.ndarray


class LeftOut(NamedTuple):
    """(K,) estimates and robust errors, NaN where nothing is left, and the same with every variant."""

    estimator: EstimatorName
    beta: np.ndarray
    se: np.ndarray
    whole: tuple[float, float]


def leave_one_out(
    estimator: EstimatorName,
    *,
    q: np.ndarray,
    num: np.ndarray,
    den: np.ndarray,
    spread: Spread,
    noise: np.ndarray | None = None,
) -> LeftOut:
    """`noise` (2, K) is the part of q num and q den that debiasing takes away."""
    noise = np.zeros((2, len(q))) if noise is None else noise

    def without(terms: np.ndarray) -> np.ndarray:
        """Sum all but each term in turn, and last, all."""
        total = terms.sum(axis=-1, keepdims=True)
        return np.concatenate([total - terms, total], axis=-1)

    count = without(1.0 * (q != 0))
    denominator = np.where(count > 0, without(q * den - noise[1]), np.nan)
    if estimator == "debiased IVW":
        denominator[denominator <= 0] = np.nan
    beta = without(q * num - noise[0]) / denominator
    shift = spread.beta - beta
    total = spread.times_q @ q
    own = 2 * q * spread.times_q - q**2 * spread.diagonal
    ee, eb, bb = total[:, None] - np.column_stack([own, np.zeros(3)])
    many_instruments = (without(noise[0]) - beta * without(noise[1])) ** 2 / count
    se = np.sqrt(ee + 2 * shift * eb + shift**2 * bb + many_instruments) / np.abs(denominator)
    return LeftOut(estimator, beta[:-1], se[:-1], (float(beta[-1]), float(se[-1])))
