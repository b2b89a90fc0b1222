"""Each estimator as an instrument T: a weighted sum of a design's own columns, with T'x = 1.

Allele scores and IVW: Burgess, Dudbridge and Thompson (2016), Statistics in Medicine 35:1880.
Debiased IVW: Nagar (1959), Econometrica 27:575, with the variants fitted one by one.
Multivariable MR, and its conditional F: Sanderson and Windmeijer (2016), Journal of Econometrics 190:212.
"""

from dataclasses import dataclass

import numpy as np

from screenmr.stats.linalg import unexplained
from screenmr.stats.models.wald.design import Design
from screenmr.stats.models.wald.moments import Moments
from screenmr.stats.pair_arrays import absent

# Allele scores and traits whose correlations have a smaller singular value than this identify nothing.
_UNIDENTIFIED = 1e-10


@dataclass
class Estimate:
    """For B pairs, in scaled units."""

    slopes: np.ndarray  # (B, traits) the effects, the exposure's first
    instrument: np.ndarray  # (B, first own columns) T
    weights: np.ndarray  # (B, variants) their weights in T
    moved: np.ndarray  # (B, traits) how much the slopes change when the exposure's is held one higher
    se_package: np.ndarray

    def __post_init__(self) -> None:
        self.f_conditional = self.strength = absent(len(self.slopes))
        self.overfit = np.zeros((2, len(self.slopes)))  # what each variant's g'x g'(x, y) / g'g has lost


def first_stage_f(design: Design, m: Moments) -> np.ndarray:
    """Return the mean classical t^2 of the exposure on each of its own instruments that the pair uses."""
    own = slice(design.traits, design.traits + 1) if design.is_score else design.instrument_columns
    explained, used = m.cross[:, 0, own] ** 2 / m.squares[:, own], m.used[:, own]
    return (
        np.where(used, explained / unexplained(m.xx[:, None], explained), 0).sum(axis=1) * m.df / used.sum(1)
    )


def score_products(design: Design, m: Moments) -> np.ndarray:
    """Return Z'Z (B, traits, traits) of the allele scores."""
    scores = design.instrument_columns
    return m.cross[:, scores, scores] if design.traits > 1 else m.squares[:, scores, None]


def by_scores(design: Design, m: Moments) -> Estimate:
    """One allele score for each trait: with more than one trait, multivariable MR."""
    count, scores = design.traits, design.instrument_columns
    zx, zz, zy = m.cross[:, :count, scores].transpose(0, 2, 1), score_products(design, m), m.with_y[:, scores]
    correlations = zx / np.sqrt(m.squares[:, scores, None] * m.squares[:, None, :count])
    valid = m.used[:, : scores.stop].all(axis=1) & np.isfinite(correlations).all(axis=(1, 2))
    valid[valid] = np.linalg.svd(correlations[valid], compute_uv=False)[:, -1] > _UNIDENTIFIED
    inverse, zz_inverse = np.full((2, *zx.shape), np.nan)
    inverse[valid], zz_inverse[valid] = np.linalg.inv(zx[valid]), np.linalg.pinv(zz[valid], hermitian=True)

    first = inverse[:, 0]
    tz = np.einsum("bij,bj->bi", zz, first)
    tt = np.einsum("bi,bi->b", first, tz)
    noise = unexplained(m.yy, np.einsum("bi,bij,bj->b", zy, zz_inverse, zy)) / (m.n - m.rank - count)
    # v = x less its two-stage fit on the other traits, and what the scores explain of v is T / T'T.
    moved = np.einsum("bij,bj->bi", inverse, tz) / tt[:, None]
    estimate = Estimate(
        slopes=np.einsum("bij,bj->bi", inverse, zy),
        instrument=np.hstack([np.zeros_like(first), first]),
        weights=first @ design.weights.T * m.used[:, design.variant_columns],
        moved=moved,
        se_package=np.sqrt(noise * tt),
    )
    if count > 1:
        vv = np.einsum("bi,bij,bj->b", moved, m.cross[:, :count, :count], moved)
        estimate.f_conditional = (m.n - count) / tt / unexplained(vv, 1 / tt)
    return estimate


def by_inverse_variance(m: Moments, variances: np.ndarray | None = None) -> Estimate:
    """Classical IVW. `variances` (B, K) of the variants' slopes on y default to those of least squares."""
    gg, gx, gy, used = m.squares[:, 1:], m.cross[:, 0, 1:], m.with_y[:, 1:], m.used[:, 1:]
    if variances is None:
        variances = unexplained(m.yy[:, None], gy**2 / gg) / m.df[:, None] / gg
    weights = np.where(used, gx / gg**2 / variances, 0)
    precision = np.einsum("bk,bk->b", weights, gx)
    weights /= precision[:, None]
    return Estimate(
        slopes=np.einsum("bk,bk->b", weights, gy)[:, None],
        instrument=np.pad(weights, ((0, 0), (1, 0))),
        weights=weights,
        moved=np.ones((len(gg), 1)),
        se_package=1 / np.sqrt(precision),
    )


def first_stage(m: Moments) -> np.ndarray:
    """Return each used variant's (B, K) slope on the exposure."""
    return np.where(m.used[:, 1:], m.cross[:, 0, 1:] / m.squares[:, 1:], 0)


def debiased(m: Moments, overfit: np.ndarray | None = None) -> Estimate:
    """IVW less the part of the instrument that each person's own exposure fitted. One variant needs no cure.

    That part is (K / n) x, or for relatives one whose products with x and y are `overfit` (2, B).
    """
    slopes, k = first_stage(m), m.used[:, 1:].sum(axis=1)
    share = np.where(k > 1, k / m.n, 0)
    own_x, own_y = overfit = share * [m.xx, m.xy] if overfit is None else overfit
    d = np.einsum("bk,bk->b", slopes, m.cross[:, 0, 1:]) - own_x
    d[d <= 0] = np.nan
    estimate = Estimate(
        slopes=((np.einsum("bk,bk->b", slopes, m.with_y[:, 1:]) - own_y) / d)[:, None],
        instrument=np.column_stack([-share, slopes]) / d[:, None],
        weights=slopes / d[:, None],
        moved=np.ones((len(d), 1)),
        se_package=by_inverse_variance(m).se_package,
    )
    estimate.strength, estimate.overfit = np.where(k > 1, d / (np.sqrt(k) * m.xx / m.n), np.nan), overfit / k
    return estimate
