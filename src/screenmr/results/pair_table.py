"""Select the pairs that pass the screen, test them, and assemble the table of all pairs."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from msgspec.structs import replace

from screenmr.contracts.analysis_settings import Inference, Screening
from screenmr.contracts.columns import FLAGS, PAIR_COLUMNS
from screenmr.contracts.scan_summary import Agreement, FailedControl, SetAside
from screenmr.contracts.settings import Config
from screenmr.results.cautions import others_flags, pair_flags, predicted_covariates
from screenmr.results.described import Described, describe
from screenmr.results.fits import (
    PAIR,
    RATIO_SCALES,
    among,
    as_series,
    estimates_of,
    flag_words,
    joined,
    schema_of,
    words_at,
)
from screenmr.results.pooling import Studies, pool_studies
from screenmr.results.replication import of_these_people, with_replication
from screenmr.results.testing import Context, Testing
from screenmr.stats.estimates import STATUS_WORDS, PairEstimates, Status
from screenmr.stats.inference.assembly import FORMS, Answers, GivenSelection
from screenmr.stats.inference.differences import gwas_mismatch_p
from screenmr.stats.inference.fdr import benjamini_hochberg
from screenmr.stats.inference.mismatch import thinly_checked
from screenmr.stats.inference.null_laws import NormalLaw
from screenmr.stats.normal import critical_value

# The columns and the flag that replication, strata and colocalisation fill in.
_LATER = {"beta_discovery", "same_sign", "replicated", "power", "p_difference", "pp_h4", "distinct_variants"}
_RATIOS = {
    "log_odds": ("odds_ratio", "or_low", "or_high"),
    "log_hazard": ("hazard_ratio", "hr_low", "hr_high"),
}


@dataclass(kw_only=True)
class Tested:
    __test__ = False  # for pytest

    pairs: pl.DataFrame
    external: pl.DataFrame  # each external row with its fate
    threshold: float
    agreement: Agreement | None
    set_aside: list[SetAside]
    failed_controls: list[FailedControl]
    thinly_checked: int
    predicted: dict[str, list[str]]  # by exposure, the covariates that its instrument predicts
    listed_here: bool = False  # whether `screen.pairs` was chosen in these same people


def tested_pairs(fits: pl.DataFrame, judged: pl.DataFrame, settings: Config, context: Context) -> Tested:
    """Return the tables of a scan, from `describe_pairs` and `judged_studies`.

    Of `settings`, only `screen`, `test`, `mismatch`, `outcome_samples` and `min_n` are read.
    """
    pairs, test = estimates_of(fits), settings.test
    described = describe(fits, pairs, debiased=context.debiased, gamma0=test.gamma0)
    estimated = pairs.status == Status.OK
    control = estimated & among(fits["outcome"], context.negative_controls)
    threshold = 0.0
    if context.listed is None:
        threshold = critical_value(_screen_level(described.p_xy[estimated & ~control], settings.screen))
    else:
        test = replace(test, method="conditional")
    selected = estimated & (np.abs(described.t) > threshold)
    pooled = pool_studies(pairs, described, judged, settings, threshold)
    studies = _for_tests(pooled.studies, pairs, described, selected)
    scan = Testing(fits, pairs, described, studies, context)
    given, answers = scan.run(selected, threshold, test)
    if control.any():  # No screen stands before a control.
        unscreened = scan.run(control, 0, replace(test, method="conditional", gamma0=0, spread="separate"))[1]
        answers.put(rows := np.flatnonzero(control), unscreened.take(rows))
    if np.isfinite(pairs.beta_gwas).any():
        given.p_gwas_mismatch = gwas_mismatch_p(pairs, threshold)

    # Bonferroni's rule: all the controls together raise a false alarm in at most test.alpha of scans.
    failed = np.flatnonzero(control & (answers.p * control.sum() <= test.alpha))
    failed_controls = [
        FailedControl(exposure=exposure, outcome=outcome, p=float(p))
        for (exposure, outcome), p in zip(fits.select(PAIR)[failed].rows(), answers.p[failed], strict=True)
    ]
    checks, predicted = context.checks.items(), predicted_covariates(fits, pairs, context.checks)
    of_exposures = {
        "control_failed": {one.exposure for one in failed_controls},
        "covariate_predicted": set(predicted),
        "population_structure": {name for name, one in checks if one.population_structure},
        "correlated_variants": {name for name, one in checks if one.correlated_variants},
    }
    raised = pair_flags(pairs, described, studies, given, answers, settings) | pooled.flags
    raised |= {flag: among(fits["exposure"], names) for flag, names in of_exposures.items()}
    raised |= others_flags(fits, pairs, given, settings, context)
    thin = (answers.decorrelated == 1) & thinly_checked(rho=described.rho, pairs=studies.study_pairs)
    table = _table(scan, given, answers, raised, selected=selected, control=control, test=test)
    return Tested(
        pairs=table if context.listed is None else with_replication(table, context.listed, test),
        external=pooled.fates,
        threshold=threshold,
        agreement=pooled.agreement,
        set_aside=pooled.set_aside,
        failed_controls=failed_controls,
        thinly_checked=int(thin.sum()),
        predicted=predicted,
        listed_here=context.listed is not None and of_these_people(table, context.listed),
    )


def _screen_level(p: np.ndarray, screen: Screening) -> float:
    """Return the level that a pair's p-value must reach, given those of all that are screened.

    A pair that passes Benjamini and Hochberg's rule would pass, the others being as they are, exactly when it
    is below this level. So the tests can take the level as fixed.
    """
    if screen.correction == "none":
        return screen.alpha
    passing = np.count_nonzero(benjamini_hochberg(p) <= screen.alpha) if screen.correction == "fdr" else 1
    return screen.alpha * max(passing, 1) / max(len(p), 1)


def _for_tests(studies: Studies, pairs: PairEstimates, described: Described, selected: np.ndarray) -> Studies:
    """Keep the slopes of the selected pairs, and use those that leave U2 a variance: an overlap may not.

    U2 is not known to hold where cases are oversampled.
    """
    variance = NormalLaw(pairs, 0).estimate.decorrelated(studies).variance
    studies.in_use &= described.by_saddlepoint | np.isfinite(variance)
    studies.in_use &= np.isnan(pairs.control_weight)
    studies.p_mismatch = np.where(selected, studies.p_mismatch, np.nan)
    for values in (studies.beta_ext, studies.se_ext, studies.n_studies, studies.overlap):
        values[~selected] = np.nan
    return studies


def _table(
    scan: Testing,
    given: GivenSelection,
    answers: Answers,
    raised: Mapping[str, np.ndarray],
    *,
    selected: np.ndarray,
    control: np.ndarray,
    test: Inference,
) -> pl.DataFrame:
    """Return the pairs table. Each of PAIR_COLUMNS is made here or later, or is the field of that name."""
    fits, pairs, answered = scan.fits, scan.pairs, np.isfinite(answers.p)
    if raised.keys() != FLAGS.keys() - _LATER:
        raise KeyError(f"flags that are not both declared and computed: {raised.keys() ^ FLAGS.keys()}")
    stages = {
        "negative_control": control & answered,
        "tested": answered,
        "no_external": selected & ~scan.studies.in_use & (test.method == "decorrelated"),
        "degenerate_estimate": selected | control,
        "screened_out": pairs.status == Status.OK,
    }
    words = [*STATUS_WORDS, *stages]
    stage = np.select(list(stages.values()), range(len(STATUS_WORDS), len(words)), pairs.status)
    tests = {
        "unconditional": control | (scan.context.listed is not None),
        "decorrelated": answers.decorrelated == 1,
        "carved": np.isfinite(pairs.beta_all),
        "conditional": answered,
    }
    sources = np.isfinite(pairs.beta_rest) + 2.0 * np.isfinite(pairs.beta_gwas)
    q = benjamini_hochberg(np.where(control, np.nan, answers.p))
    q_naive = benjamini_hochberg(np.where(np.isfinite(q), scan.described.p_naive, np.nan))
    adjusted = {name: ";".join(traits) for name, traits in scan.context.adjusted_for.items() if traits}
    columns = {name: fits[name] for name in (*PAIR, "estimator", "model")} | {
        "status": words_at(stage, words),
        "flags": flag_words(raised),
        "test": words_at(np.where(answered, np.argmax(list(tests.values()), axis=0), np.nan), list(tests)),
        "adjusted_for": fits["exposure"].replace_strict(adjusted, default=None, return_dtype=pl.String),
        "answer_tests": words_at(answers.forms, [joined(FORMS, bits) for bits in range(2 ** len(FORMS))]),
        "decided_by": words_at(answers.deciding_form, FORMS),
        "lost_to": _lost_to(answers, (q_naive <= test.alpha) & (q > test.alpha), control, test.alpha),
        "others_from": words_at(np.where(sources, sources - 1, np.nan), ["cohort", "gwas", "cohort;gwas"]),
    }
    numbers = {"selected": selected, "q": q, "significant": q <= test.alpha, "q_naive": q_naive}
    for scale, names in _RATIOS.items():
        rows = among(fits["model"], [model for model, own in RATIO_SCALES.items() if own == scale])
        with np.errstate(over="ignore"):
            for name, logs in zip(names, (answers.beta, answers.ci_low, answers.ci_high), strict=True):
                numbers[name] = np.exp(np.where(rows, logs, np.nan))
    for found in (pairs, scan.described, scan.studies, given, answers):
        numbers |= found.arrays()
    columns |= dict.fromkeys(_LATER & PAIR_COLUMNS.keys(), pl.repeat(None, len(pairs), eager=True))
    return pl.DataFrame(
        {
            name: (columns[name] if name in columns else as_series(numbers[name])).cast(kind)
            for name, kind in schema_of(PAIR_COLUMNS).items()
        }
    )


def _lost_to(answers: Answers, lost: np.ndarray, control: np.ndarray, alpha: float) -> pl.Series:
    """Say what took each `lost` pair: the screen, unless it is significant with fixed effects."""
    further = benjamini_hochberg(np.where(control, np.nan, answers.p_fixed)) <= alpha
    by = [answers.deciding_form == FORMS.index(form) for form in ("conditional", "anderson_rubin")]
    cause = np.select([~lost, ~further | by[0], by[1]], [np.nan, 0, 1], 2)
    return words_at(cause, ["screen", "weak_instrument", "spread"])
