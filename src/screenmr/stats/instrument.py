"""An exposure and its genetic instrument, as the models are given them. Arrays run over the whole cohort."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Genotypes:
    """K variants, held as compactly as they were stored. A missing value stands for its variant's mean.

    `stored` (K, n) is int8 for hard calls, negative if missing, or else floats with NaN.
    """

    stored: np.ndarray
    means: np.ndarray
    complete: bool  # nothing is missing

    @staticmethod
    def of(stored: np.ndarray) -> Genotypes:
        """Floats that are all whole calls become int8. The mean of a variant with no calls is 0."""
        if stored.dtype != np.int8 and _whole(stored[:, :64]) and _whole(stored):
            stored = np.fmax(stored, -1).astype(np.int8)
        stored, (counts, totals) = np.ascontiguousarray(stored), np.zeros((2, len(stored)))
        for j, row in enumerate(stored):
            if stored.dtype == np.int8:
                counts[j] = np.count_nonzero(row >= 0)
                totals[j] = np.count_nonzero(row > 0) + np.count_nonzero(row > 1)
            else:
                counts[j], totals[j] = np.count_nonzero(row == row), np.nansum(row, dtype=float)
        return Genotypes(stored, totals / np.maximum(counts, 1), bool((counts == stored.shape[1]).all()))

    @property
    def hard_calls(self) -> bool:
        return self.stored.dtype == np.int8

    def missing(self, part: np.ndarray) -> np.ndarray:
        """Return where some of the stored values are missing."""
        return part < 0 if self.hard_calls else np.isnan(part)

    def dosages(self, j: int) -> np.ndarray:
        """Return one variant's (n,) values."""
        return np.where(self.missing(self.stored[j]), self.means[j], self.stored[j].astype(float))


@dataclass(frozen=True)
class Instrument:
    """With `weights` (K,) the variants form an allele score. Without, they are combined by IVW."""

    genotypes: Genotypes
    weights: np.ndarray | None = None
    debiased: bool = False  # of IVW
    partial_scores: bool = False  # each "variant" is one chromosome's part of a score of very many

    @property
    def size(self) -> int:
        return len(self.genotypes.stored)


@dataclass(frozen=True)
class Exposure:
    """`values` are NaN where missing. An exposure with no `instrument` is only screened.

    Under multivariable MR, it and each exposure in `adjust_for` have an allele score or a single variant.
    """

    values: np.ndarray
    instrument: Instrument | None = None
    adjust_for: tuple[Exposure, ...] = ()

    def instruments(self) -> list[Instrument]:
        """Return its own instrument, then those of `adjust_for`."""
        return [one.instrument for one in (self, *self.adjust_for) if one.instrument]


def is_binary(values: np.ndarray) -> bool:
    """Return whether a trait takes the values 0 and 1, and no other but NaN."""
    if not np.isin(np.nan_to_num(values[:16]), (0, 1)).all():
        return False
    zeros, ones = values == 0, values == 1
    return bool(zeros.any() and ones.any() and (zeros | ones | np.isnan(values)).all())


def _whole(values: np.ndarray) -> bool:
    return bool(((values == 0) | (values == 1) | (values == 2) | np.isnan(values)).all())
