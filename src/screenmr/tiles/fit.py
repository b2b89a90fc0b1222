"""Fit a tile of exposures by outcomes from the data in a store."""

from collections.abc import Mapping, Sequence
from functools import partial

from screenmr.contracts import fitting
from screenmr.stats.estimates import Fitted
from screenmr.stats.inference.pooled_spread import scatter_of
from screenmr.stats.kernels.loops import loops
from screenmr.stats.models.saddlepoint.fit import NullFits, fit_saddlepoint
from screenmr.stats.models.saddlepoint.null_fit import NullFit, fit_null_models
from screenmr.stats.models.wald.fit import fit_wald
from screenmr.stats.models.wald.outcomes import Outcome
from screenmr.stats.sample import Samples
from screenmr.store import Store
from screenmr.tiles.inputs import load_diseases, load_exposure, load_sample
from screenmr.tiles.tile_file import TileFile, load_tile
from screenmr.trait_store import load_values

Nulls = dict[str, NullFit]


def fit_nulls(store: Store, adjustment: fitting.Adjustment, outcomes: Sequence[fitting.Outcome]) -> Nulls:
    fits = fit_null_models(load_sample(store, adjustment), load_diseases(store, outcomes))
    return {outcome.name: fit for outcome, fit in zip(outcomes, fits, strict=True)}


def read_nulls(store: Store, jobs: Sequence[str]) -> Nulls:
    return {name: fit for job in jobs for name, fit in load_tile(store.verified(job), Nulls).items()}


def fit_tile(
    store: Store,
    adjustment: fitting.Adjustment,
    exposures: Sequence[fitting.StoredTrait | fitting.Exposure],
    outcomes: Sequence[fitting.Outcome],
    nulls: Nulls,
    screens: Mapping[str, Fitted] | None = None,
) -> TileFile:
    """Screen each exposure against a block of outcomes, and estimate those that have instruments.

    Under the saddlepoint and Cox models a tile needs the outcomes' `nulls`, and builds on finished `screens`.
    Under the others the screen falls out of the estimate's own pass over the people.
    """
    sample = load_sample(store, adjustment)
    samples, loaders = Samples(sample, sample), [partial(load_exposure, store, one) for one in exposures]
    names = [(one.trait if isinstance(one, fitting.Exposure) else one).name for one in exposures]
    tile = TileFile(outcomes=[outcome.name for outcome in outcomes], fits={})
    if outcomes[0].model in fitting.SADDLEPOINT_MODELS:
        own, known = [nulls[name] for name in tile.outcomes], screens and [screens[name] for name in names]
        fits = fit_saddlepoint(
            samples, loaders, load_diseases(store, outcomes), NullFits(own, own), known or None
        )
        tile.nodes = {name: nulls[name].nodes for name in tile.outcomes}
    else:
        listed = [
            Outcome(partial(load_values, store, one.values), one.binary, one.model == "logistic")
            for one in outcomes
        ]
        fits = fit_wald(samples, loaders, listed)
        tile.notes = [note] if (note := loops().note) else []
    for exposure, fit in zip(exposures, fits, strict=True):
        if isinstance(exposure, fitting.Exposure) and not exposure.instruments.genotypes:
            # Parts of the allele score stood in for its variants.
            fit.pairs.n_variants[fit.pairs.n_variants > 0] = exposure.instruments.n_variants
    tile.fits = dict(zip(names, fits, strict=True))
    for name, fit in tile.fits.items():
        if fit.variants and (scatter := scatter_of(fit.variants)) is not None:
            tile.scatter[name] = scatter
    return tile
