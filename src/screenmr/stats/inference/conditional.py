"""The conditional test: valid after screening, with no external study.

With t the screen's statistic and z the MR statistic, t - rho z is independent of z. Given it and the
selection |t| > c, z is a standard normal Z restricted to |t + rho (Z - z)| > c. Signs can be flipped
so that t and rho are positive; Z then avoids the gap (z - far, z - near), where near = (t - c)/rho and
far = (t + c)/rho.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from screenmr.stats.inference.roots import crossing
from screenmr.stats.normal import critical_value, log_between

# A gap this far away has no probability, and its square still fits a float.
_OUT_OF_REACH = 1e100
# Up to this |z| the tail areas fit a float, and cost a third of what their logs do.
_PLAIN_Z = 30


def conditional_log_p(*, z: ArrayLike, t: ArrayLike, rho: ArrayLike, threshold: float) -> np.ndarray:
    """Return log P(|Z| >= |z|) given selection; NaN where |t| is below the screen's `threshold`."""
    sign, near, far = gap(t, rho, threshold)
    with np.errstate(invalid="ignore"):
        return _log_p(sign * np.asarray(z, dtype=float), near, far)


def conditional_limits(
    *, t: ArrayLike, rho: ArrayLike, threshold: float, alpha: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and highest z that the test does not reject at level `alpha`.

    The confidence interval runs from `beta_mr - se_mr * high` to `beta_mr - se_mr * low`.
    """
    sign, near, far = gap(t, rho, threshold)
    q = critical_value(alpha)
    low = np.where(np.isnan(near), np.nan, -q)
    high = np.array(-low)
    close = near < reach(alpha)
    near, far = near[close], far[close]
    level = np.log(alpha)

    def margin(z: np.ndarray, near: np.ndarray, far: np.ndarray) -> np.ndarray:
        return _log_p(z, near, far) - level

    # p is at least Phi(-|z|). To the left it is at most twice that, and monotone.
    kept = 0.99 * critical_value(min(2 * alpha, 1))
    low[close] = crossing(margin, np.full_like(near, -kept), np.full_like(near, -q), near, far)

    # To the right p may dip below alpha and rise again, to a peak at far/2; beyond that it only falls.
    peak = far / 2
    inside = np.where(_log_p(peak, near, far) > level, np.maximum(peak, kept), kept)
    with np.errstate(divide="ignore"):
        outside = np.minimum(peak + critical_value(alpha / 2), near / 2 + np.log(2 / alpha) / near)
    high[close] = crossing(margin, inside, outside, near, far)
    return np.where(sign > 0, low, -high), np.where(sign > 0, high, -low)


def reach(alpha: float) -> float:
    """Return the (|t| - c) / |rho| beyond which the screen does not move the limits at level `alpha`."""
    return critical_value(alpha) + critical_value(alpha * 1e-15)


def gap(t: ArrayLike, rho: ArrayLike, threshold: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sign that makes t and rho positive, `near` and `far`."""
    t, rho = np.broadcast_arrays(np.asarray(t, dtype=float), np.asarray(rho, dtype=float))
    sign = np.where((t < 0) == (rho < 0), 1.0, -1.0)
    size = np.where(np.abs(t) >= threshold, np.abs(t), np.nan)
    slope = np.maximum(np.abs(rho), 1 / _OUT_OF_REACH)
    return sign, np.asarray((size - threshold) / slope), np.asarray((size + threshold) / slope)


def _log_p(z: np.ndarray, near: np.ndarray, far: np.ndarray) -> np.ndarray:
    start, end, left = np.broadcast_arrays(z - far, z - near, -np.abs(z))
    # The gap ends below z, so the right tail is always whole; the left tail may lose its middle.
    tail, below, beyond = ndtr(left), ndtr(start), ndtr(-np.abs(end))
    tails = tail + np.minimum(tail, below) + np.where(end < left, tail - beyond, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_p = np.asarray(np.log(tails / (below + np.where(end > 0, beyond, 1 - beyond))))
    if (remote := left < -_PLAIN_Z).any():
        log_p[remote] = _remote_log_p(start[remote], end[remote], left[remote])
    return np.minimum(log_p, 0)


def _remote_log_p(start: np.ndarray, end: np.ndarray, left: np.ndarray) -> np.ndarray:
    left_tail = np.logaddexp(log_ndtr(np.minimum(left, start)), log_between(np.minimum(end, left), left))
    allowed = np.logaddexp(log_ndtr(start), log_ndtr(-end))
    return np.logaddexp(log_ndtr(left), left_tail) - allowed
