"""`fit_pairs`, and the helpers for its dictionaries, under the names that programs import them by."""

from collections.abc import Sequence

import numpy as np

from screenmr.contracts.batches import batch_size
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.from_arrays import ESTIMATE_FIELDS, OPTIONAL_FIELDS, SCREEN_FIELDS, as_dict, fit_pairs
from screenmr.stats.instrument import Genotypes

__all__ = [
    "ESTIMATE_FIELDS",
    "OPTIONAL_FIELDS",
    "SCREEN_FIELDS",
    "Fit",
    "batch_size",
    "empty_fit",
    "fit_pairs",
    "impute_mean",
    "join_fits",
]

Fit = dict[str, np.ndarray]


def empty_fit(count: int) -> Fit:
    zeros = np.zeros(count, dtype=np.int64)
    return as_dict(PairEstimates(n=zeros, status=zeros, n_variants=zeros))


def join_fits(fits: Sequence[Fit]) -> Fit:
    return {key: np.concatenate([fit[key] for fit in fits]) for key in fits[0]}


def impute_mean(genotypes: np.ndarray) -> np.ndarray:
    """Return (n, K) genotypes with each NaN replaced by its variant's mean; 0 if it has no calls."""
    held = Genotypes.of(genotypes.T)
    return np.where(held.missing(held.stored).T, held.means, held.stored.T)
