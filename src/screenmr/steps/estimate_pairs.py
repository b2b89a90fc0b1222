"""Estimate a tile of exposures' effects on outcomes, whether or not they pass the screen."""

from pathlib import Path

from screenmr.contracts.requests import EstimatePairs
from screenmr.store import Store
from screenmr.tiles.allocator import keep_freed_memory
from screenmr.tiles.fit import Side, fit_tile, read_nulls
from screenmr.tiles.tile_file import TileFile, load_tile, save_tile


def run(request: EstimatePairs, store: Store, out: Path) -> None:
    keep_freed_memory()
    screen = mr = Side(request.adjustment, read_nulls(store, request.nulls))
    if request.screen_adjustment != request.adjustment:
        screen = Side(request.screen_adjustment, read_nulls(store, request.screen_nulls))
    screens = load_tile(store.verified(request.screen), TileFile).fits if request.screen else None
    save_tile(out, fit_tile(store, screen, mr, request.exposures, request.outcomes, screens, request.listed))
