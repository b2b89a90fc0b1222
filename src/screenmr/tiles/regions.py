"""Colocalise one exposure's pairs, from the data in a store and the genotypes of its region."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from screenmr.contracts import fitting
from screenmr.contracts.coloc_results import ColocPair, RegionVariants
from screenmr.contracts.genotype_catalogue import Variant
from screenmr.stats.diagnostics.colocalisation import (
    QUANTITY_SD,
    RATIO_SD,
    Associations,
    Residuals,
    colocalise,
)
from screenmr.stats.instrument import Exposure
from screenmr.stats.models.saddlepoint.null_batch import NullBatch
from screenmr.stats.models.saddlepoint.null_fit import fit_null_models
from screenmr.stats.residuals import ResidualExposure, ResidualVariants
from screenmr.stats.sample import Sample
from screenmr.store import Store
from screenmr.tiles.fit import Nulls
from screenmr.tiles.inputs import load_diseases, load_exposure
from screenmr.trait_store import load_values

_BATCH_CELLS, _OUTCOMES_TOGETHER = 2**22, 32


class RegionCalls(NamedTuple):
    """A region's variants. A GWAS's effects of their counted alleles are their `weight` and `se`."""

    variants: list[Variant]
    dosages: Callable[[], Iterable[np.ndarray]]  # yields each variant's (n,), with none missing


def colocalise_exposure(
    store: Store,
    sample: Sample,
    exposure: fitting.Exposure,
    outcomes: Sequence[fitting.Outcome],
    region: RegionCalls,
    *,
    nulls: Nulls,
    from_gwas: bool,
) -> Iterator[ColocPair]:
    loaded = load_exposure(store, exposure)
    loaded = Exposure(loaded.values, loaded.instrument)
    trait = ResidualExposure(sample, loaded)
    variants = ResidualVariants(loaded, trait)
    lead = int(np.argmax(variants.first_stages**2 * variants.squares))
    lead_name = store.get(exposure.instruments.variants, list[Variant])[lead].variant

    def batches() -> Iterator[np.ndarray]:
        size, held = max(_BATCH_CELLS // sample.n, 8), []
        for dosages in region.dosages():
            held.append(dosages)
            if len(held) == size:
                yield np.array(held)
                held = []
        yield np.array(held).reshape(-1, sample.n)

    measured = _quantity(sample, loaded.values)
    for some in (
        outcomes[start : start + _OUTCOMES_TOGETHER] for start in range(0, len(outcomes), _OUTCOMES_TOGETHER)
    ):
        traits = [
            _published(store, one, region) if from_gwas else _outcome(store, sample, one, nulls)
            for one in some
        ]
        with np.errstate(divide="ignore", invalid="ignore"):
            found = colocalise(sample, batches, variants.genotypes[0].dosages(lead), measured, traits)
        for outcome, pair in zip(some, found, strict=True):
            kept = np.flatnonzero(np.isfinite(pair.z_exposure))
            own = [region.variants[i] for i in kept]
            yield ColocPair(
                exposure=exposure.trait.name,
                outcome=outcome.name,
                source="gwas" if from_gwas else "cohort",
                lead=lead_name,
                posteriors=[float(one) if len(kept) else None for one in pair.posteriors],
                conditioned_on=[region.variants[i].variant for i in pair.conditioned_on],
                conditional=pair.conditional if pair.conditioned_on else None,
                variants=RegionVariants(
                    variant=[one.variant for one in own],
                    chrom=[one.chrom for one in own],
                    pos=[one.pos for one in own],
                    maf=[round(min(one.eaf, 1 - one.eaf), 4) for one in own],
                    r2=np.nan_to_num(pair.r2[kept]).clip(0, 1).round(3).tolist(),
                    z_exposure=np.abs(pair.z_exposure[kept]).round(2).tolist(),
                    z_outcome=np.abs(pair.z_outcome[kept]).round(2).tolist(),
                ),
            )


def _quantity(sample: Sample, values: np.ndarray) -> Residuals:
    trait = ResidualExposure(sample, Exposure(values))
    return Residuals(sample, trait.x * trait.scale, 1.0 * trait.present, float(np.nanstd(values, ddof=1)))


def _outcome(store: Store, sample: Sample, outcome: fitting.Outcome, nulls: Mapping) -> Residuals:
    if outcome.model == "linear":
        return _quantity(sample, load_values(store, outcome.values))
    diseases = load_diseases(store, [outcome])
    fits = [nulls[outcome.name]] if outcome.name in nulls else fit_null_models(sample, diseases)
    residuals, weights, _ = NullBatch(sample, diseases, fits).at(slice(None))[:, 0]
    return Residuals(sample, residuals.copy(), weights.copy(), None)


def _published(store: Store, outcome: fitting.Outcome, region: RegionCalls) -> Associations:
    beta, se = np.array([(one.weight, one.se) for one in region.variants], float).reshape(-1, 2).T
    linear = outcome.model == "linear"
    prior = QUANTITY_SD * float(np.nanstd(load_values(store, outcome.values), ddof=1)) if linear else RATIO_SD
    return Associations(beta / se**2, 1 / se**2, prior)
