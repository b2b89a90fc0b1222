"""Fit a design against a batch of outcomes, giving every pair either numbers or the reason for none."""

import numpy as np

from screenmr.stats.fit.design import EXPLAINED, Design
from screenmr.stats.fit.estimators import first_stage_f
from screenmr.stats.fit.fit_fields import (
    COPY,
    ESTIMATE_FIELDS,
    OPTIONAL_FIELDS,
    SCREEN_FIELDS,
    VARIANT_EFFECTS,
    VARIANT_MASKS,
    Fit,
    empty_fit,
    empty_variants,
)
from screenmr.stats.fit.linear import fit_linear
from screenmr.stats.fit.log_odds import fit_disease
from screenmr.stats.fit.moments import Moments, pair_moments
from screenmr.stats.fit.outcome_batch import Outcomes
from screenmr.stats.fit.row_sets import pack, sizes, unpack

# The influence functions of two clusters sum to zero, which makes Omega singular.
_MIN_CLUSTERS = 3
# Outcomes times samples in one logistic fit, which holds several arrays of that size.
_LOGISTIC_CELLS = 2**23


def fit_batch(
    design: Design, outcomes: Outcomes, *, logistic: np.ndarray, min_n: int, min_cases: int
) -> tuple[Fit, Fit]:
    """Return the (B,) arrays of `fit_pairs`, and the (B, K) arrays of the exposure's variants."""
    pairs, variants = (
        _counts(design, outcomes, min_n, min_cases),
        empty_variants(len(logistic), design.n_variants),
    )

    def fill(index: np.ndarray, found: Fit) -> None:
        for key, values in found.items():
            (pairs if key in pairs else variants)[key][index] = values

    for model in (False, True):
        waiting = np.flatnonzero((pairs["status"] == "ok") & (logistic == model))
        size = max(_LOGISTIC_CELLS // len(design.z), 32) if model else len(logistic)
        for chosen in (waiting[start : start + size] for start in range(0, len(waiting), size)):
            # Only the linear model's compiled pass reads variants from buckets.
            own = design.dense if model or (design.debiased and design.clusters is not None) else design
            found, imprecise = _fit(own, outcomes, chosen, pairs["n"][chosen], model)
            fill(chosen, found)
            for i in chosen[imprecise]:
                fill(np.array([i]), _fit_alone(design, outcomes.raw(i), model))
    if (linear_binary := outcomes.binary & ~logistic).any():
        pairs["skewness"][linear_binary] = design.skewness
    return pairs, variants


def _counts(design: Design, outcomes: Outcomes, min_n: int, min_cases: int) -> Fit:
    fit, rows, binary = empty_fit(len(outcomes.binary)), outcomes.present & design.rows, outcomes.binary
    n = fit["n"] = sizes(rows)
    fit["n_cases"][binary] = sizes(rows[binary] & outcomes.cases[binary])
    cases = [fit["n_cases"], *([sizes(rows & pack(design.exposure == 1))] if design.binary else [])]
    if design.cluster_starts is not None:
        ends = np.append(design.cluster_starts[1:], len(design.z)) - 1
        for i, pair in enumerate(rows):
            members = np.diff(np.cumsum(unpack(pair, len(design.z)), dtype=np.int32).take(ends), prepend=0)
            fit["n_clusters"][i], fit["cluster_share"][i] = (
                np.count_nonzero(members),
                members.max() / max(n[i], 1),
            )
    reasons = {
        "too_few_samples": n < max(min_n, 3),
        "too_few_cases": np.any([np.minimum(count, n - count) < min_cases for count in cases], axis=0),
        "too_few_clusters": fit["n_clusters"] < _MIN_CLUSTERS,
    }
    fit["status"][:] = np.select(list(reasons.values()), list(reasons), "ok")
    return fit


def _fit_alone(design: Design, outcome: np.ndarray, logistic: bool) -> Fit:
    """Run the kernel again on one pair's own rows, centred and scaled afresh, where sums cancelled."""
    rows = np.flatnonzero(design.present & ~np.isnan(outcome))
    design = design.restricted(rows)
    alone = Outcomes([lambda: outcome[rows]], binary=[logistic], basis=design.basis)
    alone.remove_covariates()
    return _fit(design, alone, np.array([0]), np.array([len(rows)]), logistic)[0]


def _fit(
    design: Design, outcomes: Outcomes, index: np.ndarray, n: np.ndarray, logistic: bool
) -> tuple[Fit, np.ndarray]:
    # A degenerate pair divides by zero in its own row of each array; its status says why.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        m = pair_moments(design, outcomes, index, n)
        found = (fit_disease if logistic else fit_linear)(design, outcomes, m)
        if design.k:
            found["f_stat"] = first_stage_f(design, m)
        status, screened = _status(design, m, found)
        y_unit, ok = np.ones(len(n)) if logistic else outcomes.scale[index], status == "ok"
        fit = {"status": status, "n_variants": m.n_variants}
        for fields, valid in ((SCREEN_FIELDS, screened), (ESTIMATE_FIELDS | OPTIONAL_FIELDS, ok)):
            for key, power in fields.items():
                fit[key] = np.where(valid, found.get(key, np.nan) * (y_unit / design.scale) ** power, np.nan)
        alleles = design.scales[design.variant_columns][: design.n_variants]
        for key in VARIANT_EFFECTS:
            unit = (y_unit[:, None] if key.endswith("y") else design.scale) / alleles
            fit[key] = np.where(ok[:, None], found.get(key, np.nan) * unit, np.nan)
        fit |= {key: ok[:, None] & found.get(key, False) for key in VARIANT_MASKS}
    return fit, m.imprecise


def _status(design: Design, m: Moments, found: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair's status, and whether at least its screen stands. The first reason that holds wins."""
    model = found.get("status", np.full(len(m.n), "ok")).astype("U24")
    reasons: list[tuple[np.ndarray, np.ndarray | str]] = [
        (m.df < 1, "too_few_samples"),
        (~(np.minimum(m.xx, m.yy) > EXPLAINED * m.n), "constant_trait"),
        (m.yy - m.xy**2 / m.xx < COPY * m.yy, "collinear_traits"),
        ((model != "ok") & np.isnan(found["beta_xy"]), model),
        (~(found["omega11"] > 1e-20 * found["omega11_classical"]), "degenerate_estimate"),
    ]
    screened = ~np.any([holds for holds, _ in reasons], axis=0)
    if design.k:
        identified = (found["f_stat"] > 1e-20) & (found["omega22"] > 0) & np.isfinite(found["omega22"])
        reasons += [
            (model != "ok", model),
            (m.used[:, design.instrument_columns].sum(axis=1) < design.traits, "no_instruments"),
            (~identified, "degenerate_estimate"),
        ]
    return np.select([holds for holds, _ in reasons], [name for _, name in reasons], "ok"), screened
