"""Fit a tile under the linear and logistic models."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from screenmr.contracts.fitting import Adjustment, Exposure, Instrumented, StoredTrait
from screenmr.contracts.genotype_catalogue import Variant
from screenmr.contracts.requests import EstimatePairs, ScreenPairs
from screenmr.errors import InputError
from screenmr.progress import progress
from screenmr.stats.fit.batch_fit import fit_batch
from screenmr.stats.fit.covariate_basis import CovariateBasis
from screenmr.stats.fit.design import Design, Score
from screenmr.stats.fit.fit_fields import Fit, join_fits
from screenmr.stats.fit.imputed import imputed
from screenmr.stats.fit.kernel import batch_size
from screenmr.stats.fit.outcome_batch import Outcomes
from screenmr.store import Store
from screenmr.tiles.tile_file import TileFile
from screenmr.trait_store import load_values


def screen_tile(request: ScreenPairs, store: Store) -> TileFile:
    designs = [partial(_screened, store, trait) for trait in request.exposures]
    return TileFile(join_fits([pairs for pairs, _ in _fit(request, store, designs)]))


def estimate_tile(request: EstimatePairs, store: Store) -> TileFile:
    """Return each pair's estimate with its screen, which falls out of the same pass over the same rows.

    An exposure whose variants are held has their (B, K) statistics, and their (K,) `blocks`.
    """
    found = _fit(request, store, [partial(_instrumented, store, one) for one in request.exposures])
    tile = TileFile(outcomes={outcome.name: {} for outcome in request.outcomes})
    for exposure, (pairs, variants) in zip(request.exposures, found, strict=True):
        if exposure.instruments.genotypes:
            tile.exposures[exposure.trait.name] = variants
        else:
            pairs["n_variants"][pairs["n_variants"] > 0] = exposure.instruments.n_variants
    tile.pairs = join_fits([pairs for pairs, _ in found])
    return tile


def _fit(
    request: ScreenPairs | EstimatePairs, store: Store, designs: Sequence[Callable[..., Design]]
) -> list[tuple[Fit, Fit]]:
    """Hold one batch of outcomes and one exposure at a time, so that memory does not grow with the tile."""
    block, limits = request.outcomes, request.adjustment
    basis = _basis(store, limits)
    count = -(-len(block) // batch_size(basis.n))

    def fits() -> Iterator[tuple[Fit, Fit, np.ndarray]]:
        grams: dict[int, np.ndarray] = {}
        for index in np.array_split(np.arange(len(block)), count):
            batch = [block[i] for i in index]
            loaders = [partial(load_values, store, one.values) for one in batch]
            outcomes = Outcomes(loaders, binary=[one.binary for one in batch], basis=basis)
            logistic = np.array([one.model == "logistic" for one in batch])
            for e, build in enumerate(designs):
                design = build(basis=basis, known=grams.get(e))
                if design.buckets and count > 1:
                    grams[e] = design.gram
                found = fit_batch(
                    design, outcomes, logistic=logistic, min_n=limits.min_n, min_cases=limits.min_cases
                )
                yield *found, design.blocks
                del design
            del outcomes

    done = list(progress(fits(), "Exposures fitted to a batch of outcomes", total=count * len(designs)))
    by_exposure = (zip(*done[i :: len(designs)], strict=True) for i in range(len(designs)))
    return [
        (join_fits(pairs), join_fits(variants) | {"blocks": blocks[0]})
        for pairs, variants, blocks in by_exposure
    ]


def _basis(store: Store, adjustment: Adjustment) -> CovariateBasis:
    covariates = store.array(adjustment.covariates)
    clusters = store.array(adjustment.clusters) if adjustment.clusters else None
    return CovariateBasis(len(covariates), covariates, clusters)


def _screened(store: Store, trait: StoredTrait, *, basis: CovariateBasis, known: np.ndarray | None) -> Design:
    return Design(load_values(store, trait.values), binary=trait.binary, basis=basis, known=known)


def _instrumented(
    store: Store, exposure: Exposure, *, basis: CovariateBasis, known: np.ndarray | None
) -> Design:
    trait, genotypes = exposure.trait, exposure.instruments.genotypes
    design = partial(Design, load_values(store, trait.values), binary=trait.binary, basis=basis, known=known)
    if exposure.estimator == "ivw" and genotypes and not exposure.adjust_for:
        return design(instruments=imputed(store.array(genotypes)), debiased=exposure.debiased)
    return design(
        scores=[_score(store, one) for one in (exposure, *exposure.adjust_for)],
        adjust_for=[load_values(store, one.trait.values) for one in exposure.adjust_for],
    )


def _score(store: Store, one: Instrumented) -> Score:
    stored = one.instruments
    if stored.genotypes and stored.n_variants == 1:
        variant = imputed(store.array(stored.genotypes))
        return Score(variant[:][:, 0], variant, np.ones(1))
    if not stored.score:
        raise InputError(f"{one.trait.name} has several variants and no weights, so it has no score.")
    values = store.array(stored.score)
    if stored.genotypes:
        weights = np.array([variant.weight or 0.0 for variant in store.get(stored.variants, list[Variant])])
        return Score(values, imputed(store.array(stored.genotypes)), weights)
    parts = store.array(stored.parts).T if stored.parts else values[:, None]
    return Score(values, parts, np.ones(parts.shape[1]), independent=True)
