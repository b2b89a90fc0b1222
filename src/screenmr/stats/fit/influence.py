"""Sums of products of influence functions, shared by the linear and logistic fits.

The functions are, in order: the screen's, the estimate's, that of the estimate's denominator, and that of the
outlier-robust estimate. A fit has the first, the first three, or all four, each on the scale of one sample's
contribution to its estimate.
"""

from collections.abc import Sequence

import numpy as np

PRODUCTS = {
    "omega11": (0, 0),
    "omega12": (0, 1),
    "omega22": (1, 1),
    "omega13": (0, 2),
    "omega23": (1, 2),
    "omega33": (2, 2),
    "tukey_omega12": (0, 3),
    "tukey_omega22": (3, 3),
}


def products_of(functions: int) -> dict[str, tuple[int, int]]:
    return {key: pair for key, pair in PRODUCTS.items() if pair[1] < functions}


def add_omega(
    omega: dict[str, np.ndarray], phi: Sequence[np.ndarray], n: np.ndarray, cluster_starts: np.ndarray | None
) -> None:
    """Add to `omega` what some rows give to it, from functions (B, rows) of pairs that have n rows in all.

    With clusters, the functions are summed within each cluster first.
    """
    if cluster_starts is not None:
        phi = [np.add.reduceat(one, cluster_starts, axis=1) for one in phi]
    for key, (i, j) in products_of(len(phi)).items():
        omega[key] = omega.get(key, 0) + n * (phi[i][:, None, :] @ phi[j][:, :, None])[:, 0, 0]
