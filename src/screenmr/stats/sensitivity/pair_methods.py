"""Apply every method to a pair's per-variant effects. Each gives numbers, or the reason for none."""

import math
from typing import Any

import numpy as np
from msgspec.structs import replace

from screenmr.contracts.sensitivity_results import MethodResult, PairAnalysis, VariantEffects
from screenmr.stats.sensitivity import summary_mr
from screenmr.stats.sensitivity.median_mode import Ratios, weighted_median, weighted_mode
from screenmr.stats.sensitivity.pair_findings import Direction, Sensitivity
from screenmr.stats.sensitivity.summary_mr import Effects

Methods = dict[str, MethodResult]
_TWO_VARIANTS = ("heterogeneity", "ivw_fixed", "ivw_random")
_THREE_VARIANTS = ("egger_slope", "egger_intercept", "weighted_median", "weighted_mode")


def describe_pair(outcome: str, found: Sensitivity, noise: np.ndarray) -> PairAnalysis:
    """Return a pair's entry. `noise` is the bootstrap's, for at least as many variants as the pair has."""
    left = found.left_out
    numbers = found.effects._asdict() | {"loo_beta": left.beta, "loo_se": left.se}
    blocks = np.unique(found.linkage.blocks, return_inverse=True)[1] + 1
    beta, se = _listed(np.array(left.whole))
    return PairAnalysis(
        outcome=outcome,
        methods=_by_variant(found, noise) | {"direction": _direction(found.direction)},
        effects=VariantEffects(
            used=found.used.tolist(),
            block=blocks.tolist(),
            **{name: _listed(values) for name, values in numbers.items()},
        ),
        left_out_of=left.estimator,
        whole=(beta, se),
    )


def describe_unavailable(outcome: str, why: str, direction: Direction | None = None) -> PairAnalysis:
    """Return the entry of a pair whose variants cannot be looked at one by one."""
    methods = dict.fromkeys((*_TWO_VARIANTS, *_THREE_VARIANTS, "direction"), MethodResult(note=why))
    if direction is not None:
        methods["direction"] = _direction(direction)
    return PairAnalysis(outcome=outcome, methods=methods, effects=VariantEffects(), unavailable=why)


def _by_variant(found: Sensitivity, noise: np.ndarray) -> Methods:
    # A ratio needs a denominator, and a weight needs an error.
    usable = np.flatnonzero((found.effects.beta_x != 0) & (found.effects.se_y > 0))
    effects, linkage, count = found.effects.take(usable), found.linkage.take(usable), len(usable)
    methods = dict.fromkeys(_TWO_VARIANTS, MethodResult(note=f"Needs two variants; this pair has {count}."))
    methods |= dict.fromkeys(
        _THREE_VARIANTS, MethodResult(note=f"Needs three variants; this pair has {count}.")
    )
    if count < 2:
        return methods
    fixed, random = summary_mr.ivw(effects, linkage)
    methods |= {"ivw_fixed": _finite(**fixed._asdict()), "ivw_random": _finite(**random._asdict())}
    methods["heterogeneity"] = _heterogeneity(found)
    if not linkage.correlated:
        return methods | (_robust(effects, noise, found.correlation) if count >= 3 else {})

    groups = linkage.n_blocks
    too_few = f"groups of variants that are not correlated with each other; these {count} form {groups}."
    for name in ("ivw_fixed", "ivw_random"):
        methods[name] = _with(methods[name], "The variants are correlated, and the error allows for that.")
    if groups < 2:
        methods["ivw_random"] = MethodResult(note=f"Needs two {too_few}")
    if groups < 3:
        return methods | dict.fromkeys(_THREE_VARIANTS, MethodResult(note=f"Needs three {too_few}"))
    leads = effects.take(linkage.leads(np.abs(effects.beta_x / effects.se_x)))
    caveat = f"The variants are correlated, so only the strongest of each of {groups} groups is used."
    robust = _robust(leads, noise, found.correlation)
    return methods | {name: _with(result, caveat) for name, result in robust.items()}


def _robust(effects: Effects, noise: np.ndarray, correlation: float) -> Methods:
    """Return the methods that need three uncorrelated variants."""
    # The first numbers of the stream, whatever its shape, so that they are those drawn for this many.
    shape = (*noise.shape[:2], len(effects.beta_x))
    ratios = Ratios(effects, noise.ravel()[: math.prod(shape)].reshape(shape), correlation=correlation)
    methods = {
        "weighted_median": _finite(**weighted_median(ratios)._asdict()),
        "weighted_mode": _finite(**weighted_mode(ratios)._asdict()),
    }
    if np.ptp(np.abs(effects.beta_x)) <= 1e-9 * np.abs(effects.beta_x).max():
        alike = MethodResult(note="Needs variants that differ in their effects on the exposure.")
        return methods | {"egger_slope": alike, "egger_intercept": alike}
    slope, intercept = summary_mr.egger(effects)
    return methods | {
        "egger_slope": _finite(**slope._asdict(), i2_gx=summary_mr.egger_reliability(effects)),
        "egger_intercept": _finite(**intercept._asdict()),
    }


def _heterogeneity(found: Sensitivity) -> MethodResult:
    # J cannot exceed the number of clusters, so with few of them it could never reject.
    if found.n_units <= 2 * len(found.used):
        return MethodResult(
            note=f"Needs over twice as many independent units as variants; there are {found.n_units}."
        )
    if found.heterogeneity.df < 1:
        return MethodResult(note="Needs two variants that are not copies of each other, or in close LD.")
    return _finite(**found.heterogeneity._asdict())


def _direction(direction: Direction) -> MethodResult:
    return _finite(r2_exposure=direction.r2_exposure, r2_outcome=direction.r2_outcome, statistic=direction.z)


def _with(result: MethodResult, caveat: str) -> MethodResult:
    return result if result.note else replace(result, caveat=caveat)


def _finite(df: int | None = None, **numbers: float) -> MethodResult:
    plain: dict[str, Any] = {name: float(value) for name, value in numbers.items()}
    if all(map(math.isfinite, plain.values())) and plain.get("se") != 0:
        return MethodResult(df=df, **plain)
    return MethodResult(note="The variants give no finite estimate.")


def _listed(values: np.ndarray) -> list[float | None]:
    finite = np.isfinite(values)
    return (values if finite.all() else np.where(finite, values, np.array(None))).tolist()
