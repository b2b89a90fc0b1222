"""Linear algebra on stacks of small matrices."""

import numpy as np


def pseudo_inverse(values: np.ndarray, vectors: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Invert (B, p, p) symmetric matrices, given their eigendecompositions, along the `kept` directions."""
    return (vectors * (kept / np.where(kept, values, 1))[:, None, :]) @ vectors.transpose(0, 2, 1)
