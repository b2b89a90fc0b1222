"""Tail areas of the standard normal distribution, accurate far into the tail."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr, ndtri


def two_sided_p(z: ArrayLike) -> np.ndarray:
    return 2 * ndtr(-np.abs(z))


def two_sided_log_p(z: ArrayLike) -> np.ndarray:
    return np.minimum(np.log(2) + log_ndtr(-np.abs(z)), 0)


def critical_value(alpha: float) -> float:
    """Return the |z| beyond which a two-sided test rejects at level `alpha`."""
    return abs(float(ndtri(alpha / 2)))


def log_between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return log P(low < Z < high) for limits in the left half; -inf where the interval is empty."""
    upper = log_ndtr(high)
    with np.errstate(divide="ignore"):
        return upper + np.log(-np.expm1(np.minimum(log_ndtr(low) - upper, 0)))
