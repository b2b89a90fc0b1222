"""An exposure and its instruments laid out for the batched kernel: centred, scaled, and zero where missing.

A zero row adds nothing to a sum, so one layout serves every pattern of missing values.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from screenmr.stats.fit.covariate_basis import CovariateBasis, cluster_order, root_mean_square
from screenmr.stats.fit.row_sets import pack
from screenmr.stats.fit.simd import with_slack
from screenmr.stats.ld_blocks import ld_blocks, within_blocks

__all__ = ["EXPLAINED", "Design", "Score", "cluster_order", "is_binary"]

# A variable that keeps less than this share of its variance after the covariates is a function of them.
EXPLAINED = 1e-12
_CHUNK_CELLS = 2**15


def is_binary(values: np.ndarray) -> bool:
    if not np.isin(np.nan_to_num(values[:16]), (0, 1)).all():
        return False
    zeros, ones = values == 0, values == 1
    return bool(zeros.any() and ones.any() and (zeros | ones | np.isnan(values)).all())


class Score(NamedTuple):
    """`values` (n,) are the complete `variants` (n, K) summed with their `weights` (K,)."""

    values: np.ndarray
    variants: np.ndarray
    weights: np.ndarray
    independent: bool = False  # the variants are parts of the score, each its own block


class Design:
    """One exposure: the matrix `z` = [covariate basis, traits, instruments, the scores' variants].

    The traits are the exposure and those in `adjust_for`. The `k` instruments are either `instruments`
    (n, k), which IVW combines, or one of `scores` for each trait. All but the basis are residuals on it, and
    are called its own columns. Rows that lack a trait are zero. A `basis` that other exposures share stands
    in for `covariates` and `clusters`.
    """

    def __init__(
        self,
        exposure: np.ndarray,
        *,
        binary: bool,
        covariates: np.ndarray | None = None,
        clusters: np.ndarray | None = None,
        basis: CovariateBasis | None = None,
        instruments: np.ndarray | None = None,
        debiased: bool = False,
        scores: Sequence[Score] = (),
        adjust_for: Sequence[np.ndarray] = (),
    ) -> None:
        n = len(exposure)
        present = ~np.isnan([exposure, *adjust_for]).any(axis=0)
        self.basis = basis = basis or CovariateBasis(n, covariates, clusters, present=present)
        self.binary, self.debiased, self.rank = binary, debiased, basis.rank
        self.covariates, self.clusters = basis.covariates, basis.clusters
        self.cluster_starts, self.present = basis.cluster_starts, basis.ordered(present)
        self.rows = pack(self.present)
        self.exposure, *self.adjust_for = map(basis.ordered, (exposure, *adjust_for))
        self.scores = [
            one._replace(values=basis.ordered(one.values), variants=basis.ordered(one.variants))
            for one in scores
        ]
        self.instruments = np.empty((n, 0)) if instruments is None else basis.ordered(instruments)
        if scores:
            self.instruments = np.array([one.values for one in self.scores]).T
        self.k, self.traits = self.instruments.shape[1], 1 + len(adjust_for)
        self.variants = [one.variants for one in self.scores] or [self.instruments]

        own = [np.array([self.exposure, *self.adjust_for]).T, self.instruments]
        self.z, self.gram, self.scales = _lay_out(basis, self.present, own + self.variants * bool(scores))
        self.scale = float(self.scales[0])
        self.squares = self.gram.diagonal().copy()
        # Scaled columns had squares summing to the number of rows: what is left of these is rounding.
        self.usable = self.squares > EXPLAINED * np.count_nonzero(present)
        self.usable[: self.rank] = True
        self.z[:, ~self.usable] = self.gram[~self.usable] = self.gram[:, ~self.usable] = 0
        self.squares[~self.usable] = 0

        # Places among the own columns. The exposure's variants come before those of the other traits.
        self.instrument_columns = slice(self.traits, self.traits + self.k)
        self.variant_columns = slice(self.traits + len(scores), len(self.scales))
        self.n_variants = self.variants[0].shape[1]

    @cached_property
    def weights(self) -> np.ndarray:
        """(variants, traits): the scaled scores in terms of the scaled variants."""
        counts = [len(one.weights) for one in self.scores]
        weights = np.concatenate([one.weights for one in self.scores]) * self.scales[self.variant_columns]
        return np.repeat(np.diag(1 / self.scales[self.instrument_columns]), counts, axis=0) * weights[:, None]

    @cached_property
    def linkage(self) -> tuple[np.ndarray, np.ndarray]:
        """Each variant's block, and their correlations within blocks, among the rows that have the traits."""
        first = self.rank + self.variant_columns.start
        gram = self.gram[first:, first:]
        if [one.independent for one in self.scores] == [True]:
            blocks = np.arange(len(gram))
        else:
            blocks = ld_blocks(gram, np.count_nonzero(self.present))
        return blocks, within_blocks(gram, blocks)

    @cached_property
    def nullity(self) -> int:
        """The number of directions of the basis that vanish in these rows, as sex does within one sex."""
        _, nullity, doubtful = self.basis.invert(self.gram[None, : self.rank, : self.rank], self.rows[None])
        return 0 if doubtful[0] else int(nullity[0])

    @cached_property
    def skewness(self) -> float:
        """The skewness of the exposure's instruments, summed with their first-stage slopes."""
        first = self.rank + self.traits
        own = slice(first, first + (1 if self.scores else self.k))
        slopes = self.gram[own, self.rank] / np.where(self.usable, self.squares, 1)[own]
        combined = (self.z[:, own] @ slopes)[self.present]
        squares = combined**2
        return float(np.mean(squares * combined) / np.mean(squares) ** 1.5) if squares.any() else 0.0

    def restricted(self, rows: np.ndarray) -> Design:
        """Return the design built afresh from these rows alone, with the same blocks."""
        part = Design(
            self.exposure[rows],
            binary=self.binary,
            covariates=self.covariates[rows],
            clusters=None if self.clusters is None else self.clusters[rows],
            instruments=self.instruments[rows],
            debiased=self.debiased,
            scores=[
                one._replace(values=one.values[rows], variants=one.variants[rows]) for one in self.scores
            ],
            adjust_for=[values[rows] for values in self.adjust_for],
        )
        if self.k:
            part.linkage = self.linkage
        return part

    def chunks(self, size: int) -> Iterator[tuple[slice, np.ndarray | None]]:
        """Yield runs of about `size` rows that split no cluster, with the clusters' offsets in each."""
        n, starts = len(self.z), self.cluster_starts
        if starts is None:
            yield from ((slice(start, min(start + size, n)), None) for start in range(0, n, size))
            return
        firsts = np.unique(np.append(np.searchsorted(starts, np.arange(0, n, size)), len(starts)))
        edges = np.append(starts, n)
        for first, last in pairwise(firsts):
            yield slice(edges[first], edges[last]), starts[first:last] - starts[first]


def _lay_out(
    basis: CovariateBasis, present: np.ndarray, groups: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return z, z'z and the scales of its own columns, given groups (n, any) of those in their own units."""
    n, r, rows = basis.n, basis.rank, np.flatnonzero(present)
    edges = np.cumsum([0] + [group.shape[1] for group in groups])
    width = r + edges[-1]
    # As in `centre`, each column is centred on one of its own values.
    probe = rows[:: max(len(rows) // 64, 1)] if len(rows) else [0]
    centres = [np.sort(group[probe], axis=0)[len(probe) // 2] for group in groups]
    size = max(_CHUNK_CELLS // width, 256)
    z, gram = with_slack(n, width), np.zeros((width, width))
    z[:, :r] = basis.columns
    parts = [(slice(start, start + size), z[start : start + size]) for start in range(0, n, size)]
    cross, squares = np.zeros((r, width)), np.zeros(width)
    for chunk, part in parts:
        for group, middle, (first, last) in zip(groups, centres, pairwise(r + edges), strict=True):
            part[:, first:last] = group[chunk] - middle
        part[~present[chunk]] = 0
        cross += part[:, :r].T @ part
        squares += np.einsum("ij,ij->j", part, part)
    scales = root_mean_square(squares[r:], len(rows))
    slopes = np.linalg.pinv(cross[:, :r], 1e-10, hermitian=True) @ cross
    slopes[:, :r] = 0
    factors = np.append(np.ones(r), 1 / scales)
    for _, part in parts:
        part -= part[:, :r] @ slopes
        part *= factors
        gram += part.T @ part
    return z, gram, scales
