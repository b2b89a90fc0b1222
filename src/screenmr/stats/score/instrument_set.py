"""An exposure's variants and the one instrument made of them, laid out for sums against many diseases."""

from typing import NamedTuple

import numpy as np

from screenmr.stats.fit.design import EXPLAINED
from screenmr.stats.inference.saddlepoint import binned_law
from screenmr.stats.ld_blocks import ld_blocks, within_blocks
from screenmr.stats.score.adjusted_trait import AdjustedTrait, skewness
from screenmr.stats.score.score_inputs import Rows, ScoreExposure, chunks, columns_at

_CHUNK_CELLS = 2**18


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
        self._calls = [np.ascontiguousarray(one.genotypes.T) for one in members if one.genotypes is not None]
        self._means = [_means(calls) for calls in self._calls]
        self.own, self.k = len(self._calls[0]), sum(map(len, self._calls))
        self.is_score = exposure.weights is not None or self.own == 1
        self.debiased = exposure.debiased and not self.is_score
        self.columns = np.empty((2 * self.count, trait.background.n))
        self.columns[: self.count] = [trait.x, *(trait.standardised(one.values)[0] for one in members[1:])]
        self.adjusting = [one.values for one in members[1:]]

        basis = trait.background.basis
        gram, along, self._gx = (np.zeros((self.k, size)) for size in (self.k, len(basis), self.count))
        for rows in self._chunks():
            g = self._dosages(rows)
            g *= trait.present[rows]
            gram += g @ g.T
            along += g @ columns_at(basis, rows).T
            self._gx += g @ columns_at(self.columns[: self.count], rows).T
        self._slopes = along @ trait.inverse
        self.gram = gram - self._slopes @ along.T
        self.usable = self.gram.diagonal() > 100 * EXPLAINED * gram.diagonal()
        self.gram *= np.outer(self.usable, self.usable)
        self.blocks = ld_blocks(self.gram, trait.count)

        self.weights = np.zeros((self.k, self.count))
        if self.is_score:
            owner = np.repeat(np.arange(self.count), [len(calls) for calls in self._calls])
            given = [np.ones(1) if one.weights is None else one.weights for one in members]
            self.weights[np.arange(self.k), owner] = np.concatenate(given) * self.usable
        else:
            np.divide(self._gx[:, 0], self.gram.diagonal(), out=self.weights[:, 0], where=self.usable)
        scores = np.zeros((self.count, trait.background.n))
        for rows in self._chunks():
            scores[:, rows] = self.weights.T @ self._dosages(rows)
        if self.debiased:
            scores[0] -= self._own_part()
        scales = np.empty(self.count)
        for i, score in enumerate(scores):
            self.columns[self.count + i], scales[i] = trait.standardised(score)
        self.scale = scales[0]
        self.weights /= np.where(scales > 0, scales, np.inf)

        combined = self.columns[self.count]
        if self.count > 1:
            first_stage = self.columns[self.count :] @ self.columns[: self.count].T
            combined = trait.standardised(
                self.combination(first_stage[None])[0] @ self.columns[self.count :]
            )[0]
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
        return [count + k, count * (2 * count - 1) + k, 2 * count + 4 * count**2 + k * (2 + count)]

    def write(self, rows: Rows, out: Terms) -> None:
        """Fill the Terms of these rows. With x the exposures, z the scores and c both, they are in order:

        z, g by residual; z times c less the first exposure, g^2 by weight; c, c c', g, g^2, g x by person.
        """
        count, k = self.count, self.k
        c, g = columns_at(self.columns, rows), self._dosages(rows, out.by_residual[count:])
        g -= self._slopes @ columns_at(self.trait.background.basis, rows)
        g *= self.trait.present[rows]
        out.by_residual[:count] = c[count:]
        np.multiply(c[count:, None], c[1:], out=out.by_weight[:-k].reshape(count, 2 * count - 1, -1))
        np.multiply(g, g, out=out.by_weight[-k:])
        if len(out.by_person):
            products = [(c[:, None] * c), (g[:, None] * c[:count])]
            square, gx = (one.reshape(-1, c.shape[1]) for one in products)
            np.concatenate([c, square, g, out.by_weight[-k:], gx], out=out.by_person)

    def totals(self) -> np.ndarray:
        """Return the sums of `by_person` over everyone."""
        c = self.columns
        return np.concatenate(
            [np.zeros(len(c)), (c @ c.T).ravel(), np.zeros(self.k), self.gram.diagonal(), self._gx.ravel()]
        )

    def varies(self, j: int, rows: np.ndarray) -> bool:
        """Return whether variant j takes two values among the (n,) mask."""
        dosages = self._variant(j)[rows & self.trait.present]
        return bool(len(dosages) and dosages.min() < dosages.max())

    def _variant(self, j: int) -> np.ndarray:
        owner = int(np.searchsorted(np.cumsum([len(calls) for calls in self._calls]), j, side="right"))
        j -= sum(map(len, self._calls[:owner]))
        calls = self._calls[owner][j]
        return np.where(_missing(calls), self._means[owner][0][j], calls.astype(float))

    def _own_part(self) -> np.ndarray:
        """Return what each person's own cluster adds to their IVW instrument, through the first stages."""
        trait, part = self.trait, np.zeros(self.trait.background.n)
        for j in np.flatnonzero(self.usable):
            g = (self._variant(j) - self._slopes[j] @ trait.background.basis) * trait.present
            own, families = g * trait.x, trait.background.families
            part += g * (families.totals(own) if families else own) / self.gram[j, j]
        return part

    def _chunks(self) -> list[Rows]:
        return list(chunks(self.trait.present, int(np.clip(_CHUNK_CELLS // self.k, 512, 16384))))

    def _dosages(self, rows: Rows, out: np.ndarray | None = None) -> np.ndarray:
        """Return (K, rows) dosages, a missing call taking its variant's mean."""
        parts = [columns_at(calls, rows) for calls in self._calls]
        out = np.empty((self.k, parts[0].shape[1])) if out is None else out
        end = 0
        for part, (means, gaps) in zip(parts, self._means, strict=True):
            start, end = end, end + len(part)
            out[start:end] = part
            if gaps:
                at = np.flatnonzero(_missing(part))
                out[start:end].reshape(-1)[at] = means[at // part.shape[1]]
        return out


def _missing(calls: np.ndarray) -> np.ndarray:
    return calls < 0 if calls.dtype == np.int8 else np.isnan(calls)


def _means(calls: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return each variant's mean where it has missing calls, and whether any has."""
    means, gaps = np.zeros(len(calls)), False
    for j, row in enumerate(calls):
        missing = _missing(row)
        if missing.any():
            called = row[~missing]
            means[j], gaps = called.sum(dtype=float) / max(len(called), 1), True
    return means, gaps
