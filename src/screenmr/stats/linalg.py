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


def whitener(gram: np.ndarray, *, smallest: float) -> np.ndarray:
    """Return (rank, p) rows W with W gram W' = I, along the eigenvalues above `smallest`."""
    # A call of LAPACK for each covariate of one column would double the time of a small check.
    if len(gram) == 1:
        return gram**-0.5 if gram[0, 0] > smallest else gram[:0]
    values, vectors = np.linalg.eigh(gram)
    kept = values > smallest
    return (vectors[:, kept] / np.sqrt(values[kept])).T


def inverse_variance_mean(values: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean of independent (S, ...) estimates, and its variance. NaN ones are left out."""
    known = np.isfinite(values) & (variances > 0)
    weights = known / np.where(known, variances, 1)
    total = np.where(known.any(axis=0), weights.sum(axis=0), np.nan)
    return (weights * np.where(known, values, 0)).sum(axis=0) / total, 1 / total


def unexplained(squares: np.ndarray, explained: np.ndarray) -> np.ndarray:
    """Return a residual sum of squares, which rounding may not take to zero or below."""
    return np.maximum(squares - explained, np.finfo(float).eps * squares)
