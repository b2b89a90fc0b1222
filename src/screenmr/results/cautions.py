"""The flags that follow from a pair's own numbers, and from its instrument's balance."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.contracts.settings import Config
from screenmr.results.described import Described
from screenmr.results.fits import among, as_series
from screenmr.results.pooling import Studies
from screenmr.results.testing import Context
from screenmr.stats.diagnostics import limits
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.inference.assembly import Answers, GivenSelection
from screenmr.stats.inference.random_effects import ENOUGH_DF

# No exposure changes these. An instrument may well predict them, and adjusting for them is then the remedy.
_FIXED = re.compile(
    r"(?<![a-z])(g?pcs?|pca|ev|mds|sex|gender|male|female|age|array|chip|batch|plate|site|cent(er|re)|region)(?![a-z])"
    r"|princip|ancest|ethnic|birth|(?<!\d)(22009|22001|21022|21003|22000)(?!\d)|^(participant\.)?(p|f\.?)?(31|54)(?!\d)"
)
_MOST_LEVELS = 5  # a categorical covariate with more is a place or a batch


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
    # Others' outcomes count for as many cases as their information is worth.
    more = np.nan_to_num((pairs.se_package / pairs.se_all) ** 2, nan=1)
    few_cases = np.where(
        described.by_saddlepoint,
        limits.few_saddlepoint_cases(cases=cases * more, skewness=pairs.skewness),
        limits.few_cases(n_cases=pairs.n_cases * more, n=pairs.n * more, skewness=pairs.skewness),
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
        "reverse_direction": pairs.z_direction < limits.REVERSED_Z,
        "cases_oversampled": screened & described.oversampled,
        "distorted_effect": limits.distorted(
            beta=answers.beta, se=np.sqrt(pairs.sampling_variance), distortion=pairs.distortion
        ),
    }


def others_flags(
    fits: pl.DataFrame, pairs: PairEstimates, given: GivenSelection, settings: Config, context: Context
) -> dict[str, np.ndarray]:
    """Return the flags about other people's outcomes that were asked for."""
    estimated, alone = np.isfinite(pairs.beta_mr), np.isnan(pairs.beta_all)
    adjusted = among(fits["exposure"], [name for name, traits in context.adjusted_for.items() if traits])
    no_form = adjusted | among(fits["model"], ["logistic"]) | np.isfinite(pairs.control_weight)
    wanted = (settings.outcome_samples == "all") & (fits["n_outcome"].to_numpy() - pairs.n >= settings.min_n)
    return {
        "complete_cases_only": estimated & wanted & no_form & alone,
        "gwas_unused": estimated & among(fits["outcome"], context.gwas) & np.isnan(pairs.beta_gwas),
        "gwas_mismatch": given.p_gwas_mismatch < settings.mismatch.alpha,
    }


def predicted_covariates(
    fits: pl.DataFrame, pairs: PairEstimates, checks: Mapping[str, InstrumentChecks]
) -> dict[str, list[str]]:
    """Return, by exposure, the covariates that its instrument predicts and that it may itself affect.

    The level is shared among all the scan's checks, so that a thousand exposures raise no more false alarms
    than one.
    """
    candidates = [
        (exposure, one)
        for exposure, own in checks.items()
        for one in own.balance
        if one.df <= _MOST_LEVELS and not _FIXED.search(one.covariate.lower())
    ]
    level = limits.PREDICTED_LEVEL / max(len(candidates), 1)
    if not (clear := [(name, one) for name, one in candidates if one.p is not None and one.p < level]):
        return {}
    explained = fits.select("exposure", r2=as_series(pairs.r2_exposure)).group_by("exposure").median()
    r2, found = dict(explained.rows()), dict[str, list[str]]()
    for exposure, one in sorted(clear, key=lambda item: (item[0], -abs(item[1].r))):
        # What the instrument predicts better than the exposure is no consequence of that.
        if limits.MATERIAL_EFFECT**2 < one.r**2 / (r2.get(exposure) or np.inf) < 1:
            found.setdefault(exposure, []).append(one.covariate)
    return found
