"""The carved test: valid after screening, for an estimate that also rests on people who were not screened.

The screen's statistic t depends on the estimate only through W, the part that the screened people gave. Given
t - rho W and the selection |t| > c, W is a standard normal that avoids a gap, as Z does in the conditional
test. The rest of the estimate's statistic, Z = r W + sqrt(1 - r^2) O, is left as it is. This is the data
carving of Fithian, Sun and Taylor (2014), "Optimal Inference After Model Selection", arXiv:1410.2597.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from screenmr.stats.inference.conditional import gap

# A normal density this many SDs from its peak no longer counts.
_REACH = 7.5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_LOG_ROOT_2PI = np.log(2 * np.pi) / 2


def carved_z(
    *, z: np.ndarray, w: np.ndarray, r: np.ndarray, t: np.ndarray, rho: np.ndarray, threshold: float
) -> np.ndarray:
    """Return the normal score of `z` given selection: it is standard normal among the selected null pairs.

    `rho` is the correlation of W with t, and `r` that with Z. NaN where |t| is below the `threshold`.
    """
    sign, near, far = gap(t, rho, threshold)
    w, r = sign * w, np.clip(sign * r, -1 + 1e-12, 1 - 1e-12)
    start, end, pulled = w - far, w - near, r * z
    felt = (end > np.minimum(pulled, 0) - _REACH) & (start < np.maximum(pulled, 0) + _REACH) & (start < end)
    score = np.where(np.isnan(near), np.nan, z)
    z, r, start, end = (one[felt] for one in (z, r, start, end))
    allowed = np.logaddexp(log_ndtr(start), log_ndtr(-end))
    mean = np.exp(-(end**2) / 2 - _LOG_ROOT_2PI - allowed) - np.exp(-(start**2) / 2 - _LOG_ROOT_2PI - allowed)
    # Only the smaller tail keeps its digits.
    side = np.where(z > r * mean, 1.0, -1.0)
    tail = _log_orthant(side * z, end, side * r)
    # A ray that weighs this little beside the other's tail adds nothing to it.
    both = log_ndtr(start) > tail - _REACH**2 / 2
    tail[both] = np.logaddexp(tail[both], _log_orthant((side * z)[both], -start[both], -(side * r)[both]))
    score[felt] = -side * ndtri_exp(np.minimum(tail - allowed, -1e-16))
    return score


def _log_orthant(z: np.ndarray, w: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Return log P(Z > z, W > w) of standard normals with correlation r, to many digits however small.

    The integral runs over W or over O, whichever Z depends on less, so that its integrand has no sharp edge.
    """
    s = np.sqrt(1 - r * r)
    steep, positive = np.abs(r) > s, r > 0
    # With O at `corner` and W at w, Z is z.
    corner = (z - r * w) / s
    # For a negative r, W lies between two bounds. Its chance is a difference of the two smaller tails.
    turn = np.where(positive | (w < 0), 1.0, -1.0)
    integral = _log_integral(
        np.where(steep, np.where(positive, -corner, corner), w),
        np.where(steep, turn * z, z),
        np.where(steep, np.where(positive, -s, turn * s), r),
        np.where(steep, np.abs(r), s),
    )
    block = log_ndtr(np.where(positive, -w, turn * w)) + log_ndtr(-corner)
    apart = np.maximum(np.abs(integral - block), 1e-16)
    between = np.maximum(integral, block) + np.log(-np.expm1(-apart))
    return np.where(steep, np.where(positive, np.logaddexp(block, integral), between), integral)


def _log_integral(start: np.ndarray, z: np.ndarray, r: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Return the log integral of phi(u) Phi((r u - z) / s) from `start` up, for r^2 + s^2 = 1 and |r| <= s.

    The integrand is then nearly a normal density, whose peak is near r z or, for a negative z, near 0.
    """
    peak = r * np.maximum(z, 0)
    low = np.maximum(start, peak - _REACH)
    beyond = np.maximum(low - peak, 0)
    half = (peak + np.sqrt(beyond**2 + _REACH**2) - low) / 2
    u = (low + half)[:, None] + half[:, None] * _NODES
    logs = log_ndtr((r[:, None] * u - z[:, None]) / s[:, None]) - u * u / 2
    top = logs.max(axis=1, initial=-np.inf)
    return top + np.log((np.exp(logs - top[:, None]) * _WEIGHTS).sum(axis=1) * half) - _LOG_ROOT_2PI
