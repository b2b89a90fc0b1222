"""Turn an exposure's traits and variants into the columns of a design, a chunk of rows at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from screenmr.stats.fit.call_buckets import Buckets
from screenmr.stats.fit.covariate_basis import CovariateBasis, root_mean_square
from screenmr.stats.fit.imputed import Genotypes, Imputed
from screenmr.stats.fit.row_sets import pack
from screenmr.stats.fit.simd import aligned

# A variable that keeps less than this share of its variance after the covariates is a function of them.
EXPLAINED = 1e-12
# Buckets hold variants as they are, so one that keeps less than this share would lose digits in every pair.
_MOSTLY_EXPLAINED = 1e-2
# Fewer variants than this share a vector with the exposure and its score, at no cost.
BUCKETS_FROM = 7
_CHUNK_CELLS = 2**15
_WHOLE_ROWS = 2048


class Columns(NamedTuple):
    z: np.ndarray
    buckets: Buckets | None
    gram: np.ndarray  # of z and then the buckets' variants
    scales: np.ndarray  # of all but the basis


def lay_out(
    basis: CovariateBasis,
    present: np.ndarray,
    leading: Sequence[Genotypes],
    variants: Sequence[Genotypes],
    known: np.ndarray | None,
) -> Columns:
    """Lay out groups (n, any) of columns after the basis. A column that the covariates explain is zero.

    `known` is the Gram matrix of an earlier call with the same columns, which gave buckets.
    """
    calls = [one for one in variants if isinstance(one, Imputed) and one.hard_calls]
    if len(calls) == len(variants) and sum(one.shape[1] for one in calls) >= BUCKETS_FROM:
        z, _, gram, scales = _residuals(basis, present, leading)
        r, buckets = basis.rank, Buckets(calls)
        with_z = buckets.products(pack(present)[None], z)[0][0, :, : z.shape[1]]
        own = _gram(calls, buckets, present) if known is None else known[-buckets.k :, -buckets.k :]
        explained = np.einsum("kr,kr->k", with_z[:, :r] @ _inverse(gram[:r, :r]), with_z[:, :r])
        if (explained <= (1 - _MOSTLY_EXPLAINED) * own.diagonal()).all():
            whole = np.block([[gram, with_z.T], [with_z, own]])
            return Columns(z, buckets, whole, np.append(scales, np.ones(buckets.k)))
    return _residuals(basis, present, [*leading, *variants])


def _gram(calls: Sequence[Imputed], buckets: Buckets, present: np.ndarray) -> np.ndarray:
    gram = np.zeros((buckets.k, buckets.k))
    complete = all(one.stored.min(initial=0) >= 0 for one in calls)
    for values in _whole_chunks(calls, present) if complete else buckets.chunks(np.flatnonzero(present)):
        gram += values.T @ values
    return gram


def _whole_chunks(calls: Sequence[Imputed], present: np.ndarray) -> Iterator[np.ndarray]:
    """Yield (rows, K) calls less the usual ones. float32 holds a chunk's sums of their products exactly."""
    usual = np.rint(np.concatenate([one.means for one in calls])).astype(np.int8)[:, None]
    for start in range(0, len(present), _WHOLE_ROWS):
        chunk = slice(start, start + _WHOLE_ROWS)
        values = np.concatenate([one.stored[:, chunk] for one in calls]) - usual
        values *= present[chunk].view(np.int8)
        yield values.astype(np.float32).T


class _Centred:
    """Groups of columns side by side, each centred on one of its own values, as `centre` does."""

    def __init__(self, groups: Sequence[Genotypes], present: np.ndarray) -> None:
        self.groups, self.present = groups, present
        rows = np.flatnonzero(present)
        probe = rows[:: max(len(rows) // 64, 1)] if len(rows) else np.array([0])
        self.centres = np.concatenate([np.sort(group[probe], axis=0)[len(probe) // 2] for group in groups])
        self.width = len(self.centres)

    def chunks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield (width, rows) values, which are zero in the rows that are not present."""
        size = int(np.clip(_CHUNK_CELLS // self.width, 256, 2048))
        for start in range(0, len(self.present), size):
            chunk = slice(start, start + size)
            values = np.concatenate([group[chunk].T for group in self.groups], dtype=float)
            values -= self.centres[:, None]
            values *= self.present[chunk].astype(float)
            yield chunk, values


def _residuals(basis: CovariateBasis, present: np.ndarray, groups: Sequence[Genotypes]) -> Columns:
    own, r, count = _Centred(groups, present), basis.rank, np.count_nonzero(present)
    cross, squares = np.zeros((own.width, r)), np.zeros(own.width)
    for chunk, values in own.chunks():
        cross += values @ basis.columns[chunk]
        squares += np.einsum("ki,ki->k", values, values)
    scales, absent = root_mean_square(squares, count), np.flatnonzero(~present)
    visited = basis.columns.take(absent if 2 * count > basis.n else np.flatnonzero(present), axis=0)
    on_basis = basis.gram - visited.T @ visited if 2 * count > basis.n else visited.T @ visited
    slopes = cross @ _inverse(on_basis)

    z, with_own = aligned(basis.n, r + own.width), np.zeros((own.width, r + own.width))
    for chunk, values in own.chunks():
        values -= slopes @ basis.columns[chunk].T
        values *= present[chunk] / scales[:, None]
        z[chunk, :r], z[chunk, r:] = basis.columns[chunk], values.T
        with_own += values @ z[chunk]
    z[absent] = 0
    gram = np.block([[on_basis, with_own[:, :r].T], [with_own]])
    # Scaled columns had squares summing to the number of rows: what is left of these is rounding.
    explained = r + np.flatnonzero(gram.diagonal()[r:] <= EXPLAINED * count)
    z[:, explained] = gram[explained] = gram[:, explained] = 0
    return Columns(z, None, gram, scales)


def _inverse(gram: np.ndarray) -> np.ndarray:
    return np.linalg.pinv(gram, 1e-10, hermitian=True)
