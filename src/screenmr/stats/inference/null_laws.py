"""The law of an MR estimate under a null effect: all that the tests need to know of a pair's model."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from screenmr.stats.estimates import PairEstimates
from screenmr.stats.inference.decorrelated import External
from screenmr.stats.inference.saddlepoint import Cumulants, first_root
from screenmr.stats.inference.screened_estimate import Limits, ScreenedEstimate


class SignedRoot(NamedTuple):
    """The score statistics s of m pairs, whose cumulants K are those at `places` among some `cumulants`.

    An effect gamma tilts the law of s by h = gamma * `unit`, and the estimate is the tilt H at which s is
    expected. The signed root r(h) = sign(H - h) sqrt(2 [(H - h) s - K(H) + K(h)]) is standard normal far into
    its tails (Barndorff-Nielsen 1986, Biometrika 73:307).
    """

    cumulants: Cumulants
    places: np.ndarray
    unit: np.ndarray
    saddle: np.ndarray  # H; the next three are K and its derivatives there
    value: np.ndarray
    s: np.ndarray
    curvature: np.ndarray

    @staticmethod
    def of(cumulants: Cumulants, estimate: np.ndarray, unit: np.ndarray) -> "SignedRoot":
        value, s, curvature = cumulants(saddle := np.nan_to_num(estimate * unit))
        curvature = np.maximum(curvature, cumulants.smoothing)
        return SignedRoot(cumulants, np.arange(len(unit)), unit, saddle, value, s, curvature)

    def take(self, rows: np.ndarray) -> "SignedRoot":
        return SignedRoot(self.cumulants, *(one[rows] for one in self[1:]))

    def as_normal(self, error: np.ndarray) -> np.ndarray:
        """Return the errors, estimate less effect, that would have the same tails under a normal law."""
        found, rows = error.copy(), np.flatnonzero(np.isfinite(error))
        root = self.at((error * self.unit)[rows], rows)[0]
        found[rows] = np.sign(error[rows]) * root / np.abs(self.unit[rows])
        return found

    def at(self, distance: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return |r| and its derivative at h = H - distance."""
        value, slope, _ = self.cumulants(self.saddle[rows] - distance, self.places[rows])
        s, near = self.s[rows], np.abs(distance) < 1e-4  # where the difference below is all rounding
        square = 2 * (distance * s - self.value[rows] + value)
        root = np.sqrt(np.where(near, self.curvature[rows] * distance**2, np.maximum(square, 1e-300)))
        return root, np.where(
            near, np.sqrt(self.curvature[rows]), np.abs(s - slope) / np.where(near, 1, root)
        )


class NormalLaw:
    """The linear and logistic models: `estimate` is normal, with the sandwich variance at the fit.

    Other laws are expressed in its terms. Their methods take `estimate`, or one corrected from it.
    """

    # Whether the tests hold with a weak instrument as they are, and so need no Anderson-Rubin form.
    robust_to_weakness = False
    # The law of the estimate from the cohort's other people, where it is not normal.
    rest: SignedRoot | None = None

    def __init__(self, pairs: PairEstimates, threshold: float) -> None:
        variance, covariance = pairs.omega22 / pairs.n, pairs.omega12 / pairs.n
        self.estimate = ScreenedEstimate(
            pairs.beta_mr, variance, covariance, pairs.beta_xy, pairs.se_xy, pairs.t, threshold
        )

    def take(self, rows: np.ndarray) -> Self:
        law = copy(self)
        vars(law).update({name: one.take(rows) for name, one in vars(self).items() if one is not None})
        return law

    def decorrelated(self, estimate: ScreenedEstimate, external: External) -> ScreenedEstimate:
        return estimate.decorrelated(external)

    def at_null(self, estimate: ScreenedEstimate, gamma0: np.ndarray | float) -> ScreenedEstimate:
        """Return the normal estimate that has the same tests of `gamma0`."""
        return estimate

    def interval(self, estimate: ScreenedEstimate, alpha: float) -> Limits:
        """Return the hull of the effects that are not rejected."""
        (low, high), se = estimate.accepted(alpha), np.sqrt(estimate.variance)
        return estimate.value - high * se, estimate.value - low * se


class SaddlepointLaw(NormalLaw):
    """The saddlepoint and Cox models: the score test of the instrument, with a tail that suits few cases.

    Its signed root takes the place of (estimate - gamma) * unit. No first stage divides it: that error enters
    as gamma^2 / F under each null.
    """

    robust_to_weakness = True

    def __init__(
        self, pairs: PairEstimates, threshold: float, cumulants: Callable[[np.ndarray], Cumulants]
    ) -> None:
        """`cumulants` gives the pairs' K, for people who hold these shares of their diseases' R'R."""
        # The errors are those at the null fit, since a skewed exposure spoils those at the full one.
        variance, se_xy = pairs.null_inflation / pairs.null_unit**2, pairs.null_se_xy
        covariance = pairs.null_rho * np.sqrt(variance) * se_xy
        self.estimate = ScreenedEstimate(
            pairs.beta_mr, variance, covariance, pairs.beta_xy, se_xy, pairs.t, threshold
        )
        self._root, self._f = (
            SignedRoot.of(cumulants(pairs.null_share), pairs.beta_mr, pairs.null_unit),
            pairs.null_f,
        )
        if np.isfinite(pairs.rest_share).any():
            of_rest = cumulants(np.nan_to_num(pairs.rest_share, nan=1))
            self.rest = SignedRoot.of(of_rest, pairs.beta_rest, pairs.rest_unit)

    def decorrelated(self, estimate: ScreenedEstimate, external: External) -> ScreenedEstimate:
        # A study's error is at least that of the part that it shares with us, here taken at the null fit.
        least = external.overlap * estimate.se_xy
        return estimate.decorrelated(replace(external, se_ext=np.maximum(external.se_ext, least)))

    def at_null(self, estimate: ScreenedEstimate, gamma0: np.ndarray | float) -> ScreenedEstimate:
        value = self._root.as_normal(estimate.value - gamma0)
        variance = estimate.variance + gamma0**2 / self._f
        # The correlation with the screen is held fixed, so that one pair of limits serves every gamma.
        covariance = estimate.covariance * np.sqrt(variance / estimate.variance)
        return estimate._replace(value=gamma0 + value, variance=variance, covariance=covariance)

    def interval(self, estimate: ScreenedEstimate, alpha: float) -> Limits:
        """Return the effects nearest to the estimate that are rejected. A weak instrument may leave none."""
        low, high = estimate.accepted(alpha)
        return self._end(estimate, -1, high), self._end(estimate, 1, -low)

    def _end(self, estimate: ScreenedEstimate, side: int, limit: np.ndarray) -> np.ndarray:
        """Return where |z| reaches `limit` on one side of the estimate. Distances are in units of h."""
        size, f = np.abs(self._root.unit), self._f
        start, floor = side * estimate.value * size, estimate.variance * size**2
        towards = -side * np.sign(self._root.unit)

        def excess(x: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            root, slope = self._root.at(towards[pairs] * x, pairs)
            pull = (start[pairs] + x) / f[pairs]
            sd = np.sqrt(floor[pairs] + pull * (start[pairs] + x))
            return root - limit[pairs] * sd, slope - limit[pairs] * pull / sd

        # Fieller's end, exact for a normal statistic. Unless F exceeds limit^2, no effect is too large.
        k = limit**2 / f
        with np.errstate(divide="ignore", invalid="ignore"):
            guess = (k * start + np.sqrt(k * start**2 + (1 - k) * limit**2 * floor)) / (1 - k)
        return estimate.value + side * first_root(excess, np.where(k >= 1, np.inf, guess)) / size
