"""Genotypes whose missing values take their variant's mean, held as compactly as they were stored."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Imputed:
    """Stands for (n, K) float64 dosages. `stored` (K, n) is int8, negative if missing, or floats with NaN."""

    stored: np.ndarray
    means: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape[::-1]

    @property
    def hard_calls(self) -> bool:
        return self.stored.dtype == np.int8

    def __getitem__(self, key: slice | np.ndarray | tuple[slice, np.ndarray]) -> np.ndarray:
        rows, variants = key if isinstance(key, tuple) else (key, slice(None))
        some = self.stored[variants][:, rows]
        dosages, missing = some.astype(float), some < 0 if self.hard_calls else np.isnan(some)
        if missing.any():
            np.copyto(dosages, self.means[variants, None], where=missing)
        return dosages.T


Genotypes = np.ndarray | Imputed


def imputed(stored: np.ndarray) -> Imputed:
    """Take (K, n) genotypes. Floats that are all whole calls become int8. A variant with no calls is 0."""
    if stored.dtype != np.int8 and _whole(stored[:, :64]) and _whole(stored):
        stored = np.ascontiguousarray(np.fmax(stored, -1).astype(np.int8))
    means = np.zeros(len(stored))
    for j, row in enumerate(stored):
        if stored.dtype == np.int8:
            count, total = np.count_nonzero(row >= 0), np.count_nonzero(row > 0) + np.count_nonzero(row > 1)
        else:
            count, total = np.count_nonzero(row == row), np.nansum(row, dtype=float)
        means[j] = total / max(count, 1)
    return Imputed(stored, means)


def _whole(values: np.ndarray) -> bool:
    return bool(((values == 0) | (values == 1) | (values == 2) | np.isnan(values)).all())
