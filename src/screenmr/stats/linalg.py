"""Linear algebra on stacks of small matrices."""

import numpy as np


def pseudo_inverse(values: np.ndarray, vectors: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Invert (B, p, p) symmetric matrices, given their eigendecompositions, along the `kept` directions."""
    return (vectors * (kept / np.where(kept, values, 1))[:, None, :]) @ vectors.transpose(0, 2, 1)


def orthonormal_columns(matrices: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of each of (B, J, L) matrices' columns. A dependent column becomes zero."""
    basis = np.array(matrices, dtype=float)
    for i in range(basis.shape[2]):
        column, before = basis[:, :, i], basis[:, :, :i]
        whole = np.linalg.norm(column, axis=1, keepdims=True)
        column -= np.einsum("bjl,bl->bj", before, np.einsum("bjl,bj->bl", before, column))
        left = np.linalg.norm(column, axis=1, keepdims=True)
        column /= np.where(left > 1e-10 * whole, left, np.inf)
    return basis
