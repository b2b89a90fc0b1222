"""The flags that follow from a pair's own numbers."""

import numpy as np

from screenmr.contracts.settings import Config
from screenmr.results.described import Described
from screenmr.results.pooling import Studies
from screenmr.stats.diagnostics import limits
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.inference.assembly import Answers, GivenSelection
from screenmr.stats.inference.random_effects import ENOUGH_DF


def pair_flags(
    pairs: PairEstimates,
    described: Described,
    studies: Studies,
    given: GivenSelection,
    answers: Answers,
    settings: Config,
) -> dict[str, np.ndarray]:
    """Return a mask for each flag, by its name in `contracts.columns.FLAGS`."""
    test, screened, answered = settings.test, np.isfinite(pairs.beta_xy), np.isfinite(answers.p)
    smaller, larger = np.minimum(given.p_u2, given.p_conditional), np.maximum(given.p_u2, given.p_conditional)
    cases = np.where(described.by_cox, pairs.n_cases, np.minimum(pairs.n_cases, pairs.n - pairs.n_cases))
    few_cases = np.where(
        described.by_saddlepoint,
        limits.few_saddlepoint_cases(cases=cases, skewness=pairs.skewness),
        limits.few_cases(n_cases=pairs.n_cases, n=pairs.n, skewness=pairs.skewness),
    )
    skewed = limits.skewed_traits(
        skew_product=pairs.skew_product, cases=cases, exposure_skewness=pairs.exposure_skewness
    )
    heterogeneous = described.p_heterogeneity < limits.HETEROGENEITY_LEVEL
    lacks_random = np.isnan(answers.p_random) & (test.pleiotropy != "none")
    if test.pleiotropy == "auto":
        # It does without them by design where variants are few, which needs saying only if they disagree.
        lacks_random &= pairs.n_variants > ENOUGH_DF
        lacks_random |= heterogeneous & (pairs.df_random < ENOUGH_DF)
    return {
        "weak_instrument": limits.weak_instrument(
            f_stat=pairs.f_stat, strength=pairs.strength, f_conditional=pairs.f_conditional
        ),
        "ivw_bias": np.abs(described.ivw_bias) > limits.MATERIAL_BIAS,
        "few_cases": screened & few_cases,
        "few_clusters": screened & (pairs.n_clusters < limits.FEW_CLUSTERS),
        "dominant_cluster": screened & (pairs.cluster_share > limits.DOMINANT_SHARE),
        "external_mismatch": studies.p_mismatch < settings.mismatch.alpha,
        "tests_disagree": studies.in_use & (smaller < 0.001) & (larger > 0.05),
        "heterogeneity": heterogeneous,
        "skewed_traits": screened & skewed,
        "no_random_effects": answered & lacks_random,
        "no_anderson_rubin": answered & test.anderson_rubin & described.classical_ivw,
        "not_debiased": np.isfinite(pairs.beta_mr) & described.wants_debiased & described.classical_ivw,
    }
