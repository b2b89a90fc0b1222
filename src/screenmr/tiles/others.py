"""Add other people's outcomes to a tile: those of the cohort who lack an exposure, and those of a GWAS."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from msgspec.structs import replace

from screenmr.contracts import fitting
from screenmr.contracts.gwas_effects import GwasEffects
from screenmr.contracts.requests import Listed
from screenmr.stats.estimates import ReducedForms
from screenmr.stats.inference.saddlepoint import Cumulants, Shapes
from screenmr.stats.models.reduced_forms import OUTCOME_BYTES, LinearNulls, reduced_forms
from screenmr.stats.models.saddlepoint.null_batch import NullBatch
from screenmr.stats.others import with_others
from screenmr.store import Store
from screenmr.tiles.fit import Side, with_scatter
from screenmr.tiles.inputs import load_diseases, load_exposure, load_sample, score_weights
from screenmr.tiles.listing import as_listed
from screenmr.tiles.tile_file import TileFile
from screenmr.trait_store import load_values

Others = dict[str, ReducedForms]  # by exposure


def fit_others(
    store: Store,
    side: Side,
    exposures: Sequence[fitting.Exposure],
    outcomes: Sequence[fitting.Outcome],
    listed: Listed,
) -> Others:
    sample = load_sample(store, side.adjustment)

    def residuals(some: list[fitting.Outcome]) -> NullBatch | LinearNulls:
        if side.nulls:
            return NullBatch(sample, load_diseases(store, some), [side.nulls[one.name] for one in some])
        return LinearNulls(sample, [partial(load_values, store, one.values) for one in some])

    def fit(members: list[int], index: np.ndarray) -> list[ReducedForms]:
        parts = np.array_split(index, min(-(-len(index) * 11 * sample.n // OUTCOME_BYTES), len(index)))
        batches: list[Callable[[], NullBatch | LinearNulls]] = [
            partial(residuals, [outcomes[i] for i in part]) for part in parts
        ]
        return reduced_forms(sample, [partial(load_exposure, store, exposures[e]) for e in members], batches)

    found, logistic = {}, np.array([one.model == "logistic" for one in outcomes])
    names = [one.trait.name for one in exposures], [one.name for one in outcomes]
    for name, forms, unlisted in as_listed(*names, listed, fit):
        forms.slopes[unlisted | logistic] = np.nan
        found[name] = forms
    return found


def pool_tile(
    store: Store,
    tile: TileFile,
    exposures: Sequence[fitting.Exposure],
    others: Others,
    gwas: Mapping[str, GwasEffects],
) -> TileFile:
    """Return the tile with the `others` of its exposures, and the `gwas` of its outcomes, added."""
    fits = dict(tile.fits)
    for exposure in exposures:
        name, fit, shapes = exposure.trait.name, tile.fits[exposure.trait.name], Shapes(nodes=tile.nodes)

        def cumulants(
            rows: np.ndarray, share: np.ndarray, name: str = name, shapes: Shapes = shapes
        ) -> Cumulants:
            return shapes.cumulants([name] * len(rows), [tile.outcomes[i] for i in rows], share)

        if fit.law is not None:
            shapes.add(name, tile.outcomes, fit.law, fit.nodes)
        fits[name] = with_others(
            fit,
            score_weights(store, exposure.instruments) if exposure.estimator == "score" else None,
            rest=others.get(name),
            gwas=_gwas_forms(exposure, [gwas.get(outcome) for outcome in tile.outcomes]),
            cumulants=None if fit.law is None else cumulants,
        )
    return with_scatter(replace(tile, fits=fits))


def _gwas_forms(exposure: fitting.Exposure, studies: Sequence[GwasEffects | None]) -> ReducedForms | None:
    name = exposure.trait.name
    known = {i: one for i, one in enumerate(studies) if one and name in one.slopes}
    if not known:
        return None
    forms = ReducedForms.unknown(len(studies), exposure.instruments.n_variants)
    forms.n, forms.n_cases, forms.includes_cohort = facts = np.full((3, len(studies)), np.nan)
    for i, one in known.items():
        forms.slopes[i], forms.variances[i] = (
            np.array(one.slopes[name].beta, float),
            np.array(one.slopes[name].se, float) ** 2,
        )
        facts[:, i] = np.array([one.n, one.n_cases, one.facts.includes_cohort], float)
    return forms
