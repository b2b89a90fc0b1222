"""Fit a tile's variants to its outcomes, among the people who lack each exposure."""

from pathlib import Path

from screenmr.contracts.requests import FitOthers
from screenmr.store import Store
from screenmr.tiles.allocator import keep_freed_memory
from screenmr.tiles.fit import Side, read_nulls
from screenmr.tiles.others import fit_others
from screenmr.tiles.tile_file import save_tile


def run(request: FitOthers, store: Store, out: Path) -> None:
    keep_freed_memory()
    side = Side(request.adjustment, read_nulls(store, request.nulls))
    save_tile(out, fit_others(store, side, request.exposures, request.outcomes, request.listed))
