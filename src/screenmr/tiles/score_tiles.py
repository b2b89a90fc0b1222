"""Load from the store what the score tests of a tile need, and lay their results out as a tile file."""

from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from screenmr.contracts.fitting import Adjustment, Exposure, Instrumented, Outcome
from screenmr.contracts.genotype_catalogue import Variant
from screenmr.contracts.requests import EstimatePairs, FitNulls, ScreenPairs
from screenmr.contracts.stored import Dense, Events
from screenmr.progress import progress
from screenmr.stats.inference.saddlepoint import Shapes
from screenmr.stats.score.null_models import NullFit, fit_null_models
from screenmr.stats.score.score_inputs import Background, Clock, Disease, ScoreExposure, Timing
from screenmr.stats.score.score_kernel import fit_tile
from screenmr.stats.score.score_screen import Screen
from screenmr.store import Store
from screenmr.tiles.tile_file import TileFile, load_tile
from screenmr.trait_store import load_cases, load_values


def null_tile(request: FitNulls, store: Store) -> TileFile:
    fits = fit_null_models(_background(store, request.adjustment), _diseases(store, request.outcomes))
    # One array for each field, since a file's members cost more to read than these few numbers do.
    arrays = {key: [getattr(fit, key) for fit in fits] for key in NullFit._fields}
    shapes = np.array([fit.whitening.shape for fit in fits])
    arrays["whitening"] = [
        np.pad(fit.whitening, [(0, more) for more in shapes.max(axis=0) - fit.whitening.shape])
        for fit in fits
    ]
    stacks = {key: np.array(values) for key, values in arrays.items()}
    return TileFile(stacks | {"shape": shapes}, outcomes={one.name: {} for one in request.outcomes})


def screen_tile(request: ScreenPairs, store: Store) -> TileFile:
    fit, details = fit_tile(
        _background(store, request.adjustment),
        _diseases(store, request.outcomes),
        _nulls(store, request),
        lambda: (
            ScoreExposure(load_values(store, one.values)) for one in progress(request.exposures, "Screening")
        ),
    )
    return TileFile(fit, {one.name: own for one, own in zip(request.exposures, details, strict=True)})


def estimate_tile(request: EstimatePairs, store: Store) -> TileFile:
    nulls = _nulls(store, request)
    fit, details = fit_tile(
        _background(store, request.adjustment),
        _diseases(store, request.outcomes),
        nulls,
        lambda: (_exposure(store, one) for one in progress(request.exposures, "Estimating")),
        _screens(store, request),
    )
    tile = TileFile(
        fit, {}, {one.name: {"nodes": null.nodes} for one, null in zip(request.outcomes, nulls, strict=True)}
    )
    counts = fit["n_variants"].reshape(len(request.exposures), -1)
    for exposure, own, count in zip(request.exposures, details, counts, strict=True):
        if not exposure.instruments.genotypes:  # parts of the score stood in for its variants
            own = {"law": own["law"]}
            count[count > 0] = exposure.instruments.n_variants
        tile.exposures[exposure.trait.name] = own
    return tile


def _background(store: Store, adjustment: Adjustment) -> Background:
    covariates = store.array(adjustment.covariates)
    return Background(
        len(covariates),
        covariates=covariates,
        clusters=store.array(adjustment.clusters) if adjustment.clusters else None,
        min_n=adjustment.min_n,
        min_cases=adjustment.min_cases,
    )


def _diseases(store: Store, outcomes: Sequence[Outcome]) -> list[Disease]:
    clock = cache(lambda name: Clock(store.array(name)))
    diseases = []
    for outcome in outcomes:
        stored = outcome.values
        if isinstance(stored, Dense):
            diseases.append(Disease.binary(store.array(stored.values)))
            continue
        cases, missing = load_cases(store, stored)
        if isinstance(stored, Events):
            timing = Timing(
                store.array(stored.times), clock(stored.exit), clock(stored.entry) if stored.entry else None
            )
            diseases.append(Disease(cases, ~missing, timing).at_risk())
        else:
            diseases.append(Disease(cases, ~missing))
    return diseases


def _nulls(store: Store, request: ScreenPairs | EstimatePairs) -> list[NullFit]:
    fits = {}
    for job in request.nulls:
        tile = load_tile(store.verified(job))
        for i, (name, (rows, columns)) in enumerate(zip(tile.outcomes, tile.pairs["shape"], strict=True)):
            fit = NullFit(*(tile.pairs[key][i] for key in NullFit._fields))
            fits[name] = fit._replace(whitening=fit.whitening[:rows, :columns])
    return [fits[one.name] for one in request.outcomes]


def _screens(store: Store, request: EstimatePairs) -> list[Screen]:
    assert request.screen
    tile = load_tile(store.verified(request.screen))
    rows = {key: values.reshape(len(tile.exposures), -1) for key, values in tile.pairs.items()}
    screens = {
        name: Screen.unpack({key: values[i] for key, values in rows.items()}, own["screen"])
        for i, (name, own) in enumerate(tile.exposures.items())
    }
    return [screens[one.trait.name] for one in request.exposures]


def _exposure(store: Store, exposure: Exposure) -> ScoreExposure:
    genotypes, weights = _instruments(store, exposure)
    return ScoreExposure(
        load_values(store, exposure.trait.values),
        genotypes,
        weights if exposure.estimator == "score" else None,
        exposure.debiased,
        tuple(
            ScoreExposure(load_values(store, other.trait.values), *_instruments(store, other))
            for other in exposure.adjust_for
        ),
    )


def _instruments(store: Store, exposure: Instrumented) -> tuple[np.ndarray, np.ndarray | None]:
    """Return (n, K) genotypes and their weights. With too many, each chromosome's score is a variant."""
    stored = exposure.instruments
    if stored.genotypes:
        variants = store.get(stored.variants, list[Variant]) if stored.has_weights else None
        return store.array(stored.genotypes).T, np.array(
            [one.weight for one in variants]
        ) if variants else None
    assert stored.score
    parts = np.atleast_2d(store.array(stored.parts or stored.score))
    return parts.T, np.ones(len(parts))


def read_shapes(estimates: Iterable[Path]) -> Shapes:
    """Return the shapes in these estimate tiles of score models."""
    shapes = Shapes()
    for path in estimates:
        tile = load_tile(path, keys=("law", "nodes"))
        shapes.laws.update({name: own["law"] for name, own in tile.exposures.items()})
        shapes.nodes.update({name: own["nodes"] for name, own in tile.outcomes.items()})
    return shapes
