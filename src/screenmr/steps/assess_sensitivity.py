"""The sensitivity analyses of some pairs of one tile of estimates."""

from collections.abc import Iterator
from pathlib import Path

import msgspec
import numpy as np

from screenmr.contracts.fitting import SCORE_MODELS, Exposure, Outcome
from screenmr.contracts.genotype_catalogue import Variant
from screenmr.contracts.requests import AssessSensitivity
from screenmr.contracts.sensitivity_results import ExposureAnalyses, NamedVariant, PairAnalysis
from screenmr.progress import progress
from screenmr.stats.sensitivity.median_mode import bootstrap_noise
from screenmr.stats.sensitivity.pair_methods import describe_pair, describe_unavailable
from screenmr.stats.sensitivity.score_pairs import ScoreAnalysis, score_direction
from screenmr.stats.sensitivity.summary_mr import Effects
from screenmr.stats.sensitivity.variant_analysis import VariantAnalysis
from screenmr.store import Store
from screenmr.tiles.allocator import keep_freed_memory
from screenmr.tiles.tile_file import Arrays, TileFile, load_tile
from screenmr.trait_store import load_values

# Samples times variants of a linear or logistic pair, each of which takes up to 20 bytes.
MAX_GENOTYPES = 80_000_000


def run(request: AssessSensitivity, store: Store, out: Path) -> None:
    keep_freed_memory()
    out.write_bytes(msgspec.json.encode(analyse(request, store, read_tile(request, store))))


def read_tile(request: AssessSensitivity, store: Store) -> TileFile:
    return load_tile(
        store.work / request.estimates, keys=(*Effects._fields, "used", "outlier", "gram", "xx", "rows")
    )


def analyse(request: AssessSensitivity, store: Store, tile: TileFile) -> list[ExposureAnalyses]:
    """Linear and logistic pairs take only their outliers from `tile`, which may lack them."""
    row_of, found = {name: i for i, name in enumerate(tile.outcomes)}, []
    for exposure, outcomes in progress(request.pairs, "Sensitivity analyses"):
        name = exposure.trait.name
        variants, stored = (
            store.get(exposure.instruments.variants, list[Variant]),
            tile.exposures.get(name, {}),
        )
        weights = np.array([one.weight for one in variants]) if exposure.estimator == "score" else None
        if outcomes[0].model in SCORE_MODELS:
            first = list(tile.exposures).index(name) * len(row_of)
            fits = {key: values[first : first + len(row_of)] for key, values in tile.pairs.items()}
            pairs = list(
                _from_tile(exposure, weights, stored, fits, {one.name: row_of[one.name] for one in outcomes})
            )
        else:
            pairs = list(_from_people(store, request, exposure, weights, outcomes))
        if "outlier" in stored and exposure.instruments.genotypes:
            for pair in pairs:
                pair.outliers = [
                    variants[k].variant for k in np.flatnonzero(stored["outlier"][row_of[pair.outcome]])
                ]
        named = msgspec.convert(variants, list[NamedVariant], from_attributes=True)
        found.append(ExposureAnalyses(exposure=name, variants=named, pairs=pairs))
    return found


def _from_tile(
    exposure: Exposure, weights: np.ndarray | None, stored: Arrays, fits: Arrays, rows: dict[str, int]
) -> Iterator[PairAnalysis]:
    """Analyse the saddlepoint or Cox pairs at these rows of the exposure's `stored` arrays and `fits`."""
    if not exposure.instruments.genotypes:
        why = f"{exposure.instruments.n_variants:,} variants are too many to hold one by one."
        for outcome, i in rows.items():
            z, n = fits["beta_mr"][i] / fits["se_package"][i], int(fits["n"][i])
            direction = score_direction(f_stat=fits["f_stat"][i], z=z, screen=fits["t"][i], n=n)
            yield describe_unavailable(outcome, why, None if exposure.adjust_for else direction)
        return
    analysis = ScoreAnalysis(
        gram=stored["gram"],
        xx=float(stored["xx"]),
        rows=int(stored["rows"]),
        weights=weights,
        debiased=exposure.debiased,
    )
    noise = _shared_noise(exposure, len(stored["gram"]))
    for outcome, i in rows.items():
        n, clusters = int(fits["n"][i]), fits["n_clusters"][i]
        effects = Effects(*(stored[key][i] for key in Effects._fields))
        found = analysis.analyse(
            effects, stored["used"][i], n=n, n_units=int(clusters) if clusters > 0 else n, screen=fits["t"][i]
        )
        yield describe_pair(outcome, found, noise)


def _from_people(
    store: Store,
    request: AssessSensitivity,
    exposure: Exposure,
    weights: np.ndarray | None,
    outcomes: list[Outcome],
) -> Iterator[PairAnalysis]:
    values, instruments, why = load_values(store, exposure.trait.values), exposure.instruments, None
    adjustment, quick = request.adjustment, request.quick
    for other in exposure.adjust_for:
        values = np.where(np.isnan(load_values(store, other.trait.values)), np.nan, values)
    if instruments.genotypes and len(values) * instruments.n_variants <= MAX_GENOTYPES:
        genotypes = store.array(instruments.genotypes).T
    else:
        why = (
            f"{instruments.n_variants:,} variants in {len(values):,} samples are too many to hold one by one."
        )
        if weights is None or not instruments.score:
            yield from (describe_unavailable(outcome.name, why) for outcome in outcomes)
            return
        genotypes, weights = store.array(instruments.score)[:, None], None
    analysis = VariantAnalysis(
        values,
        genotypes=genotypes,
        weights=weights,
        covariates=store.array(adjustment.covariates),
        clusters=store.array(adjustment.clusters) if adjustment.clusters else None,
        debiased=exposure.debiased,
        quick=quick,
    )
    shared = _shared_noise(exposure, genotypes.shape[1]) if quick else None
    for logistic in (False, True):
        some = [outcome for outcome in outcomes if (outcome.model == "logistic" and not why) == logistic]
        count = -(-len(some) // (1 if logistic else analysis.batch_size))
        for batch in (some[i::count] for i in range(count)):
            results = analysis.analyse_batch(
                [load_values(store, one.values) for one in batch], logistic=logistic
            )
            for outcome, found in zip(batch, results, strict=True):
                if why:
                    yield describe_unavailable(outcome.name, why, found.direction)
                elif shared is not None:
                    yield describe_pair(outcome.name, found, shared)
                else:
                    noise = bootstrap_noise(len(found.used), names=[exposure.trait.name, outcome.name])
                    yield describe_pair(outcome.name, found, noise)


def _shared_noise(exposure: Exposure, count: int) -> np.ndarray:
    """Return noise in single precision for all of an exposure's pairs: drawing it costs half a pair."""
    return bootstrap_noise(count, names=[exposure.trait.name]).astype(np.float32)
