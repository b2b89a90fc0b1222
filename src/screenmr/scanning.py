"""From a choice of pairs and their fitted tiles to the tables of a scan.

The workflow's steps take this path one job at a time, and the Python API takes all of it at once.
"""

from collections.abc import Iterable, Mapping

from screenmr.contracts.fitting import SADDLEPOINT_MODELS, Adjustment, Exposure
from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.contracts.reading import Trait
from screenmr.pipeline.choice import Choice, stored_trait
from screenmr.pipeline.tiling import outcome_blocks
from screenmr.results.pair_table import Context
from screenmr.results.spread_priors import Scatter
from screenmr.stats.inference.saddlepoint import Shapes
from screenmr.store import Store
from screenmr.tiles.fit import Side, fit_nulls, fit_tile
from screenmr.tiles.tile_file import BriefTile, TileFile


def fit_choice(
    store: Store,
    screen_adjustment: Adjustment,
    adjustment: Adjustment,
    choice: Choice,
    traits: Mapping[str, Trait],
) -> tuple[list[TileFile], list[TileFile]]:
    """Return the tiles of the exposures that are only screened, and of those that are estimated."""
    screened = [stored_trait(traits, name) for name in choice.estimators if name not in choice.exposures]
    screens, estimates = [], []
    for block in outcome_blocks(choice.outcomes, len(choice.outcomes)):
        sides = {
            one: Side(one, fit_nulls(store, one, block) if block[0].model in SADDLEPOINT_MODELS else {})
            for one in {screen_adjustment, adjustment if choice.exposures else screen_adjustment}
        }
        screen = sides[screen_adjustment]
        if screened:
            screens.append(fit_tile(store, screen, screen, screened, block))
        if choice.exposures:
            estimates.append(
                fit_tile(store, screen, sides[adjustment], list(choice.exposures.values()), block)
            )
    return screens, estimates


def scan_context(
    exposures: Mapping[str, Exposure],
    negative_controls: list[str],
    checks: Mapping[str, InstrumentChecks],
    estimates: Iterable[TileFile | BriefTile],
) -> Context:
    """Return what the tests need to know beside the pairs' own numbers."""
    shapes, scatter = Shapes(), dict[str, list[Scatter]]()
    for tile in estimates:
        for name, fit in tile.fits.items():
            if fit.law is not None:
                shapes.add(name, tile.outcomes, fit.law, fit.nodes)
        for name, rows in tile.scatter.items():
            scatter.setdefault(name, []).append(Scatter(tile.outcomes, rows))
        shapes.nodes.update(tile.nodes)
    return Context(
        negative_controls=negative_controls,
        debiased=[name for name, one in exposures.items() if one.debiased],
        adjusted_for={
            name: [other.trait.name for other in one.adjust_for] for name, one in exposures.items()
        },
        checks=checks,
        shapes=shapes,
        scatter=scatter,
    )
