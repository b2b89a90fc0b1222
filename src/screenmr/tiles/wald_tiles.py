"""Fit a tile under the linear and logistic models."""

from screenmr.contracts.requests import EstimatePairs, ScreenPairs
from screenmr.progress import progress
from screenmr.stats.fit.kernel import Fit, join_fits
from screenmr.store import Store
from screenmr.tiles.tile_data import load_exposure, load_trait, outcome_batches
from screenmr.tiles.tile_file import TileFile


def screen_tile(request: ScreenPairs, store: Store) -> TileFile:
    exposures = [load_trait(store, trait, request.adjustment) for trait in request.exposures]
    fits: list[list[Fit]] = [[] for _ in exposures]
    for batch in outcome_batches(store, request.outcomes, exposures[0], wide=True):
        for exposure, found in zip(exposures, fits, strict=True):
            found.append(exposure.fit(exposure.design(), *batch))
    return TileFile(join_fits([fit for found in fits for fit in found]))


def estimate_tile(request: EstimatePairs, store: Store) -> TileFile:
    fits = []
    for stored in progress(request.exposures, "Exposures estimated"):
        exposure = load_exposure(store, stored, request.adjustment)
        design = exposure.design()
        fits += [exposure.fit(design, *batch) for batch in outcome_batches(store, request.outcomes, exposure)]
    return TileFile(join_fits(fits), outcomes={outcome.name: {} for outcome in request.outcomes})
