"""Select the pairs that pass the screen, test them, and assemble the table of all pairs."""

from typing import Any

import numpy as np
import polars as pl

from screenmr.contracts.analysis_settings import Inference
from screenmr.contracts.columns import FLAGS, PAIR_COLUMNS
from screenmr.contracts.scan_summary import Agreement
from screenmr.contracts.settings import Config
from screenmr.stats import diagnostics
from screenmr.stats.inference import mismatch
from screenmr.stats.inference.anderson_rubin import null_omega
from screenmr.stats.inference.conditional import conditional_limits, conditional_log_p
from screenmr.stats.inference.decorrelated import decorrelate, difference_variance
from screenmr.stats.inference.fdr import benjamini_hochberg
from screenmr.stats.normal import critical_value, two_sided_log_p, two_sided_p

Columns = dict[str, np.ndarray]
TYPES = {"text": pl.String, "integer": pl.Int64, "number": pl.Float64, "boolean": pl.Boolean}
_JOINED_FLAGS = ["external_units", "external_rescaled", "external_unused", "overlap_capped"]


def tested_pairs(joined: pl.DataFrame, settings: Config) -> tuple[pl.DataFrame, float, Agreement | None]:
    """Return the pairs table, the screen's threshold, and the agreement of the external slopes with ours."""
    d = {
        name: joined[name].cast(float).to_numpy() for name, kind in joined.schema.items() if kind.is_numeric()
    }
    estimated = (joined["status"] == "ok").to_numpy()
    logistic = (joined["model"] == "logistic").to_numpy()
    single = (joined["estimator"] == "score").to_numpy() | (d["n_variants"] == 1)
    level = settings.screen.alpha
    if settings.screen.correction == "bonferroni":
        level /= max(estimated.sum(), 1)
    threshold = critical_value(level)

    d |= _describe(d, settings.test.gamma0, single)
    selected = estimated & (np.abs(d["t"]) > threshold)
    agreement = _compare_studies(d, threshold, logistic, settings.mismatch.between_study_sd)
    for name in ("t", "beta_ext", "se_ext", "n_studies", "overlap", "p_mismatch"):
        d[name] = np.where(selected, d[name], np.nan)
    chosen = {name: values[selected] for name, values in d.items()}
    for name, values in _test(chosen, threshold, settings.test, single[selected]).items():
        d[name] = np.full(len(selected), np.nan)
        d[name][selected] = values
    with np.errstate(over="ignore"):
        for name, source in (("odds_ratio", "beta"), ("or_low", "ci_low"), ("or_high", "ci_high")):
            d[name] = np.exp(np.where(logistic, d[source], np.nan))

    raised = _flags(d, settings.mismatch.alpha) | {f: joined[f].fill_null(False) for f in _JOINED_FLAGS}
    tested = pl.col("p").is_not_null()
    table = joined.with_columns(pl.Series(name, values, nan_to_null=True) for name, values in d.items())
    table = table.with_columns(
        selected=pl.Series(selected),
        significant=(pl.col("q") <= settings.test.alpha).fill_null(False),
        test=pl.when(tested).then(
            pl.col("decorrelated").replace_strict({1: "decorrelated"}, default="conditional")
        ),
        status=pl.when(tested)
        .then(pl.lit("tested"))
        .when(pl.Series(selected))
        .then(pl.lit("no_external"))
        .otherwise(pl.col("status").replace("ok", "screened_out")),
        flags=pl.concat_str(
            [pl.when(pl.Series(raised[flag])).then(pl.lit(flag)) for flag in FLAGS],
            separator=";",
            ignore_nulls=True,
        ),
    )
    table = table.select(pl.col(name).cast(TYPES[column.kind]) for name, column in PAIR_COLUMNS.items())
    return table, threshold, agreement


def _describe(d: Columns, gamma0: float, single: np.ndarray) -> Columns:
    """Return the columns that do not depend on selection."""
    se_xy, se_mr = np.sqrt(d["omega11"] / d["n"]), np.sqrt(d["omega22"] / d["n"])
    bias = diagnostics.ivw_bias(
        beta_xy=d["beta_xy"],
        beta_mr=d["beta_mr"],
        se_mr=se_mr,
        f_stat=d["f_stat"],
        n_variants=d["n_variants"],
    )
    return {
        "se_xy": se_xy,
        "se_mr": se_mr,
        "t": d["beta_xy"] / se_xy,
        "p_xy": two_sided_p(d["beta_xy"] / se_xy),
        "p_naive": two_sided_p((d["beta_mr"] - gamma0) / d["se_package"]),
        "rho": _correlation(d["omega11"], d["omega12"], d["omega22"]),
        "omega11_ratio": d["omega11"] / d["omega11_classical"],
        "ivw_bias": np.where(single, np.nan, bias),
    }


def _correlation(omega11: np.ndarray, omega12: np.ndarray, omega22: np.ndarray) -> np.ndarray:
    return np.clip(omega12 / np.sqrt(omega11) / np.sqrt(omega22), -1, 1)


def _compare_studies(d: Columns, threshold: float, logistic: np.ndarray, sd: float | str) -> Agreement | None:
    """Add the mismatch test to `d`, and then the between-study SD to `se_ext`, so that it hides no mismatch.

    Every pair with an external slope counts towards the dispersion, so selection cannot bias it.
    """
    shared = {name: d[name] for name in ("se_ext", "overlap")}
    z, log_p = mismatch.mismatch_test(
        beta_xy=d["beta_xy"], se_xy=d["se_xy"], beta_ext=d["beta_ext"], threshold=threshold, **shared
    )
    d["z_mismatch"], d["p_mismatch"] = z, np.exp(log_p)
    have = np.isfinite(z)
    if not have.any():
        return None
    # One SD must serve traits in any units, so it is one of standardised slopes.
    unit = (np.where(logistic, 1, d["sd_y"]) / d["sd_x"])[have]
    variance = difference_variance(variance_xy=d["se_xy"] ** 2, **shared)[have]
    estimate = mismatch.between_study_sd((d["beta_xy"] - d["beta_ext"])[have] / unit, variance / unit**2)
    used = estimate if sd == "estimate" else float(sd)
    d["se_ext"] = d["se_ext"].copy()
    d["se_ext"][have] = np.hypot(d["se_ext"][have], used * unit)
    mean, p, overdispersed = mismatch.dispersion(z[have])
    return Agreement(
        pairs=int(have.sum()),
        dispersion=mean,
        p=p,
        overdispersed=overdispersed,
        between_study_sd=estimate,
        between_study_sd_used=used,
    )


def _test(d: Columns, threshold: float, test: Inference, single: np.ndarray) -> Columns:
    """Return the test columns of the selected pairs."""
    gamma0, alpha = test.gamma0, test.alpha
    fixed = {
        name: d[name] for name in ("beta_mr", "beta_xy", "omega11", "n", "beta_ext", "se_ext", "overlap")
    }

    def decorrelated(omega12: np.ndarray, omega22: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        beta, se = decorrelate(omega12=omega12, omega22=omega22, **fixed)
        return beta, se, (beta - gamma0) / se

    def conditional(omega12: np.ndarray, omega22: np.ndarray) -> np.ndarray:
        z = (d["beta_mr"] - gamma0) / np.sqrt(omega22 / d["n"])
        rho = _correlation(d["omega11"], omega12, omega22)
        return conditional_log_p(z=z, t=d["t"], rho=rho, threshold=threshold)

    beta, se, u2 = decorrelated(d["omega12"], d["omega22"])
    log_conditional = conditional(d["omega12"], d["omega22"])
    at_null = null_omega(d, gamma0)
    result = {
        "u2": u2,
        "p_u2": two_sided_p(u2),
        "p_conditional": np.exp(log_conditional),
        "relative_efficiency": (d["se_mr"] / se) ** 2,
        "u2_package": decorrelated(d["omega12"], d["n"] * d["se_package"] ** 2)[2],
        "p_ar_u2": np.where(single, two_sided_p(decorrelated(*at_null)[2]), np.nan),
        "p_ar_conditional": np.where(single, np.exp(conditional(*at_null)), np.nan),
    }

    by_u2 = np.isfinite(u2) & (test.method != "conditional")
    by_conditional = ~by_u2 & (test.method != "decorrelated")
    low, high = conditional_limits(
        t=np.where(by_conditional, d["t"], np.nan), rho=d["rho"], threshold=threshold, alpha=alpha
    )

    def answer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.select([by_u2, by_conditional], [first, second], np.nan)

    log_p = answer(two_sided_log_p(u2), log_conditional)
    return result | {
        "decorrelated": by_u2,
        "beta": answer(beta, d["beta_mr"]),
        "ci_low": answer(beta - critical_value(alpha) * se, d["beta_mr"] - high * d["se_mr"]),
        "ci_high": answer(beta + critical_value(alpha) * se, d["beta_mr"] - low * d["se_mr"]),
        "p": answer(result["p_u2"], result["p_conditional"]),
        "neg_log10_p": np.abs(log_p) / np.log(10),
        "q": benjamini_hochberg(answer(result["p_u2"], result["p_conditional"])),
        "q_naive": benjamini_hochberg(answer(d["p_naive"], d["p_naive"])),
    }


def _flags(d: Columns, mismatch_level: float) -> dict[str, Any]:
    smaller, larger = np.minimum(d["p_u2"], d["p_conditional"]), np.maximum(d["p_u2"], d["p_conditional"])
    screened = np.isfinite(d["beta_xy"])
    return {
        "weak_instrument": d["f_stat"] < diagnostics.WEAK_F,
        "ivw_bias": np.abs(d["ivw_bias"]) > diagnostics.MATERIAL_BIAS,
        "few_cases": screened & diagnostics.few_cases(n_cases=d["n_cases"], n=d["n"], skewness=d["skewness"]),
        "few_clusters": screened & (d["n_clusters"] < diagnostics.FEW_CLUSTERS),
        "dominant_cluster": screened & (d["cluster_share"] > diagnostics.DOMINANT_SHARE),
        "external_mismatch": d["p_mismatch"] < mismatch_level,
        "tests_disagree": (smaller < 0.001) & (larger > 0.05),
    }
