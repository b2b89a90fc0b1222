"""Turn the saddlepoint of a score statistic into the normal terms in which the tests are written.

An effect gamma tilts the law of the standardised statistic s by h = gamma * unit, and the estimate is the
tilt H at which s is expected. The signed root r(h) = sign(H - h) sqrt(2 [(H - h) s - K(H) + K(h)]) is
standard normal far into its tails, and takes the place of (estimate - gamma) * unit. No first stage divides
it: that error enters as gamma^2 / F under each null, so these are Anderson-Rubin forms.
"""

import numpy as np

from screenmr.stats.inference.conditional import conditional_limits
from screenmr.stats.inference.saddlepoint import Cumulants, first_root
from screenmr.stats.inference.screened_estimate import ScreenedEstimate


class Saddlepoint:
    """P pairs. An `estimate` below has their `beta_mr` less any correction, and its variance at no effect."""

    def __init__(self, cumulants: Cumulants, *, beta_mr: np.ndarray, unit: np.ndarray, f: np.ndarray) -> None:
        self._cumulants, self._unit, self._f, self._saddle = cumulants, unit, f, beta_mr * unit
        self._value, self._s, curvature = cumulants(self._saddle)
        self._curvature = np.maximum(curvature, cumulants.smoothing)

    def _root(self, distance: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return |r| and its derivative at h = H - distance."""
        value, slope, _ = self._cumulants(self._saddle[pairs] - distance, pairs)
        s, near = self._s[pairs], np.abs(distance) < 1e-4  # where the difference below is all rounding
        square = 2 * (distance * s - self._value[pairs] + value)
        root = np.sqrt(np.where(near, self._curvature[pairs] * distance**2, np.maximum(square, 1e-300)))
        return root, np.where(
            near, np.sqrt(self._curvature[pairs]), np.abs(s - slope) / np.where(near, 1, root)
        )

    def at_null(self, estimate: ScreenedEstimate, gamma0: float) -> ScreenedEstimate:
        """Return the normal estimate that has the same tests of `gamma0`."""
        pairs, value = np.flatnonzero(np.isfinite(estimate.value)), estimate.value - gamma0
        root = self._root((value * self._unit)[pairs], pairs)[0]
        value[pairs] = np.sign(value[pairs]) * root / np.abs(self._unit[pairs])
        variance = estimate.variance + gamma0**2 / self._f
        # The correlation with the screen is held fixed, so that one pair of limits serves every gamma.
        covariance = estimate.covariance * np.sqrt(variance / estimate.variance)
        return estimate._replace(value=gamma0 + value, variance=variance, covariance=covariance)

    def interval(self, estimate: ScreenedEstimate, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the effects nearest to the estimate that are rejected. A weak instrument may leave none."""
        rho = estimate.covariance / np.sqrt(estimate.variance) / estimate.se_xy
        low, high = conditional_limits(t=estimate.t, rho=rho, threshold=estimate.threshold, alpha=alpha)
        return self._end(estimate, -1, high), self._end(estimate, 1, -low)

    def _end(self, estimate: ScreenedEstimate, side: int, limit: np.ndarray) -> np.ndarray:
        """Return where |z| reaches `limit` on one side of the estimate. Distances are in units of h."""
        size, f = np.abs(self._unit), self._f
        start, floor = side * estimate.value * size, estimate.variance * size**2
        towards = -side * np.sign(self._unit)

        def excess(x: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            root, slope = self._root(towards[pairs] * x, pairs)
            pull = (start[pairs] + x) / f[pairs]
            sd = np.sqrt(floor[pairs] + pull * (start[pairs] + x))
            return root - limit[pairs] * sd, slope - limit[pairs] * pull / sd

        # Fieller's end, exact for a normal statistic. Unless F exceeds limit^2, no effect is too large.
        k = limit**2 / f
        with np.errstate(divide="ignore", invalid="ignore"):
            guess = (k * start + np.sqrt(k * start**2 + (1 - k) * limit**2 * floor)) / (1 - k)
        return estimate.value + side * first_root(excess, np.where(k >= 1, np.inf, guess)) / size
