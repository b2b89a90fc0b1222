"""Per-variant effects of a pair, leave-one-out estimates, and the tests that need individual-level data.

An estimator here is sum(q num) / sum(q den) over the variants. With A and B each cluster's contributions to
num and den, every variance follows from sums of products of E = A - beta B and B.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from screenmr.stats.fit.design import Design, cluster_order
from screenmr.stats.sensitivity.pair_sample import PairSample, by_cluster, inverse_root
from screenmr.stats.sensitivity.summary_mr import Effects
from screenmr.stats.sensitivity.variant_logistic import Baseline, EachLogistic


class Direction(NamedTuple):
    """Shares of residual variance that the instruments explain; z is positive if the exposure's is larger."""

    r2_exposure: float
    r2_outcome: float
    z: float


@dataclass
class Sensitivity:
    """Arrays have one entry for each variant in `used`; NaN marks what could not be computed."""

    n: int
    n_units: int  # clusters, or samples if there are none
    used: np.ndarray  # positions among the exposure's variants
    effects: Effects
    loo_beta: np.ndarray  # the pair's own estimator without each variant, and its robust error
    loo_se: np.ndarray
    j: float  # the over-identification statistic, chi-squared on j_df degrees of freedom
    j_df: int
    direction: Direction
    correlation: float  # of the residual exposure and outcome


class VariantAnalysis:
    """An exposure (n,) and its complete `genotypes` (n, K), prepared once for any number of outcomes.

    With `weights` (K,) the pair's estimator is the score, else IVW. The rest is as in `fit_pairs`.
    """

    def __init__(
        self,
        exposure: np.ndarray,
        *,
        genotypes: np.ndarray,
        weights: np.ndarray | None = None,
        covariates: np.ndarray | None = None,
        clusters: np.ndarray | None = None,
    ) -> None:
        self.order = cluster_order(clusters)
        self.design = Design(
            exposure, binary=False, covariates=covariates, instruments=genotypes, clusters=clusters
        )
        design, first = self.design, self.design.rank + 1
        self.gram = design.z.T @ design.z
        # A column z of the design is a residual of g divided by some scale s, so z'g = s z'z.
        products = np.einsum("ik,ik->k", design.z[:, first:], design.instruments)
        self.scales = products / np.where(design.usable, design.squares, 1)[first:]
        self.weights = None if weights is None else weights * self.scales

    def analyse(self, outcome: np.ndarray, *, logistic: bool = False) -> Sensitivity:
        """Analyse an outcome (n,) whose pair has an estimate. NaN marks a missing value."""
        pair = PairSample(self.design, self.gram, outcome[self.order])
        weights = None if self.weights is None else self.weights[pair.used]
        with np.errstate(divide="ignore", invalid="ignore"):
            found = (_logistic if logistic else _linear)(pair, weights)
            direction = _direction(pair, weights)
        used = np.flatnonzero(pair.used)[found.kept]
        unit, scales = self.design.scale, self.scales[used]
        beta_x, se_x, beta_y, se_y = (values[found.kept] / scales for values in found.effects)
        return Sensitivity(
            n=pair.n,
            n_units=int(pair.n_units),
            used=used,
            effects=Effects(beta_x * unit, se_x * unit, beta_y, se_y),
            loo_beta=found.loo_beta[found.kept] / unit,
            loo_se=found.loo_se[found.kept] / unit,
            j=found.j,
            j_df=found.j_df,
            direction=direction,
            correlation=float(pair.xy / np.sqrt(pair.xx * pair.yy)),
        )


class _Scaled(NamedTuple):
    kept: np.ndarray
    effects: Effects
    loo_beta: np.ndarray
    loo_se: np.ndarray
    j: float
    j_df: int


class _Products:
    """Running sums of E'E, and of as much of E'B and B'B as leaving out one variant needs."""

    def __init__(self, *, q: np.ndarray, num: np.ndarray, den: np.ndarray, beta: float) -> None:
        self.q, self.num, self.den, self.beta = q, num, den, beta
        self.ee = np.zeros((len(q), len(q)))
        self.eb_diagonal, self.bb_diagonal, self.eb_q, self.bb_q = np.zeros((4, len(q)))

    def add(self, e: np.ndarray, b: np.ndarray) -> None:
        self.ee += e.T @ e
        self.eb_diagonal += np.einsum("ik,ik->k", e, b)
        self.bb_diagonal += np.einsum("ik,ik->k", b, b)
        eq, bq = e @ self.q, b @ self.q
        self.eb_q += (bq @ e + eq @ b) / 2
        self.bb_q += bq @ b

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        q = self.q

        def without(times_q: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
            return q @ times_q - 2 * q * times_q + q**2 * diagonal

        denominator = np.where(np.count_nonzero(q) > (q != 0), q @ self.den - q * self.den, np.nan)
        beta = (q @ self.num - q * self.num) / denominator
        shift = self.beta - beta
        variance = (
            without(self.ee @ q, np.diag(self.ee))
            + 2 * shift * without(self.eb_q, self.eb_diagonal)
            + shift**2 * without(self.bb_q, self.bb_diagonal)
        )
        return beta, np.sqrt(variance) / np.abs(denominator)

    def overidentification(self, kept: np.ndarray) -> tuple[float, int]:
        """Return the two-step GMM criterion at its minimum, and its degrees of freedom."""
        sd = np.sqrt(np.diag(self.ee))
        kept = kept & (sd > 0)
        if kept.sum() < 2:
            return np.nan, 0
        root = inverse_root(self.ee[np.ix_(kept, kept)] / np.outer(sd[kept], sd[kept]))
        num, den = (self.num / sd)[kept] @ root, (self.den / sd)[kept] @ root
        left = num - den * (den @ num) / (den @ den)
        return float(left @ left), root.shape[1] - 1


def _classical(pair: PairSample, cross: np.ndarray, squares: float) -> tuple[np.ndarray, np.ndarray]:
    gg = np.diag(pair.gg)
    left = np.maximum(squares - cross**2 / gg, np.finfo(float).eps * squares)
    return cross / gg, np.sqrt(left / pair.df / gg)


def _linear(pair: PairSample, weights: np.ndarray | None) -> _Scaled:
    gg = np.diag(pair.gg)
    (beta_x, se_x), (beta_y, se_y) = _classical(pair, pair.gx, pair.xx), _classical(pair, pair.gy, pair.yy)
    root = inverse_root(pair.gg)
    first_stage = root @ (pair.gx @ root)
    two_stage = first_stage @ pair.gy / (first_stage @ pair.gx)
    q = beta_x / se_y**2 / gg if weights is None else weights
    products = _Products(q=q, num=pair.gy, den=pair.gx, beta=two_stage)
    residual, robust = pair.y - two_stage * pair.x, np.zeros((2, len(gg)))
    for chunk, starts in pair.chunks():
        g = pair.variants(chunk)
        e, b = by_cluster(g * residual[chunk, None], starts), by_cluster(g * pair.x[chunk, None], starts)
        products.add(e, b)
        if pair.clustered:
            squares = by_cluster(g * g * pair.rows[chunk, None], starts)
            robust[0] += _squares(b - beta_x * squares)
            robust[1] += _squares(e + two_stage * b - beta_y * squares)
    if pair.clustered:
        se_x, se_y = np.sqrt(robust) / gg
    kept = np.ones(len(gg), dtype=bool)
    effects = Effects(beta_x, se_x, beta_y, se_y)
    return _Scaled(kept, effects, *products.leave_one_out(), *products.overidentification(kept))


def _logistic(pair: PairSample, weights: np.ndarray | None) -> _Scaled:
    gg, base = np.diag(pair.gg), Baseline(pair)
    beta_x, se_x = _classical(pair, pair.gx, pair.xx)
    fit = EachLogistic(base, pair.variants, len(gg))
    q = np.where(fit.ok, beta_x / fit.variance, 0)
    products = _Products(q=q, num=fit.beta, den=beta_x, beta=q @ fit.beta / (q @ beta_x))
    robust = np.zeros((2, len(gg)))
    for chunk, starts in pair.chunks():
        a = by_cluster(fit.influence(chunk), starts)
        b = by_cluster(_slope_influence(pair, chunk, pair.variants(chunk), beta_x, gg), starts)
        products.add(a - products.beta * b, b)
        robust += _squares(b), _squares(a)
    se_x, se_y = np.sqrt(robust) if pair.clustered else (se_x, np.sqrt(fit.variance))
    loo = products.leave_one_out() if weights is None else _logistic_scores(pair, base, weights)
    return _Scaled(fit.ok, Effects(beta_x, se_x, fit.beta, se_y), *loo, *products.overidentification(fit.ok))


def _logistic_scores(pair: PairSample, base: Baseline, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Refit the score without each variant: a logistic coefficient is not linear in the weights."""
    beta, se = np.full((2, len(weights)), np.nan)
    others = weights[:, None] * (1 - np.eye(len(weights)))
    sd = np.sqrt(np.einsum("kj,kj->j", others, pair.gg @ others) / pair.n)
    exists = sd > 0
    others = others[:, exists] / sd[exists]
    fit = EachLogistic(base, lambda chunk: pair.variants(chunk) @ others, others.shape[1])
    beta_x = pair.gx @ others / pair.n
    ratio, variance = np.where(fit.ok, fit.beta / beta_x, np.nan), np.zeros(len(beta_x))
    for chunk, starts in pair.chunks():
        b = _slope_influence(pair, chunk, pair.variants(chunk) @ others, beta_x, pair.n)
        variance += _squares(by_cluster(fit.influence(chunk) - ratio * b, starts))
    beta[exists], se[exists] = ratio, np.sqrt(variance) / np.abs(beta_x)
    return beta, se


def _slope_influence(
    pair: PairSample, chunk: slice, g: np.ndarray, slope: np.ndarray, squares: np.ndarray | int
) -> np.ndarray:
    return g * (pair.x[chunk, None] - g * slope) * pair.rows[chunk, None] / squares


def _direction(pair: PairSample, weights: np.ndarray | None) -> Direction:
    """Compare the two multiple correlations, as Steiger's test does, through their influence functions."""
    root = (
        inverse_root(pair.gg) if weights is None else weights[:, None] / np.sqrt(weights @ pair.gg @ weights)
    )
    projections = np.stack([pair.gx, pair.gy]) @ root
    traits, squares = np.stack([pair.x, pair.y]), np.array([[pair.xx], [pair.yy]])
    r2 = (projections**2).sum(axis=1, keepdims=True) / squares
    fitted, r = pair.combined(projections @ root.T), np.sqrt(r2)
    influence = (fitted * (2 * traits - fitted) - r2 * traits**2) / (2 * np.where(r > 0, r, 1) * squares)
    difference = by_cluster(influence[0] - influence[1], pair.design.cluster_starts)
    return Direction(r2[0].item(), r2[1].item(), ((r[0] - r[1]) / np.sqrt(difference @ difference)).item())


def _squares(values: np.ndarray) -> np.ndarray:
    return np.einsum("ik,ik->k", values, values)
