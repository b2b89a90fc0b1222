"""An exposure's instrument, as the values for each person that are summed against every disease."""

from typing import NamedTuple

import numpy as np

from screenmr.stats.clusters import Rows
from screenmr.stats.inference.saddlepoint import binned_law
from screenmr.stats.instrument import Exposure
from screenmr.stats.residuals import ResidualExposure, ResidualVariants, fitted_to_own
from screenmr.stats.sample import columns_at

# Below this many people, a variance that depends on the covariates may go unseen.
_ENOUGH_TO_TELL = 20_000
# A change in a variant's variance, for each SD of the covariates, that moves its error by under 1%.
_IMMATERIAL = 0.02


class Terms(NamedTuple):
    """Arrays whose rows are summed against three things: R, w, and whether a person has the outcome."""

    by_residual: np.ndarray
    by_weight: np.ndarray
    by_person: np.ndarray


class InstrumentTerms:
    """L exposures, the screened one first, with an allele score for each and the K variants of all.

    `columns` (2L, n) has the exposures' residuals and then the scores', each of unit mean square. Score l
    weights the variants' residuals by `weights[:, l]`; that of debiased IVW then leaves each person out.
    """

    def __init__(self, exposure: Exposure, trait: ResidualExposure) -> None:
        self.trait, self.count, clusters = trait, len(trait.traits), trait.sample.clusters
        self.variants = variants = ResidualVariants(exposure, trait)
        self.k, self.debiased = variants.k, variants.debiased
        scores, self.weights = variants.scores
        del variants.scores  # `columns` holds them from here on
        self.columns = np.concatenate([trait.traits, scores])
        scores = self.columns[self.count :]
        if self.debiased:
            first_stages = variants.first_stages[:, None]
            own = fitted_to_own(
                variants.residuals, trait.x, variants.precision, clusters, variants.chunk_size
            )
            self.scale = trait.standardise(variants.sums(first_stages)[0] - own, scores[0])
            self.weights = first_stages / (self.scale or np.inf)
        # Variants of even variance have the score's mean weight, and need no sums of their own against it.
        self.weighted = 0 if self.k == 1 or _evenly_spread(variants) else self.k

        combined = scores[0]
        if self.count > 1:
            combined = self.combination((scores @ trait.traits.T)[None])[0] @ scores
            trait.standardise(combined, combined)
        self.combined = combined  # T, were no pair to lack anyone
        self.law, self.skewness = binned_law(combined[trait.present]), trait.skewness(combined)
        self.sharing = clusters.sharing(combined)

    @staticmethod
    def combination(first_stage: np.ndarray) -> np.ndarray:
        """Return (B, L) multiples of the scores that sum to one unrelated to all but the first exposure.

        `first_stage` (B, L, L) has the products of the scores, in rows, with the exposures. The multiples
        are the cofactors of its first column, which is never read.
        """
        rest, count = first_stage[:, :, 1:], first_stage.shape[1]
        return np.column_stack([(-1) ** i * np.linalg.det(np.delete(rest, i, axis=1)) for i in range(count)])

    def sizes(self) -> list[int]:
        """Return how many values `write` gives each person, in each of the three arrays of Terms."""
        count, k = self.count, self.k
        by_person = 2 * count + 4 * count**2 + k * (2 + count)
        return [k + self.debiased, count * (2 * count - 1) + self.weighted, by_person]

    def write(self, rows: Rows, out: Terms) -> None:
        """Fill the Terms of these rows. With x the exposures, z the scores and c both, they are in order:

        by residual: g, and z if debiased, since no other score is more than a sum of the variants;
        by weight: z times each of c but the first, and g^2 for the `weighted` variants;
        by person: c, c c', g, g^2 and g x.
        """
        count, k, pairs = self.count, self.k, self.count * (2 * self.count - 1)
        c, g = columns_at(self.columns, rows), self.variants.residuals(rows, out.by_residual[:k])
        if self.debiased:
            out.by_residual[k] = c[1]
        np.multiply(c[count:, None], c[1:], out=out.by_weight[:pairs].reshape(count, 2 * count - 1, -1))
        if self.weighted:
            np.multiply(g, g, out=out.by_weight[pairs:])
        if len(out.by_person):
            first, square, rest = 2 * count, 2 * count + 4 * count**2, out.by_person[-k * (2 + count) :]
            out.by_person[:first], rest[:k] = c, g
            np.multiply(c[:, None], c, out=out.by_person[first:square].reshape(first, first, -1))
            np.multiply(g, g, out=rest[k : 2 * k])
            np.multiply(g[:, None], c[:count], out=rest[2 * k :].reshape(k, count, -1))

    def totals(self) -> np.ndarray:
        """Return the sums of `by_person` over everyone."""
        c, along = self.columns, self.variants.products.with_traits
        return np.concatenate(
            [np.zeros(len(c)), (c @ c.T).ravel(), np.zeros(self.k), self.variants.squares, along.ravel()]
        )


def _evenly_spread(variants: ResidualVariants) -> bool:
    """Return whether every variant's variance is shown to be the same whatever the covariates."""
    trait, basis = variants.exposure, variants.exposure.sample.basis
    if trait.count < _ENOUGH_TO_TELL:
        return False
    along, fourth = np.zeros((variants.k, len(basis))), np.zeros(variants.k)
    for rows in variants.chunks():
        g = variants.residuals(rows)
        g *= g
        along += g @ columns_at(basis, rows).T
        fourth += np.einsum("kn,kn->k", g, g)
    mean = variants.squares / trait.count
    explained = np.einsum("kr,kr->k", along @ trait.inverse, along) - trait.count * mean**2
    chance = (fourth / trait.count - mean**2) * (np.sqrt(trait.rank) + 3) ** 2
    return bool(
        np.all(~variants.usable | (explained < np.maximum(chance, trait.count * (_IMMATERIAL * mean) ** 2)))
    )
