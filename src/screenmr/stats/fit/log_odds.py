"""The screen and the MR estimate on the log-odds scale, with their joint influence functions.

Each estimator is the linear one applied to a working outcome, whose slopes on the instruments are their
logistic coefficients. Random effects and the outlier-robust score then follow as in the linear model.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from screenmr.stats.fit.design import Design
from screenmr.stats.fit.estimators import by_inverse_variance, by_scores, score_products
from screenmr.stats.fit.fit_fields import Fit
from screenmr.stats.fit.influence import add_omega
from screenmr.stats.fit.logistic import LogisticFit, fit_logistic, odds
from screenmr.stats.fit.moments import Moments
from screenmr.stats.fit.outcome_batch import Outcomes
from screenmr.stats.fit.row_sets import unpack
from screenmr.stats.fit.variant_spread import Spread, variant_effects

# Gives the estimate's influence functions (B, rows), from a run of rows of z' and of the cases.
Influence = Callable[[np.ndarray, np.ndarray], list[np.ndarray]]


def fit_disease(design: Design, outcomes: Outcomes, m: Moments) -> Fit:
    """Return what `fit_linear` does. A variant whose own fit fails is left out of `m`."""
    batch = _Batch(design, outcomes, m)
    screen = batch.regress([0])
    fit = {
        "status": screen.status.copy(),
        "beta_xy": np.where(screen.status == "ok", screen.coefficients[:, -1], np.nan),
        "omega11_classical": m.n * screen.covariance[:, -1, -1],
    }
    if not design.k:
        return fit | batch.omega(screen, lambda z, y: [])
    found = (_by_scores if design.scores else _by_variants)(batch, screen)
    return fit | found | {"status": np.where(screen.status == "ok", found["status"], screen.status)}


class _Batch:
    def __init__(self, design: Design, outcomes: Outcomes, m: Moments) -> None:
        self.design, self.m = design, m
        self.rows = unpack(m.rows, len(design.z))
        self.cases = unpack(outcomes.cases[m.index] & m.rows, len(design.z))
        self.chunks = list(design.chunks(max(2**14 // len(m.n), 256)))

    def columns(self, own: list[int]) -> list[int]:
        return [*range(self.design.rank), *(self.design.rank + j for j in own)]

    def regress(self, own: list[int]) -> LogisticFit:
        """Fit the covariates and these of the design's own columns."""
        return fit_logistic(self.design.z[:, self.columns(own)], self.cases, self.rows, tested=len(own))

    def omega(self, screen: LogisticFit, influence: Influence) -> Fit:
        omega: Fit = {}
        for chunk, cluster_starts in self.chunks:
            z, y = self.design.z[chunk].T, self.cases[:, chunk]
            phi = [_influence(screen, z[: self.design.rank + 1], y), *influence(z, y)]
            add_omega(omega, [one * self.rows[:, chunk] for one in phi], self.m.n, cluster_starts)
        return omega


def _by_variants(batch: _Batch, screen: LogisticFit) -> Fit:
    """Divide each variant's logistic coefficient by its linear one on the exposure, and combine them."""
    design, m, r = batch.design, batch.m, batch.design.rank
    fits = [batch.regress([1 + j]) for j in range(design.k)]
    statuses, used = np.column_stack([one.status for one in fits]), m.used[:, 1:]
    failed = used & (statuses != "ok")
    used &= ~failed
    m.n_variants = used.sum(axis=1)
    first_failure = statuses[np.arange(len(used)), failed.argmax(axis=1)]

    gg = np.where(used, m.squares[:, 1:], 1)
    slopes = np.column_stack([one.coefficients[:, -1] for one in fits])
    variances = np.column_stack([one.covariance[:, -1, -1] for one in fits])
    working = replace(m, with_y=np.column_stack([m.xy, slopes * gg]))
    estimate = by_inverse_variance(working, variances)
    weights, bx = estimate.weights, m.cross[:, 0, 1:] / gg

    def influence(z: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        x, (numerator, denominator) = z[r] - m.fit[:, :, 0] @ z[:r], np.zeros((2, *y.shape))
        for j, one in enumerate(fits):
            g = z[r + 1 + j] - m.fit[:, :, 1 + j] @ z[:r]
            numerator += (weights * gg)[:, [j]] * _influence(one, z[batch.columns([1 + j])], y)
            denominator += weights[:, [j]] * g * (x - bx[:, [j]] * g)
        return [numerator - estimate.slopes * denominator, denominator]

    fit, spread = batch.omega(screen, influence), Spread(design, working, estimate)
    tt, noise = spread.shares.sum(axis=1), np.where(used, variances * gg, 0).sum(axis=1) / m.n_variants
    fit |= spread.random_effects(np.maximum(noise, fit["omega22"] / m.n / tt), 1 / tt / m.xx)
    fit |= estimate.numbers | variant_effects(design, working)
    fit["se_y"], fit["beta_mr"] = np.sqrt(np.where(used, variances, np.nan)), estimate.slopes[:, 0]
    return fit | {"status": np.where(failed.any(axis=1) & ~used.any(axis=1), first_failure, "ok")}


def _by_scores(batch: _Batch, screen: LogisticFit) -> Fit:
    """Divide the scores' joint logistic coefficients by the matrix of their linear ones on the traits."""
    design, m, r, count = batch.design, batch.m, batch.design.rank, batch.design.traits
    own = list(range(count, 2 * count))
    model, columns = batch.regress(own), batch.columns(own)

    # The instrument does not depend on the outcome. The estimate is `contrast` times the coefficients.
    instrument = by_scores(design, m).instrument
    contrast = np.einsum("bij,bj->bi", score_products(design, m), instrument[:, count:])
    tt = np.einsum("bi,bi->b", contrast, instrument[:, count:])
    direction = np.einsum("bi,bij->bj", contrast, model.covariance[:, r:])
    variance = np.einsum("bi,bi->b", direction[:, r:], contrast)
    genetic = m.on_z(np.pad(model.coefficients[:, r:], ((0, 0), (count, 0))))

    def working_outcome(z: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the scores' part of the log odds, the residual, and their sum on that scale."""
        fitted, residual = _times(genetic, z), _residual(model, z[columns], y)
        return fitted, residual, fitted + (variance / tt)[:, None] * residual

    zy, yy = np.zeros((len(tt), design.z.shape[1])), np.zeros(len(tt))
    for chunk, _ in batch.chunks:
        values = working_outcome(design.z[chunk].T, batch.cases[:, chunk])[2] * batch.rows[:, chunk]
        zy += values @ design.z[chunk]
        yy += np.einsum("bi,bi->b", values, values)
    working = replace(m, yy=yy, with_y=zy[:, r:] - np.einsum("brk,br->bk", m.fit, zy[:, :r]))
    slopes = np.einsum("bi,bi->b", contrast, model.coefficients[:, r:])
    estimate = by_scores(design, working)
    spread = Spread(design, working, estimate)
    robust = spread.robust()
    on_z = [m.on_z(weights) for weights in (instrument, estimate.slopes, estimate.moved)]
    robust_on_z = [m.on_z(robust.instrument), m.on_z(robust.slopes)] if robust else []

    def influence(z: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        (fitted, residual, values), (t, effects, v) = working_outcome(z, y), (_times(one, z) for one in on_z)
        phi = [direction @ z[columns] * residual + t * (fitted - effects), t * (v - t / tt[:, None])]
        if robust:
            t, effects = (_times(one, z) for one in robust_on_z)
            phi.append(t * (values - effects) - robust.mean[:, None])
        return phi

    fit = batch.omega(screen, influence)
    noise = np.maximum(working.left_over(estimate.slopes), fit["omega22"] / tt) / m.n
    fit |= spread.random_effects(noise, 1 / tt / m.xx) | (robust.numbers if robust else {})
    fit |= estimate.numbers | variant_effects(design, working)
    status = np.where(m.used[:, own].all(axis=1), model.status, "ok")
    return fit | {"beta_mr": slopes, "se_package": np.sqrt(variance), "status": status}


def _times(coefficients: np.ndarray, z: np.ndarray) -> np.ndarray:
    return coefficients @ z[: coefficients.shape[1]]


def _residual(fit: LogisticFit, z: np.ndarray, y: np.ndarray) -> np.ndarray:
    fitted = odds(fit.coefficients @ z)
    return y - fitted / (1 + fitted)


def _influence(fit: LogisticFit, z: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (fit.covariance[:, -1] @ z) * _residual(fit, z, y)
