"""Variants kept as they are stored, and freed of the covariates a few people at a time."""

from collections.abc import Sequence

import numpy as np

from screenmr.stats.fit.design import EXPLAINED
from screenmr.stats.fit.imputed import imputed
from screenmr.stats.score.adjusted_trait import AdjustedTrait
from screenmr.stats.score.score_inputs import Rows, chunks, columns_at

_CHUNK_CELLS = 2**17
# Below this many people, a variance that depends on the covariates may go unseen.
_ENOUGH_TO_TELL = 20_000
# A change in a variant's variance, for each SD of the covariates, that moves its error by under 1%.
_IMMATERIAL = 0.02


class VariantRows:
    """K variants on a trait's people. `gram` (K, K) and `along` (K, L) are products of their residuals."""

    def __init__(self, genotypes: Sequence[np.ndarray], trait: AdjustedTrait, columns: np.ndarray) -> None:
        """Take (n, any) arrays side by side, and the (L, n) residual `columns` that `along` is wanted for."""
        self.trait, self._calls = trait, [imputed(np.ascontiguousarray(one.T)) for one in genotypes]
        self.counts = [len(calls.stored) for calls in self._calls]
        self.k = k = sum(self.counts)
        basis = trait.background.basis
        gram, fitted, self.along = (np.zeros((k, size)) for size in (k, len(basis), len(columns)))
        for rows in self._chunks():
            g = self._dosages(rows)
            g *= trait.present[rows].astype(float)
            gram += g @ g.T
            fitted += g @ columns_at(basis, rows).T
            self.along += g @ columns_at(columns, rows).T
        self._slopes = fitted @ trait.inverse
        self.gram = gram - self._slopes @ fitted.T
        self.usable = self.gram.diagonal() > 100 * EXPLAINED * gram.diagonal()
        self.gram *= np.outer(self.usable, self.usable)

    def residuals(self, rows: Rows, out: np.ndarray | None = None) -> np.ndarray:
        """Return (K, rows) residuals, 0 where the trait is missing."""
        g = self._dosages(rows, out)
        g -= self._slopes @ columns_at(self.trait.background.basis, rows)
        g *= self.trait.present[rows].astype(float)
        return g

    def scores(self, weights: np.ndarray, out: np.ndarray) -> bool:
        """Write the (L, n) sums of the residuals with (K, L) weights.

        Returns whether every variant's variance is shown to be the same whatever the covariates.
        """
        trait, basis = self.trait, self.trait.background.basis
        along, fourth = np.zeros((self.k, len(basis))), np.zeros(self.k)
        out[:] = 0
        for rows in self._chunks():
            g = self.residuals(rows)
            out[:, rows] = weights.T @ g
            g *= g
            along += g @ columns_at(basis, rows).T
            fourth += np.einsum("kn,kn->k", g, g)
        if trait.count < _ENOUGH_TO_TELL:
            return False
        mean = self.gram.diagonal() / trait.count
        explained = np.einsum("kr,kr->k", along @ trait.inverse, along) - trait.count * mean**2
        chance = (fourth / trait.count - mean**2) * (np.sqrt(trait.rank) + 3) ** 2
        return bool(
            np.all(~self.usable | (explained < np.maximum(chance, trait.count * (_IMMATERIAL * mean) ** 2)))
        )

    def own_part(self) -> np.ndarray:
        """Return what each person's own cluster adds to their IVW instrument, through the first stages."""
        trait, part = self.trait, np.zeros(self.trait.background.n)
        families, usable = trait.background.families, np.flatnonzero(self.usable)
        for some in np.array_split(usable, len(usable) * len(part) // _CHUNK_CELLS + 1):
            # Only IVW leaves people out, and it has no other trait's variants.
            g = self._calls[0][:, some].T - self._slopes[some] @ trait.background.basis
            g *= trait.present
            own = g * trait.x
            if families:
                for row in own:
                    row[:] = families.totals(row)
            part += (1 / self.gram.diagonal()[some]) @ (g * own)
        return part

    def varies(self, j: int, rows: np.ndarray) -> bool:
        """Return whether variant j takes two values among the (n,) mask."""
        dosages = self._variant(j)[rows & self.trait.present]
        return bool(len(dosages) and dosages.min() < dosages.max())

    def _variant(self, j: int) -> np.ndarray:
        owner = int(np.searchsorted(np.cumsum(self.counts), j, side="right"))
        return self._calls[owner][:, np.array([j - sum(self.counts[:owner])])][:, 0]

    def _chunks(self) -> list[Rows]:
        return list(chunks(self.trait.present, int(np.clip(_CHUNK_CELLS // self.k, 512, 8192))))

    def _dosages(self, rows: Rows, out: np.ndarray | None = None) -> np.ndarray:
        """Return (K, rows) dosages, a missing call taking its variant's mean."""
        parts = [columns_at(calls.stored, rows) for calls in self._calls]
        out = np.empty((self.k, parts[0].shape[1])) if out is None else out
        end = 0
        for part, calls in zip(parts, self._calls, strict=True):
            start, end = end, end + len(part)
            out[start:end] = part
            at = np.flatnonzero(part < 0 if calls.hard_calls else np.isnan(part))
            out[start:end].reshape(-1)[at] = calls.means[at // part.shape[1]]
        return out
