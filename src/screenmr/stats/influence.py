"""Sums of products of influence functions, shared by the linear and logistic fits."""

import numpy as np


def add_products(total: np.ndarray, phi: np.ndarray, cluster_starts: np.ndarray | None) -> None:
    """Add to the upper triangle of `total` (m, m, B) the products of `phi` (m, B, rows), summed over rows.

    With clusters, the functions are summed within each cluster first.
    """
    if cluster_starts is not None:
        phi = np.add.reduceat(phi, cluster_starts, axis=2)
    for i in range(len(phi)):
        total[i, i:] += (phi[i:, :, None, :] @ phi[i, :, :, None])[:, :, 0, 0]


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
