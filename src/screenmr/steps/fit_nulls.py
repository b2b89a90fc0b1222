"""Fit each disease on the covariates alone, once for all the exposures."""

from pathlib import Path

from screenmr.contracts.requests import FitNulls
from screenmr.store import Store
from screenmr.tiles.allocator import keep_freed_memory
from screenmr.tiles.fit import fit_nulls
from screenmr.tiles.tile_file import save_tile


def run(request: FitNulls, store: Store, out: Path) -> None:
    keep_freed_memory()
    save_tile(out, fit_nulls(store, request.adjustment, request.outcomes))
