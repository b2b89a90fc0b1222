"""The people that a regression is fitted to: their rows of the cohort, covariates and clusters."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from screenmr.stats.clusters import Clusters, Rows
from screenmr.stats.kernels.layout import aligned

# A covariate that keeps less than this share of its length after the earlier ones is a function of them.
_DEPENDENT = 1e-9


class Sample:
    """Those of a cohort of `size` people who are in the mask `among` and have every covariate.

    `covariates` (size, p), `clusters` (size,) and `among` run over the cohort; `take` turns any such array
    into one over the sample's own n people. A pair needs `min_n` of them, and `min_cases` at each binary
    level.

    `basis` has (r, n) orthogonal rows of unit mean square: the intercept, then each covariate less the
    earlier ones. Unlike eigenvectors these are the same on any machine, so jobs can exchange coefficients.
    A `part` keeps the basis of its `whole`, so its rows alone are not orthogonal.
    """

    def __init__(
        self,
        size: int,
        *,
        covariates: np.ndarray | None = None,
        clusters: np.ndarray | None = None,
        among: np.ndarray | None = None,
        min_n: int = 100,
        min_cases: int = 50,
    ) -> None:
        self.covariates = np.empty((size, 0)) if covariates is None else covariates
        self.labels, self.min_n, self.min_cases = clusters, min_n, min_cases
        self.included = ~np.isnan(self.covariates).any(axis=1) & (True if among is None else among)
        self.n = int(np.count_nonzero(self.included))
        self.rows: Rows = slice(None) if self.n == size else np.flatnonzero(self.included)
        self.clusters = Clusters(self.n, None if clusters is None else self.take(clusters))
        self.basis = _orthogonalised(self.take(self.covariates.T))
        self.rank = len(self.basis)
        self._gram = self.n * np.eye(self.rank)
        self._whole: Sample | None = None

    @property
    def whole(self) -> "Sample":
        """The sample of which this is a `part`, or else itself."""
        return self._whole or self

    def part(self, measured: np.ndarray) -> Self:
        """Return the sample without those outside the cohort's (size,) mask, if they are a third of it.

        Whoever lacks an exposure adds nothing to its sums. So an exposure that nobody outside the mask has
        gives the same numbers in the part as in the whole, under the whole's null fits, but sooner.
        """
        kept = np.flatnonzero(self.take(measured))
        if not len(kept) or 3 * len(kept) > 2 * self.n:
            return self
        part = copy(self)
        for cached in ("positions", "by_person"):
            vars(part).pop(cached, None)
        part.included, part.n, part._whole = self.included & measured, len(kept), self.whole
        part.rows, part.basis = np.flatnonzero(part.included), self.basis.take(kept, axis=1)
        labels = None if self.labels is None else part.take(self.labels)
        part.clusters, part._gram = Clusters(part.n, labels, (self.clusters, kept)), part.basis @ part.basis.T
        return part

    def take(self, values: np.ndarray) -> np.ndarray:
        """Return the sample's (..., n) part of the cohort's (..., size) values."""
        return columns_at(values, self.rows)

    def in_cohort(self, values: np.ndarray) -> np.ndarray:
        """Return the sample's (n,) values as the cohort's, with zero or False for everyone else."""
        whole = np.zeros(len(self.included), dtype=values.dtype)
        whole[self.rows] = values
        return whole

    @cached_property
    def positions(self) -> np.ndarray:
        """The place in the sample of each person of the cohort who is `included`."""
        return np.cumsum(self.included) - 1

    @cached_property
    def by_person(self) -> np.ndarray:
        """The basis as (n, r), from which scattered people are gathered faster."""
        columns = aligned(self.n, self.rank)
        columns[:] = self.basis.T
        return columns

    def basis_products(self, present: np.ndarray) -> np.ndarray:
        """Return the basis's (r, r) products over an (n,) mask, by way of its smaller side."""
        most = 2 * np.count_nonzero(present) > self.n
        part = self.by_person.take(np.flatnonzero(present != most), axis=0)
        return self._gram - part.T @ part if most else part.T @ part

    def restricted(self, kept: np.ndarray) -> "Sample":
        """Return the sample of those in an (n,) mask, with a basis built afresh."""
        return Sample(
            len(self.included),
            covariates=self.covariates,
            clusters=self.labels,
            among=self.in_cohort(kept),
            min_n=self.min_n,
            min_cases=self.min_cases,
        )


class Samples(NamedTuple):
    """Where a scan screens and where it estimates: two samples of one cohort, which are often the same."""

    screen: Sample
    mr: Sample

    @property
    def apart(self) -> bool:
        return self.screen is not self.mr

    def part(self, measured: np.ndarray) -> "Samples":
        screen = self.screen.part(measured)
        return Samples(screen, self.mr.part(measured) if self.apart else screen)


def centre(column: np.ndarray, present: np.ndarray, out: np.ndarray) -> float:
    """Write the column roughly centred, with zeros where it is not `present`. Return its sum of squares.

    The intercept removes the rest of the mean. The centre is one of the column's own values, which leaves
    a constant exactly zero and keeps the digits of a trait with a large mean.
    """
    step = max(len(column) // 64, 1)
    some = column[::step][present[::step]]
    some = np.sort(some if len(some) else column[present])
    np.subtract(column, some[len(some) // 2] if len(some) else 0, out=out)
    # Masking the bits clears a NaN too, and is faster than assigning through an index.
    bits = out.view(np.int64)
    bits &= -present.view(np.int8)
    if not np.isfinite(squares := float(out @ out)):
        raise ValueError("a trait or covariate is infinite, or too large to square: use NaN if missing")
    return squares


def chunks(wanted: np.ndarray, size: int) -> Iterator[Rows]:
    """Yield groups of at most `size` rows that cover the (n,) mask, skipping the rest where that pays."""
    if 3 * np.count_nonzero(wanted) > 2 * len(wanted):
        yield from (slice(start, start + size) for start in range(0, len(wanted), size))
    else:
        rows = np.flatnonzero(wanted)
        yield from (rows[start : start + size] for start in range(0, len(rows), size))


def columns_at(matrix: np.ndarray, rows: Rows) -> np.ndarray:
    """Return `matrix[..., rows]`, keeping the last axis contiguous."""
    return matrix[..., rows] if isinstance(rows, slice) else matrix.take(rows, axis=-1)


def _orthogonalised(columns: np.ndarray) -> np.ndarray:
    """Return the basis of the intercept and (p, n) covariates, by Gram and Schmidt's method."""
    n = columns.shape[1]
    basis, rank, everyone = np.ones((len(columns) + 1, n)), 1, np.ones(n, dtype=bool)
    for column in columns:
        left = basis[rank]
        whole = np.sqrt(centre(column, everyone, left))
        for _ in range(2):  # the second pass removes what rounding left of the first
            left -= (basis[:rank] @ left / n) @ basis[:rank]
        if (length := np.linalg.norm(left)) > _DEPENDENT * whole:
            left *= np.sqrt(n) / length
            rank += 1
    return basis[:rank]
