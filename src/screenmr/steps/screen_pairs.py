"""Fit the observational slopes of a tile of exposures by outcomes."""

from pathlib import Path

from screenmr.contracts.fitting import SCORE_MODELS
from screenmr.contracts.requests import ScreenPairs
from screenmr.store import Store
from screenmr.tiles.allocator import keep_freed_memory
from screenmr.tiles.tile_file import save_tile


def run(request: ScreenPairs, store: Store, out: Path) -> None:
    keep_freed_memory()
    if request.outcomes[0].model in SCORE_MODELS:
        from screenmr.tiles import score_tiles

        save_tile(out, score_tiles.screen_tile(request, store))
    else:
        from screenmr.tiles import wald_tiles

        save_tile(out, wald_tiles.screen_tile(request, store))
