"""Anderson-Rubin forms of the tests, which keep their size with a weak instrument.

The statistic is the instrument's covariance with Y - gamma0 X. Divided by its covariance with X, a
factor that cancels in every test, that is beta_mr - gamma0, with the influence function
phi2 + (beta_mr - gamma0) phi3. Here phi3 belongs to the covariance with X, and omega13, omega23 and
omega33 are its moments, so no gamma0 needs another pass over the data.

Anderson and Rubin (1949), Annals of Mathematical Statistics 20:46.
"""

import numpy as np

from screenmr.stats.estimates import PairEstimates
from screenmr.stats.inference.conditional import conditional_log_p, reach
from screenmr.stats.inference.decorrelated import External, difference_variance
from screenmr.stats.inference.roots import crossing
from screenmr.stats.inference.screened_estimate import Limits, ScreenedEstimate
from screenmr.stats.normal import critical_value


def null_omega(pairs: PairEstimates, gamma0: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Return omega12 and omega22 evaluated at `gamma0`, to be used in place of the estimated ones."""
    shift = pairs.beta_mr - gamma0
    return (
        pairs.omega12 + shift * pairs.omega13,
        pairs.omega22 + 2 * shift * pairs.omega23 + shift**2 * pairs.omega33,
    )


def at_null(estimate: ScreenedEstimate, pairs: PairEstimates, gamma0: np.ndarray | float) -> ScreenedEstimate:
    """Return the pairs' estimate with its variances evaluated at `gamma0`."""
    omega12, omega22 = null_omega(pairs, gamma0)
    return estimate._replace(variance=omega22 / pairs.n, covariance=omega12 / pairs.n)


def decorrelated_interval(pairs: PairEstimates, external: External, alpha: float) -> Limits:
    """Return the hull of the effects that the U2 form does not reject: an interval, or the whole line.

    In the shift beta_mr - gamma0, U2's numerator is a0 + a1 shift and its variance is
    c0 + 2 c1 shift + c2 shift^2, so the limits solve a quadratic.
    """
    n, omega11, omega12, omega13 = pairs.n, pairs.omega11, pairs.omega12, pairs.omega13
    per_covariance = 1 / ((1 - external.overlap) * omega11)
    step = (pairs.beta_xy - external.beta_ext) * per_covariance
    noise = difference_variance(variance_xy=omega11 / n, se_ext=external.se_ext, overlap=external.overlap)
    k = noise * per_covariance**2 - 2 / (omega11 * n)
    a0, a1, q2 = -step * omega12, 1 - step * omega13, critical_value(alpha) ** 2
    square = a1**2 - q2 * (pairs.omega33 / n + k * omega13**2)
    linear = a0 * a1 - q2 * (pairs.omega23 / n + k * omega12 * omega13)
    constant = a0**2 - q2 * (pairs.omega22 / n + k * omega12**2)
    with np.errstate(divide="ignore", invalid="ignore"):
        centre, half = pairs.beta_mr + linear / square, np.sqrt(linear**2 - square * constant) / square
    return np.where(square <= 0, -np.inf, centre - half), np.where(square <= 0, np.inf, centre + half)


def conditional_interval(pairs: PairEstimates, threshold: float, alpha: float) -> Limits:
    """Return the hull of the effects that the conditional form does not reject.

    Once phi2 and phi3 are whitened, each gamma0 is an angle, at which z = size sin(angle) and rho =
    a cos(angle) + b sin(angle). The angle is 0 at beta_mr, and half a turn runs through every gamma0, from
    `end` - pi to `end`; both of those stand for an infinite effect.
    """
    lean = pairs.omega23 / pairs.omega22
    # An outcome that the exposure nearly determines leaves phi3 nothing of its own.
    rest = np.sqrt(np.maximum(pairs.omega33 - lean * pairs.omega23, 1e-14 * pairs.omega33 + 1e-200))
    size, se = np.sqrt(pairs.n) / rest, np.sqrt(pairs.omega22 / pairs.n)
    a = pairs.omega12 / np.sqrt(pairs.omega11) / np.sqrt(pairs.omega22)
    b = (pairs.omega13 - lean * pairs.omega12) / np.sqrt(pairs.omega11) / rest
    end = np.arctan2(1, size * se * lean)

    q = critical_value(alpha)
    first = np.arcsin(np.minimum(q / size, 1))
    angles, whole = np.array([-first, first]), size * np.sin(end) <= q
    close = np.abs(pairs.t) - threshold < reach(alpha) * np.hypot(a, b)
    if threshold > 0 and close.any():
        angles[:, close], whole[close] = _outermost(
            end[close], first[close], (size[close], a[close], b[close], pairs.t[close]), threshold, alpha
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        shift = size * se * np.sin(angles) * np.sin(end) / np.sin(end - angles)
    low, high = pairs.beta_mr - shift[::-1]
    return np.where(whole, -np.inf, low), np.where(whole, np.inf, high)


def _outermost(
    end: np.ndarray, first: np.ndarray, shape: tuple[np.ndarray, ...], threshold: float, alpha: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (2, m) lowest and highest angles that are not rejected, and where none at `end` is."""

    def margin(
        angle: np.ndarray, size: np.ndarray, a: np.ndarray, b: np.ndarray, t: np.ndarray
    ) -> np.ndarray:
        sine = np.sin(angle)
        log_p = conditional_log_p(z=size * sine, t=t, rho=a * np.cos(angle) + b * sine, threshold=threshold)
        return log_p - np.log(alpha)

    size, a, b, t = shape
    whole = margin(end, *shape) >= 0
    # Away from beta_mr, p can rise again only towards a peak at rho z = (|t| + c) / 2, as in the plain test.
    # Twice rho z is size (b + hypot(a, b) cos(2 angle - phase)); if that never gets there, its top stands in.
    a, b = a * np.sign(t), b * np.sign(t)
    opening = np.arccos(np.clip(((np.abs(t) + threshold) / size - b) / np.hypot(a, b), -1, 1))
    peaks = end - (end - (np.arctan2(a, -b) + np.array([-opening, opening])) / 2) % np.pi
    # The ordinary limits, and twice those, only narrow the search.
    guesses = np.clip(np.outer([-2, -1, 1, 2], first), end - np.pi, end)
    points = np.concatenate([peaks, guesses])
    kept = margin(points, *shape) > 0
    lowest, highest = np.where(kept, points, 0).min(axis=0), np.where(kept, points, 0).max(axis=0)
    lowest, highest = np.minimum(lowest, 0), np.maximum(highest, 0)
    below = np.where(points < lowest, points, end - np.pi).max(axis=0)
    above = np.where(points > highest, points, end).min(axis=0)
    angles = [crossing(margin, lowest, below, *shape), crossing(margin, highest, above, *shape)]
    return np.array(angles), whole
