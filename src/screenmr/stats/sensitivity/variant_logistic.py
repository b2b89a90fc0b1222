"""Logistic regression of one outcome on each of K predictors in turn, with the same covariates.

All K fits start from one shared fit and take Newton steps together. A variant hardly changes the
covariates' block of the information, so that block is only rescaled; this slows the steps a little and
leaves their limit alone. A predictor for which the block matters is fitted on its own instead.
"""

import numpy as np

from screenmr.stats.fit.logistic import fit_logistic
from screenmr.stats.sensitivity.pair_sample import PairSample, column_products, inverse_root

_ITERATIONS = 8
# The share of a predictor's information that may pass through the covariates' rescaled block.
# The block's error goes with the square of a fit's drift from the start, so a smaller drift allows more.
_COUPLING, _DRIFT = 0.02, 0.3


class Baseline:
    """The fit from which others start: `coefficients` of the covariates, and an `offset` (n,) beside them.

    By default it is the outcome's fit on the covariates alone. Covariates are zero outside the pair.
    """

    def __init__(
        self, pair: PairSample, coefficients: np.ndarray | None = None, offset: np.ndarray | float = 0
    ) -> None:
        self.pair = pair
        self.cases = (pair.outcome == 1) & pair.rows
        self.covariates = pair.design.z[:, : pair.design.rank] * pair.rows[:, None]
        if coefficients is None:
            coefficients = fit_logistic(self.covariates, self.cases[None], pair.rows[None]).coefficients[0]
        self.coefficients = coefficients
        fitted = _probability(-(self.covariates @ coefficients + offset))
        self.weight = fitted * (1 - fitted) * pair.rows
        # The first step takes the offset away, to first order, and puts a predictor in its place.
        self.residual = self.cases - fitted + self.weight * offset
        root = inverse_root((self.covariates.T * self.weight) @ self.covariates)
        self.inverse = root @ root.T


class EachLogistic:
    """K fits, in the precision of the (n, K) `predictors`, which are zero outside the pair.

    They end at a step whose squared length in standard errors is below `tolerance`. `ok` is false where no
    finite estimate exists. `drift` is the SD by which a fit's log odds are expected to leave the start's.
    """

    def __init__(
        self,
        base: Baseline,
        predictors: np.ndarray,
        *,
        tolerance: float = 1e-9,
        drift: np.ndarray | float = 1,
    ) -> None:
        self.base, self.g = base, predictors
        self._c, self._cases, self._rows = (
            values.astype(predictors.dtype, copy=False)
            for values in (base.covariates, base.cases, base.pair.rows)
        )
        count = predictors.shape[1]
        self.beta, self.variance = np.zeros(count), np.zeros(count)
        self.nuisance = np.tile(base.coefficients[:, None], count)  # (r, K), like projection
        self.projection = np.zeros_like(self.nuisance)
        limit = np.clip(_COUPLING * (_DRIFT / np.maximum(drift, 0.01)) ** 2, _COUPLING, 0.5)
        self.ok = np.ones(count, dtype=bool)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            for iteration in range(_ITERATIONS):
                length, coupling = self._step(*(self._sums() if iteration else self._shared_sums()))
                if not ((length > tolerance) & (coupling < limit)).any():
                    break
        for k in np.flatnonzero(~((length <= tolerance) & (coupling < limit))):
            self._fit_alone(int(k))

    def influence(self, chunk: slice) -> np.ndarray:
        """Return (rows, K): each row's first-order contribution to each coefficient."""
        residual = self._fitted(chunk)
        np.subtract(self._cases[chunk, None], residual, out=residual)
        residual *= self.g[chunk] - self._c[chunk] @ self.projection.astype(self.g.dtype)
        residual *= self.variance.astype(self.g.dtype)
        return residual

    def _fitted(self, chunk: slice) -> np.ndarray:
        negated = self._c[chunk] @ -self.nuisance.astype(self.g.dtype)
        negated -= self.g[chunk] * self.beta.astype(self.g.dtype)
        return _probability(negated)

    def _shared_sums(self) -> tuple[np.ndarray, ...]:
        """Return `_sums` at the start, where all the fits have the same weights."""
        base, c = self.base, self.base.covariates
        shared = np.vstack([base.residual, c.T * base.weight, base.weight]).astype(self.g.dtype)
        products, information = np.zeros((len(shared) - 1, len(self.beta))), np.zeros(len(self.beta))
        for chunk, _ in base.pair.chunks():
            products += shared[:-1, chunk] @ self.g[chunk]
            information += shared[-1, chunk] @ np.square(self.g[chunk])
        return products[0], information, base.weight.sum(), (base.residual @ c)[:, None], products[1:]

    def _sums(self) -> tuple[np.ndarray, ...]:
        score, information, total = np.zeros((3, len(self.beta)))
        nuisance_score, cross = np.zeros((2, *self.nuisance.shape))
        for chunk, _ in self.base.pair.chunks():
            g, c, cases, fitted = self.g[chunk], self._c[chunk], self._cases[chunk], self._fitted(chunk)
            score += cases @ g - column_products(g, fitted)
            nuisance_score += (cases @ c)[:, None] - c.T @ fitted
            fitted *= 1 - fitted
            total += self._rows[chunk] @ fitted
            fitted *= g
            information += column_products(g, fitted)
            cross += c.T @ fitted
        return score, information, total, nuisance_score, cross

    def _step(self, *sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        score, information, total, nuisance_score, cross = sums
        inverse, scale = self.base.inverse, self.base.weight.sum() / total
        self.projection = inverse @ cross * scale
        through = (cross * self.projection).sum(axis=0)
        self.variance = 1 / (information - through)
        step = (score - (self.projection * nuisance_score).sum(axis=0)) * self.variance
        nuisance_step = inverse @ nuisance_score * scale
        self.beta += step
        self.nuisance += nuisance_step - self.projection * step
        return step**2 / self.variance + (nuisance_step * nuisance_score).sum(axis=0), through / information

    def _fit_alone(self, k: int) -> None:
        base = self.base
        predictors = np.column_stack([base.covariates, self.g[:, k]])
        fit = fit_logistic(predictors, base.cases[None], base.pair.rows[None])
        self.ok[k] = fit.status[0] == "ok"
        if self.ok[k]:
            coefficients, covariance = fit.coefficients[0], fit.covariance[0, -1]
            self.nuisance[:, k], self.beta[k] = coefficients[:-1], coefficients[-1]
            self.projection[:, k], self.variance[k] = -covariance[:-1] / covariance[-1], covariance[-1]
        else:
            self.nuisance[:, k] = self.beta[k] = self.projection[:, k] = self.variance[k] = 0


def _probability(negated: np.ndarray) -> np.ndarray:
    """Return the probability of minus a linear predictor, in place. An overflow rightly gives 0."""
    with np.errstate(over="ignore"):
        np.exp(negated, out=negated)
    negated += 1
    return np.divide(1, negated, out=negated)
