"""Estimate one exposure's effect on a block of outcomes, whether or not they pass the screen."""

from pathlib import Path
from typing import Any

from screenmr.progress import progress
from screenmr.store import Store
from screenmr.tiles.tile_data import keep_freed_memory, load_exposure, outcome_batches, save_fits


def run(request: dict[str, Any], store: Store, out: Path) -> None:
    keep_freed_memory()
    exposure = load_exposure(store, request["exposure"])
    design = exposure.design()
    count, batches = outcome_batches(store, store.json(request["outcomes"]), exposure)
    label = f"Estimating {exposure.name}, batches of outcomes"
    save_fits(out, [exposure.fit(design, outcomes) for outcomes in progress(batches, label, total=count)])
