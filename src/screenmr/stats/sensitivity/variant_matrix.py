"""One exposure with its variants, laid out for the passes that its pairs share."""

from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from screenmr.stats.fit.design import EXPLAINED, Design, cluster_order

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A (clusters, rows) matrix of ones, or None if everybody is independent. Its product is several times faster
# than np.add.reduceat when clusters are small.
Members: TypeAlias = "csr_array | None"
_CHUNK_ROWS = 512


class VariantMatrix:
    """The (n, r + 1 + K) matrix `z` = [covariate basis, exposure, variants], with clusters side by side.

    The exposure and the variants are residuals on the basis, in units of `scale` and of `scales` (K,). Rows
    that lack the exposure are zero. In `genotypes` (n, K), NaN or a negative integer is a missing call, which
    takes its variant's mean. They are never copied whole. `gram` is z'z, in double precision.
    """

    def __init__(
        self,
        exposure: np.ndarray,
        *,
        genotypes: np.ndarray,
        covariates: np.ndarray | None,
        clusters: np.ndarray | None,
        precision: type[np.floating] = np.float64,
    ) -> None:
        base = Design(exposure, binary=False, covariates=covariates, clusters=clusters)
        self.rank, self.scale, self.present = base.rank, base.scale, base.present
        self.cluster_starts, self._runs, self.order = (
            base.cluster_starts,
            base.chunks,
            cluster_order(clusters),
        )
        self._chunks: dict[int, list[tuple[slice, Members]]] = {}
        r, n, calls = base.rank, len(exposure), genotypes.T
        means = np.array([_mean(own) for own in calls], dtype=precision)
        gaps = any(_missing(own).any() for own in calls)
        self.z = z = np.empty((n, r + 1 + len(calls)), dtype=precision)
        parts = [slice(start, start + _CHUNK_ROWS) for start in range(0, n, _CHUNK_ROWS)]
        products, squares = np.zeros((r, len(calls))), np.zeros(len(calls))
        for part in parts:
            some = calls[:, part if isinstance(self.order, slice) else self.order[part]].T
            centred = np.subtract(some, means, order="C", dtype=precision)
            if gaps:
                np.putmask(centred, _missing(some), 0)
            centred[~self.present[part]] = 0
            z[part, : r + 1], z[part, r + 1 :] = base.z[part], centred
            products += z[part, :r].T @ centred
            squares += np.einsum("ik,ik->k", centred, centred)
        self.scales = np.sqrt(np.where(squares > 0, squares, 1) / self.present.sum())
        slopes = np.linalg.solve(base.z[:, :r].T @ base.z[:, :r], products)
        self.gram = np.zeros((z.shape[1], z.shape[1]))
        slopes, factors = slopes.astype(precision), (1 / self.scales).astype(precision)
        for part in parts:
            z[part, r + 1 :] = (z[part, r + 1 :] - z[part, :r] @ slopes) * factors
            self.gram += z[part].T @ z[part]
        # What the covariates leave of such a variant is rounding.
        explained = r + 1 + np.flatnonzero(np.diag(self.gram)[r + 1 :] <= EXPLAINED * self.present.sum())
        z[:, explained] = self.gram[explained] = self.gram[:, explained] = 0

    def chunks(self, size: int) -> list[tuple[slice, Members]]:
        """Return runs of about `size` rows that split no cluster, each with its clusters' members."""
        if size not in self._chunks:
            self._chunks[size] = [(rows, _members(starts, rows)) for rows, starts in self._runs(size)]
        return self._chunks[size]

    @cached_property
    def single(self) -> np.ndarray:
        """`z` in single precision, whose products take half the time."""
        return self.z.astype(np.float32, copy=False)


def by_cluster(values: np.ndarray, members: Members) -> np.ndarray:
    """Sum rows within clusters, so that what remains is independent."""
    return values if members is None else members @ values


def _members(starts: np.ndarray | None, rows: slice) -> Members:
    if starts is None:
        return None
    from scipy.sparse import csr_array

    n = rows.stop - rows.start
    return csr_array((np.ones(n, np.float32), np.arange(n), np.append(starts, n)), shape=(len(starts), n))


def _missing(calls: np.ndarray) -> np.ndarray:
    return np.isnan(calls) if calls.dtype.kind == "f" else calls < 0


def _mean(calls: np.ndarray) -> float:
    missing = np.flatnonzero(_missing(calls))
    called = np.delete(calls, missing) if len(missing) else calls
    return float(called.sum(dtype=float if calls.dtype.kind == "f" else np.int32)) / max(len(called), 1)
