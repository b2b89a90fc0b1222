"""The sensitivity analyses of one exposure against a block of outcomes.

The output lists, for each pair, its per-variant effects and one entry for each method: numbers, or the reason
for none. Intervals and p-values are left to the report, so that a change of `test` reruns nothing here.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from screenmr.contracts.fitting import Adjustment, Exposure, Outcome
from screenmr.contracts.requests import AssessSensitivity
from screenmr.progress import progress
from screenmr.stats.sensitivity import summary_mr
from screenmr.stats.sensitivity.summary_mr import Effects
from screenmr.stats.sensitivity.variant_analysis import Sensitivity, VariantAnalysis
from screenmr.store import Store, digest
from screenmr.tiles.tile_data import load_exposure, load_trait
from screenmr.trait_store import load_values

# Samples times variants. Preparing an exposure holds up to four such arrays of float64.
MAX_GENOTYPES = 80_000_000
_THREE_VARIANTS = ("egger_slope", "egger_intercept", "weighted_median", "weighted_mode")
_TWO_VARIANTS = ("heterogeneity", "ivw_fixed", "ivw_random")


def run(request: AssessSensitivity, store: Store, out: Path) -> None:
    result = [analyse_block(store, request.adjustment, *pairs) for pairs in request.pairs]
    out.write_text(json.dumps(result, allow_nan=False, separators=(",", ":")), encoding="utf-8")


def analyse_block(
    store: Store, adjustment: Adjustment, stored: Exposure, outcomes: list[Outcome]
) -> dict[str, Any]:
    """Return `{exposure, variants, pairs}` for a stored exposure and outcomes that have an estimate."""
    entry = stored.instruments
    exposure = load_trait(store, stored.trait, adjustment)
    shared = {"covariates": exposure.covariates, "clusters": exposure.clusters}
    unavailable, variants = None, store.get(entry.variants, list)
    if entry.genotypes and len(exposure.values) * entry.n_variants <= MAX_GENOTYPES:
        exposure = load_exposure(store, stored, adjustment)
        assert exposure.genotypes is not None
        analysis = VariantAnalysis(
            exposure.values, genotypes=exposure.genotypes, weights=exposure.weights, **shared
        )
    else:
        size = f"{entry.n_variants:,} variants in {len(exposure.values):,} samples"
        unavailable = f"{size} are too many to hold one by one."
        analysis, variants = None, []
        if stored.estimator == "score" and entry.score:
            analysis = VariantAnalysis(exposure.values, genotypes=store.array(entry.score)[:, None], **shared)

    described = []
    for outcome in progress(outcomes, f"Sensitivity analyses of {exposure.name}"):
        logistic = outcome.model == "logistic" and not unavailable
        found = analysis.analyse(load_values(store, outcome.values), logistic=logistic) if analysis else None
        described.append(describe_pair(exposure.name, outcome.name, found, unavailable=unavailable))
    return {"exposure": exposure.name, "variants": variants, "pairs": described}


def describe_pair(
    exposure: str, outcome: str, found: Sensitivity | None, *, unavailable: str | None = None
) -> dict[str, Any]:
    """Return a pair's entry. `unavailable` says why its variants cannot be looked at one by one."""
    names = ("used", *Effects._fields, "loo_beta", "loo_se")
    columns: dict[str, list[Any]] = {name: [] for name in names}
    methods: dict[str, dict[str, Any]] = {
        name: {"note": unavailable} for name in (*_TWO_VARIANTS, *_THREE_VARIANTS, "direction")
    }
    if found is not None:
        r2_exposure, r2_outcome, z = found.direction
        methods["direction"] = _finite(r2_exposure=r2_exposure, r2_outcome=r2_outcome, statistic=z)
        if not unavailable:
            methods |= _by_variant(found, seed=int(digest([exposure, outcome]), 16))
            arrays = (found.used, *found.effects, found.loo_beta, found.loo_se)
            for name, values in zip(names, arrays, strict=True):
                columns[name] = np.where(np.isfinite(values), values, np.array(None)).tolist()
    return {"outcome": outcome, "unavailable": unavailable, "effects": columns, "methods": methods}


def _by_variant(found: Sensitivity, *, seed: int) -> dict[str, dict[str, Any]]:
    # A ratio needs a denominator, and a weight needs an error.
    usable = (found.effects.beta_x != 0) & (found.effects.se_y > 0)
    effects, count = Effects(*(values[usable] for values in found.effects)), int(usable.sum())
    methods = {name: {"note": f"Needs two variants; this pair has {count}."} for name in _TWO_VARIANTS}
    methods |= {name: {"note": f"Needs three variants; this pair has {count}."} for name in _THREE_VARIANTS}
    estimates = {}
    if count >= 2:
        methods["heterogeneity"] = _heterogeneity(found)
        estimates["ivw_fixed"], estimates["ivw_random"] = summary_mr.ivw(effects)
    if count >= 3:
        draws = summary_mr.draw_ratios(
            effects, correlation=found.correlation, rng=np.random.default_rng(seed)
        )
        estimates["weighted_median"] = summary_mr.weighted_median(effects, draws)
        estimates["weighted_mode"] = summary_mr.weighted_mode(effects, draws)
        if np.ptp(np.abs(effects.beta_x)) > 1e-9 * np.abs(effects.beta_x).max():
            estimates["egger_slope"], estimates["egger_intercept"] = summary_mr.egger(effects)
        else:
            note = "Needs variants that differ in their effects on the exposure."
            methods["egger_slope"] = methods["egger_intercept"] = {"note": note}
    for name, estimate in estimates.items():
        extra = {"i2_gx": summary_mr.egger_reliability(effects)} if name == "egger_slope" else {}
        methods[name] = _finite(**estimate._asdict(), **extra)
    return methods


def _heterogeneity(found: Sensitivity) -> dict[str, Any]:
    # J cannot exceed the number of clusters, so with few of them it could never reject.
    if found.n_units <= 2 * len(found.used):
        return {"note": f"Needs over twice as many independent units as variants; there are {found.n_units}."}
    if found.j_df < 1:
        return {"note": "Needs two variants that are not copies of each other."}
    return _finite(statistic=found.j, df=found.j_df)


def _finite(**numbers: float | None) -> dict[str, Any]:
    if all(value is None or np.isfinite(value) for value in numbers.values()):
        return numbers
    return {"note": "The variants give no finite estimate."}
