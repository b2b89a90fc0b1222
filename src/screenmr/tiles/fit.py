"""Fit a tile of exposures by outcomes from the data in a store."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from screenmr.contracts import fitting
from screenmr.contracts.requests import Listed
from screenmr.stats.estimates import Fitted, Status
from screenmr.stats.inference.pooled_spread import scatter_of
from screenmr.stats.kernels.loops import loops
from screenmr.stats.models.saddlepoint.fit import NullFits, fit_saddlepoint
from screenmr.stats.models.saddlepoint.null_fit import NullFit, fit_null_models
from screenmr.stats.models.wald.fit import fit_wald
from screenmr.stats.models.wald.outcomes import Outcome
from screenmr.stats.sample import Samples
from screenmr.store import Store
from screenmr.tiles.inputs import load_diseases, load_exposure, load_measured, load_sample
from screenmr.tiles.listing import as_listed
from screenmr.tiles.tile_file import TileFile, load_tile
from screenmr.trait_store import load_values

Nulls = dict[str, NullFit]


class Side(NamedTuple):
    """The people and covariates of a screen or of an estimate, and the diseases' null fits to them."""

    adjustment: fitting.Adjustment
    nulls: Nulls


def fit_nulls(store: Store, adjustment: fitting.Adjustment, outcomes: Sequence[fitting.Outcome]) -> Nulls:
    fits = fit_null_models(load_sample(store, adjustment), load_diseases(store, outcomes))
    return {outcome.name: fit for outcome, fit in zip(outcomes, fits, strict=True)}


def read_nulls(store: Store, jobs: Sequence[str]) -> Nulls:
    return {name: fit for job in jobs for name, fit in load_tile(store.verified(job), Nulls).items()}


def fit_tile(
    store: Store,
    screen: Side,
    mr: Side,
    exposures: Sequence[fitting.StoredTrait | fitting.Exposure],
    outcomes: Sequence[fitting.Outcome],
    screens: Mapping[str, Fitted] | None = None,
    listed: Listed = None,
) -> TileFile:
    """Screen each exposure against a block of outcomes, and estimate those that have instruments.

    Under the saddlepoint and Cox models a tile needs the null fits, and builds on finished `screens`.
    Under the others the screen falls out of the estimate's own pass over the people.
    """
    sample = load_sample(store, screen.adjustment)
    samples = Samples(
        sample, sample if mr.adjustment == screen.adjustment else load_sample(store, mr.adjustment)
    )
    stored = [one.trait if isinstance(one, fitting.Exposure) else one for one in exposures]
    names = [one.name for one in stored]
    tile = TileFile(outcomes=[outcome.name for outcome in outcomes], fits={})
    by_saddlepoint = outcomes[0].model in fitting.SADDLEPOINT_MODELS
    if by_saddlepoint:
        samples = samples.part(load_measured(store, stored, len(sample.included)))

    def fit(members: list[int], index: np.ndarray) -> list[Fitted]:
        loaders, some = (
            [partial(load_exposure, store, exposures[e]) for e in members],
            [outcomes[i] for i in index],
        )
        if not by_saddlepoint:
            traits = [
                Outcome(partial(load_values, store, one.values), one.binary, one.model == "logistic")
                for one in some
            ]
            return fit_wald(samples, loaders, traits)
        nulls = NullFits(*([side.nulls[one.name] for one in some] for side in (screen, mr)))
        known = [screens[names[e]].take(index) for e in members] if screens else None
        return fit_saddlepoint(samples, loaders, load_diseases(store, some), nulls, known)

    for name, found, unlisted in as_listed(names, tile.outcomes, listed, fit):
        found.pairs.status[unlisted], tile.fits[name] = Status.NOT_LISTED, found
    for exposure, name in zip(exposures, names, strict=True):
        if isinstance(exposure, fitting.Exposure) and not exposure.instruments.genotypes:
            # Parts of the allele score stood in for its variants.
            counts = tile.fits[name].pairs.n_variants
            counts[counts > 0] = exposure.instruments.n_variants
    if by_saddlepoint:
        tile.nodes = {name: mr.nulls[name].nodes for name in tile.outcomes}
    elif note := loops().note:
        tile.notes = [note]
    return with_scatter(tile)


def with_scatter(tile: TileFile) -> TileFile:
    """Return the tile with what the pooled spread needs of its variants."""
    found = {name: scatter_of(fit.variants) for name, fit in tile.fits.items() if fit.variants}
    return replace(tile, scatter={name: rows for name, rows in found.items() if rows is not None})
