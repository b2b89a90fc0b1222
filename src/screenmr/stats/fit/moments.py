"""Second moments of each pair on its own complete cases, after removing the covariates.

Sums over an exposure's rows, or an outcome's, are formed once. A pair corrects them by the rows that it
lacks, or sums its own rows when those are fewer.
"""

from dataclasses import dataclass

import numpy as np

from screenmr.stats.fit.covariate_basis import CANCELLED
from screenmr.stats.fit.design import Design
from screenmr.stats.fit.outcome_batch import Outcomes
from screenmr.stats.fit.row_sets import column_products, panel_products, unpack

# So few own columns would leave most of a vector idle, so the vectors run along the covariates instead.
_FEW_COLUMNS = 4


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
    cross: np.ndarray  # (B, traits, own); several scores add their rows after those of the traits
    n_variants: np.ndarray
    fit: np.ndarray  # (B, r, own) coefficients on the covariate basis
    y_fit: np.ndarray  # (B, r)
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


def pair_moments(design: Design, outcomes: Outcomes, index: np.ndarray, n: np.ndarray) -> Moments:
    """Return the moments of the outcomes at `index`, whose pairs have `n` rows."""
    r, z = design.rank, design.z
    rows = outcomes.present[index] & design.rows
    lead = r + design.traits + (design.k if design.traits > 1 else 0)
    subtracted = 2 * n > np.count_nonzero(design.present)
    visited = rows ^ np.outer(subtracted, design.rows)
    if z.shape[1] - r <= _FEW_COLUMNS:
        whole = column_products(visited, z[:, r:], z)[0]
        gram, raw = whole[:, :, :lead].transpose(0, 2, 1), np.einsum("bkk->bk", whole[:, :, r:]).copy()
    else:
        gram, raw = column_products(visited, z[:, :lead], z[:, r:])
    zy, raw_yy = (sums[index] for sums in panel_products(design.rows, z[:, r:], outcomes.panels))
    if design.buckets:
        with_lead, squared = design.buckets.products(visited, z[:, :lead])
        gram = np.concatenate([gram, with_lead[:, :, :lead].transpose(0, 2, 1)], axis=2)
        raw = np.hstack([raw, squared[:, :, :r] @ design.basis.intercept])
        zy = np.hstack([zy, design.buckets.products(design.rows[None], outcomes.panels)[0][0].T[index]])
    gram[subtracted] = design.gram[:lead, r:] - gram[subtracted]
    raw[subtracted] = design.squares[r:] - raw[subtracted]
    cc, cy = _covariate_sums(design, outcomes, index, n)

    known = np.maximum(outcomes.nullity[index], design.nullity)
    inverse, nullity, imprecise = design.basis.invert(cc, rows, known)
    on_basis = gram[:, :r]
    fit, y_fit = inverse @ on_basis, np.einsum("bij,bj->bi", inverse, cy)
    squares = raw - np.einsum("brk,brk->bk", on_basis, fit)
    with_y = zy - np.einsum("brk,br->bk", on_basis, y_fit)
    yy = raw_yy - np.einsum("br,br->b", cy, y_fit)

    source = np.maximum(np.where(subtracted[:, None], design.squares[r:], raw), n[:, None] * 1e-3)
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
        imprecise=imprecise,
    )


def _covariate_sums(
    design: Design, outcomes: Outcomes, index: np.ndarray, n: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the basis's products with itself and with y. Most pairs visit only rows that lack x and y."""
    basis, present = design.basis, outcomes.present[index]
    c, absent = basis.columns, basis.everyone ^ design.rows
    shared = 3 * n > basis.n
    cc = column_products(np.where(shared[:, None], absent & ~present, design.rows & present), c, c)[0]
    cc[shared] += outcomes.gram[index[shared]] + (design.gram[: basis.rank, : basis.rank] - basis.gram)
    if 2 * np.count_nonzero(design.present) > basis.n:
        return cc, outcomes.with_basis[index] - panel_products(absent, c, outcomes.panels)[0][index]
    return cc, panel_products(design.rows, c, outcomes.panels)[0][index]


def _used(design: Design, rows: np.ndarray, lost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the usable own columns of each pair, and how many of the exposure's variants vary in it."""
    used = np.tile(design.usable[design.rank :], (len(rows), 1))
    first, counts = design.variant_columns.start, []
    for i, variants in enumerate(design.variants):
        columns = slice(first, first + variants.shape[1])
        # A variant that keeps some of its variance takes two values, so only the others need a look.
        varying = ~lost[:, columns]
        for pair in np.flatnonzero(~varying.all(axis=1)):
            unsettled = variants[:, ~varying[pair]][unpack(rows[pair], variants.shape[0])]
            varying[pair, ~varying[pair]] = unsettled.min(axis=0) < unsettled.max(axis=0)
        used[:, columns] &= varying
        if design.scores:
            score = used[:, design.traits + i]
            score &= varying.any(axis=1)
            counts.append(varying.sum(axis=1) * score)
        else:
            counts.append(used[:, columns].sum(axis=1))
        first = columns.stop
    return used, counts[0]
