"""An exposure and its instruments laid out for the batched kernel: centred, scaled, and zero where missing.

A zero row adds nothing to a sum, so one layout serves every pattern of missing values.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from screenmr.stats.fit.covariate_basis import CovariateBasis, cluster_order
from screenmr.stats.fit.design_columns import EXPLAINED, lay_out
from screenmr.stats.fit.imputed import Genotypes, Imputed
from screenmr.stats.fit.row_sets import pack
from screenmr.stats.ld import ld_blocks, within_blocks

__all__ = ["EXPLAINED", "Design", "Score", "cluster_order", "is_binary"]


def is_binary(values: np.ndarray) -> bool:
    if not np.isin(np.nan_to_num(values[:16]), (0, 1)).all():
        return False
    zeros, ones = values == 0, values == 1
    return bool(zeros.any() and ones.any() and (zeros | ones | np.isnan(values)).all())


class Score(NamedTuple):
    """`values` (n,) are the complete `variants` (n, K) summed with their `weights` (K,)."""

    values: np.ndarray
    variants: Genotypes
    weights: np.ndarray
    independent: bool = False  # the variants are parts of the score, each its own block


class Design:
    """One exposure: the matrix `z` = [covariate basis, traits, instruments, the scores' variants].

    The traits are the exposure and those in `adjust_for`. The `k` instruments are either `instruments`
    (n, k), which IVW combines, or one of `scores` for each trait. All but the basis are residuals on it, and
    are called its own columns. Rows that lack a trait are zero. A `basis` that other exposures share stands
    in for `covariates` and `clusters`.

    Many Imputed hard calls are held in `buckets` in place of z. They are own columns too, but neither
    residuals nor scaled. `gram`, `squares` and `usable` cover them all. To build such a design again, pass
    its `gram` as `known`, which spares the K^2 products.
    """

    def __init__(
        self,
        exposure: np.ndarray,
        *,
        binary: bool,
        covariates: np.ndarray | None = None,
        clusters: np.ndarray | None = None,
        basis: CovariateBasis | None = None,
        instruments: Genotypes | None = None,
        debiased: bool = False,
        scores: Sequence[Score] = (),
        adjust_for: Sequence[np.ndarray] = (),
        known: np.ndarray | None = None,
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
            one._replace(values=basis.ordered(one.values), variants=_ordered(basis, one.variants))
            for one in scores
        ]
        self.instruments = np.empty((n, 0)) if instruments is None else _ordered(basis, instruments)
        if scores:
            self.instruments = np.array([one.values for one in self.scores]).T
        self.k, self.traits = self.instruments.shape[1], 1 + len(adjust_for)
        self.variants = [one.variants for one in self.scores] or [self.instruments]

        traits = np.where(self.present, [self.exposure, *self.adjust_for], 0).T
        leading = [traits, self.instruments] if scores else [traits]
        self.z, self.buckets, self.gram, self.scales = lay_out(
            basis, self.present, leading, self.variants, known
        )
        self.scale, self.squares = float(self.scales[0]), self.gram.diagonal()
        self.usable = self.squares > 0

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
        columns = self.variant_columns
        gram = self._residual_gram[columns, columns]
        if [one.independent for one in self.scores] == [True]:
            blocks = np.arange(len(gram))
        else:
            blocks = ld_blocks(gram, np.count_nonzero(self.present))
        return blocks, within_blocks(gram, blocks)

    @property
    def blocks(self) -> np.ndarray:
        """The blocks of the exposure's own variants, numbered from 0."""
        return np.unique(self.linkage[0][: self.n_variants], return_inverse=True)[1]

    @cached_property
    def _on_basis(self) -> np.ndarray:
        r = self.rank
        return np.linalg.pinv(self.gram[:r, :r], 1e-10, hermitian=True) @ self.gram[:r, r:]

    @cached_property
    def _residual_gram(self) -> np.ndarray:
        r = self.rank
        return self.gram[r:, r:] - self.gram[r:, :r] @ self._on_basis

    @cached_property
    def nullity(self) -> int:
        """The number of directions of the basis that vanish in these rows, as sex does within one sex."""
        _, nullity, doubtful = self.basis.invert(self.gram[None, : self.rank, : self.rank], self.rows[None])
        return 0 if doubtful[0] else int(nullity[0])

    @cached_property
    def skewness(self) -> float:
        """The skewness of the exposure's instruments, summed with their first-stage slopes."""
        own, gram = slice(self.traits, self.traits + (1 if self.scores else self.k)), self._residual_gram
        slopes = np.zeros(len(gram))
        slopes[own] = gram[own, 0] / np.where(self.usable[self.rank :], gram.diagonal(), 1)[own]
        weights, width = np.append(-self._on_basis @ slopes, slopes), self.z.shape[1]
        combined = (self.z @ weights[:width])[self.present]
        if self.buckets and not self.scores:
            chunks = self.buckets.chunks(np.flatnonzero(self.present))
            combined += np.concatenate([np.empty(0), *(values @ weights[width:] for values in chunks)])
        squares = combined**2
        return float(np.mean(squares * combined) / np.mean(squares) ** 1.5) if squares.any() else 0.0

    @cached_property
    def dense(self) -> Design:
        """The same design with every column in z."""
        return self._rebuilt(slice(None), self.basis.in_order()) if self.buckets else self

    def restricted(self, rows: np.ndarray) -> Design:
        """Return the design built afresh from these rows alone, with the same blocks."""
        clusters = None if self.clusters is None else self.clusters[rows]
        return self._rebuilt(rows, CovariateBasis(len(rows), self.covariates[rows], clusters))

    def _rebuilt(self, rows: np.ndarray | slice, basis: CovariateBasis) -> Design:
        design = Design(
            self.exposure[rows],
            binary=self.binary,
            basis=basis,
            instruments=self.instruments[rows],
            debiased=self.debiased,
            scores=[
                one._replace(values=one.values[rows], variants=one.variants[rows]) for one in self.scores
            ],
            adjust_for=[values[rows] for values in self.adjust_for],
        )
        if self.k:
            design.linkage = self.linkage
        return design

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


def _ordered(basis: CovariateBasis, variants: Genotypes) -> Genotypes:
    if isinstance(variants, Imputed):
        return Imputed(basis.ordered(variants.stored.T).T, variants.means)
    return basis.ordered(variants)
