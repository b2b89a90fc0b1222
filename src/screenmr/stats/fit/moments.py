"""Second moments of each pair on its own complete cases, after removing the covariates.

The design's Gram matrix is formed once. Each outcome subtracts its missing rows from it, or sums its
present rows when those are fewer.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from screenmr.stats.fit.design import Design, Outcomes
from screenmr.stats.linalg import pseudo_inverse

# A sum of squares this far below the sums it came from has lost five digits to cancellation.
_CANCELLED = 1e-5
_GATHER_BYTES = 2**19
_PROBE_ROWS = 2048


@dataclass
class Moments:
    """Sums over each of B pairs' rows, in the design's scaled units. x, y and g are residuals."""

    rows: np.ndarray  # (B, n) the pair's complete cases
    n: np.ndarray
    rank: np.ndarray
    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray
    gg: np.ndarray  # (B, K), like gx, gy and used
    gx: np.ndarray
    gy: np.ndarray
    used: np.ndarray  # instruments that vary within the pair
    n_variants: np.ndarray
    x_fit: np.ndarray  # (B, r) coefficients on the covariate basis, like y_fit
    y_fit: np.ndarray
    g_fit: np.ndarray  # (B, r, K)
    imprecise: np.ndarray  # pairs whose sums should be formed again from their own rows


def pair_moments(design: Design, outcomes: Outcomes) -> Moments:
    r = design.rank
    rows = outcomes.present & design.present
    n = np.array([np.count_nonzero(pair) for pair in rows])
    subtracted = np.array([len(absent) for absent in outcomes.absent]) < n
    visits = (outcomes.absent[i] if subtracted[i] else np.flatnonzero(rows[i]) for i in range(len(n)))
    gram, squares = _grams(design, visits, subtracted)
    zy = outcomes.values @ design.z
    raw_yy = np.array([_squares(y, design) for y in outcomes.values])

    inverse, rank, imprecise = _invert(design, gram[:, :r, :r], rows)
    cross = gram[:, r:, :r]
    fit = inverse @ cross.transpose(0, 2, 1)
    y_fit = np.einsum("bij,bj->bi", inverse, zy[:, :r])
    own = squares[:, r:] - np.einsum("bkr,brk->bk", cross, fit)
    with_x = gram[:, r:, r] - np.einsum("bkr,br->bk", cross, fit[:, :, 0])
    with_y = zy[:, r:] - np.einsum("bkr,br->bk", cross, y_fit)
    yy = raw_yy - np.einsum("br,br->b", zy[:, :r], y_fit)

    varying = None if design.variants is None else _varying(design.variants, rows)
    used = np.tile(design.usable[r + 1 :], (len(n), 1))
    one_each = varying is not None and varying.shape == used.shape
    if varying is not None:
        used &= varying if one_each else varying.any(axis=1, keepdims=True)
    n_variants = used.sum(axis=1) if varying is None or one_each else varying.sum(axis=1) * used[:, 0]

    source = np.maximum(np.where(subtracted[:, None], design.squares[r:], squares[:, r:]), n[:, None] * 1e-3)
    lost = own < _CANCELLED * source
    imprecise |= lost[:, 0] & design.usable[r] | (lost[:, 1:] & used).any(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        imprecise |= ~(yy - with_y[:, 0] ** 2 / own[:, 0] > _CANCELLED * np.maximum(raw_yy, n * 1e-3))
    return Moments(
        rows=rows,
        n=n,
        rank=rank,
        xx=own[:, 0],
        xy=with_y[:, 0],
        yy=yy,
        gg=own[:, 1:],
        gx=with_x[:, 1:],
        gy=with_y[:, 1:],
        used=used,
        n_variants=n_variants,
        x_fit=fit[:, :, 0],
        y_fit=y_fit,
        g_fit=fit[:, :, 1:],
        imprecise=imprecise,
    )


def _squares(y: np.ndarray, design: Design) -> float:
    """Sum y^2 over the rows that have the exposure, by subtraction where that loses nothing."""
    outside = y.take(design.absent)
    total, excess = y @ y, outside @ outside
    return total - excess if 2 * excess < total else (y * design.present) @ y


def _grams(
    design: Design, visits: Iterator[np.ndarray], subtracted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return z'[basis, x] and the diagonal of z'z for each pair. No estimator needs the rest of G'G."""
    z, lead = design.z, design.rank + 1
    gram = np.zeros((len(subtracted), *design.gram.shape))
    squares = np.zeros((len(subtracted), z.shape[1]))
    step = max(_GATHER_BYTES // z.strides[0], 64)
    for i, index in enumerate(visits):
        for start in range(0, len(index), step):
            part = z.take(index[start : start + step], axis=0)
            if z.shape[1] <= 2 * lead:
                whole = part.T @ part
                gram[i] += whole[:, :lead]
                squares[i] += whole.diagonal()
            else:
                gram[i] += part.T @ part[:, :lead]
                squares[i] += np.einsum("ij,ij->j", part, part)
    gram[subtracted] = design.gram - gram[subtracted]
    squares[subtracted] = design.squares - squares[subtracted]
    return gram, squares


def _invert(design: Design, gram: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each pair's pseudo-inverse and rank, and whether a direction is small without being null."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > _CANCELLED * values[:, -1:]
    inverse = pseudo_inverse(values, vectors, kept)
    doubtful = np.zeros(len(gram), dtype=bool)
    for i in np.flatnonzero(~kept.all(axis=1)):
        along = (design.z[:, : design.rank] @ vectors[i][:, ~kept[i]])[rows[i]]
        doubtful[i] = np.vdot(along, along) > 1e-24 * values[i, -1]
    return inverse, kept.sum(axis=1), doubtful


def _varying(variants: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return (B, K): whether each variant takes two values in each pair. A few rows settle nearly all."""
    probe = slice(None, None, max(len(variants) // _PROBE_ROWS, 1))
    some, weight = np.array(variants[probe], dtype=float), rows[:, probe].astype(float)
    count, squares = weight.sum(axis=1, keepdims=True), weight @ some**2
    varying = count * squares - (weight @ some) ** 2 > 1e-9 * count * squares
    for i in np.flatnonzero(~varying.all(axis=1) & rows.any(axis=1)):
        unsettled = variants[np.ix_(np.flatnonzero(rows[i]), np.flatnonzero(~varying[i]))]
        varying[i, ~varying[i]] = unsettled.min(axis=0) < unsettled.max(axis=0)
    return varying
