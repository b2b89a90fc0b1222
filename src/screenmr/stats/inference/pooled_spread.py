"""Learn from an exposure's outcomes how far its variants tend to disagree, for the random-effects test.

A pair's own spread has few degrees of freedom, and Student's tail then loses clear effects. Here the true
spread sigma^2 >= 1, in units of the sampling variance, has a prior on a grid that is fitted to all the tested
pairs: the empirical partially Bayes p-value of Ignatiadis and Sen (2025), Annals of Statistics 53:1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from screenmr.stats.estimates import PairEstimates, VariantSums
from screenmr.stats.inference.roots import crossing
from screenmr.stats.normal import critical_value

# Below these degrees of freedom pooling is untried, and above them Student's tail loses nothing.
LEAST_DF, MOST_DF = 5, 200
_ITERATIONS, _DIRECTIONS = 2000, 24


class Prior(NamedTuple):
    """The `shares` of some values of sigma^2: (grid,) for an exposure, or (m, grid) for m pairs."""

    variances: np.ndarray
    shares: np.ndarray

    def likelihood(self, s2: np.ndarray, df: np.ndarray) -> np.ndarray:
        """Return (m, grid) that of spreads `s2` on `df` degrees of freedom, over each row's largest."""
        logs = -df[:, None] / 2 * (np.log(self.variances) + s2[:, None] / self.variances)
        return np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -300))


def fit_prior(s2: np.ndarray, df: np.ndarray, scatter: np.ndarray) -> Prior:
    """Fit one exposure's m pairs, whose spreads `s2` have `df` degrees of freedom and the given `scatter`.

    A flat share of the prior, worth `df` outcomes, keeps the test safe where outcomes are few.
    """
    step = min(0.25, np.sqrt(2 / df.max()))
    variances = np.exp(np.arange(0, np.log(max(1e4, 30 * s2.max())) + step, step))
    shares = flat = np.full(len(variances), 1 / len(variances))
    likelihood, worth = Prior(variances, flat).likelihood(s2, df), 1 / repeats(scatter)
    for _ in range(_ITERATIONS):
        counts = shares * (worth / (likelihood @ shares) @ likelihood) + df.mean() * flat
        shares, before = counts / counts.sum(), shares
        if np.abs(shares / before - 1).max() < 1e-4:
            break
    return Prior(variances, shares)


class PooledSpread:
    """The law of an estimate's error for those of some `pairs` that have one of the `priors`.

    `prior_of` (m,) gives each pair's, or -1. The law is normal, mixed over the posterior of sigma.
    """

    def __init__(self, pairs: PairEstimates, priors: Sequence[Prior], prior_of: np.ndarray) -> None:
        self.rows = rows = np.flatnonzero(prior_of >= 0)
        used, which = np.unique(prior_of[rows], return_inverse=True)
        table = np.zeros((2, len(used), max((len(priors[i].shares) for i in used), default=1)))
        table[0] = 1
        for place, i in enumerate(used):
            table[:, place, : len(priors[i].shares)] = priors[i]
        own, sampling = Prior(*table[:, which]), pairs.sampling_variance[rows]
        posterior = own.shares * own.likelihood(pairs.v_var[rows] / sampling, pairs.df_random[rows])
        self._shares = posterior / posterior.sum(axis=1, keepdims=True)
        self._sds = np.sqrt(own.variances * sampling[:, None])

    def log_tail(self, error: np.ndarray) -> np.ndarray:
        """Return the log chance of a larger `error`, which is positive, for the pairs in `rows`."""
        return logsumexp(log_ndtr(-error[:, None] / self._sds), b=self._shares, axis=1)

    def quantile(self, alpha: float) -> np.ndarray:
        """Return the errors whose two tails hold `alpha`."""

        def excess(error: np.ndarray, i: np.ndarray) -> np.ndarray:
            return np.log((self._shares[i] * ndtr(-error[:, None] / self._sds[i])).sum(axis=1) * 2 / alpha)

        # The upper limit is Chebyshev's.
        most = np.sqrt((self._shares * self._sds**2).sum(axis=1) / alpha)
        return crossing(excess, 0.99 * critical_value(alpha) * self._sds[:, 0], most, np.arange(len(most)))


def scatter_of(sums: VariantSums) -> np.ndarray | None:
    """Return (B, J) unit vectors: how J independent variants, if enough, lie about each pair's line."""
    first = np.sort(np.unique(sums.linkage.blocks, return_index=True)[1])[:_DIRECTIONS]
    if len(first) <= LEAST_DF:
        return None
    gg, gx, gy, variance = (one[:, first] for one in (sums.gg, sums.gx, sums.gy, sums.variance_y))
    with np.errstate(divide="ignore", invalid="ignore"):
        x, y = (np.where(gg > 0, one / gg / np.sqrt(variance), 0) for one in (gx, gy))
        y -= x * ((x * y).sum(axis=1) / (x * x).sum(axis=1))[:, None]
        return np.nan_to_num(y / np.linalg.norm(y, axis=1, keepdims=True)).astype(np.float32)


def repeats(scatter: np.ndarray) -> np.ndarray:
    """Return how many of the m outcomes tell what each does of the spread, itself included.

    Outcomes that are correlated, or share the variants' direct effects, scatter in one direction, and are one
    observation between them. Unrelated ones have a mean squared cosine of 1 / (J - 1).
    """
    scatter, chance = scatter.astype(float), 1 / (scatter.shape[1] - 1)
    alike = np.einsum("mj,mj->m", scatter @ (scatter.T @ scatter), scatter) - 1
    return 1 + np.maximum(alike - chance * (len(scatter) - 1), 0) / (1 - chance)
