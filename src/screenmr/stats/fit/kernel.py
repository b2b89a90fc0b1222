"""Fit one exposure against many outcomes, giving every pair either numbers or the reason for none."""

import numpy as np
from numpy.typing import ArrayLike

from screenmr.stats.fit.design import EXPLAINED, Design, Outcomes, is_binary
from screenmr.stats.fit.linear import first_stage_f, fit_linear
from screenmr.stats.fit.log_odds import fit_disease
from screenmr.stats.fit.moments import Moments, pair_moments

Fit = dict[str, np.ndarray]

# The power of (outcome unit / exposure unit) that each number carries.
SCREEN_FIELDS = {"beta_xy": 1, "omega11": 2, "omega11_classical": 2}
ESTIMATE_FIELDS = {
    "beta_mr": 1,
    "se_package": 1,
    "f_stat": 0,
    "omega12": 2,
    "omega22": 2,
    "omega13": 1,
    "omega23": 1,
    "omega33": 0,
}
BATCH_CELLS = 2**23
# An outcome whose residual on the exposure keeps less than this share of its variance is a copy of it.
_COPY = 1e-10
# The influence functions of two clusters sum to zero, which makes Omega singular.
_MIN_CLUSTERS = 3


def batch_size(n: int) -> int:
    """Return how many outcomes of `n` samples to hold at once."""
    return int(np.clip(BATCH_CELLS // max(n, 1), 32, 512))


def fit_pairs(
    exposure: ArrayLike,
    outcomes: ArrayLike,
    *,
    genotypes: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    logistic: ArrayLike = False,
    min_n: int = 100,
    min_cases: int = 50,
) -> Fit:
    """Screen and estimate one exposure (n,) against B outcomes (n, B), each pair on its complete cases.

    NaN marks a missing trait. `genotypes` (n, K) are combined by IVW, or into one score if `weights` (K,)
    are given; a missing genotype takes the variant's mean. Without genotypes only the screen is fitted.
    `covariates` (n, p) are complete and hold no intercept. `clusters` (n,) are labels of related samples.
    `logistic` selects outcomes, coded 0/1, to be fitted on the log-odds scale.

    Returns (B,) arrays: `status` ("ok", or why there is no estimate), `n`, `n_cases`, `n_variants`,
    `n_clusters`, `cluster_share`, `skewness` (of the instrument; binary outcomes under the linear model),
    and the keys of SCREEN_FIELDS and ESTIMATE_FIELDS.
    """
    x = np.asarray(exposure, dtype=float)
    if x.ndim != 1 or not len(x):
        raise ValueError("exposure must be one-dimensional and not empty")
    y = _matrix("outcomes", outcomes, len(x))
    c = None if covariates is None else _matrix("covariates", covariates, len(x))
    if c is not None and np.isnan(c).any():
        raise ValueError("covariates have missing values: remove those samples from every argument")
    labels = None
    if clusters is not None:
        labels = np.unique(np.asarray(clusters), return_inverse=True)[1]
        if len(labels) != len(x):
            raise ValueError(f"clusters has {len(labels)} labels for {len(x)} samples")
    instruments = variants = None
    if genotypes is not None:
        instruments = variants = impute_mean(_matrix("genotypes", genotypes, len(x)))
        if weights is not None:
            w = np.atleast_1d(np.asarray(weights, dtype=float))
            if w.shape != variants.shape[1:] or not np.isfinite(w).all():
                raise ValueError(f"weights must be {variants.shape[1]} finite numbers, one for each variant")
            instruments = (variants @ w)[:, None]
    design = Design(
        x, binary=is_binary(x), covariates=c, instruments=instruments, variants=variants, clusters=labels
    )

    fits, size = [], batch_size(len(x))
    models = np.broadcast_to(np.asarray(logistic, dtype=bool), y.shape[1:])
    for start in range(0, y.shape[1], size):
        columns = list(np.ascontiguousarray(y[:, start : start + size].T))
        binary = np.array([is_binary(column) for column in columns])
        chosen = models[start : start + size]
        if any(not np.isin(columns[i][~np.isnan(columns[i])], (0, 1)).all() for i in np.flatnonzero(chosen)):
            raise ValueError("a logistic outcome must be coded 0, 1 or NaN")
        batch = Outcomes(columns, binary=list(binary | chosen), clusters=labels)
        fits.append(fit_batch(design, batch, logistic=chosen, min_n=min_n, min_cases=min_cases))
    return join_fits(fits)


def impute_mean(genotypes: np.ndarray) -> np.ndarray:
    """Return (n, K) genotypes with each NaN replaced by its variant's mean; 0 if it has no calls."""
    missing = np.isnan(genotypes)
    if not missing.any():
        return genotypes
    called = np.maximum(len(genotypes) - missing.sum(axis=0), 1)
    return np.where(missing, np.nansum(genotypes, axis=0) / called, genotypes)


def join_fits(fits: list[Fit]) -> Fit:
    return {key: np.concatenate([fit[key] for fit in fits]) for key in fits[0]}


def empty_fit(count: int) -> Fit:
    numbers = [*SCREEN_FIELDS, *ESTIMATE_FIELDS, "n_cases", "n_clusters", "cluster_share", "skewness"]
    return {key: np.full(count, np.nan) for key in numbers} | {
        "status": np.full(count, "ok", dtype="U24"),
        "n": np.zeros(count, dtype=np.int64),
        "n_variants": np.zeros(count, dtype=np.int64),
    }


def fit_batch(design: Design, outcomes: Outcomes, *, logistic: np.ndarray, min_n: int, min_cases: int) -> Fit:
    """Fit a prepared batch: see `fit_pairs`."""
    fit = _counts(design, outcomes, min_n, min_cases)
    for model in (False, True):
        chosen = np.flatnonzero((fit["status"] == "ok") & (logistic == model))
        if len(chosen):
            found, imprecise = _fit(design, outcomes.take(chosen), model)
            _fill(fit, chosen, found)
            for i in chosen[imprecise]:
                _fill(fit, np.array([i]), _fit_alone(design, outcomes.raw[i], model))
    if (linear_binary := outcomes.binary & ~logistic).any():
        fit["skewness"][linear_binary] = design.skewness
    return fit


def _fill(fit: Fit, index: np.ndarray, found: Fit) -> None:
    for key, values in found.items():
        fit[key][index] = values


def _counts(design: Design, outcomes: Outcomes, min_n: int, min_cases: int) -> Fit:
    fit = empty_fit(len(outcomes.raw))
    for i, present in enumerate(outcomes.present):
        rows = present & design.present
        n = fit["n"][i] = np.count_nonzero(rows)
        cases = []
        if outcomes.binary[i]:
            cases.append(np.count_nonzero(rows & (outcomes.raw[i] == 1)))
            fit["n_cases"][i] = cases[0]
        if design.binary:
            cases.append(np.count_nonzero(rows & (design.exposure == 1)))
        if design.cluster_starts is not None:
            sizes = np.add.reduceat(rows, design.cluster_starts, dtype=np.int64)
            fit["n_clusters"][i], fit["cluster_share"][i] = np.count_nonzero(sizes), sizes.max() / max(n, 1)
        if n < max(min_n, 3):
            fit["status"][i] = "too_few_samples"
        elif any(min(count, n - count) < min_cases for count in cases):
            fit["status"][i] = "too_few_cases"
        elif fit["n_clusters"][i] < _MIN_CLUSTERS:
            fit["status"][i] = "too_few_clusters"
    return fit


def _fit_alone(design: Design, outcome: np.ndarray, logistic: bool) -> Fit:
    """Run the kernel again on one pair's own rows, centred and scaled afresh, where sums cancelled."""
    rows = np.flatnonzero(design.present & ~np.isnan(outcome))
    design = design.restricted(rows)
    alone = Outcomes([outcome[rows]], binary=[logistic])
    basis = design.z[:, : design.rank]
    alone.values[0] -= basis @ np.linalg.solve(basis.T @ basis, alone.values[0] @ basis)
    return _fit(design, alone, logistic)[0]


def _fit(design: Design, outcomes: Outcomes, logistic: bool) -> tuple[Fit, np.ndarray]:
    # A degenerate pair divides by zero in its own row of each array; its status says why.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        m = pair_moments(design, outcomes)
        found = (fit_disease if logistic else fit_linear)(design, outcomes, m)
        if design.k:
            found["f_stat"] = first_stage_f(m)
        status, screened = _status(design, m, found)
        unit = (1 if logistic else outcomes.scale) / design.scale
        fit = {"status": status, "n_variants": m.n_variants}
        for fields, valid in ((SCREEN_FIELDS, screened), (ESTIMATE_FIELDS, status == "ok")):
            for key, power in fields.items():
                fit[key] = np.where(valid, found.get(key, np.nan) * unit**power, np.nan)
    return fit, m.imprecise


def _status(design: Design, m: Moments, found: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair's status, and whether at least its screen stands. The first reason that holds wins."""
    model = found.get("status", np.full(len(m.n), "ok")).astype("U24")
    reasons: list[tuple[np.ndarray, np.ndarray | str]] = [
        (m.n - m.rank - 1 < 1, "too_few_samples"),
        (~(np.minimum(m.xx, m.yy) > EXPLAINED * m.n), "constant_trait"),
        (m.yy - m.xy**2 / m.xx < _COPY * m.yy, "collinear_traits"),
        ((model != "ok") & np.isnan(found["beta_xy"]), model),
        (~(found["omega11"] > 1e-20 * found["omega11_classical"]), "degenerate_estimate"),
    ]
    screened = ~np.any([holds for holds, _ in reasons], axis=0)
    if design.k:
        identified = (found["f_stat"] > 1e-20) & (found["omega22"] > 0) & np.isfinite(found["omega22"])
        reasons += [
            (model != "ok", model),
            (~m.used.any(axis=1), "no_instruments"),
            (~identified, "degenerate_estimate"),
        ]
    return np.select([holds for holds, _ in reasons], [name for _, name in reasons], "ok"), screened


def _matrix(name: str, values: ArrayLike, n: int) -> np.ndarray:
    matrix = np.asarray(values, dtype=float)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or len(matrix) != n:
        raise ValueError(f"{name} must have one row for each of the {n} samples, not shape {matrix.shape}")
    return matrix
