"""An exposure and its variants with the covariates removed, among the people of a sample who have it.

Every model and every check of an instrument starts from these. Arrays run over the sample's n people, and
are zero for those who lack the exposure, since a zero adds nothing to a sum.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from screenmr.stats.clusters import Clusters, Rows
from screenmr.stats.instrument import Exposure, is_binary
from screenmr.stats.ld import Linkage
from screenmr.stats.linalg import pseudo_inverse
from screenmr.stats.sample import Sample, centre, chunks, columns_at

# A variable that keeps less than this share of its variance after the covariates is a function of them.
EXPLAINED = 1e-12
_CHUNK_CELLS = 2**17


class ResidualExposure:
    """`traits` (L, n) are the exposure, `x`, and those that it is adjusted for, each of mean square 1.

    They are `present` in the `count` people who have them all. `scale` is the unit of x: 0 if it is constant.
    """

    def __init__(self, sample: Sample, exposure: Exposure) -> None:
        self.sample = sample
        values, *self.adjusting = (sample.take(one.values) for one in (exposure, *exposure.adjust_for))
        self.present = values == values
        for other in self.adjusting:
            self.present &= other == other
        self.count, self._absent = int(np.count_nonzero(self.present)), np.flatnonzero(~self.present)
        self.exposed = (values == 1) & self.present if is_binary(exposure.values) else None

        self.gram = sample.basis_products(self.present)
        eigenvalues, vectors = np.linalg.eigh(self.gram[None])
        kept = eigenvalues > 1e-10 * eigenvalues[:, -1:]
        self.inverse, self.rank = pseudo_inverse(eigenvalues, vectors, kept)[0], int(kept.sum())
        self.df = self.count - self.rank
        self.traits = np.empty((1 + len(self.adjusting), sample.n))
        self.scale, *_ = map(self.standardise, (values, *self.adjusting), self.traits)
        self.x = self.traits[0]

    def standardise(self, values: np.ndarray, out: np.ndarray) -> float:
        """Write the residual of (n,) values, of mean square 1, and return its unit: 0 if nothing is left."""
        whole, basis = centre(values, self.present, out), self.sample.basis
        out -= (basis @ out @ self.inverse) @ basis
        out[self._absent] = 0
        left = out @ out
        scale = float(np.sqrt(left / self.count)) if left > EXPLAINED * whole else 0.0
        out *= 1 / scale if scale else 0
        return scale

    def skewness(self, standardised: np.ndarray) -> float:
        return float((standardised * standardised) @ standardised / max(self.count, 1))

    @cached_property
    def sharing(self) -> np.ndarray:
        """How alike relatives are in x."""
        return self.sample.clusters.sharing(self.x)


class VariantProducts(NamedTuple):
    """The sums of products of K variants, each less its usual call, before the covariates are removed."""

    own: np.ndarray  # (K, K)
    with_basis: np.ndarray  # (K, r)
    with_traits: np.ndarray  # (K, L)


class ResidualVariants:
    """The K variants of an exposure's instrument, then those of the traits that it is adjusted for.

    They stay as they were stored, and are freed of the covariates a few people at a time. Pass the `products`
    of an earlier one as `known`, to spare that pass.
    """

    def __init__(
        self, exposure: Exposure, residual: ResidualExposure, known: VariantProducts | None = None
    ) -> None:
        self.exposure, instruments = residual, exposure.instruments()
        self._weights = [one.weights for one in instruments]
        self.genotypes = [
            replace(one.genotypes, stored=residual.sample.take(one.genotypes.stored)) for one in instruments
        ]
        self.counts = [one.size for one in instruments]
        self.own, self.k = self.counts[0], sum(self.counts)
        self.is_score = instruments[0].weights is not None or len(self.counts) > 1
        self.debiased = instruments[0].debiased and not self.is_score and self.k > 1

        self.products = products = known or self._products()
        self._slopes = products.with_basis @ residual.inverse
        gram = products.own - self._slopes @ products.with_basis.T
        self.usable = gram.diagonal() > 100 * EXPLAINED * products.own.diagonal()
        gram *= np.outer(self.usable, self.usable)
        self.squares = gram.diagonal()
        self.precision = 1 / np.where(self.usable, self.squares, np.inf)
        self.first_stages = products.with_traits[:, 0] * self.precision
        # The parts of a score lie on different chromosomes.
        apart = [one.partial_scores for one in instruments] == [True]
        self.linkage = (
            Linkage(gram, np.arange(self.k), residual.count) if apart else Linkage.of(gram, residual.count)
        )

    @cached_property
    def scores(self) -> tuple[np.ndarray, np.ndarray]:
        """Each trait's (L, n) allele score, of mean square 1, and the variants' (K, L) weights in these.

        Under IVW the weights are the variants' first stages.
        """
        if self.is_score:
            given = [np.ones(1) if one is None else one for one in self._weights]
            weights = np.eye(len(given)).repeat(self.counts, axis=0) * np.concatenate(given)[:, None]
        else:
            weights = self.first_stages[:, None]
        weights = weights * self.usable[:, None]
        scores = self.sums(weights)
        squares = np.einsum("ln,ln->l", scores, scores)
        # Copies of a variant with opposite weights leave only rounding.
        left = squares > EXPLAINED * (self.squares @ weights**2)
        factors = np.sqrt(self.exposure.count / np.where(left, squares, np.inf))
        scores *= factors[:, None]
        return scores, weights * factors

    def sums(self, weights: np.ndarray, *, adjusted: bool = True) -> np.ndarray:
        """Return the (m, n) sums of the variants with (K, m) weights, `adjusted` for covariates or not."""
        sums, exposure = np.zeros((weights.shape[1], self.exposure.sample.n)), self.exposure
        for rows in self.chunks():
            sums[:, rows] = weights.T @ self._centred(rows)
        if adjusted:
            sums -= weights.T @ self._slopes @ exposure.sample.basis
            sums *= exposure.present
        return sums

    def residuals(self, rows: Rows, out: np.ndarray | None = None) -> np.ndarray:
        """Return the variants' (K, rows) residuals."""
        g = self._centred(rows, out, masked=False)
        g -= self._slopes @ columns_at(self.exposure.sample.basis, rows)
        g *= self.exposure.present[rows].astype(float)
        return g

    def residual(self, j: int) -> np.ndarray:
        """Return the (n,) residual of the exposure's j-th variant."""
        genotypes, exposure = self.genotypes[0], self.exposure
        centred = genotypes.dosages(j) - np.rint(genotypes.means[j])
        return (centred - self._slopes[j] @ exposure.sample.basis) * exposure.present

    def varies(self, j: int, among: np.ndarray) -> bool:
        """Return whether the j-th variant takes two values in an (n,) mask."""
        owner = int(np.searchsorted(np.cumsum(self.counts), j, side="right"))
        dosages = self.genotypes[owner].dosages(j - sum(self.counts[:owner]))[among & self.exposure.present]
        return bool(len(dosages) and dosages.min() < dosages.max())

    @property
    def chunk_size(self) -> int:
        """How many people's variants fit the processor's cache."""
        return int(np.clip(_CHUNK_CELLS // self.k, 512, 8192))

    def chunks(self) -> list[Rows]:
        return list(chunks(self.exposure.present, self.chunk_size))

    def _products(self) -> VariantProducts:
        others = (self.exposure.sample.basis, self.exposure.traits)
        sums = [np.zeros((self.k, size)) for size in (self.k, *map(len, others))]
        for rows in self.chunks():
            g = self._centred(rows)
            for total, right in zip(sums, (g, *(columns_at(one, rows) for one in others)), strict=True):
                total += g @ right.T
        if not np.isfinite(sums[0]).all():
            raise ValueError("a genotype is infinite, or too large to square: use NaN if missing")
        return VariantProducts(*sums)

    def _centred(self, rows: Rows, out: np.ndarray | None = None, *, masked: bool = True) -> np.ndarray:
        """Return (K, rows) dosages less each variant's usual call, which keeps the digits of their sums."""
        present, end = self.exposure.present[rows], 0
        out = np.empty((self.k, len(present))) if out is None else out
        for genotypes in self.genotypes:
            part, usual = columns_at(genotypes.stored, rows), np.rint(genotypes.means)
            own, end = out[end : end + len(part)], end + len(part)
            # Hard calls stay in bytes for as long as they can.
            centred = part - (usual.astype(np.int8) if genotypes.hard_calls else usual)[:, None]
            if masked:
                centred *= present.view(np.int8)
            own[:] = centred
            if not genotypes.complete:
                variant, person = np.divmod(np.flatnonzero(genotypes.missing(part)), len(present))
                own[variant, person] = (genotypes.means - usual)[variant] * present[person]
        return out


def fitted_to_own(
    residuals: Callable[[Rows], np.ndarray],
    x: np.ndarray,
    precision: np.ndarray,
    clusters: Clusters,
    limit: int,
) -> np.ndarray:
    """Return the part of each person's IVW instrument that their own cluster's exposure put there.

    That is sum_j g_j (the cluster's part of g_j'x) / g_j'g_j, with (K, rows) `residuals` g and (K,)
    `precision` 1 / g'g. Removing it debiases IVW, as in Angrist, Imbens and Krueger (1999), J. Applied
    Econometrics 14:57.
    """
    own = np.empty(len(x))
    for group in clusters.groups(limit):
        g = residuals(group.rows)
        own[group.rows] = precision @ (g * group.shared(g * x[group.rows]))
    return own
