"""Sums of products of influence functions, shared by the linear and logistic fits."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np


def add_products(total: np.ndarray, phi: Sequence[np.ndarray], cluster_starts: np.ndarray | None) -> None:
    """Add to the upper triangle of `total` (m, m, B) the products of m arrays (B, rows), summed over rows.

    With clusters, the functions are summed within each cluster first.
    """
    if cluster_starts is not None:
        phi = [np.add.reduceat(one, cluster_starts, axis=1) for one in phi]
    for i, j in combinations_with_replacement(range(len(phi)), 2):
        total[i, j] += (phi[i][:, None, :] @ phi[j][:, :, None])[:, 0, 0]


def omega(total: np.ndarray, n: np.ndarray, shift: np.ndarray | None) -> dict[str, np.ndarray]:
    """Return Omega from the products of (phi1, u, phi3), where phi2 = u + shift phi3."""
    w = total / n
    if shift is None:
        return {"omega11": w[0, 0]}
    return {
        "omega11": w[0, 0],
        "omega12": w[0, 1] + shift * w[0, 2],
        "omega22": w[1, 1] + 2 * shift * w[1, 2] + shift**2 * w[2, 2],
        "omega13": w[0, 2],
        "omega23": w[1, 2] + shift * w[2, 2],
        "omega33": w[2, 2],
    }
