"""What every pair of a cohort shares: the order of the samples, their clusters and the covariates' basis."""

from copy import copy

import numpy as np

from screenmr.stats.fit.row_sets import pack, unpack
from screenmr.stats.fit.simd import aligned
from screenmr.stats.linalg import pseudo_inverse

# A sum of squares this far below the sums it came from has lost five digits to cancellation.
CANCELLED = 1e-5
# Covariates lose rank where a singular value falls below this share of the largest.
_RANK_TOLERANCE = 1e-9


def cluster_order(clusters: np.ndarray | None) -> np.ndarray | slice:
    """Return the order of rows that puts each cluster's members side by side."""
    return slice(None) if clusters is None else np.argsort(clusters, kind="stable")


class CovariateBasis:
    """`columns` (n, rank) span the intercept and covariates, and are orthogonal with unit mean square.

    Rows are in cluster order. Those outside the mask `present`, if there is one, are zero.
    """

    def __init__(
        self,
        n: int,
        covariates: np.ndarray | None = None,
        clusters: np.ndarray | None = None,
        *,
        present: np.ndarray | None = None,
    ) -> None:
        self.n, self.order = n, cluster_order(clusters)
        self.covariates = np.empty((n, 0)) if covariates is None else self.ordered(covariates)
        self.clusters = None if clusters is None else self.ordered(clusters)
        self.cluster_starts = None if self.clusters is None else _starts(self.clusters)
        present = np.ones(n, dtype=bool) if present is None else self.ordered(present)
        self.columns = _orthogonal(self.covariates, present)
        self.rank = self.columns.shape[1]
        self.gram = self.columns.T @ self.columns
        # The coefficients that give a column of ones.
        self.intercept = np.linalg.solve(self.gram, np.ones(n) @ self.columns)
        self.everyone = pack(np.ones(n, dtype=bool))

    def ordered(self, values: np.ndarray) -> np.ndarray:
        """Return (n, ...) values in cluster order."""
        if isinstance(self.order, slice):
            return values
        if values.flags.f_contiguous:
            return values.T.take(self.order, axis=-1).T
        return values.take(self.order, axis=0)

    def in_order(self) -> "CovariateBasis":
        """Return the same basis, for values that are already in its order."""
        same = copy(self)
        same.order = slice(None)
        return same

    def invert(
        self, grams: np.ndarray, sets: np.ndarray, known: np.ndarray | int = 0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Invert the (B, rank, rank) products of the columns over B sets of rows.

        Returns the pseudo-inverses, the number of null directions, and whether one of those is only small.
        That takes a pass over the rows, unless as many are `known` to be null in a larger set.
        """
        # Gershgorin's discs bound the eigenvalues. In a large sample they rule out a null direction.
        diagonal, reach = np.einsum("bii->bi", grams), np.abs(grams).sum(axis=2)
        if (2 * diagonal - reach > 2 * CANCELLED * reach.max(axis=1, initial=0, keepdims=True)).all():
            return np.linalg.inv(grams), np.zeros(len(grams), dtype=int), np.zeros(len(grams), dtype=bool)
        values, vectors = np.linalg.eigh(grams)
        kept = values > CANCELLED * values[:, -1:]
        nullity, doubtful = (~kept).sum(axis=1), np.zeros(len(grams), dtype=bool)
        for i in np.flatnonzero(nullity > known):
            along = (self.columns @ vectors[i][:, ~kept[i]])[unpack(sets[i], self.n)]
            doubtful[i] = np.vdot(along, along) > 1e-24 * values[i, -1]
        return pseudo_inverse(values, vectors, kept), nullity, doubtful


def centre(column: np.ndarray, present: np.ndarray, out: np.ndarray) -> float:
    """Write the column roughly centred, with zeros where it is not `present`. Return its root mean square.

    The intercept removes the rest of the mean. The centre is one of the column's own values, which leaves
    a constant exactly zero and keeps the digits of a trait with a large mean.
    """
    some = np.sort(column[:: max(len(column) // 64, 1)])
    if np.isnan(some[0]):
        some = np.sort(column)
    np.subtract(column, some[np.count_nonzero(some == some) // 2], out=out)
    # Masking the bits clears a NaN too, and is faster than assigning through an index.
    bits = out.view(np.int64)
    bits &= -present.view(np.int8)
    return float(root_mean_square(out @ out, np.count_nonzero(present)))


def root_mean_square(squares: np.ndarray, count: int) -> np.ndarray:
    """Return the scale of columns with these sums of squares: 1 for a column of zeros."""
    if not np.isfinite(squares).all():
        raise ValueError("a trait or covariate is infinite, or too large to square: use NaN if missing")
    return np.where(squares > 0, np.sqrt(squares / max(count, 1)), 1)


def _starts(labels: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))


def _orthogonal(covariates: np.ndarray, present: np.ndarray) -> np.ndarray:
    n, p = covariates.shape
    count = np.count_nonzero(present)
    if count == 0:
        return aligned(n, 0)
    columns = np.empty((p + 1, n))
    columns[0], columns[1:] = present, covariates.T
    columns[1:, ~present] = np.nan
    for column in columns[1:]:
        column *= 1 / centre(column, present, column)
    squares, vectors = np.linalg.eigh(columns @ columns.T)
    if squares[0] > 1e-6 * squares[-1]:
        rotation = vectors * np.sqrt(count / squares)
    else:
        # Squaring hides whether such a small direction is real: decide the rank from the data themselves.
        _, singular, rows = np.linalg.svd(np.linalg.qr(columns.T, mode="r"), full_matrices=False)
        kept = singular > _RANK_TOLERANCE * singular[0]
        rotation = rows[kept].T * (np.sqrt(count) / singular[kept])
    return np.matmul(columns.T, rotation, out=aligned(n, rotation.shape[1]))
