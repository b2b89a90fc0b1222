"""Add other people's outcomes to a tile of estimates."""

from pathlib import Path

from screenmr.contracts.gwas_effects import GwasEffects
from screenmr.contracts.requests import PoolOutcomes
from screenmr.store import Store
from screenmr.tiles.others import Others, pool_tile
from screenmr.tiles.tile_file import TileFile, load_tile, save_tile


def run(request: PoolOutcomes, store: Store, out: Path) -> None:
    tile = load_tile(store.verified(request.estimates), TileFile)
    others = load_tile(store.verified(request.others), Others) if request.others else {}
    gwas = {}
    for outcome, job in request.gwas.items():
        found = gwas[outcome] = store.result(job, GwasEffects)
        found.slopes = {name: found.slopes[name] for name in tile.fits.keys() & found.slopes.keys()}
    save_tile(out, pool_tile(store, tile, request.exposures, others, gwas))
