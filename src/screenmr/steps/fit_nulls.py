"""Fit each disease on the covariates alone, once for all the exposures."""

from pathlib import Path

from screenmr.contracts.requests import FitNulls
from screenmr.store import Store
from screenmr.tiles.allocator import keep_freed_memory
from screenmr.tiles.score_tiles import null_tile
from screenmr.tiles.tile_file import save_tile


def run(request: FitNulls, store: Store, out: Path) -> None:
    keep_freed_memory()
    save_tile(out, null_tile(request, store))
