"""Join a pair's own estimate with that of other people's outcomes, at any null effect, and invert the test.

The other people give a reduced form, which is divided by the pair's own first stage. So under an effect gamma
the two estimates share that stage's error: the others' variance gains gamma^2 / F, as does their covariance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from screenmr.stats.estimates import PairEstimates
from screenmr.stats.inference.null_laws import SignedRoot
from screenmr.stats.inference.roots import falling_root
from screenmr.stats.inference.screened_estimate import Limits, ScreenedEstimate
from screenmr.stats.normal import critical_value

# For the pairs at some rows and a null effect for each: their own estimates, as normal ones with the same
# tests, and these estimates' covariances with the relative error of the first stage.
OwnEstimate = Callable[[np.ndarray, np.ndarray], tuple[ScreenedEstimate, np.ndarray]]


class Carving(NamedTuple):
    """m pairs that have others. `rest` is the law of the cohort's others, where that is not normal."""

    pairs: PairEstimates
    own: OwnEstimate
    rest: SignedRoot | None

    def at(self, gamma0: np.ndarray | float, rows: np.ndarray | None = None) -> ScreenedEstimate:
        """Return the estimate from everyone, with its variances under the effect `gamma0`."""
        pairs, rows = self.pairs, np.arange(len(self.pairs)) if rows is None else rows
        gamma0 = np.broadcast_to(gamma0, rows.shape)
        (own, with_first_stage), first_stage = self.own(rows, gamma0), pairs.var_first_stage[rows]
        rest = pairs.beta_rest[rows]
        if self.rest:
            rest = gamma0 + self.rest.take(rows).as_normal(rest - gamma0)
        value, variance = pairs.others(rest, rows)
        most = np.sqrt(first_stage * own.variance)
        shared = -gamma0 * np.clip(with_first_stage, -most, most)
        return own.carved(value, variance=variance + gamma0**2 * first_stage, shared=shared)

    def median(self, wanted: np.ndarray) -> np.ndarray:
        """Return the effects that put the estimates at their medians given selection: free of its bias."""
        found = self._effect(wanted, 0, 0)
        return np.where(np.isinf(found), self.pairs.beta_all, found)

    def interval(self, wanted: np.ndarray, alpha: float, excess: np.ndarray | float = 0) -> Limits:
        """Return the effects at which the test starts to reject. `excess` is that of random effects."""
        q = critical_value(alpha)
        return self._effect(wanted, q, excess), self._effect(wanted, -q, excess)

    def _effect(self, wanted: np.ndarray, target: float, excess: np.ndarray | float) -> np.ndarray:
        pairs, found = self.pairs, np.full(len(wanted), np.nan)
        rows, excess = np.flatnonzero(wanted), np.broadcast_to(excess, wanted.shape)
        kappa = np.nan_to_num(pairs.kappa)

        def above(gamma0: np.ndarray, some: np.ndarray) -> np.ndarray:
            return self.at(gamma0, some).widened(excess[some], kappa[some]).score(gamma0) - target

        se = np.sqrt(pairs.var_all + excess)[rows]
        found[rows] = falling_root(above, pairs.beta_all[rows] - target * se, se, rows)
        return found
