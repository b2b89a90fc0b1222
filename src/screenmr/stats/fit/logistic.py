"""Logistic regression of many outcomes on one design, by Newton's method through shared matrix products."""

from dataclasses import dataclass

import numpy as np

from screenmr.stats.linalg import pseudo_inverse

MAX_ITERATIONS = 100
# Squared length of the last Newton step, in standard errors.
_CONVERGED = 1e-13
# A direction that keeps less than this share of the starting information is collinear or separated.
_NO_INFORMATION = 1e-10
_CHUNK_CELLS = 2**15


@dataclass
class LogisticFit:
    coefficients: np.ndarray  # (B, p)
    covariance: np.ndarray  # (B, p, p) pseudo-inverse of the information
    status: np.ndarray  # (B,) ok, separation or not_converged, as regards the tested coefficients


def fit_logistic(
    predictors: np.ndarray, cases: np.ndarray, rows: np.ndarray, *, tested: int = 1
) -> LogisticFit:
    """Fit `cases` (B, n; boolean) on `predictors` (n, p), each outcome on its own `rows` (B, n; boolean).

    The predictors must span an intercept and be of similar scale. The last `tested` are of interest. The
    others may be collinear, or may separate (a centre with no case), if that leaves those finite estimates.
    """
    count, p = len(cases), predictors.shape[1]
    cases = cases & rows
    # Start at each outcome's prevalence.
    intercept = np.linalg.lstsq(predictors.T @ predictors, predictors.sum(axis=0), rcond=1e-12)[0]
    positives = cases.sum(axis=1)
    beta = np.log((positives + 0.5) / (rows.sum(axis=1) - positives + 0.5))[:, None] * intercept

    covariance, step = np.zeros((count, p, p)), np.zeros((count, p))
    best, floor = np.full(count, -np.inf), np.zeros(count)
    status = np.full(count, "not_converged", dtype=object)
    active = np.arange(count)
    for iteration in range(MAX_ITERATIONS):
        likelihood, score, information = _evaluate(predictors, cases[active], rows[active], beta[active])
        overshot = likelihood < best[active] - 1e-10 * (1 + np.abs(likelihood))
        step[active[overshot]] /= 2
        beta[active[overshot]] -= step[active[overshot]]

        moving, score = active[~overshot], score[~overshot]
        best[moving] = likelihood[~overshot]
        values, vectors = np.linalg.eigh(information[~overshot], UPLO="U")
        if iteration == 0:
            floor[moving] = _NO_INFORMATION * values[:, -1]
        kept = values > floor[moving, None]
        inverse = pseudo_inverse(values, vectors, kept)
        covariance[moving] = inverse
        step[moving] = np.einsum("bij,bj->bi", inverse, score)
        beta[moving] += step[moving]

        done = np.einsum("bi,bi->b", step[moving], score) < _CONVERGED
        unbounded = np.where(kept, 0, (vectors[:, -tested:] ** 2).sum(axis=1)).sum(axis=1) > 1e-8
        status[moving[done]] = np.where(unbounded[done], "separation", "ok")
        active = np.setdiff1d(active, moving[done])
        if not len(active):
            break
    return LogisticFit(beta, covariance, status)


def odds(linear: np.ndarray) -> np.ndarray:
    """Return exp of a linear predictor, in place, short of overflow."""
    return np.exp(np.clip(linear, -300, 300, out=linear), out=linear)


def _evaluate(
    predictors: np.ndarray, cases: np.ndarray, rows: np.ndarray, beta: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the log-likelihood, the score, and the upper triangle of the information."""
    count, p = beta.shape
    upper = np.triu_indices(p)
    likelihood, score, packed = np.zeros(count), np.zeros((count, p)), np.zeros((count, len(upper[0])))
    size = max(_CHUNK_CELLS // max(count, 16), 256)
    for start in range(0, len(predictors), size):
        chunk = slice(start, start + size)
        z = np.ascontiguousarray(predictors[chunk].T)
        y, present = cases[:, chunk].astype(float), rows[:, chunk].astype(float)
        linear = np.clip(beta @ z, -300, 300)
        likelihood += np.einsum("ij,ij->i", y, linear)
        fitted = np.exp(linear, out=linear)
        fitted *= present
        total = fitted + 1
        fitted /= total
        score += (y - fitted) @ z.T
        fitted /= total
        likelihood -= np.log(total, out=total).sum(axis=1)
        # One product for all outcomes pays once they number over half the predictors.
        if count > p // 2:
            packed += fitted @ np.concatenate([z[i] * z[i:] for i in range(p)]).T
        else:
            packed += np.array([((z * weight) @ z.T)[upper] for weight in fitted])
    information = np.zeros((count, p, p))
    information[:, upper[0], upper[1]] = packed
    return likelihood, score, information
