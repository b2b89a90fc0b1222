"""Screen a group of exposures against a block of outcomes."""

from pathlib import Path
from typing import Any

from screenmr.progress import progress
from screenmr.stats.fit.kernel import Fit
from screenmr.store import Store
from screenmr.tiles.tile_data import keep_freed_memory, load_trait, outcome_batches, save_fits


def run(request: dict[str, Any], store: Store, out: Path) -> None:
    keep_freed_memory()
    exposures = [load_trait(store, trait, request["model"]) for trait in request["exposures"]]
    fits: list[list[Fit]] = [[] for _ in exposures]
    count, batches = outcome_batches(store, store.json(request["outcomes"]), exposures[0], wide=True)
    for outcomes in progress(batches, "Screening, batches of outcomes", total=count):
        for exposure, found in zip(exposures, fits, strict=True):
            found.append(exposure.fit(exposure.design(), outcomes))
    save_fits(out, [fit for found in fits for fit in found])
