"""Each pair's complete cases within a design, with the covariates removed on those cases alone."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from screenmr.stats.sensitivity.variant_matrix import Members, VariantMatrix

# Subtracting rows from a Gram matrix leaves rounding error: a sum of squares below this share is nothing.
NEGLIGIBLE = 1e-10
_CHUNK_CELLS, _LONG_CHUNK = 2**15, 4096


class PairSample:
    """Residuals x, y (n,), zero outside the pair, and their sums of products with the K used variants.

    x and the variants are in the design's scaled units, y in its own. `zy` holds the design's
    products with the centred outcome. `pair_samples` makes these.
    """

    x: np.ndarray
    y: np.ndarray
    xx: float
    xy: float
    yy: float

    def __init__(self, design: VariantMatrix, outcome: np.ndarray, zy: np.ndarray) -> None:
        self.design, self.outcome = design, outcome
        z, r, gram = design.z, design.rank, design.gram
        self.rows = design.present & ~np.isnan(outcome)
        self.n = int(np.count_nonzero(self.rows))
        if 2 * self.n > np.count_nonzero(design.present):
            own = gram - _gram(z, np.flatnonzero(design.present & ~self.rows))
        else:
            own = _gram(z, np.flatnonzero(self.rows))
        # Single precision cannot tell a direction that is nearly lost from one that is.
        self.precise = z.dtype == np.float64 or is_far_from_singular(own, len(z))

        root = inverse_root(own[:r, :r])
        self.df = self.n - root.shape[1] - 1
        fit = root @ (root.T @ own[:r, r:])
        self.x_fit, self.y_fit = fit[:, 0], root @ (root.T @ zy[:r])
        left = own[r:, r:] - own[r:, :r] @ fit
        self.used = np.diag(left)[1:] > NEGLIGIBLE * np.diag(gram)[r + 1 :]
        kept = 1 + np.flatnonzero(self.used)
        self.gg, self.gx = left[np.ix_(kept, kept)], left[kept, 0]
        self.gy = (zy[r:] - own[r:, :r] @ self.y_fit)[kept]
        self.root = _any_inverse_root(self.gg)
        self.columns = slice(r + 1, None) if self.used.all() else r + kept
        self._g_fit = fit[:, kept]
        # The share of each of the design's variants that survives the pair's own fit of the covariates.
        self.survives = np.diag(self.gg) / np.diag(own)[self.columns]
        starts = design.cluster_starts
        self.clustered = starts is not None
        self.n_units = self.n if starts is None else np.count_nonzero(np.add.reduceat(self.rows, starts))

    def variants(self, chunk: slice) -> np.ndarray:
        """Return (rows, K) residual genotypes. Rows outside the pair are not zeroed."""
        z = self.design.z[chunk]
        fitted = z[:, : self.design.rank] @ self._g_fit.astype(z.dtype, copy=False)
        return np.subtract(z[:, self.columns], fitted, out=fitted)

    def on_design(self, weights: np.ndarray) -> np.ndarray:
        """Return the coefficients on the design's columns that sum the residual genotypes with `weights`."""
        coefficients = np.zeros(self.design.z.shape[1])
        coefficients[: self.design.rank], coefficients[self.columns] = -self._g_fit @ weights, weights
        return coefficients

    def on_variants(self, products: np.ndarray) -> np.ndarray:
        """Turn products with the design's columns (the last axis) into those with residual genotypes."""
        return products[..., self.columns] - products[..., : self.design.rank] @ self._g_fit

    def chunks(self) -> list[tuple[slice, Members]]:
        """Return runs of rows that fit the processor's cache, with their clusters' members."""
        return self.design.chunks(max(_CHUNK_CELLS // max(len(self.gx), 1), 256))


def pair_samples(design: VariantMatrix, outcomes: Sequence[np.ndarray]) -> list[PairSample]:
    """Return a sample for each outcome (n,), in the design's row order. The design is read once for all."""
    z, r = design.z, design.rank
    y, centred = np.empty((len(outcomes), len(z)), dtype=z.dtype), np.empty(len(z))
    for row, outcome in zip(y, outcomes, strict=True):
        absent = np.flatnonzero(~design.present | np.isnan(outcome))
        centred[:] = outcome
        centred[absent] = 0
        np.subtract(centred, centred.sum() / (len(z) - len(absent)), out=row, casting="same_kind")
        row[absent] = 0
    zy = sum((y[:, part] @ z[part]).astype(float) for part, _ in design.chunks(_LONG_CHUNK))
    pairs = [PairSample(design, *own) for own in zip(outcomes, np.asarray(zy), strict=True)]
    first = np.ascontiguousarray(z[:, : r + 1].T)
    x = np.array([np.append(-pair.x_fit, 1) for pair in pairs], dtype=z.dtype) @ first
    for pair, own_x, own_y in zip(pairs, x, y, strict=True):
        before = float(own_y @ own_y)
        own_y -= pair.y_fit.astype(z.dtype) @ first[:r]
        pair.x, pair.y = (np.multiply(values, pair.rows, out=values) for values in (own_x, own_y))
        pair.xx, pair.xy, pair.yy = float(pair.x @ pair.x), float(pair.x @ pair.y), float(pair.y @ pair.y)
        if z.dtype != np.float64:
            # Nor can it hold extreme units, or the little that the covariates and the exposure may leave.
            pair.precise &= 1e-12 < pair.yy / pair.n < 1e12 and pair.yy - pair.xy**2 / pair.xx > 0.01 * before
    return pairs


def column_products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ik,ik->k", a, b)


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """Return W, of as many columns as `matrix` has rank, such that W W' is its pseudo-inverse."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > NEGLIGIBLE * values.max(initial=0)
    return vectors[:, kept] / np.sqrt(values[kept])


def _any_inverse_root(matrix: np.ndarray) -> np.ndarray:
    """Return `inverse_root` up to a rotation. Far from singular, a Cholesky factor is twice as fast."""
    with suppress(np.linalg.LinAlgError):
        root = np.linalg.inv(np.linalg.cholesky(matrix)).T
        # The product of the traces of a matrix and its inverse bounds its condition number.
        if np.trace(matrix) * np.square(root).sum() < 1e7:
            return root
    return inverse_root(matrix)


def is_far_from_singular(gram: np.ndarray, n: int) -> bool:
    """Return whether every combination of n rows of unit columns keeps a hundredth of their variance."""
    try:
        np.linalg.cholesky(gram - 0.01 * n * np.eye(len(gram)))
    except np.linalg.LinAlgError:
        return False
    return True


def _gram(z: np.ndarray, index: np.ndarray) -> np.ndarray:
    total = np.zeros((z.shape[1], z.shape[1]))
    for start in range(0, len(index), 1024):
        part = z.take(index[start : start + 1024], axis=0)
        total += part.T @ part
    return total
