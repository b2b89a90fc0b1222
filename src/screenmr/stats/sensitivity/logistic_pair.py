"""Per-variant effects, leave-one-out estimates and heterogeneity of one pair under the logistic model."""

import numpy as np

from screenmr.stats.sensitivity.leave_one_out import LeftOut, Spread, leave_one_out
from screenmr.stats.sensitivity.linear_pairs import Fitted, classical_slopes
from screenmr.stats.sensitivity.pair_findings import Heterogeneity
from screenmr.stats.sensitivity.pair_sample import PairSample, column_products, inverse_root
from screenmr.stats.sensitivity.summary_mr import Effects
from screenmr.stats.sensitivity.variant_logistic import Baseline, EachLogistic
from screenmr.stats.sensitivity.variant_matrix import by_cluster

# A last step of 0.01 standard errors leaves an error far below the digits that a page shows.
_LEFT_OUT_TOLERANCE = 1e-4


def fit_logistic_pair(pair: PairSample, weights: np.ndarray | None) -> Fitted:
    """With `weights` (K,) on the design's variants the pair's estimator is the score, else IVW."""
    gg, base = np.diag(pair.gg), Baseline(pair)
    g = np.empty((len(pair.x), len(gg)))
    for chunk, _ in pair.chunks():
        np.multiply(pair.variants(chunk), pair.rows[chunk, None], out=g[chunk])
    beta_x, se_x = classical_slopes(pair, pair.gx, pair.xx)
    fit = EachLogistic(base, g)
    q = np.where(fit.ok, beta_x / fit.variance, 0)
    beta = q @ fit.beta / (q @ beta_x)

    ee, (eb, bb, eb_q, bb_q) = np.zeros((len(q), len(q))), np.zeros((4, len(q)))
    for chunk, members in pair.chunks():
        b = by_cluster(_slope_influence(pair.x[chunk], g[chunk], beta_x, gg), members)
        e = by_cluster(fit.influence(chunk), members)
        e -= beta * b
        ee += e.T @ e
        if pair.clustered or weights is None:
            eb += column_products(e, b)
            bb += column_products(b, b)
            eb_q += ((b @ q) @ e + (e @ q) @ b) / 2
            bb_q += (b @ q) @ b
    se_y = np.sqrt(fit.variance)
    if pair.clustered:
        se_x, se_y = np.sqrt(bb), np.sqrt(np.diag(ee) + 2 * beta * eb + beta**2 * bb)
    if weights is None:
        spread = Spread(beta, np.stack([np.diag(ee), eb, bb]), np.stack([ee @ q, eb_q, bb_q]))
        left_out = leave_one_out("IVW", q=q, num=fit.beta, den=beta_x, spread=spread)
    else:
        left_out = _refit_scores(base, g, weights[pair.used])
    effects = Effects(beta_x, se_x, fit.beta, se_y)
    return Fitted(fit.ok, effects, left_out, _distance(effects, ee, fit.ok))


def _distance(effects: Effects, ee: np.ndarray, kept: np.ndarray) -> Heterogeneity:
    """Return the least distance of the effects from a line through the origin, under their covariance."""
    sd = np.sqrt(np.diag(ee))
    kept = kept & (sd > 0)
    if kept.sum() < 2:
        return Heterogeneity(np.nan, 0)
    root = inverse_root(ee[np.ix_(kept, kept)] / np.outer(sd[kept], sd[kept]))
    num, den = (effects.beta_y / sd)[kept] @ root, (effects.beta_x / sd)[kept] @ root
    left = num - den * (den @ num) / (den @ den)
    return Heterogeneity(float(left @ left), root.shape[1] - 1)


def _refit_scores(base: Baseline, g: np.ndarray, weights: np.ndarray) -> LeftOut:
    """Refit the score without each variant: a logistic coefficient is not linear in the weights."""
    pair, count = base.pair, len(weights)
    beta, se = np.full((2, count + 1), np.nan)
    others = weights[:, None] * (1 - np.eye(count, count + 1))  # the last column is the whole score
    sd = np.sqrt(np.einsum("kj,kj->j", others, pair.gg @ others) / pair.n)
    exists = np.flatnonzero(sd > 0)
    if sd[-1] > 0:
        score = g @ weights
        whole = EachLogistic(base, score[:, None] / sd[-1])
        drift = np.ones(count + 1)
        if whole.ok[0]:
            drift = np.append(weights * np.sqrt(np.diag(pair.gg) / pair.n), 0) * (whole.beta[0] / sd[-1])
            base = Baseline(pair, whole.nuisance[:, 0], score * (whole.beta[0] / sd[-1]))
        # These estimates are for the eye, so single precision will do, at half the cost.
        scores, own = np.empty((len(g), len(exists)), dtype=np.float32), exists[:-1]
        for chunk, _ in pair.chunks():
            scores[chunk, :-1] = (score[chunk, None] - g[chunk].take(own, axis=1) * weights[own]) / sd[own]
        scores[:, -1] = score / sd[-1]
        fit = EachLogistic(base, scores, tolerance=_LEFT_OUT_TOLERANCE, drift=np.abs(drift[exists]))
        slope = (pair.gx @ others / sd)[exists] / pair.n
        ratio, variance = np.where(fit.ok, fit.beta / slope, np.nan), np.zeros(len(exists))
        x, single, squares = (values.astype(np.float32) for values in (pair.x, slope, pair.n / ratio))
        for chunk, members in pair.chunks():
            e = by_cluster(
                fit.influence(chunk) - _slope_influence(x[chunk], scores[chunk], single, squares), members
            )
            variance += column_products(e, e)
        beta[exists], se[exists] = ratio, np.sqrt(variance) / np.abs(slope)
    return LeftOut("score", beta[:-1], se[:-1], (float(beta[-1]), float(se[-1])))


def _slope_influence(x: np.ndarray, g: np.ndarray, slope: np.ndarray, squares: np.ndarray) -> np.ndarray:
    influence = x[:, None] - g * slope
    influence *= g
    influence *= 1 / squares
    return influence
