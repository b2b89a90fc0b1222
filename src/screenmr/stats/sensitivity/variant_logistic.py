"""Logistic regression of one outcome on each of K predictors in turn, with the same covariates.

All K fits start from the covariates' own fit and take Newton steps together. A variant hardly changes the
covariates' block of the information, so that block is only rescaled; this slows the steps a little and
leaves their limit alone. A predictor for which the block matters is fitted on its own instead.
"""

from collections.abc import Callable

import numpy as np

from screenmr.stats.fit.logistic import fit_logistic, odds
from screenmr.stats.sensitivity.pair_sample import PairSample, inverse_root

_ITERATIONS = 8
# Squared length of the last step, in standard errors.
_CONVERGED = 1e-9
# The share of a predictor's information that may pass through the covariates' rescaled block.
_COUPLING = 0.02


class Baseline:
    """The outcome's fit on the covariates alone, and a basis for them whose information is the identity."""

    def __init__(self, pair: PairSample) -> None:
        self.pair = pair
        self.cases = (pair.outcome == 1) & pair.rows
        self.covariates = np.ascontiguousarray(pair.design.z[:, : pair.design.rank])
        self.coefficients = fit_logistic(self.covariates, self.cases[None], pair.rows[None]).coefficients[0]
        fitted = _probability(self.covariates @ self.coefficients)
        weight = fitted * (1 - fitted) * pair.rows
        self.total_weight = weight.sum()
        self.root = inverse_root((self.covariates.T * weight) @ self.covariates)


class EachLogistic:
    """K fits. `predictors(chunk)` gives (rows, K) values. `ok` is false where no finite estimate exists."""

    def __init__(self, base: Baseline, predictors: Callable[[slice], np.ndarray], count: int) -> None:
        self.base, self.predictors = base, predictors
        self.beta, self.variance = np.zeros(count), np.zeros(count)
        self.nuisance = np.tile(base.coefficients[:, None], count)  # (r, K), like projection
        self.projection = np.zeros_like(self.nuisance)
        self.ok = np.ones(count, dtype=bool)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            for _ in range(_ITERATIONS):
                length, coupling = self._step()
                if not ((length > _CONVERGED) & (coupling < _COUPLING)).any():
                    break
        for k in np.flatnonzero(~((length <= _CONVERGED) & (coupling < _COUPLING))):
            self._fit_alone(int(k))

    def influence(self, chunk: slice) -> np.ndarray:
        """Return (rows, K): each row's first-order contribution to each coefficient."""
        g, c = self.predictors(chunk), self.base.covariates[chunk]
        residual = self.base.cases[chunk, None] - self._fitted(chunk, g)
        return (g - c @ self.projection) * residual * self.variance

    def _fitted(self, chunk: slice, g: np.ndarray) -> np.ndarray:
        linear = self.base.covariates[chunk] @ self.nuisance
        linear += g * self.beta
        fitted = _probability(linear)
        fitted[~self.base.pair.rows[chunk]] = 0
        return fitted

    def _step(self) -> tuple[np.ndarray, np.ndarray]:
        base = self.base
        score, information, total = np.zeros((3, len(self.beta)))
        nuisance_score, cross = np.zeros((2, *self.nuisance.shape))
        for chunk, _ in base.pair.chunks():
            g, c = self.predictors(chunk), base.covariates[chunk]
            fitted = self._fitted(chunk, g)
            residual = base.cases[chunk, None] - fitted
            score += np.einsum("ik,ik->k", g, residual)
            nuisance_score += c.T @ residual
            fitted *= 1 - fitted
            total += fitted.sum(axis=0)
            fitted *= g
            information += np.einsum("ik,ik->k", g, fitted)
            cross += c.T @ fitted
        inverse, scale = base.root @ base.root.T, base.total_weight / total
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
        column = np.concatenate([self.predictors(chunk)[:, k].copy() for chunk, _ in base.pair.chunks()])
        fit = fit_logistic(np.column_stack([base.covariates, column]), base.cases[None], base.pair.rows[None])
        self.ok[k] = fit.status[0] == "ok"
        if self.ok[k]:
            coefficients, covariance = fit.coefficients[0], fit.covariance[0, -1]
            self.nuisance[:, k], self.beta[k] = coefficients[:-1], coefficients[-1]
            self.projection[:, k], self.variance[k] = -covariance[:-1] / covariance[-1], covariance[-1]
        else:
            self.nuisance[:, k] = self.beta[k] = self.projection[:, k] = self.variance[k] = 0


def _probability(linear: np.ndarray) -> np.ndarray:
    fitted = odds(linear)
    fitted /= 1 + fitted
    return fitted
