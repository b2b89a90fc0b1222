"""The flags that follow from a pair's own numbers."""

import numpy as np

from screenmr.contracts.settings import Config
from screenmr.results.pair_arrays import PairArrays
from screenmr.stats import diagnostics
from screenmr.stats.inference.random_effects import ENOUGH_DF


def pair_flags(d: PairArrays, settings: Config) -> dict[str, np.ndarray]:
    test, screened, answered = settings.test, np.isfinite(d["beta_xy"]), np.isfinite(d["p"])
    smaller, larger = np.minimum(d["p_u2"], d["p_conditional"]), np.maximum(d["p_u2"], d["p_conditional"])
    cases = np.where(d["by_cox"], d["n_cases"], np.minimum(d["n_cases"], d["n"] - d["n_cases"]))
    few_cases = np.where(
        d["by_score"],
        diagnostics.few_score_cases(cases=cases, skewness=d["skewness"]),
        diagnostics.few_cases(n_cases=d["n_cases"], n=d["n"], skewness=d["skewness"]),
    )
    skewed = diagnostics.skewed_traits(
        skew_product=d["skew_product"], cases=cases, exposure_skewness=d["exposure_skewness"]
    )
    heterogeneous = d["p_heterogeneity"] < diagnostics.HETEROGENEITY_LEVEL
    lacks_random = np.isnan(d["p_random"]) & (test.pleiotropy != "none")
    if test.pleiotropy == "auto":
        # It does without them by design where variants are few, which needs saying only if they disagree.
        lacks_random &= d["n_variants"] > ENOUGH_DF
        lacks_random |= heterogeneous & (d["df_random"] < ENOUGH_DF)
    return {
        "weak_instrument": diagnostics.weak_instrument(
            f_stat=d["f_stat"], strength=d["strength"], f_conditional=d["f_conditional"]
        ),
        "ivw_bias": np.abs(d["ivw_bias"]) > diagnostics.MATERIAL_BIAS,
        "few_cases": screened & few_cases,
        "few_clusters": screened & (d["n_clusters"] < diagnostics.FEW_CLUSTERS),
        "dominant_cluster": screened & (d["cluster_share"] > diagnostics.DOMINANT_SHARE),
        "external_mismatch": d["p_mismatch"] < settings.mismatch.alpha,
        "tests_disagree": d["external_in_use"] & (smaller < 0.001) & (larger > 0.05),
        "heterogeneity": heterogeneous,
        "skewed_traits": screened & skewed,
        "no_random_effects": answered & lacks_random,
        "no_anderson_rubin": answered & test.anderson_rubin & d["classical_ivw"],
        "not_debiased": np.isfinite(d["beta_mr"]) & d["wants_debiased"] & d["classical_ivw"],
    }
