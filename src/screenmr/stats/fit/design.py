"""Traits and instruments laid out for the batched kernel: centred, scaled, and zero where missing.

A zero row adds nothing to a sum, so one layout serves every pattern of missing values.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from itertools import pairwise

import numpy as np

# A variable that keeps less than this share of its variance after the covariates is a function of them.
EXPLAINED = 1e-12
# Covariates lose rank where a singular value falls below this share of the largest.
_RANK_TOLERANCE = 1e-9


def is_binary(values: np.ndarray) -> bool:
    if not np.isin(np.nan_to_num(values[:16]), (0, 1)).all():
        return False
    zeros, ones = values == 0, values == 1
    return bool(zeros.any() and ones.any() and (zeros | ones | np.isnan(values)).all())


def cluster_order(clusters: np.ndarray | None) -> np.ndarray | slice:
    """Return the order of rows that puts each cluster's members side by side."""
    return slice(None) if clusters is None else np.argsort(clusters, kind="stable")


class Outcomes:
    """A batch of B outcomes, which may be fitted against any number of exposures."""

    def __init__(
        self, columns: Sequence[np.ndarray], *, binary: Sequence[bool], clusters: np.ndarray | None = None
    ) -> None:
        order = cluster_order(clusters)
        self.raw = [column[order] for column in columns]
        self.binary = np.asarray(binary, dtype=bool)
        shape = (len(columns), len(columns[0]))
        self.values = np.empty(shape)
        self.present = np.empty(shape, dtype=bool)
        self.scale = np.ones(len(columns))
        self.absent = []
        for i, column in enumerate(self.raw):
            np.equal(column, column, out=self.present[i])
            self.absent.append(np.flatnonzero(~self.present[i]))
            self.scale[i] = _standardise(column, self.absent[i], self.values[i])

    def take(self, index: np.ndarray) -> Outcomes:
        """Return the outcomes at these increasing positions."""
        if len(index) == len(self.raw):
            return self
        part = copy(self)
        part.raw, part.absent = [self.raw[i] for i in index], [self.absent[i] for i in index]
        part.binary, part.scale = self.binary[index], self.scale[index]
        part.values, part.present = self.values[index], self.present[index]
        return part


class Design:
    """One exposure: the (n, r + 1 + K) matrix `z` = [covariate basis, exposure, instruments].

    The basis spans the intercept and covariates. The other columns are residuals on it. Rows that lack the
    exposure are zero. `variants` (n, any) are the genotypes behind the instruments, for counting.
    """

    def __init__(
        self,
        exposure: np.ndarray,
        *,
        binary: bool,
        covariates: np.ndarray | None = None,
        instruments: np.ndarray | None = None,
        variants: np.ndarray | None = None,
        clusters: np.ndarray | None = None,
    ) -> None:
        n, order = len(exposure), cluster_order(clusters)
        self.binary = binary
        self.exposure = exposure[order]
        self.covariates = np.empty((n, 0)) if covariates is None else covariates[order]
        self.instruments = np.empty((n, 0)) if instruments is None else instruments[order]
        self.variants = None if variants is None else variants[order]
        self.clusters = None if clusters is None else clusters[order]
        self.cluster_starts = None if self.clusters is None else _starts(self.clusters)
        self.present = ~np.isnan(self.exposure)

        self.absent = absent = np.flatnonzero(~self.present)
        basis = _basis(self.covariates, absent)
        self.rank = r = len(basis)
        self.k = self.instruments.shape[1]
        columns = np.empty((r + 1 + self.k, n))
        columns[:r], columns[r], columns[r + 1 :] = basis, self.exposure, self.instruments.T
        columns[r:, absent] = np.nan
        scales = [_standardise(column, absent, column) for column in columns[r:]]
        self.scale = scales[0]
        slopes = np.linalg.solve(basis @ basis.T, basis @ columns[r:].T)
        self.z = np.empty((n, len(columns)))
        for start in range(0, n, 2048):
            part = self.z[start : start + 2048]
            part[:] = columns[:, start : start + 2048].T
            part[:, r:] -= part[:, :r] @ slopes
        self.squares = np.einsum("ij,ij->j", self.z, self.z)
        # Scaled columns had squares summing to the number of rows: what is left of these is rounding.
        self.usable = self.squares > EXPLAINED * (n - len(absent))
        self.z[:, ~self.usable] = 0
        self.gram = self.z.T @ self.z[:, : r + 1]

    @cached_property
    def skewness(self) -> float:
        """The skewness of the instruments, summed with their first-stage slopes."""
        r = self.rank
        slopes = self.gram[r + 1 :, r] / np.where(self.usable, self.squares, 1)[r + 1 :]
        combined = (self.z[:, r + 1 :] @ slopes)[self.present]
        squares = combined**2
        return float(np.mean(squares * combined) / np.mean(squares) ** 1.5) if squares.any() else 0.0

    def restricted(self, rows: np.ndarray) -> Design:
        """Return the design built afresh from these rows alone."""
        return Design(
            self.exposure[rows],
            binary=self.binary,
            covariates=self.covariates[rows],
            instruments=self.instruments[rows],
            variants=None if self.variants is None else self.variants[rows],
            clusters=None if self.clusters is None else self.clusters[rows],
        )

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


def _starts(labels: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))


def _standardise(column: np.ndarray, absent: np.ndarray, out: np.ndarray) -> float:
    """Write the column roughly centred, with unit mean square and zeros where absent. Return the scale.

    The intercept removes the rest of the mean. The centre is one of the column's own values, which leaves
    a constant exactly zero and keeps the digits of a trait with a large mean.
    """
    count = len(column) - len(absent)
    some = np.sort(column[:: max(len(column) // 64, 1)])
    if np.isnan(some[0]):
        some = np.sort(column)
    np.subtract(column, some[np.count_nonzero(some == some) // 2], out=out)
    out[absent] = 0
    scale = float(np.sqrt(out @ out / max(count, 1))) or 1.0
    if not np.isfinite(scale):
        raise ValueError("a trait or covariate is infinite, or too large to square: use NaN if missing")
    out *= 1 / scale
    return scale


def _basis(covariates: np.ndarray, absent: np.ndarray) -> np.ndarray:
    """Return (rank, n) orthogonal rows with unit mean square that span the intercept and covariates."""
    n, p = covariates.shape
    count = n - len(absent)
    if count == 0:
        return np.empty((0, n))
    columns = np.empty((p + 1, n))
    columns[0], columns[1:] = 1, covariates.T
    columns[0, absent], columns[1:, absent] = 0, np.nan
    for column in columns[1:]:
        _standardise(column, absent, column)
    squares, vectors = np.linalg.eigh(columns @ columns.T)
    if squares[0] > 1e-6 * squares[-1]:
        return (vectors * np.sqrt(count / squares)).T @ columns
    # Squaring hides whether such a small direction is real: decide the rank from the data themselves.
    _, singular, rotation = np.linalg.svd(np.linalg.qr(columns.T, mode="r"), full_matrices=False)
    kept = singular > _RANK_TOLERANCE * singular[0]
    return (rotation[kept] * (np.sqrt(count) / singular[kept, None])) @ columns
