"""Each estimator as an instrument T, a weighted sum of a design's own columns with T'x = 1."""

from dataclasses import dataclass, field

import numpy as np

from screenmr.stats.fit.design import Design
from screenmr.stats.fit.moments import Moments

# Scores and traits whose correlations have a smaller singular value than this identify nothing.
_UNIDENTIFIED = 1e-10


@dataclass
class Estimate:
    """For B pairs, in scaled units."""

    slopes: np.ndarray  # (B, traits) the effects, the exposure's first
    instrument: np.ndarray  # (B, first own columns) T
    weights: np.ndarray  # (B, variants) their weights in T
    moved: np.ndarray  # (B, traits) how much the slopes change when the exposure's is held one higher
    numbers: dict[str, np.ndarray] = field(default_factory=dict)


def first_stage_f(design: Design, m: Moments) -> np.ndarray:
    """Return the mean classical t^2 of the exposure on each of its own instruments that the pair uses."""
    own = slice(design.traits, design.traits + 1) if design.scores else design.instrument_columns
    explained, used = m.cross[:, 0, own] ** 2 / m.squares[:, own], m.used[:, own]
    return (
        np.where(used, explained / unexplained(m.xx[:, None], explained), 0).sum(axis=1) * m.df / used.sum(1)
    )


def unexplained(squares: np.ndarray, explained: np.ndarray) -> np.ndarray:
    return np.maximum(squares - explained, np.finfo(float).eps * squares)


def score_products(design: Design, m: Moments) -> np.ndarray:
    """Return Z'Z (B, traits, traits) of the scores."""
    scores = design.instrument_columns
    return m.cross[:, scores, scores] if design.traits > 1 else m.squares[:, scores, None]


def by_scores(design: Design, m: Moments) -> Estimate:
    """One score for each trait: with more than one trait, multivariable MR."""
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
    numbers = {"se_package": np.sqrt(noise * tt)}
    if count > 1:
        vv = np.einsum("bi,bij,bj->b", moved, m.cross[:, :count, :count], moved)
        numbers["f_conditional"] = (m.n - count) / tt / unexplained(vv, 1 / tt)
    return Estimate(
        slopes=np.einsum("bij,bj->bi", inverse, zy),
        instrument=np.hstack([np.zeros_like(first), first]),
        weights=first @ design.weights.T * m.used[:, design.variant_columns],
        moved=moved,
        numbers=numbers,
    )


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
        numbers={"se_package": 1 / np.sqrt(precision)},
    )


def first_stage(m: Moments) -> np.ndarray:
    """Return each used variant's (B, K) slope on the exposure."""
    return np.where(m.used[:, 1:], m.cross[:, 0, 1:] / m.squares[:, 1:], 0)


def debiased(m: Moments, overlap: tuple[np.ndarray, np.ndarray] | None = None) -> Estimate:
    """IVW less the part of the instrument that each sample's own exposure fitted. One variant needs no cure.

    That part is (K / n) x, or for relatives one whose products with x and y are `overlap`.
    """
    slopes, k = first_stage(m), m.used[:, 1:].sum(axis=1)
    share = np.where(k > 1, k / m.n, 0)
    own_x, own_y = overlap or (share * m.xx, share * m.xy)
    d = np.einsum("bk,bk->b", slopes, m.cross[:, 0, 1:]) - own_x
    d[d <= 0] = np.nan
    return Estimate(
        slopes=((np.einsum("bk,bk->b", slopes, m.with_y[:, 1:]) - own_y) / d)[:, None],
        instrument=np.column_stack([-share, slopes]) / d[:, None],
        weights=slopes / d[:, None],
        moved=np.ones((len(d), 1)),
        numbers={
            "se_package": by_inverse_variance(m).numbers["se_package"],
            "strength": np.where(k > 1, d / (np.sqrt(k) * m.xx / m.n), np.nan),
        },
    )
