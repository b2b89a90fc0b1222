"""What the checks of the instruments work on: the cohort, those with one exposure, and its variants."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, fdtrc

from screenmr.contracts.instrument_checks import Balance

# Genotypes are multiplied in single precision, twice as fast. A smaller share of a variance is rounding.
ROUNDING = 1e-4
_CHUNK = 2**14


def whitener(gram: np.ndarray, *, smallest: float) -> np.ndarray:
    """Return (rank, p) rows W with W gram W' = I, along the eigenvalues above `smallest`."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > smallest
    return (vectors[:, kept] / np.sqrt(values[kept])).T


def multiply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right`. For a few rows, BLAS takes longer to pack `right` than to multiply it row by row."""
    return np.array([row @ right for row in left]) if len(left) <= 4 else left @ right


class Background:
    """n people. `covariates` (n, p) are complete; the columns of a categorical one share its name."""

    def __init__(
        self,
        n: int,
        *,
        covariates: ArrayLike | None = None,
        covariate_names: Sequence[str] | None = None,
        clusters: ArrayLike | None = None,
    ) -> None:
        columns = np.empty((0, n)) if covariates is None else np.atleast_2d(np.asarray(covariates, float).T)
        columns = columns - columns[:, :1]  # leaves a constant exactly zero
        columns -= columns.mean(axis=1, keepdims=True)
        norms = np.sqrt(np.einsum("ij,ij->i", columns, columns))
        columns /= np.where(norms > 0, norms, 1)[:, None]
        gram = columns @ columns.T
        rotation = whitener(gram, smallest=1e-13)
        # Orthonormal rows, the intercept first; the scaled columns are loadings @ basis[1:].
        self.basis = np.empty((len(rotation) + 1, n), dtype=np.float32)
        self.basis[0], self.basis[1:] = n**-0.5, rotation @ columns
        self.loadings = gram @ rotation.T
        names = covariate_names or [f"covariate_{j + 1}" for j in range(len(columns))]
        self.columns_of = {name: np.flatnonzero(np.array(names) == name) for name in names}
        self.labels = None if clusters is None else np.unique(np.asarray(clusters), return_inverse=True)[1]
        self.n, self.chunks = n, [slice(start, start + _CHUNK) for start in range(0, n, _CHUNK)]

    @cached_property
    def relatives(self) -> list[np.ndarray]:
        """For each size above one, the (clusters, size) rows of the clusters of that size."""
        if self.labels is None:
            return []
        order = np.argsort(self.labels, kind="stable")
        sizes = np.bincount(self.labels)[self.labels[order]]
        return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes[sizes > 1])]

    def sandwich(self, terms: np.ndarray) -> np.ndarray:
        """Return the (m, m) products of (m, n) terms, once these are summed within clusters."""
        total = (terms @ terms.T).astype(float)
        for members in self.relatives:
            own = terms.take(members.T, axis=1)  # (m, size, clusters)
            sums, own = own.sum(axis=1), own.reshape(len(terms), -1)
            total += sums @ sums.T - own @ own.T
        return total


class Measured:
    """Those of a cohort who have one exposure. Every (m, n) array here is zero for the others."""

    def __init__(self, cohort: Background, exposure: np.ndarray) -> None:
        self.cohort = cohort
        self.absent = np.isnan(exposure)
        self.present = (~self.absent).astype(np.float32)
        self.n = cohort.n - int(np.count_nonzero(self.absent))
        # The basis's products, from whichever of the two sets of people is smaller.
        most = 2 * self.n > cohort.n
        rows = cohort.basis.take(np.flatnonzero(self.absent == most), axis=1).astype(float)
        self.gram = np.eye(len(rows)) - rows @ rows.T if most else rows @ rows.T
        self._rotation = whitener(self.gram, smallest=1e-6 * self.n / cohort.n + 3e-7 * most)
        self.df = self.n - len(self._rotation)

    def slopes(self, products: np.ndarray) -> np.ndarray:
        """Return the least-squares slopes on the basis of whatever has these products with it."""
        return products @ self._rotation.T @ self._rotation

    def residualise(self, values: np.ndarray, products: np.ndarray) -> np.ndarray:
        """Remove the covariates in place from (m, n) `values`, given their `products` with the basis."""
        slopes = self.slopes(products).astype(np.float32)
        for people in self.cohort.chunks:
            values[:, people] -= multiply(slopes, self.cohort.basis[:, people])
            values[:, people] *= self.present[people]
        return values

    def balance(self, score: np.ndarray, products: np.ndarray) -> list[Balance]:
        """Relate an (n,) score with these `products` with the basis to each covariate by itself."""
        cohort, gram = self.cohort, self.gram
        squares = float(score @ score) - products[0] ** 2 / gram[0, 0]
        if not squares > ROUNDING * products[0] ** 2 / gram[0, 0]:
            return []
        means = gram[1:, 0] / gram[0, 0]
        cross = cohort.loadings @ (products[1:] - means * products[0])
        spread = cohort.loadings @ (gram[1:, 1:] - np.outer(means, gram[0, 1:])) @ cohort.loadings.T
        variance = None
        if cohort.labels is not None and len(cross):
            terms = cohort.basis[1:] - (means[:, None] * cohort.n**-0.5).astype(np.float32)
            terms *= score - np.float32(products[0] / gram[0, 0] * cohort.n**-0.5) * self.present
            variance = cohort.loadings @ cohort.sandwich(terms) @ cohort.loadings.T
        found = []
        for name, index in cohort.columns_of.items():
            block = (index[:, None], index)
            rotation = _block_whitener(spread[block], 1e-5 * self.n / cohort.n)
            df, whitened = len(rotation), rotation @ cross[index]
            if not 0 < df < self.n - 1:
                continue
            r2 = min(float(whitened @ whitened / squares), 1)
            if variance is None:
                p = fdtrc(df, self.n - df - 1, r2 / df / max(1 - r2, 1e-300) * (self.n - df - 1))
            else:
                z = _block_whitener(rotation @ variance[block] @ rotation.T, 0) @ whitened
                p = chdtrc(df, z @ z)
            r = np.copysign(r2**0.5, cross[index[0]] if len(index) == 1 else 1)
            found.append(Balance(covariate=name, r=float(r), df=df, p=float(p)))
        return found


class Variants:
    """K variants among the `people`. `gram` holds the products of their residuals on the covariates."""

    def __init__(self, people: Measured, calls: np.ndarray) -> None:
        self.people, self.calls = people, calls
        self._values, self._residualised = _centred(calls, people), False
        self.products = multiply(self._values, people.cohort.basis.T).astype(float)
        raw = multiply(self._values, self._values.T).astype(float)
        self.gram = raw - people.slopes(self.products) @ self.products.T
        self.varies = self.gram.diagonal() > ROUNDING * raw.diagonal()
        self.gram *= np.outer(self.varies, self.varies)

    def residuals(self) -> np.ndarray:
        """(K, n). They take the place of the values, and most checks of a score do without them."""
        if not self._residualised:
            self.people.residualise(self._values, self.products)
            self._residualised = True
        return self._values

    def residual_scores(self, weights: np.ndarray) -> np.ndarray:
        """(m, n), for (m, K) weights."""
        scores = multiply(weights.astype(np.float32), self._values)
        return scores if self._residualised else self.people.residualise(scores, weights @ self.products)

    def score(self, weights: np.ndarray) -> np.ndarray:
        """(n,), with the covariates left in."""
        score = weights.astype(np.float32) @ self._values
        if self._residualised:
            slopes = self.people.slopes(weights @ self.products).astype(np.float32)
            score += slopes @ self.people.cohort.basis * self.people.present
        return score

    def first_stage(self, exposure: np.ndarray) -> np.ndarray:
        """Each variant's slope with the exposure, up to a common factor."""
        centred = np.where(self.people.absent, 0, exposure - np.nanmean(exposure))
        products = self.residuals() @ (centred / (np.abs(centred).max() or 1)).astype(np.float32)
        return products / np.where(self.varies, self.gram.diagonal(), np.inf)


def _centred(calls: np.ndarray, people: Measured) -> np.ndarray:
    """Return (K, n) values less their means, and zero where the call or the exposure is missing."""
    values, ones = np.empty(calls.shape, dtype=np.float32), np.ones_like(people.present)
    for row, called in zip(values, calls, strict=True):
        missing = np.flatnonzero(called < 0 if calls.dtype.kind == "i" else np.isnan(called))
        row[:] = called
        row[missing] = 0
        row -= np.float32(row @ ones / max(len(row) - len(missing), 1))
        row[missing] = 0
        row *= people.present
    return values


def _block_whitener(gram: np.ndarray, smallest: float) -> np.ndarray:
    """Most covariates have one column, and a call of LAPACK for each would double a small check's time."""
    if len(gram) == 1:
        return gram**-0.5 if gram[0, 0] > smallest else gram[:0]
    return whitener(gram, smallest=smallest)
