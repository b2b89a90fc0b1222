"""Load from the store what a block of pairs needs."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from screenmr.stats.fit.design import Design, Outcomes
from screenmr.stats.fit.kernel import Fit, batch_size, fit_batch, join_fits
from screenmr.store import Store

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4


@dataclass
class Exposure:
    """An exposure with everything that its fits depend on. For the screen it has no instruments."""

    name: str
    values: np.ndarray
    binary: bool
    covariates: np.ndarray
    clusters: np.ndarray | None
    logistic: bool
    min_n: int
    min_cases: int
    genotypes: np.ndarray | None = None
    score: np.ndarray | None = None
    weights: np.ndarray | None = None

    def design(self) -> Design:
        return Design(
            self.values,
            binary=self.binary,
            covariates=self.covariates,
            instruments=self.genotypes if self.score is None else self.score[:, None],
            variants=self.genotypes,
            clusters=self.clusters,
        )

    def fit(self, design: Design, outcomes: Outcomes) -> Fit:
        logistic = outcomes.binary & self.logistic
        return fit_batch(design, outcomes, logistic=logistic, min_n=self.min_n, min_cases=self.min_cases)


def load_trait(store: Store, trait: dict[str, Any], model: dict[str, Any]) -> Exposure:
    return Exposure(
        name=trait["name"],
        values=store.array(trait["values"]),
        binary=trait["binary"],
        covariates=_shared(store, model["covariates"]),
        clusters=_shared(store, model["clusters"]) if model["clusters"] else None,
        logistic=model["logistic"],
        min_n=model["min_n"],
        min_cases=model["min_cases"],
    )


def load_exposure(store: Store, name: str) -> Exposure:
    """Load an exposure with its instruments. `score` and `weights` are set only for the score estimator."""
    entry = store.json(name)
    exposure = load_trait(store, entry["trait"], entry["model"])
    if entry["genotypes"]:
        exposure.genotypes = _dosages(store.array(entry["genotypes"])).T
    if entry["estimator"] == "score":
        exposure.score = store.array(entry["score"])
        variants = store.json(entry["variants"])
        exposure.weights = np.array([variant["weight"] for variant in variants]) if variants else None
    return exposure


def outcome_batches(
    store: Store, block: list[dict[str, Any]], like: Exposure, *, wide: bool = False
) -> tuple[int, Iterator[Outcomes]]:
    """Return the number of batches of bounded size in a block, and the batches one by one."""
    count = -(-len(block) // (batch_size(len(like.values)) * (2 if wide else 1)))
    return count, (
        Outcomes(
            [store.array(block[i]["values"]) for i in index],
            binary=[block[i]["binary"] for i in index],
            clusters=like.clusters,
        )
        for index in np.array_split(np.arange(len(block)), count)
    )


def keep_freed_memory() -> None:
    """Have glibc reuse the memory of one batch for the next, rather than fault in new pages for each."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)


def save_fits(path: Path, fits: list[Fit]) -> None:
    fit = join_fits(fits)
    fit["status"] = fit["status"].astype("S24")
    np.save(path, np.rec.fromarrays(list(fit.values()), dtype=[(key, v.dtype) for key, v in fit.items()]))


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
