"""Load from the store what a block of pairs needs."""

from __future__ import annotations

import ctypes
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from screenmr.contracts.fitting import Adjustment, Exposure, StoredTrait
from screenmr.contracts.genotype_catalogue import Variant
from screenmr.store import Store
from screenmr.trait_store import load_values

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4


@dataclass
class LoadedExposure:
    """An exposure with everything that its fits depend on. For the screen it has no instruments."""

    name: str
    values: np.ndarray
    binary: bool
    covariates: np.ndarray
    clusters: np.ndarray | None
    min_n: int
    min_cases: int
    genotypes: np.ndarray | None = None
    score: np.ndarray | None = None
    weights: np.ndarray | None = None


def load_trait(store: Store, trait: StoredTrait, adjustment: Adjustment) -> LoadedExposure:
    return LoadedExposure(
        name=trait.name,
        values=load_values(store, trait.values),
        binary=trait.binary,
        covariates=_shared(store, adjustment.covariates),
        clusters=_shared(store, adjustment.clusters) if adjustment.clusters else None,
        min_n=adjustment.min_n,
        min_cases=adjustment.min_cases,
    )


def load_exposure(store: Store, stored: Exposure, adjustment: Adjustment) -> LoadedExposure:
    """Load an exposure with its instruments. `score` and `weights` are set only for the score estimator."""
    exposure, instruments = load_trait(store, stored.trait, adjustment), stored.instruments
    if instruments.genotypes:
        exposure.genotypes = _dosages(store.array(instruments.genotypes)).T
    if stored.estimator == "score" and instruments.score:
        exposure.score = store.array(instruments.score)
        variants = store.get(instruments.variants, list[Variant])
        exposure.weights = np.array([variant.weight for variant in variants]) if variants else None
    return exposure


def keep_freed_memory() -> None:
    """Have glibc reuse the memory of one batch for the next, rather than fault in new pages for each."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)


@lru_cache(maxsize=2)
def _shared(store: Store, name: str) -> np.ndarray:
    return store.array(name)


def _dosages(stored: np.ndarray) -> np.ndarray:
    """Return (K, n) float64 dosages, a missing call taking its variant's mean."""
    dosages = stored.astype(float)
    for calls, row in zip(stored, dosages, strict=True):
        missing = np.flatnonzero(~(calls >= 0))
        row[missing] = 0
        row[missing] = row.sum() / max(len(row) - len(missing), 1)
    return dosages
