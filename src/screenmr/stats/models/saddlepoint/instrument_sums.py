"""The sums of instruments and variants over each pair's people, as matrix products over a tile."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from screenmr.stats.estimates import Fitted, Status
from screenmr.stats.models.saddlepoint.instrument_terms import InstrumentTerms, Terms
from screenmr.stats.models.saddlepoint.null_batch import NullBatch
from screenmr.stats.models.saddlepoint.oversampled import Recentred
from screenmr.stats.models.saddlepoint.screen import CHUNK
from screenmr.stats.sample import chunks, columns_at

# A variant that keeps less than this share of its variance in a pair may be constant there.
_SUSPECT = 0.2
_FEW_ABSENT, _WORTH_SPARSE = 0.1, 64


class InstrumentSums(NamedTuple):
    """For B pairs, L exposures x with allele scores z, and K variants g, all centred within the pair."""

    zr: np.ndarray  # (B, L)
    wzx: np.ndarray  # (B, L, L) under the weights w. Its first column, of the screened exposure, is 0
    wzz: np.ndarray
    xx: np.ndarray  # (B, L, L), like zx and zz
    zx: np.ndarray
    zz: np.ndarray
    gr: np.ndarray  # (B, K), like wgg, gg and used. The sums of a variant that is not used are 0
    wgg: np.ndarray
    gg: np.ndarray
    gx: np.ndarray  # (B, K, L)
    used: np.ndarray
    weighting: np.ndarray | float = 1  # the factor on the first stage's variance, by the people's weights


def instrument_sums(
    nulls: NullBatch, sets: Sequence[InstrumentTerms], screens: Sequence[Fitted]
) -> Iterator[InstrumentSums]:
    """Yield each exposure's sums. `screens` are those of the same sample."""
    absent = nulls.sample.n - np.array([np.count_nonzero(mask) for mask in nulls.masks])
    # An outcome that few people lack takes their terms from everyone's, by a sparse product.
    nearly = absent < _FEW_ABSENT * nulls.sample.n
    sparse = np.flatnonzero(nearly & (absent > 0))
    if len(sparse) < _WORTH_SPARSE:
        nearly, sparse = absent == 0, sparse[:0]
    dense = np.flatnonzero(~nearly)

    edges = np.cumsum([[0, 0, 0], *(one.sizes() for one in sets)], axis=0) * [1, 1, absent.any()]
    parts = [[slice(*ends) for ends in zip(*edges[i : i + 2], strict=True)] for i in range(len(sets))]
    heights = (len(nulls.diseases), len(nulls.diseases), len(nulls.masks))
    totals = Terms(*(np.zeros(shape) for shape in zip(heights, edges[-1], strict=True)))
    terms = Terms(*(np.empty((size, 0)) for size in edges[-1]))
    for rows in chunks(np.any([one.trait.present for one in sets], axis=0), 2 * CHUNK):
        (residuals, weights, _), masks = nulls.at(rows), columns_at(nulls.masks, rows)
        if terms.by_residual.shape[1] != masks.shape[1]:
            terms = Terms(*(np.empty((size, masks.shape[1])) for size in edges[-1]))
            views = [Terms(*(whole[own] for whole, own in zip(terms, part, strict=True))) for part in parts]
        for one, view in zip(sets, views, strict=True):
            one.write(rows, view)
        totals.by_residual[:] += residuals @ terms.by_residual.T
        totals.by_weight[:] += weights @ terms.by_weight.T
        totals.by_person[dense] += masks[dense].astype(float) @ terms.by_person.T
        if len(sparse):
            totals.by_person[sparse] -= _sparse_product(~masks[sparse], terms.by_person)
    for one, screen, part in zip(sets, screens, parts, strict=True):
        by_residual, by_weight, by_person = (whole[:, own] for whole, own in zip(totals, part, strict=True))
        by_person = by_person + nearly[:, None] * one.totals() if absent.any() else one.totals()[None]
        yield _centred(nulls, one, screen, Terms(by_residual, by_weight, by_person[nulls.mask_of]))


def weighted_sums(
    nulls: Recentred, terms: InstrumentTerms, screen: Fitted
) -> tuple[InstrumentSums, np.ndarray]:
    """Return the sums of oversampled pairs with a weighted first stage, and the (B, L) unweighted z'x."""
    count, weights = len(nulls.diseases), nulls.weights()
    weights *= (screen.pairs.n / weights.sum(axis=1))[:, None]
    totals = Terms(*(np.zeros((count, size)) for size in terms.sizes()))
    by_person = totals.by_person.copy()
    for rows in chunks(terms.trait.present, 2 * CHUNK):
        residuals, masks, _ = nulls.at(rows)
        own = Terms(*(np.empty((size, masks.shape[1])) for size in terms.sizes()))
        terms.write(rows, own)
        for total, left, right in zip(totals, (residuals, masks, masks), own, strict=True):
            total += left @ right.T
        by_person += columns_at(weights, rows) @ own.by_person.T
    plain, sums = (
        _centred(nulls, terms, screen, totals._replace(by_person=one))
        for one in (totals.by_person, by_person)
    )

    t, x = (one - (weights @ one / screen.pairs.n)[:, None] for one in (terms.combined, terms.trait.x))
    tt = (weights * t * t).sum(axis=1)
    left = x - ((weights * t * x).sum(axis=1) / tt)[:, None] * t
    weighting = (
        ((weights * t * left) ** 2).sum(axis=1) / tt / (weights * left * left).sum(axis=1) * screen.pairs.n
    )
    found = sums._replace(
        zr=plain.zr, wzx=sums.zx, wzz=plain.wzz, gr=plain.gr, wgg=plain.wgg, weighting=weighting
    )
    return found, plain.zx[:, :, 0]


def _sparse_product(masks: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Return masks @ terms.T. SciPy transposes `terms`, so it gets pieces that stay in the cache."""
    from scipy.sparse import csc_matrix

    matrix = csc_matrix(masks, dtype=float)
    return np.hstack([matrix @ terms[start : start + 64].T for start in range(0, len(terms), 64)])


def _centred(nulls: NullBatch, instruments: InstrumentTerms, screen: Fitted, sums: Terms) -> InstrumentSums:
    """Take out each pair's means, which are 0 unless its outcome has missing values."""
    assert screen.null_sums
    count, k, pairs = instruments.count, instruments.k, len(nulls.diseases)
    n, weights = np.maximum(screen.pairs.n, 1)[:, None], screen.null_sums.w[:, None]
    c, cc, g, gg, gx = np.split(sums.by_person, np.cumsum([2 * count, 4 * count**2, k, k]), axis=1)
    c, g = c / n, g / n
    outer = c[:, :, None] * c[:, None]
    cc = cc.reshape(outer.shape) - n[:, :, None] * outer
    weighted = np.zeros((pairs, count, 2 * count))
    weighted[:, :, 1:] = sums.by_weight[:, : count * (2 * count - 1)].reshape(pairs, count, -1)
    weighted[:, :, 1:] -= weights[:, :, None] * outer[:, count:, 1:]
    residuals = screen.null_sums.r[:, None]
    gr = sums.by_residual[:, :k] - g * residuals
    zr = sums.by_residual[:, k:] - c[:, 1:] * residuals if instruments.debiased else gr @ instruments.weights
    gg = gg - n * g * g
    if instruments.weighted:
        wgg = sums.by_weight[:, -k:] - weights * g * g
    else:
        zz = cc[:, count, count]
        wgg = gg * (weighted[:, 0, count] / np.where(zz > 0, zz, np.inf))[:, None]
    gx = gx.reshape(pairs, k, count) - (n * g)[:, :, None] * c[:, None, :count]

    used = instruments.variants.usable & (screen.pairs.status == Status.OK)[:, None] & (wgg > 0) & (gg > 0)
    suspect = used & (gg * instruments.trait.count < _SUSPECT * n * instruments.variants.squares)
    for mask, j in {(nulls.mask_of[i], j) for i, j in np.argwhere(suspect)}:
        used[nulls.mask_of == mask, j] &= instruments.variants.varies(j, nulls.masks[mask])
    return InstrumentSums(
        zr=zr,
        wzx=weighted[:, :, :count],
        wzz=weighted[:, :, count:],
        xx=cc[:, :count, :count],
        zx=cc[:, count:, :count],
        zz=cc[:, count:, count:],
        gr=gr * used,
        wgg=wgg * used,
        gg=gg * used,
        gx=gx * used[:, :, None],
        used=used,
    )
