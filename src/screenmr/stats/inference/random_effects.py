"""Both tests with random effects, for variants that also affect the outcome directly, either way.

The spread of the variants' contributions gives the estimate's variance, `v_var`, on `df` degrees of freedom.
Its excess E over the sampling variance is due to the direct effects. They move the screen too, so the
covariance with it grows by kappa E. An external study shares them, so that part stays in U2, which must then
be conditioned on the screen like any other estimate.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, ndtri_exp, stdtr, stdtrit

from screenmr.stats.inference.pooled_spread import PooledSpread
from screenmr.stats.inference.screened_estimate import ScreenedEstimate
from screenmr.stats.normal import critical_value

# With fewer degrees of freedom the test has little power, so `test.pleiotropy: auto` leaves it out.
ENOUGH_DF = 5


class Spread(NamedTuple):
    """(m,) arrays that describe an estimator's variants. NaN where it has only one."""

    v_var: np.ndarray
    df: np.ndarray
    kappa: np.ndarray
    v22: np.ndarray  # the sampling variance of the MR estimate
    pooled: PooledSpread | None = None  # for some pairs, the law that replaces Student's


def random_log_p(estimate: ScreenedEstimate, spread: Spread, gamma0: float) -> np.ndarray:
    """Return the log p-value. The variance is inflated until the normal tail equals the heavier one."""
    with np.errstate(divide="ignore", invalid="ignore"):
        # The cap serves variants that agree exactly, where any inflation of v_var is still nothing.
        u = np.clip(np.abs(estimate.value - gamma0) / np.sqrt(spread.v_var + 1e-300), 1e-6, 1e100)
    variance = spread.v_var * (u / ndtri_exp(_log_student_tail(u, spread.df))) ** 2
    if pooled := spread.pooled:
        error = np.maximum(np.abs(estimate.value - gamma0), 1e-6 * np.sqrt(spread.v22))[pooled.rows]
        variance[pooled.rows] = (error / ndtri_exp(pooled.log_tail(error))) ** 2
    return estimate.widened(np.maximum(variance - spread.v22, 0), spread.kappa).log_p(gamma0)


def excess_at_level(spread: Spread, alpha: float) -> np.ndarray:
    """Return the variance that the inflation adds at the level's own quantile: for an interval only."""
    variance = spread.v_var * (stdtrit(spread.df, alpha / 2) / critical_value(alpha)) ** 2
    if pooled := spread.pooled:
        variance[pooled.rows] = (pooled.quantile(alpha) / critical_value(alpha)) ** 2
    return np.maximum(variance - spread.v22, 0)


def _log_student_tail(u: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Return log P(T > u). Where P underflows, the first term of its expansion is within 0.1% of it."""
    tail = stdtr(df, -u)
    far = tail < 1e-300
    result = np.log(np.where(far, 1, tail))
    u, df = u[far], df[far]
    result[far] = -(df - 1) / 2 * np.log1p(u**2 / df) - np.log(u * np.sqrt(df)) - betaln(df / 2, 0.5)
    return result
