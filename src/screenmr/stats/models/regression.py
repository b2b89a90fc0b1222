"""Logistic and Cox regressions of many diseases on one set of predictors, by Newton's method."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from screenmr.stats.linalg import pseudo_inverse
from screenmr.stats.models.disease import Disease
from screenmr.stats.models.risk_sets import RiskSets, weighted_products
from screenmr.stats.sample import chunks, columns_at

# The log-likelihoods, gradients and informations of the diseases at these positions, at these coefficients.
Likelihood = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]

_ITERATIONS, _STRIDE = 100, 16
# The squared length of the last step, in standard errors. That step is taken, and leaves far less.
_CONVERGED = 1e-6
# A direction with less information than this for each case is constant, or separates.
_NO_INFORMATION = 1e-10
# A coefficient on its way to infinity changes somebody's log odds by about 1 at each step.
_SETTLED = 0.1
_CHUNK_CELLS, _CHUNK = 2**15, 1024


class Regression(NamedTuple):
    coefficients: np.ndarray  # (B, p)
    information: np.ndarray  # (B, p, p) before the last step
    covariance: np.ndarray  # (B, tested, p) of the tested coefficients with each
    converged: np.ndarray  # (B,) in likelihood, which holds too where a predictor separates
    finite: np.ndarray  # (B,) whether the tested coefficients have finite estimates


def regress(
    predictors: np.ndarray,
    diseases: Sequence[Disease],
    start: np.ndarray,
    *,
    tested: int = 1,
    tolerance: float = _CONVERGED,
) -> Regression:
    """Fit diseases of one model on (p, n) predictors of unit scale, the first being the intercept.

    The last `tested` are of interest. The others may be constant among a disease's people, or separate its
    cases, as a centre with none does. While the tested ones are finite, a step whose squared length in
    standard errors is below `tolerance` is the last.
    """
    evaluate = (_cox if diseases[0].timing else _logistic)(predictors, diseases)
    count, reach = len(diseases), np.ptp(predictors[-tested:], axis=1)
    cases = np.array([len(disease.cases) for disease in diseases])
    square, (converged, bounded) = (*start.shape, len(predictors)), np.zeros((2, count), dtype=bool)
    fit = Regression(
        start.copy(), np.zeros(square), np.full((count, tested, len(predictors)), np.nan), converged, bounded
    )
    best, step, active = np.full(count, -np.inf), start.copy(), np.arange(count)
    previous = np.full(count, np.inf)
    for _ in range(_ITERATIONS):
        with np.errstate(all="ignore"):
            value, gradient, information = evaluate(active, fit.coefficients[active])
            better = np.isfinite(information).all(axis=(1, 2))
            # Under separation the likelihood is a difference of large sums, whose rounding is no descent.
            rounding = 1e-14 * cases[active] * np.abs(fit.coefficients[active]).sum(axis=1)
            better &= value >= best[active] - 1e-10 * (1 + np.abs(best[active])) - np.minimum(rounding, 1e-6)
        back, moving, gradient = active[~better], active[better], gradient[better]
        step[back] /= 2
        fit.coefficients[back] -= step[back]

        best[moving], fit.information[moving] = value[better], information[better]
        values, vectors = np.linalg.eigh(information[better])
        kept = values > _NO_INFORMATION * cases[moving, None]
        inverse = pseudo_inverse(values, vectors, kept)
        step[moving] = np.einsum("bij,bj->bi", inverse, gradient)
        fit.covariance[moving] = inverse[:, -tested:]
        finite = np.where(kept, 0, (vectors[:, -tested:] ** 2).sum(axis=1)).sum(axis=1) < 1e-8
        fit.finite[moving] = finite = finite & (np.abs(step[moving, -tested:]) * reach < _SETTLED).all(axis=1)
        length = np.einsum("bi,bi->b", step[moving], gradient)
        fit.converged[moving] = done = length < np.where(finite, tolerance, min(tolerance, _CONVERGED))
        # A group without cases, such as a small centre, loses a factor e of risk a step: take many at once.
        fading = ~done & (length < 1) & (np.abs(length - previous[moving] / np.e) < 0.1 * length)
        step[moving[fading]] *= _STRIDE
        previous[moving] = length
        fit.coefficients[moving] += step[moving]
        if not len(active := active[~fit.converged[active]]):
            break
    return fit


def risks(linear: np.ndarray, present: np.ndarray | None = None) -> np.ndarray:
    """Turn log odds into risks in place, with 0 where a person is not `present`."""
    odds = np.exp(np.minimum(linear, 40, out=linear), out=linear)
    if present is not None:
        odds *= present
    odds /= odds + 1
    return odds


def _cox(predictors: np.ndarray, diseases: Sequence[Disease]) -> Likelihood:
    by_person, sets = np.ascontiguousarray(predictors.T), [RiskSets(disease) for disease in diseases]

    def evaluate(which: np.ndarray, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        expected = beta @ predictors
        found = [sets[i].likelihood(by_person, own) for i, own in zip(which, expected, strict=True)]
        value, gradient, between = map(np.array, zip(*found, strict=True))
        return value, gradient, predictor_products(predictors, expected) - between

    return evaluate


def _logistic(predictors: np.ndarray, diseases: Sequence[Disease]) -> Likelihood:
    present = np.array([disease.present for disease in diseases])
    observed = np.array([predictors.take(disease.cases, axis=1).sum(axis=1) for disease in diseases])
    anyone, complete, p = present.any(axis=0), present.all(), len(predictors)

    def evaluate(which: np.ndarray, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        value, gradient = np.einsum("bp,bp->b", beta, observed[which]), observed[which]
        information = np.zeros((len(which), p, p))
        for rows in chunks(anyone, _CHUNK_CELLS // max(len(which), 8) // 16 * 16):
            z = columns_at(predictors, rows)
            linear = beta @ z
            if not complete:
                np.putmask(linear, ~columns_at(present, rows)[which], -200)
            logs, fitted, weights = _softplus(linear)
            value -= logs
            gradient -= fitted @ z.T
            information += predictor_products(z, weights)
        return value, gradient, information

    return evaluate


def predictor_products(predictors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the (B, p, p) products of (p, n) predictors under each of (B, n) weights."""
    p, n = predictors.shape
    # One product for all the weights pays once they number over half the predictors.
    if len(weights) <= p // 2:
        return np.array([weighted_products(predictors.T, own) for own in weights]).reshape(-1, p, p)
    packed = np.zeros((len(weights), p * (p + 1) // 2))
    for rows in (slice(start, start + _CHUNK) for start in range(0, n, _CHUNK)):
        packed += weights[:, rows] @ _pair_products(predictors[:, rows]).T
    return packed.take(_places(p), axis=1)


@cache
def _places(p: int) -> np.ndarray:
    """Return (p, p) the row of `_pair_products` that has each product."""
    places, (i, j) = np.empty((p, p), dtype=np.intp), np.triu_indices(p)
    places[i, j] = places[j, i] = np.arange(len(i))
    return places


def _pair_products(z: np.ndarray) -> np.ndarray:
    products, end = np.empty((len(z) * (len(z) + 1) // 2, z.shape[1])), 0
    for i in range(len(z)):
        start, end = end, end + len(z) - i
        np.multiply(z[i], z[i:], out=products[start:end])
    return products


def _softplus(linear: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's sum of log(1 + exp(linear)), and that function's first two derivatives."""
    beyond = 0
    if linear.max() > 40:
        beyond = np.maximum(linear - 40, 0).sum(axis=1)
        np.minimum(linear, 40, out=linear)
    fitted = np.exp(linear, out=linear)
    total = fitted + 1
    weights = 1 / total
    fitted *= weights
    weights *= fitted
    # A logarithm costs as much as ten products, and a product of 16 terms below e^40 is finite.
    for _ in range(4):
        half, odd = divmod(total.shape[1], 2)
        total = total if odd else total[:, :half] * total[:, half:]
    return np.log(total).sum(axis=1) + beyond, fitted, weights
