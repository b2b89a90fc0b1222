"""The sensitivity analyses of some pairs of one tile of estimates."""

from pathlib import Path

import msgspec
import numpy as np

from screenmr.contracts.genotype_catalogue import Variant
from screenmr.contracts.requests import AssessSensitivity
from screenmr.contracts.sensitivity_results import ExposureAnalyses, NamedVariant
from screenmr.progress import progress
from screenmr.stats.diagnostics.sensitivity.analysis import analyse_pairs
from screenmr.store import Store
from screenmr.tiles.allocator import keep_freed_memory
from screenmr.tiles.inputs import score_weights
from screenmr.tiles.tile_file import TileFile, load_tile


def run(request: AssessSensitivity, store: Store, out: Path) -> None:
    keep_freed_memory()
    out.write_bytes(msgspec.json.encode(analyse(request, store, read_tile(request, store))))


def read_tile(request: AssessSensitivity, store: Store) -> TileFile:
    return load_tile(store.work / request.estimates, TileFile)


def analyse(request: AssessSensitivity, store: Store, tile: TileFile) -> list[ExposureAnalyses]:
    row_of, found = {name: i for i, name in enumerate(tile.outcomes)}, []
    for exposure, outcomes in progress(request.pairs, "Sensitivity analyses"):
        name, instruments, names = exposure.trait.name, exposure.instruments, [one.name for one in outcomes]
        fit = tile.fits[name].take(np.array([row_of[outcome] for outcome in names]))
        assert fit.variants
        weights = score_weights(store, instruments) if exposure.estimator == "score" else None
        too_many = (
            None
            if instruments.genotypes
            else f"{instruments.n_variants:,} variants are too many to hold one by one."
        )
        pairs = analyse_pairs(name, names, fit.pairs, fit.variants, weights, withheld=too_many)
        variants = store.get(instruments.variants, list[Variant])
        for pair, outlier in zip(pairs, fit.variants.outlier, strict=True):
            pair.outliers = [] if too_many else [variants[k].variant for k in np.flatnonzero(outlier)]
        named = msgspec.convert(variants, list[NamedVariant], from_attributes=True)
        found.append(ExposureAnalyses(exposure=name, variants=named, pairs=pairs))
    return found
