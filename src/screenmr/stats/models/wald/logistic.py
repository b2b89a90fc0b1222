"""The logistic model: the screen and the MR estimate as log odds ratios, with their joint sandwich.

The estimate is the instrument's logistic coefficient over its linear one on the exposure (Palmer et al. 2011,
American Journal of Epidemiology 173:1392). Each estimator is the linear one applied to a working outcome,
whose slopes on the instruments are their logistic coefficients. The variants' spread then follows as there.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from screenmr.stats.clusters import Rows
from screenmr.stats.diagnostics.distortion import distortion, exposure_bins
from screenmr.stats.estimates import PairEstimates, Status, earlier, first_reason
from screenmr.stats.inference.saddlepoint import Cumulants, binned_law
from screenmr.stats.kernels.layout import unpack
from screenmr.stats.models.disease import Disease
from screenmr.stats.models.regression import regress, risks
from screenmr.stats.models.wald.covariance import (
    Influence,
    ScaledFit,
    chunk_size,
    influence_products,
    record_omega,
)
from screenmr.stats.models.wald.design import Design
from screenmr.stats.models.wald.estimators import by_inverse_variance, by_scores, score_products
from screenmr.stats.models.wald.moments import Moments
from screenmr.stats.models.wald.outcomes import Outcomes
from screenmr.stats.models.wald.variants import ByVariant
from screenmr.stats.sample import chunks

# The errors are taken before the last step, so it must be negligible.
_TOLERANCE = 1e-13


def fit_logistic(design: Design, outcomes: Outcomes, m: Moments, pairs: PairEstimates) -> ScaledFit:
    """Fill in what `fit_linear` does. A variant whose own fit fails is left out of `m`."""
    batch = _Batch(design, outcomes, m, pairs)
    screen = batch.screen
    pairs.beta_xy = np.where(screen.status == Status.OK, screen.coefficients[:, -1], np.nan)
    pairs.omega11_classical = m.n * screen.covariance[:, -1, -1]
    if design.k:
        fit = (_by_scores if design.is_score else _by_variants)(batch)
        pairs.distortion = _distortion(design, pairs)
    else:
        fit = ScaledFit(pairs, batch.record_omega(lambda rows: []))
    pairs.status = first_reason(earlier(screen.status), earlier(pairs.status))
    return fit


def _distortion(design: Design, pairs: PairEstimates) -> np.ndarray:
    """Predict it as for a score test, in which each case has one residual and each control another."""
    people, risk = design.exposure.present, pairs.n_cases / pairs.n
    x, t = design.exposure.x[people], design.variants.scores[0][0][people]
    sd, rows = np.sqrt(pairs.n * risk * (1 - risk)), np.arange(len(risk))
    nodes = np.array([[pairs.n_cases, pairs.n - pairs.n_cases], [(1 - risk) / sd, -risk / sd]]).transpose(
        2, 0, 1
    )
    cumulants = Cumulants(binned_law(t)[None], nodes, 0 * rows, rows, np.ones(len(rows)))
    return distortion(
        exposure_bins(x, t), slope=pairs.beta_xy, risk=risk, unit=sd * (x @ t) / len(x), cumulants=cumulants
    )


class _Logit(NamedTuple):
    """B regressions on some `columns` of the design: the covariates, and then those that are tested."""

    columns: list[int]
    coefficients: np.ndarray
    covariance: np.ndarray  # (B, tested, columns)
    status: np.ndarray


class _Batch:
    def __init__(self, design: Design, outcomes: Outcomes, m: Moments, pairs: PairEstimates) -> None:
        self.design, self.m, self.pairs = design, m, pairs
        self.inside = unpack(m.rows, len(design.z))
        self.cases = unpack(outcomes.cases[m.index] & m.rows, len(design.z))
        self._diseases = [
            Disease(np.flatnonzero(y), own) for y, own in zip(self.cases, self.inside, strict=True)
        ]
        self.screen = self.regress([0])

    def regress(self, own: list[int]) -> _Logit:
        """Fit the covariates and these of the design's own columns, starting from each prevalence."""
        rank, cases = self.design.rank, self.pairs.n_cases
        columns = [*range(rank), *(rank + j for j in own)]
        start = np.outer(np.log((cases + 0.5) / (self.m.n - cases + 0.5)), np.eye(len(columns))[0])
        predictors = self.design.z.T.take(columns, axis=0)
        fit = regress(predictors, self._diseases, start, tested=len(own), tolerance=_TOLERANCE)
        status = first_reason((~fit.converged, Status.NOT_CONVERGED), (~fit.finite, Status.SEPARATION))
        return _Logit(columns, fit.coefficients, fit.covariance, status)

    def times(self, coefficients: np.ndarray, rows: Rows) -> np.ndarray:
        """Return (B, rows) sums of the design's first columns."""
        return coefficients @ self.design.z[rows, : coefficients.shape[1]].T

    def residual(self, fit: _Logit, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Return a fit's (B, rows) residuals, and its (columns, rows) predictors."""
        z = self.design.z[rows][:, fit.columns].T
        return self.cases[:, rows] - risks(fit.coefficients @ z), z

    def influence(self, fit: _Logit, rows: Rows) -> np.ndarray:
        """Return the (B, rows) influence on a fit's last coefficient."""
        residual, z = self.residual(fit, rows)
        return (fit.covariance[:, -1] @ z) * residual

    def record_omega(self, of_estimate: Influence) -> Influence:
        """Record the sandwich of the screen and the estimate, and return their functions together."""

        def influence(rows: Rows) -> list[np.ndarray]:
            return [
                one * self.inside[:, rows] for one in (self.influence(self.screen, rows), *of_estimate(rows))
            ]

        record_omega(self.pairs, influence_products(influence, self.design.sample.clusters, len(self.pairs)))
        return influence


def _by_variants(batch: _Batch) -> ScaledFit:
    """Divide each variant's logistic coefficient by its linear one on the exposure, and combine them."""
    design, m, pairs, r = batch.design, batch.m, batch.pairs, batch.design.rank
    fits = [batch.regress([1 + j]) for j in range(design.k)]
    statuses, used = np.column_stack([one.status for one in fits]), m.used[:, 1:]
    failed = used & (statuses != Status.OK)
    used &= ~failed
    m.n_variants = used.sum(axis=1)
    first_failure = statuses[np.arange(len(used)), failed.argmax(axis=1)]
    pairs.status = first_reason((failed.any(axis=1) & ~used.any(axis=1), first_failure))

    gg = np.where(used, m.squares[:, 1:], 1)
    slopes = np.column_stack([one.coefficients[:, -1] for one in fits])
    variances = np.column_stack([one.covariance[:, -1, -1] for one in fits])
    # Near the null the working outcome is y times its own variance, which is one over the logistic weight.
    noise = np.where(used, variances * gg, 0).sum(axis=1) / m.n_variants
    with_y = np.column_stack([m.xy * m.outcome_scale * noise, slopes * gg])
    working = replace(m, with_y=with_y, yy=m.n * noise)
    estimate = by_inverse_variance(working, variances)
    weights, bx = estimate.weights, m.cross[:, 0, 1:] / gg

    def of_estimate(rows: Rows) -> list[np.ndarray]:
        z = design.z[rows].T
        x = z[r] - m.fit[:, :, 0] @ z[:r]
        numerator, denominator = np.zeros((2, *x.shape))
        for j, one in enumerate(fits):
            g = z[r + 1 + j] - m.fit[:, :, 1 + j] @ z[:r]
            numerator += (weights * gg)[:, [j]] * batch.influence(one, rows)
            denominator += weights[:, [j]] * g * (x - bx[:, [j]] * g)
        return [numerator - estimate.slopes * denominator, denominator]

    influence, variants = batch.record_omega(of_estimate), ByVariant(design, working, estimate, pairs)
    tt = variants.blocks.shares.sum(axis=1)
    return ScaledFit(pairs, influence, variants.finish(tt, noise=noise, variances=variances))


def _by_scores(batch: _Batch) -> ScaledFit:
    """Divide the allele scores' joint logistic coefficients by the matrix of their linear ones."""
    design, m, pairs, r, count = batch.design, batch.m, batch.pairs, batch.design.rank, batch.design.traits
    own = list(range(count, 2 * count))
    model = batch.regress(own)
    pairs.status = first_reason((m.used[:, own].all(axis=1), model.status))

    # The instrument does not depend on the outcome. The estimate is `contrast` times the coefficients.
    instrument = by_scores(design, m).instrument
    contrast = np.einsum("bij,bj->bi", score_products(design, m), instrument[:, count:])
    tt = np.einsum("bi,bi->b", contrast, instrument[:, count:])
    direction = np.einsum("bi,bij->bj", contrast, model.covariance)
    variance = np.einsum("bi,bi->b", direction[:, r:], contrast)
    genetic = m.on_z(np.pad(model.coefficients[:, r:], ((0, 0), (count, 0))))

    def working_outcome(rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the scores' part of the log odds, the influence on the contrast, and the working outcome."""
        fitted, (residual, z) = batch.times(genetic, rows), batch.residual(model, rows)
        return fitted, direction @ z * residual, fitted + (variance / tt)[:, None] * residual

    zy, yy = np.zeros((len(tt), design.z.shape[1])), np.zeros(len(tt))
    for rows in chunks(design.exposure.present, chunk_size(len(tt))):
        values = working_outcome(rows)[2] * batch.inside[:, rows]
        zy += values @ design.z[rows]
        yy += np.einsum("bi,bi->b", values, values)
    working = replace(m, yy=yy, with_y=zy[:, r:] - np.einsum("brk,br->bk", m.fit, zy[:, :r]))
    estimate = by_scores(design, working)
    variants = ByVariant(design, working, estimate, pairs)
    pairs.beta_mr, pairs.se_package = (
        np.einsum("bi,bi->b", contrast, model.coefficients[:, r:]),
        np.sqrt(variance),
    )
    robust = variants.robust()
    on_z = [m.on_z(weights) for weights in (instrument, estimate.slopes, estimate.moved)]
    robust_on_z = [m.on_z(robust.instrument), m.on_z(robust.slopes)] if robust else []

    def of_estimate(rows: Rows) -> list[np.ndarray]:
        (fitted, on_contrast, values), (t, effects, v) = (
            working_outcome(rows),
            (batch.times(one, rows) for one in on_z),
        )
        functions = [on_contrast + t * (fitted - effects), t * (v - t / tt[:, None])]
        if robust:
            t, effects = (batch.times(one, rows) for one in robust_on_z)
            functions.append(t * (values - effects) - robust.mean[:, None])
        return functions

    influence = batch.record_omega(of_estimate)
    return ScaledFit(pairs, influence, variants.finish(tt, noise=working.left_over(estimate.slopes) / m.n))
