"""False discovery rates."""

import numpy as np
from numpy.typing import ArrayLike


def benjamini_hochberg(p: ArrayLike) -> np.ndarray:
    """Return the adjusted p-values. NaN stays NaN and does not count as a test."""
    # scipy.stats has this, but its import alone takes longer than the rest of the step's start.
    p = np.asarray(p, dtype=float)
    tests = np.count_nonzero(~np.isnan(p))
    order = np.argsort(p)[:tests]
    scaled = p[order] * tests / np.arange(1, tests + 1)
    q = np.full(p.shape, np.nan)
    q[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return q
