"""The conditional test: valid after screening, with no external study.

With t the screen's statistic and z the MR statistic, t - rho z is independent of z. Given it and the
selection |t| > c, z is a standard normal Z restricted to |t + rho (Z - z)| > c. Signs can be flipped
so that t and rho are positive; Z then avoids the gap (z - far, z - near), where near = (t - c)/rho and
far = (t + c)/rho.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from screenmr.stats.normal import critical_value, log_between

# A gap this far away has no probability, and its square still fits a float.
_OUT_OF_REACH = 1e100
_BISECTIONS = 48


def conditional_log_p(*, z: ArrayLike, t: ArrayLike, rho: ArrayLike, threshold: float) -> np.ndarray:
    """Return log P(|Z| >= |z|) given selection; NaN where |t| is below the screen's `threshold`."""
    sign, near, far = _gap(t, rho, threshold)
    with np.errstate(invalid="ignore"):
        return _log_p(sign * np.asarray(z, dtype=float), near, far)


def conditional_limits(
    *, t: ArrayLike, rho: ArrayLike, threshold: float, alpha: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and highest z that the test does not reject at level `alpha`.

    The confidence interval runs from `beta_mr - se_mr * high` to `beta_mr - se_mr * low`.
    """
    sign, near, far = _gap(t, rho, threshold)
    q = critical_value(alpha)
    low = np.where(np.isnan(near), np.nan, -q)
    high = np.array(-low)
    close = near < q + critical_value(alpha * 1e-15)
    near, far = near[close], far[close]
    level = np.log(alpha)

    # To the left p lies between Phi(z) and 2 Phi(z), and is monotone.
    low[close] = _crossing(np.zeros_like(near), np.full_like(near, -q), near, far, level)

    # To the right p may dip below alpha and rise again, to a peak at far/2; beyond that it only falls.
    peak = far / 2
    inside = np.where(_log_p(peak, near, far) > level, peak, 0)
    with np.errstate(divide="ignore"):
        outside = np.minimum(peak + critical_value(alpha / 2), near / 2 + np.log(2 / alpha) / near)
    high[close] = _crossing(inside, outside, near, far, level)
    return np.where(sign > 0, low, -high), np.where(sign > 0, high, -low)


def _gap(t: ArrayLike, rho: ArrayLike, threshold: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    t, rho = np.broadcast_arrays(np.asarray(t, dtype=float), np.asarray(rho, dtype=float))
    sign = np.where((t < 0) == (rho < 0), 1.0, -1.0)
    size = np.where(np.abs(t) >= threshold, np.abs(t), np.nan)
    slope = np.maximum(np.abs(rho), 1 / _OUT_OF_REACH)
    return sign, np.asarray((size - threshold) / slope), np.asarray((size + threshold) / slope)


def _log_p(z: np.ndarray, near: np.ndarray, far: np.ndarray) -> np.ndarray:
    start, end, left = z - far, z - near, -np.abs(z)
    # The gap ends below z, so the right tail is always whole; the left tail may lose its middle.
    left_tail = np.logaddexp(log_ndtr(np.minimum(left, start)), log_between(np.minimum(end, left), left))
    allowed = np.logaddexp(log_ndtr(start), log_ndtr(-end))
    return np.minimum(np.logaddexp(log_ndtr(left), left_tail) - allowed, 0)


def _crossing(
    inside: np.ndarray, outside: np.ndarray, near: np.ndarray, far: np.ndarray, level: float
) -> np.ndarray:
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        kept = _log_p(middle, near, far) > level
        inside, outside = np.where(kept, middle, inside), np.where(kept, outside, middle)
    return (inside + outside) / 2
