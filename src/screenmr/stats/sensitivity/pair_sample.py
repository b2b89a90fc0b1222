"""One pair's complete cases within a design, with the covariates removed on those cases alone."""

from collections.abc import Iterator

import numpy as np

from screenmr.stats.fit.design import Design

# Subtracting rows from a Gram matrix leaves rounding error: a sum of squares below this share is nothing.
NEGLIGIBLE = 1e-10
_CHUNK_CELLS = 2**15


class PairSample:
    """Residuals x, y (n,), zero outside the pair, and their sums of products with the K used variants.

    x and the variants are in the design's scaled units, y in its own. `gram` is z'z of the design, and
    `outcome` is in the design's row order.
    """

    def __init__(self, design: Design, gram: np.ndarray, outcome: np.ndarray) -> None:
        self.design, self.outcome = design, outcome
        z, r = design.z, design.rank
        self.rows = design.present & ~np.isnan(outcome)
        self.n = int(np.count_nonzero(self.rows))
        if 2 * self.n > np.count_nonzero(design.present):
            own = gram - _gram(z, np.flatnonzero(design.present & ~self.rows))
        else:
            own = _gram(z, np.flatnonzero(self.rows))
        y = np.where(self.rows, outcome - outcome[self.rows].mean(), 0)
        zy = y @ z

        root = inverse_root(own[:r, :r])
        self.df = self.n - root.shape[1] - 1
        fit = root @ (root.T @ own[:r, r:])
        y_fit = root @ (root.T @ zy[:r])
        left = own[r:, r:] - own[r:, :r] @ fit
        self.used = np.diag(left)[1:] > NEGLIGIBLE * np.diag(gram)[r + 1 :]
        kept = 1 + np.flatnonzero(self.used)
        self.gg, self.gx = left[np.ix_(kept, kept)], left[kept, 0]
        self.gy = (zy[r:] - own[r:, :r] @ y_fit)[kept]
        self._columns = slice(r + 1, None) if self.used.all() else r + kept
        self._g_fit = fit[:, kept]

        fitted = np.stack([fit[:, 0], y_fit]) @ z[:, :r].T
        self.x, self.y = (z[:, r] - fitted[0]) * self.rows, (y - fitted[1]) * self.rows
        self.xx, self.xy, self.yy = self.x @ self.x, self.x @ self.y, self.y @ self.y
        starts = design.cluster_starts
        self.clustered = starts is not None
        self.n_units = self.n if starts is None else np.count_nonzero(np.add.reduceat(self.rows, starts))

    def variants(self, chunk: slice) -> np.ndarray:
        """Return (rows, K) residual genotypes. Rows outside the pair are not zeroed."""
        z = self.design.z[chunk]
        fitted = z[:, : self.design.rank] @ self._g_fit
        return np.subtract(z[:, self._columns], fitted, out=fitted)

    def combined(self, weights: np.ndarray) -> np.ndarray:
        """Return (m, n) sums of the residual genotypes under (m, K) weights, zero outside the pair."""
        coefficients = np.zeros((len(weights), self.design.z.shape[1]))
        coefficients[:, : self.design.rank] = -weights @ self._g_fit.T
        coefficients[:, self._columns] = weights
        return (self.design.z @ coefficients.T).T * self.rows

    def chunks(self) -> Iterator[tuple[slice, np.ndarray | None]]:
        """Yield runs of rows that fit the processor's cache, with their clusters' offsets."""
        return self.design.chunks(max(_CHUNK_CELLS // max(len(self.gx), 1), 256))


def by_cluster(values: np.ndarray, starts: np.ndarray | None) -> np.ndarray:
    """Sum rows within clusters, so that what remains is independent."""
    if starts is None:
        return values
    # A sparse product is several times faster than np.add.reduceat when clusters are small.
    from scipy.sparse import csr_array

    n = len(values)
    return csr_array((np.ones(n), np.arange(n), np.append(starts, n)), shape=(len(starts), n)) @ values


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """Return W, of as many columns as `matrix` has rank, such that W W' is its pseudo-inverse."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > NEGLIGIBLE * values.max(initial=0)
    return vectors[:, kept] / np.sqrt(values[kept])


def _gram(z: np.ndarray, index: np.ndarray) -> np.ndarray:
    total = np.zeros((z.shape[1], z.shape[1]))
    for start in range(0, len(index), 1024):
        part = z.take(index[start : start + 1024], axis=0)
        total += part.T @ part
    return total
