"""Fit the observational slopes of a tile of exposures by outcomes."""

from pathlib import Path

from screenmr.contracts.requests import ScreenPairs
from screenmr.store import Store
from screenmr.tiles.allocator import keep_freed_memory
from screenmr.tiles.fit import Side, fit_tile, read_nulls
from screenmr.tiles.tile_file import save_tile


def run(request: ScreenPairs, store: Store, out: Path) -> None:
    keep_freed_memory()
    side = Side(request.adjustment, read_nulls(store, request.nulls))
    save_tile(out, fit_tile(store, side, side, request.exposures, request.outcomes, listed=request.listed))
