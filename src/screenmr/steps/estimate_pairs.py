"""Estimate a tile of exposures' effects on outcomes, whether or not they pass the screen."""

from pathlib import Path

from screenmr.contracts.fitting import SCORE_MODELS
from screenmr.contracts.requests import EstimatePairs
from screenmr.store import Store
from screenmr.tiles.allocator import keep_freed_memory
from screenmr.tiles.tile_file import save_tile


def run(request: EstimatePairs, store: Store, out: Path) -> None:
    keep_freed_memory()
    if request.outcomes[0].model in SCORE_MODELS:
        from screenmr.tiles import score_tiles

        save_tile(out, score_tiles.estimate_tile(request, store))
    else:
        from screenmr.tiles import wald_tiles

        save_tile(out, wald_tiles.estimate_tile(request, store))
