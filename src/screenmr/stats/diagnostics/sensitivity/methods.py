"""Apply the two-sample estimators to a pair's per-variant effects. Each gives numbers, or a reason."""

import math
from typing import Any

import numpy as np
from msgspec.structs import replace

from screenmr.contracts.sensitivity_results import MethodResult
from screenmr.stats.diagnostics.sensitivity import regressions
from screenmr.stats.diagnostics.sensitivity.linkage import leads
from screenmr.stats.diagnostics.sensitivity.median_mode import draw_ratios, median_and_mode
from screenmr.stats.estimates import Effects
from screenmr.stats.ld import Linkage

Methods = dict[str, MethodResult]
_TWO_VARIANTS = ("ivw_fixed", "ivw_random")
_THREE_VARIANTS = ("egger_slope", "egger_intercept", "weighted_median", "weighted_mode")
BY_VARIANT = (*_TWO_VARIANTS, *_THREE_VARIANTS)


def by_variant(effects: Effects, linkage: Linkage, noise: np.ndarray, correlation: float) -> Methods:
    """`noise` is the bootstrap's, for at least as many variants, and `correlation` that of the two traits."""
    # A ratio needs a denominator, and a weight needs an error.
    usable = np.flatnonzero((effects.beta_x != 0) & (effects.se_y > 0))
    effects, linkage, count = effects.take(usable), linkage.take(usable), len(usable)
    methods = dict.fromkeys(_TWO_VARIANTS, MethodResult(note=f"Needs two variants; this pair has {count}."))
    methods |= dict.fromkeys(
        _THREE_VARIANTS, MethodResult(note=f"Needs three variants; this pair has {count}.")
    )
    if count < 2:
        return methods
    fixed, random = regressions.ivw(effects, linkage)
    methods |= {"ivw_fixed": finite(**fixed._asdict()), "ivw_random": finite(**random._asdict())}
    if not linkage.correlated:
        return methods | (_robust(effects, noise, correlation) if count >= 3 else {})

    groups = linkage.n_blocks
    too_few = f"groups of variants that are not correlated with each other; these {count} form {groups}."
    for name in ("ivw_fixed", "ivw_random"):
        methods[name] = _with(methods[name], "The variants are correlated, and the error allows for that.")
    if groups < 2:
        methods["ivw_random"] = MethodResult(note=f"Needs two {too_few}")
    if groups < 3:
        return methods | dict.fromkeys(_THREE_VARIANTS, MethodResult(note=f"Needs three {too_few}"))
    strongest = effects.take(leads(linkage, np.abs(effects.beta_x / effects.se_x)))
    caveat = f"The variants are correlated, so only the strongest of each of {groups} groups is used."
    robust = _robust(strongest, noise, correlation)
    return methods | {name: _with(result, caveat) for name, result in robust.items()}


def _robust(effects: Effects, noise: np.ndarray, correlation: float) -> Methods:
    """Return the methods that need three uncorrelated variants."""
    median, mode = median_and_mode(effects, draw_ratios(effects, noise, correlation=correlation))
    methods = {"weighted_median": finite(**median._asdict()), "weighted_mode": finite(**mode._asdict())}
    if np.ptp(np.abs(effects.beta_x)) <= 1e-9 * np.abs(effects.beta_x).max():
        alike = MethodResult(note="Needs variants that differ in their effects on the exposure.")
        return methods | {"egger_slope": alike, "egger_intercept": alike}
    slope, intercept = regressions.egger(effects)
    return methods | {
        "egger_slope": finite(**slope._asdict(), i2_gx=regressions.egger_reliability(effects)),
        "egger_intercept": finite(**intercept._asdict()),
    }


def _with(result: MethodResult, caveat: str) -> MethodResult:
    return result if result.note else replace(result, caveat=caveat)


def finite(df: int | None = None, **numbers: float) -> MethodResult:
    plain: dict[str, Any] = {name: float(value) for name, value in numbers.items()}
    if all(map(math.isfinite, plain.values())) and plain.get("se") != 0:
        return MethodResult(df=df, **plain)
    return MethodResult(note="The variants give no finite estimate.")
