"""Whether an instrument is closer to the exposure than to the outcome, as it is if the exposure comes first.

Hemani, Tilling and Davey Smith (2017), PLoS Genetics 13:e1007081. Both correlations come from the same people
here, so they are compared with the covariance of Pearson and Filon, as in Steiger (1980), Psych. Bull.
87:245.
"""

from typing import NamedTuple

import numpy as np

from screenmr.stats.estimates import VariantSums
from screenmr.stats.linalg import whitener


class Direction(NamedTuple):
    """(B,) shares of residual variance that the instrument explains. z is positive if x's is the larger."""

    r2_exposure: np.ndarray
    r2_outcome: np.ndarray
    z: np.ndarray


def direction(sums: VariantSums, n: np.ndarray, weights: np.ndarray | None) -> Direction:
    """Judge B pairs of n people that use all the variants: as an allele score, or else jointly."""
    lengths, correlations = np.sqrt(sums.gg), sums.linkage.correlations()
    # Each trait's correlation with each variant, and then with independent combinations of them.
    on_x, on_y = sums.gx / lengths / np.sqrt(sums.xx)[:, None], sums.gy / lengths / np.sqrt(sums.yy)[:, None]
    if weights is None:
        root = whitener(correlations, smallest=1e-8).T
        on_x, on_y = on_x @ root, on_y @ root
    else:
        scaled = weights * lengths
        scaled /= np.sqrt(np.einsum("bk,bk->b", scaled @ correlations, scaled))[:, None]
        on_x, on_y = ((one * scaled).sum(axis=1, keepdims=True) for one in (on_x, on_y))

    x2, y2 = (np.minimum((one**2).sum(axis=1), 1) for one in (on_x, on_y))
    x, y, rho = np.sqrt(x2), np.sqrt(y2), sums.correlation
    # `cosine` is that between the two traits' fitted values.
    cosine, rest = np.where(x * y > 0, (on_x * on_y).sum(axis=1) / (x * y), 0), 1 - x2 - y2
    shared = cosine * rho * rest + x * y * (rho**2 - cosine**2 * rest) / 2
    variance = ((1 - x2) ** 2 + (1 - y2) ** 2 - 2 * shared) * (sums.inflation_x + sums.inflation_y) / 2
    return Direction(x2, y2, (x - y) * np.sqrt(n / variance))
