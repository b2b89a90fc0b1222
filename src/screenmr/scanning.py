"""From a choice of pairs and their fitted tiles to the tables of a scan.

The workflow's steps take this path one job at a time, and the Python API takes all of it at once.
"""

from collections.abc import Iterable, Mapping, Sequence

import polars as pl

from screenmr.contracts.fitting import SADDLEPOINT_MODELS, Adjustment, Exposure, Outcome
from screenmr.contracts.gwas_effects import GwasEffects
from screenmr.contracts.reading import Trait
from screenmr.pipeline.choice import Choice, stored_trait
from screenmr.pipeline.tiling import outcome_blocks
from screenmr.results.fits import PAIR, describe_pairs, tile_frame
from screenmr.results.spread_priors import Scatter
from screenmr.results.strata import Stratum
from screenmr.results.testing import Context
from screenmr.stats.inference.saddlepoint import Shapes
from screenmr.store import Store
from screenmr.tiles.fit import Side, fit_nulls, fit_tile
from screenmr.tiles.others import fit_others, pool_tile
from screenmr.tiles.tile_file import BriefTile, TileFile


class Fitter:
    """Fits a whole choice in this process, a block of outcomes at a time."""

    def __init__(self, store: Store, choice: Choice, traits: Mapping[str, Trait], screen: Adjustment) -> None:
        self.store, self.choice, self.traits = store, choice, traits
        self.blocks = outcome_blocks(choice.outcomes, len(choice.outcomes))
        self.screen_sides = [self._side(screen, block) for block in self.blocks]

    def screens(self) -> list[TileFile]:
        """Return the tiles of the exposures that are only screened."""
        names, tiles = [name for name in self.choice.estimators if name not in self.choice.exposures], []
        for block, side in zip(self.blocks, self.screen_sides, strict=True):
            if traits := [stored_trait(self.traits, name) for name in self._with_pairs(names, block)]:
                tiles.append(fit_tile(self.store, side, side, traits, block, listed=self.choice.listed))
        return tiles

    def estimates(
        self, adjustment: Adjustment, lacked: Sequence[Exposure], gwas: Mapping[str, GwasEffects]
    ) -> list[TileFile]:
        """Return the tiles of estimates, with the others of the `lacked` exposures, and the `gwas`."""
        store, listed, tiles = self.store, self.choice.listed, []
        for block, screen in zip(self.blocks, self.screen_sides, strict=True):
            exposures = [
                self.choice.exposures[name] for name in self._with_pairs(self.choice.exposures, block)
            ]
            if not exposures:
                continue
            side = screen if adjustment == screen.adjustment else self._side(adjustment, block)
            tile = fit_tile(store, screen, side, exposures, block, listed=listed)
            some = [one for one in exposures if one in lacked]
            if some or gwas:
                others = fit_others(store, side, some, block, listed)
                tile = pool_tile(store, tile, [one for one in exposures if not one.adjust_for], others, gwas)
            tiles.append(tile)
        return tiles

    def _side(self, adjustment: Adjustment, block: list[Outcome]) -> Side:
        return Side(
            adjustment,
            fit_nulls(self.store, adjustment, block) if block[0].model in SADDLEPOINT_MODELS else {},
        )

    def _with_pairs(self, names: Iterable[str], block: list[Outcome]) -> list[str]:
        own, listed = {one.name for one in block}, self.choice.listed
        return [name for name in names if listed is None or own.intersection(listed[name])]


def scan_context(exposures: Mapping[str, Exposure], estimates: Iterable[TileFile | BriefTile]) -> Context:
    """Return what the tests need to know of the exposures and their tiles, beside the pairs' own numbers."""
    shapes, scatter = Shapes(), dict[str, list[Scatter]]()
    for tile in estimates:
        for name, fit in tile.fits.items():
            if fit.law is not None:
                shapes.add(name, tile.outcomes, fit.law, fit.nodes)
        for name, rows in tile.scatter.items():
            scatter.setdefault(name, []).append(Scatter(tile.outcomes, rows))
        shapes.nodes.update(tile.nodes)
    return Context(
        debiased=[name for name, one in exposures.items() if one.debiased],
        adjusted_for={
            name: [other.trait.name for other in one.adjust_for] for name, one in exposures.items()
        },
        shapes=shapes,
        scatter=scatter,
    )


def stratum_of(
    tiles: Sequence[TileFile | BriefTile],
    pairs: pl.DataFrame,
    exposures: Mapping[str, Exposure],
    traits: Mapping[str, Trait],
    models: Mapping[str, str],
) -> Stratum:
    """Return one stratum's fits of those `pairs` that were tested, with their context."""
    tested = pairs.filter(status="tested").select(PAIR)
    fits = pl.concat((tile_frame(tile).join(tested, on=PAIR, how="semi") for tile in tiles), how="diagonal")
    estimators = {name: one.estimator for name, one in exposures.items()}
    return Stratum(
        describe_pairs(fits, traits=traits, estimators=estimators, models=models),
        scan_context(exposures, tiles),
    )
