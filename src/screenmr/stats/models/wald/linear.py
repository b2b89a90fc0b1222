"""The linear model: least squares for the screen, and an instrumental-variable ratio for the estimate.

This is Algorithm 1 of Jia and Chen, "When Screening Misleads", on residuals and for a batch of outcomes at
once, with the further estimators of `estimators`.
"""

from functools import partial

import numpy as np

from screenmr.stats.clusters import Rows
from screenmr.stats.estimates import PairEstimates, Status, first_reason
from screenmr.stats.kernels.layout import LANES, LinearInfluence, Term, products_of, unpack
from screenmr.stats.kernels.loops import loops
from screenmr.stats.kernels.plain import influence_at
from screenmr.stats.models.wald import estimators
from screenmr.stats.models.wald.covariance import Influence, ScaledFit, influence_products, record_omega
from screenmr.stats.models.wald.design import Design
from screenmr.stats.models.wald.estimators import Estimate
from screenmr.stats.models.wald.moments import Moments
from screenmr.stats.models.wald.outcomes import Outcomes
from screenmr.stats.models.wald.variants import ByVariant, Robust
from screenmr.stats.residuals import fitted_to_own

# An outcome whose residual on the exposure keeps less than this share of its variance is a copy of it.
COPY = 1e-10


def fit_linear(design: Design, outcomes: Outcomes, m: Moments, pairs: PairEstimates) -> ScaledFit:
    """Fill in the screen of `pairs` and, if the design has an instrument, their MR estimate."""
    pairs.beta_xy = m.xy / m.xx
    pairs.omega11_classical = m.n * (m.yy - pairs.beta_xy * m.xy) / m.df / m.xx
    if not design.k:
        return ScaledFit(pairs, _sandwich(design, outcomes, m, pairs)[0])

    debiased = design.variants.debiased
    if debiased and design.sample.clusters.given:
        estimate, influence, (tt, ttt, yyy) = _among_relatives(design, outcomes, m, pairs)
        variants = ByVariant(design, m, estimate, pairs)
    else:
        if design.is_score:
            estimate = estimators.by_scores(design, m)
        else:
            estimate = estimators.debiased(m) if debiased else estimators.by_inverse_variance(m)
        variants = ByVariant(design, m, estimate, pairs)
        influence, (tt, ttt, yyy) = _sandwich(design, outcomes, m, pairs, estimate, variants.robust())

    ee = m.left_over(estimate.slopes)
    pairs.status = first_reason((ee < COPY * m.yy, Status.COLLINEAR_TRAITS))
    pairs.skew_product = np.abs(ttt * yyy) * np.sqrt(m.n) / (tt * m.yy) ** 1.5
    return ScaledFit(pairs, influence, variants.finish(tt, noise=ee / m.n, debiased=debiased))


def _sandwich(
    design: Design,
    outcomes: Outcomes,
    m: Moments,
    pairs: PairEstimates,
    estimate: Estimate | None = None,
    robust: Robust | None = None,
) -> tuple[Influence, np.ndarray]:
    """Record Omega, from one pass over the people. Return the functions, and the sums of T^2, T^3 and y^3."""
    traits, zero = design.traits, np.zeros(len(m.n))
    columns = [np.tile(unit[: i + 1], (len(m.n), 1)) for i, unit in enumerate(np.eye(traits))]
    terms = [Term(1, True, np.outer(-pairs.beta_xy, np.eye(traits)[0]), zero)]
    if estimate:
        columns.append(estimate.instrument)
        terms += [
            Term(1 + traits, True, -estimate.slopes, zero),
            Term(1 + traits, False, estimate.moved, 1 / m.n),
        ]
    if robust:
        columns.append(robust.instrument)
        terms.append(Term(2 + traits, True, -robust.slopes, robust.mean))
    coefficients = [-m.y_fit, *map(m.on_z, columns)]
    present, panels = design.exposure.present, outcomes.panels
    recipe = LinearInfluence(
        design.z, design.buckets, present, panels, outcomes.flags, m.index, coefficients, terms
    )

    # The recipe leaves the screen's function, x e, undivided by x'x.
    def influence(rows: Rows) -> list[np.ndarray]:
        screen, *others = influence_at(recipe, rows)[0]
        return [screen / m.xx[:, None], *others]

    products, powers = loops().influence_sums(recipe, design.sample.clusters)
    record_omega(pairs, products / [m.xx ** pair.count(0) for pair in products_of(len(terms))])
    return influence, powers


def _among_relatives(
    design: Design, outcomes: Outcomes, m: Moments, pairs: PairEstimates
) -> tuple[Estimate, Influence, np.ndarray]:
    """Debias IVW by whole clusters. The instrument is then no sum of the columns: each pair forms its own."""
    z, r, sample, count = design.z, design.rank, design.sample, len(m.n)
    functions, overfit, powers = np.empty((3, count, sample.n)), np.empty((2, count)), np.empty((3, count))
    first_stages, precisions = estimators.first_stage(m), np.where(m.used[:, 1:], 1 / m.squares[:, 1:], 0)
    fitted = m.on_z(np.pad(first_stages, ((0, 0), (1, 0))))

    def residuals(i: int, rows: Rows) -> np.ndarray:
        return z[rows, r + 1 :].T - m.fit[i, :, 1:].T @ z[rows, :r].T

    for i, n in enumerate(m.n):
        inside, (panel, lane) = unpack(m.rows[i], sample.n), divmod(m.index[i], LANES)
        x, y = np.stack([m.fit[i, :, 0], m.y_fit[i]]) @ sample.basis
        x, y = (z[:, r] - x) * inside, (outcomes.panels[panel, :, lane] - y) * inside
        precision = precisions[i] * (np.count_nonzero(precisions[i]) > 1)  # one variant needs no cure
        limit = design.variants.chunk_size // 4
        own = fitted_to_own(partial(residuals, i), x, precision, sample.clusters, limit) * inside
        overfit[:, i], t = (own @ x, own @ y), z @ fitted[i] * inside - own
        t /= t @ x
        functions[:, i] = x * (y - pairs.beta_xy[i] * x) / m.xx[i], t * (y - t @ y * x), t * x - inside / n
        t = (t - t.sum() / n) * inside
        powers[:, i] = t @ t, t * t @ t, y * y @ y

    def influence(rows: Rows) -> list[np.ndarray]:
        return list(functions[:, :, rows])

    record_omega(pairs, influence_products(influence, sample.clusters, count))
    return estimators.debiased(m, overfit), influence, powers
