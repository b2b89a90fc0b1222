"""The arrays that a fit returns, with one entry for each pair."""

from collections.abc import Sequence

import numpy as np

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
# These are NaN for an estimator that lacks them: see docs/estimators.md.
OPTIONAL_FIELDS = {
    "v_var": 2,
    "df_random": 0,
    "kappa": 0,
    "cochran_q": 0,
    "cochran_df": 0,
    "beta_tukey": 1,
    "tukey_omega12": 2,
    "tukey_omega22": 2,
    "tukey_v_var": 2,
    "tukey_df": 0,
    "tukey_kappa": 0,
    "f_conditional": 0,
    "strength": 0,
    "skew_product": 0,
}
# (B, K) arrays over the exposure's variants: slopes for each allele, and masks.
VARIANT_EFFECTS, VARIANT_MASKS = ("beta_x", "se_x", "beta_y", "se_y"), ("used", "outlier")
# An outcome whose residual on the exposure keeps less than this share of its variance is a copy of it.
COPY = 1e-10


def join_fits(fits: Sequence[Fit]) -> Fit:
    return {key: np.concatenate([fit[key] for fit in fits]) for key in fits[0]}


def empty_fit(count: int) -> Fit:
    counts = ["n_cases", "n_clusters", "cluster_share", "skewness"]
    return {
        key: np.full(count, np.nan) for key in [*SCREEN_FIELDS, *ESTIMATE_FIELDS, *OPTIONAL_FIELDS, *counts]
    } | {
        "status": np.full(count, "ok", dtype="U24"),
        "n": np.zeros(count, dtype=np.int64),
        "n_variants": np.zeros(count, dtype=np.int64),
    }


def empty_variants(count: int, variants: int) -> Fit:
    shape = (count, variants)
    return {key: np.full(shape, np.nan) for key in VARIANT_EFFECTS} | {
        key: np.zeros(shape, dtype=bool) for key in VARIANT_MASKS
    }
