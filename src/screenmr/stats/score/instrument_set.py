"""An exposure's variants and the one instrument made of them, laid out for sums against many diseases."""

from typing import NamedTuple

import numpy as np

from screenmr.stats.fit.design import EXPLAINED
from screenmr.stats.inference.saddlepoint import binned_law
from screenmr.stats.ld import ld_blocks, within_blocks
from screenmr.stats.score.adjusted_trait import AdjustedTrait, skewness
from screenmr.stats.score.score_inputs import Rows, ScoreExposure, columns_at
from screenmr.stats.score.variant_rows import VariantRows


class Terms(NamedTuple):
    """Arrays whose rows are summed against three things: R, w, and whether a person has the outcome."""

    by_residual: np.ndarray
    by_weight: np.ndarray
    by_person: np.ndarray


class InstrumentSet:
    """L exposures, the screened one first, with a score for each and the K variants of all.

    `columns` (2L, n) has the exposures' residuals and then the scores', each of unit mean square. Score l
    weights the variants' residuals by `weights[:, l]`; that of debiased IVW then leaves each person out.
    """

    def __init__(self, exposure: ScoreExposure, trait: AdjustedTrait) -> None:
        members = (exposure, *exposure.adjust_for)
        self.trait, self.count = trait, len(members)
        self.adjusting = [one.values for one in exposure.adjust_for]
        self.columns = np.empty((2 * self.count, trait.background.n))
        exposures, scores = np.split(self.columns, 2)
        exposures[:] = [trait.x, *(trait.standardised(values)[0] for values in self.adjusting)]
        genotypes = [one.genotypes for one in members if one.genotypes is not None]
        self.variants = variants = VariantRows(genotypes, trait, exposures)
        self.own, self.k, self.gram = variants.counts[0], variants.k, variants.gram
        self.is_score = exposure.weights is not None or self.own == 1
        self.debiased = exposure.debiased and not self.is_score
        self.blocks = ld_blocks(self.gram, trait.count)

        self.weights = np.zeros((self.k, self.count))
        if self.is_score:
            given = np.concatenate([np.ones(1) if one.weights is None else one.weights for one in members])
            owner = np.repeat(np.arange(self.count), variants.counts)
            self.weights[np.arange(self.k), owner] = given * variants.usable
        else:
            np.divide(
                variants.along[:, 0], self.gram.diagonal(), out=self.weights[:, 0], where=variants.usable
            )
        # Variants of even variance have the score's mean weight, and need no sums of their own against it.
        self.weighted = 0 if variants.scores(self.weights, scores) or self.k == 1 else self.k
        scales = np.sqrt(np.einsum("ln,ln->l", scores, scores) / max(trait.count, 1))
        # Copies of a variant with opposite weights leave only rounding.
        scales *= scales**2 * trait.count > EXPLAINED * (self.gram.diagonal() @ self.weights**2)
        if self.debiased:
            scores[0], scales[0] = trait.standardised(scores[0] - variants.own_part())
        else:
            scores *= 1 / np.where(scales > 0, scales, np.inf)[:, None]
        self.scale = scales[0]
        self.weights /= np.where(scales > 0, scales, np.inf)

        combined = scores[0]
        if self.count > 1:
            combined = trait.standardised(self.combination((scores @ exposures.T)[None])[0] @ scores)[0]
        self.law, self.skewness = binned_law(combined[trait.rows]), skewness(combined, trait.count)
        families = trait.background.families
        self.sharing = families.sharing(combined) if families else np.empty(0)

    @staticmethod
    def combination(first_stage: np.ndarray) -> np.ndarray:
        """Return (B, L) multiples of the scores that sum to one unrelated to all but the first exposure.

        `first_stage` (B, L, L) has the products of the scores, in rows, with the exposures. The multiples
        are the cofactors of its first column, which is never read.
        """
        rest, count = first_stage[:, :, 1:], first_stage.shape[1]
        return np.column_stack([(-1) ** i * np.linalg.det(np.delete(rest, i, axis=1)) for i in range(count)])

    @property
    def independent(self) -> float:
        """The sum of the variants' squared correlations within blocks: their number, without LD."""
        return float(np.sum(within_blocks(self.gram, self.blocks) ** 2))

    def facts(self) -> dict[str, np.ndarray]:
        """Return what the tests and the report need to know of the exposure and its own variants."""
        trait, gram = self.trait, self.gram[: self.own, : self.own]
        blocks = self.blocks if self.count == 1 else ld_blocks(gram, trait.count)
        xx, rows = np.array(trait.count * trait.scale**2), np.array(trait.count)
        return {"law": self.law, "blocks": blocks, "gram": gram, "xx": xx, "rows": rows}

    def sizes(self) -> list[int]:
        """Return how many rows each of the Terms has."""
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
        c, along = self.columns, self.variants.along
        return np.concatenate(
            [np.zeros(len(c)), (c @ c.T).ravel(), np.zeros(self.k), self.gram.diagonal(), along.ravel()]
        )
