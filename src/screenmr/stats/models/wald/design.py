"""An exposure and its instrument laid out as one matrix, which serves every pattern of missing outcomes."""

from functools import cached_property

import numpy as np

from screenmr.stats.instrument import Exposure
from screenmr.stats.kernels.layout import Buckets, aligned, pack
from screenmr.stats.kernels.loops import loops
from screenmr.stats.models.wald.outcomes import invert_basis
from screenmr.stats.residuals import ResidualExposure, ResidualVariants, VariantProducts
from screenmr.stats.sample import Sample

# Fewer variants than this share a vector with the exposure and its allele score, at no cost.
BUCKETS_FROM = 7
# Buckets hold variants as they are, so one that keeps less than this share would lose digits in every pair.
_MOSTLY_EXPLAINED = 1e-2
# So few own columns would leave most of a vector idle, so the vectors run along the covariates instead.
_FEW_COLUMNS = 4


class Design:
    """The (n, columns) matrix `z` = [covariate basis, traits, their allele scores, variants].

    The traits are the exposure and those that it is adjusted for. The `k` instruments are their allele scores
    or else the variants, which IVW combines. All but the basis are residuals on it, of mean square 1, and are
    called the design's own columns. Rows that lack a trait are zero.

    Unless it must be `dense`, a design holds many hard calls in `buckets` in place of z. They are own columns
    too, but neither residuals nor scaled.
    """

    def __init__(
        self, sample: Sample, exposure: Exposure, *, dense: bool = False, known: VariantProducts | None = None
    ) -> None:
        self.sample, self.rank, self.exposure = sample, sample.rank, ResidualExposure(sample, exposure)
        self.rows, self.traits = pack(self.exposure.present), len(self.exposure.traits)
        self.buckets, self.k, self.is_score, leading = None, 0, False, [self.exposure.traits]
        self.alleles, self.usable = np.empty(0), self.exposure.traits.any(axis=1)
        if exposure.instrument:
            self.variants = variants = ResidualVariants(exposure, self.exposure, known)
            self.linkage, self.is_score = variants.linkage, variants.is_score
            self.k = self.traits if self.is_score else variants.k
            leading += [variants.scores[0]] if self.is_score else []
            self.usable = np.concatenate([*(one.any(axis=1) for one in leading), variants.usable])
            # The alleles in one unit of each variant's column.
            self.alleles = np.sqrt(np.where(variants.usable, variants.squares / max(self.linkage.n, 1), 1))
            if not dense and _suits_buckets(variants):
                self.buckets, self.alleles = Buckets(variants.genotypes), np.ones(variants.k)

        # Places among the own columns. The exposure's variants come before those of the other traits.
        self.instrument_columns = slice(self.traits, self.traits + self.k)
        self.variant_columns = slice(sum(map(len, leading)), len(self.usable))
        self.z = self._matrix(np.concatenate(leading))
        # The columns whose products with all the others a pair needs.
        self.lead = self.rank + self.traits + (self.k if self.traits > 1 else 0)
        self.with_lead, self.squares = (sums[0] for sums in self.products(self.rows[None]))

    def products(self, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the own columns' (S, lead, own) products and (S, own) squares, over (S, words) sets."""
        r, z = self.rank, self.z
        if z.shape[1] - r <= _FEW_COLUMNS:
            whole = loops().set_products(sets, z[:, r:], z)[0]
            products = whole[:, :, : self.lead].transpose(0, 2, 1)
            squares = np.einsum("bkk->bk", whole[:, :, r:]).copy()
        else:
            products, squares = loops().set_products(sets, z[:, : self.lead], z[:, r:])
        if self.buckets:
            first, second = loops().bucket_products(sets, self.buckets, z[:, : self.lead])
            products = np.concatenate([products, first.transpose(0, 2, 1)], axis=2)
            squares = np.hstack([squares, second[:, :, 0]])  # the first column of z is the intercept
        return products, squares

    @cached_property
    def weights(self) -> np.ndarray:
        """(variants, traits): the columns of the allele scores in terms of those of the variants."""
        return self.variants.scores[1] * self.alleles[:, None]

    @cached_property
    def nullity(self) -> int:
        """The number of directions of the basis that vanish in these rows, as sex does within one sex."""
        _, nullity, doubtful = invert_basis(self.sample, self.exposure.gram[None], self.rows[None])
        return 0 if doubtful[0] else int(nullity[0])

    @cached_property
    def skewness(self) -> float:
        """The skewness of the exposure's allele score, or IVW's instrument, turned to raise the exposure."""
        instrument = self.variants.scores[0][0]
        return float(np.sign(instrument @ self.exposure.x)) * self.exposure.skewness(instrument)

    def _matrix(self, leading: np.ndarray) -> np.ndarray:
        first, held = self.rank + len(leading), 0 if self.buckets else len(self.alleles)
        z = aligned(self.sample.n, first + held)
        z[:, : self.rank], z[:, self.rank : first] = self.sample.by_person, leading.T
        for rows in self.variants.chunks() if held else ():
            z[rows, first:] = self.variants.residuals(rows).T * (self.variants.usable / self.alleles)
        z[np.flatnonzero(~self.exposure.present)] = 0
        return z


def _suits_buckets(variants: ResidualVariants) -> bool:
    kept = (variants.squares >= _MOSTLY_EXPLAINED * variants.products.own.diagonal()).all()
    return bool(kept) and variants.k >= BUCKETS_FROM and all(one.hard_calls for one in variants.genotypes)
