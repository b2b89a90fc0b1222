"""Second moments of each pair on its own complete cases, after removing the covariates.

Sums over an exposure's rows, or an outcome's, are formed once. A pair corrects them by the rows that it
lacks, or sums its own rows when those are fewer.
"""

from dataclasses import dataclass

import numpy as np

from screenmr.stats.kernels.layout import unpack
from screenmr.stats.kernels.loops import loops
from screenmr.stats.models.wald.design import Design
from screenmr.stats.models.wald.outcomes import CANCELLED, Outcomes, invert_basis


@dataclass
class Moments:
    """Sums over each of B pairs' rows, in scaled units, of residuals of y and of the design's own columns."""

    index: np.ndarray  # the pairs' places in the batch of outcomes
    rows: np.ndarray  # (B, words) the pair's complete cases
    n: np.ndarray
    rank: np.ndarray
    yy: np.ndarray
    with_y: np.ndarray  # (B, own), like squares and used
    squares: np.ndarray
    used: np.ndarray  # columns that vary within the pair
    cross: np.ndarray  # (B, traits, own); several allele scores add their rows after those of the traits
    n_variants: np.ndarray
    fit: np.ndarray  # (B, r, own) coefficients on the covariate basis
    y_fit: np.ndarray  # (B, r)
    outcome_scale: np.ndarray  # the unit of y
    y_scale: np.ndarray  # that of the slopes on y: the same, or 1 for a log odds
    imprecise: np.ndarray  # pairs whose sums should be formed again from their own rows

    @property
    def xx(self) -> np.ndarray:
        return self.squares[:, 0]

    @property
    def xy(self) -> np.ndarray:
        return self.with_y[:, 0]

    @property
    def df(self) -> np.ndarray:
        """The residual degrees of freedom of a regression on the covariates and one more column."""
        return self.n - self.rank - 1

    def on_z(self, weights: np.ndarray) -> np.ndarray:
        """Return the coefficients on z that sum the pair's residuals of the first own columns."""
        return np.hstack([-np.einsum("brk,bk->br", self.fit[:, :, : weights.shape[1]], weights), weights])

    def left_over(self, slopes: np.ndarray) -> np.ndarray:
        """Return the sum of squares of y less the traits times their (B, traits) slopes."""
        traits = slopes.shape[1]
        fitted = np.einsum("bij,bj->bi", self.cross[:, :traits, :traits], slopes)
        return self.yy + np.einsum("bi,bi->b", fitted - 2 * self.with_y[:, :traits], slopes)


def pair_moments(
    design: Design, outcomes: Outcomes, index: np.ndarray, n: np.ndarray, *, logistic: bool
) -> Moments:
    """Return the moments of the outcomes at `index`, whose pairs have `n` rows."""
    r, lead, rows = design.rank, design.lead, outcomes.present[index] & design.rows
    subtracted = 2 * n > design.exposure.count
    gram, raw = design.products(rows ^ np.outer(subtracted, design.rows))
    gram[subtracted], raw[subtracted] = design.with_lead - gram[subtracted], design.squares - raw[subtracted]
    zy, raw_yy = (sums[index] for sums in outcomes.products(design.rows, design.z[:, r:]))
    if design.buckets:
        with_variants = loops().bucket_products(design.rows[None], design.buckets, outcomes.panels)[0]
        zy = np.hstack([zy, with_variants[0].T[index]])
    cc, cy = _covariate_sums(design, outcomes, index, n)

    known = np.maximum(outcomes.nullity[index], design.nullity)
    inverse, nullity, imprecise = invert_basis(design.sample, cc, rows, known)
    on_basis = gram[:, :r]
    fit, y_fit = inverse @ on_basis, np.einsum("bij,bj->bi", inverse, cy)
    squares = raw - np.einsum("brk,brk->bk", on_basis, fit)
    with_y = zy - np.einsum("brk,br->bk", on_basis, y_fit)
    yy = raw_yy - np.einsum("br,br->b", cy, y_fit)

    source = np.maximum(np.where(subtracted[:, None], design.squares, raw), n[:, None] * 1e-3)
    lost = squares < CANCELLED * source
    used, n_variants = _used(design, rows, lost)
    imprecise |= (lost & used).any(axis=1)
    imprecise |= ~(yy - with_y[:, 0] ** 2 / squares[:, 0] > CANCELLED * np.maximum(raw_yy, n * 1e-3))
    return Moments(
        index=index,
        rows=rows,
        n=n,
        rank=r - nullity,
        yy=yy,
        with_y=with_y,
        squares=squares,
        used=used,
        cross=gram[:, r:] - fit[:, :, : lead - r].transpose(0, 2, 1) @ on_basis,
        n_variants=n_variants,
        fit=fit,
        y_fit=y_fit,
        outcome_scale=outcomes.scale[index],
        y_scale=np.ones(len(n)) if logistic else outcomes.scale[index],
        imprecise=imprecise,
    )


def _covariate_sums(
    design: Design, outcomes: Outcomes, index: np.ndarray, n: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the basis's products with itself and with y. Most pairs visit only rows that lack x and y."""
    sample, present = design.sample, outcomes.present[index]
    c, absent = sample.by_person, outcomes.everyone ^ design.rows
    shared = 3 * n > sample.n
    cc = loops().set_products(np.where(shared[:, None], absent & ~present, design.rows & present), c, c)[0]
    cc[shared] += outcomes.gram[index[shared]] + (design.exposure.gram - sample.n * np.eye(sample.rank))
    if 2 * design.exposure.count > sample.n:
        return cc, (outcomes.with_basis - outcomes.products(absent, c)[0])[index]
    return cc, outcomes.products(design.rows, c)[0][index]


def _used(design: Design, rows: np.ndarray, lost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the usable own columns of each pair, and how many of the exposure's variants vary in it."""
    used = np.tile(design.usable, (len(rows), 1))
    if not design.k:
        return used, np.zeros(len(rows), dtype=int)
    # A variant that keeps some of its variance takes two values, so only the others need a look.
    variants, varying = design.variants, ~lost[:, design.variant_columns]
    for pair, j in np.argwhere(~varying & (variants.products.own.diagonal() > 0)):
        varying[pair, j] = variants.varies(j, unpack(rows[pair], design.sample.n))
    used[:, design.variant_columns] &= varying
    if not design.is_score:
        return used, used[:, design.variant_columns].sum(axis=1)
    counts = np.add.reduceat(varying, np.cumsum([0, *variants.counts[:-1]]), axis=1, dtype=int)
    used[:, design.instrument_columns] &= counts > 0
    return used, counts[:, 0] * used[:, design.traits]
