"""The words for a pair's cautions, which are its `flags` in pairs.tsv and nothing else.

The scan decides every flag. Nothing here compares a number with a threshold.
"""

from typing import NamedTuple

from screenmr.contracts.columns import FLAGS
from screenmr.report import formats
from screenmr.report.finished_scan import Scan
from screenmr.report.pair_row import Pair
from screenmr.report.wording import listed

SHORT_FLAGS = {
    "weak_instrument": "the instrument is weak",
    "ivw_bias": "IVW is likely to be biased here",
    "few_cases": "cases are few",
    "few_clusters": "clusters are few",
    "dominant_cluster": "one cluster dominates",
    "external_mismatch": "the external study disagrees with this cohort",
    "external_units": "the external study may be in other units",
    "external_rescaled": "the external slope was rescaled",
    "external_unused": "an external study was left out",
    "overlap_capped": "the stated overlap was capped",
    "tests_disagree": "the two valid tests disagree",
    "heterogeneity": "the variants give different estimates",
    "external_set_aside": "an external study was set aside",
    "population_structure": "the variants show population structure",
    "correlated_variants": "the variants are correlated",
    "skewed_traits": "the traits are too skewed for small p-values",
    "control_failed": "this exposure failed a negative control",
    "no_random_effects": "there is no random-effects test",
    "no_anderson_rubin": "there is no Anderson\N{EN DASH}Rubin test",
    "not_debiased": "IVW is not debiased",
    "reverse_direction": "the effect may run the other way",
    "cases_oversampled": "cases were measured at a different rate from others",
    "distorted_effect": "the size of the ratio is distorted",
    "covariate_predicted": "the instrument predicts a covariate",
}


class Caution(NamedTuple):
    short: str  # a clause that can stand in a sentence, or alone in a table
    detail: str


def caution(flag: str) -> Caution:
    """Return what a flag means for any pair."""
    return Caution(SHORT_FLAGS.get(flag, flag.replace("_", " ")), FLAGS.get(flag, ""))


def cautions(scan: Scan, pair: Pair) -> list[Caution]:
    """Return one caution for each of the pair's flags, with the pair's own figures where they say more."""
    own = _particulars(scan, pair)
    return [Caution(caution(flag).short, own.get(flag, caution(flag).detail)) for flag in pair.raised]


def _particulars(scan: Scan, pair: Pair) -> dict[str, str]:
    """Return what can be said of this pair's flags beyond their general meaning."""
    details, flags = {}, pair.raised
    if "weak_instrument" in flags and pair.f_conditional is not None:
        details["weak_instrument"] = (
            f"Given the other exposures, F is {formats.number(pair.f_conditional, 2)}."
        )
    elif "weak_instrument" in flags and pair.estimator == "ivw" and pair.n_variants != 1:
        details["weak_instrument"] = "The variants' mean F is low. Give weights and use the score."
    elif "weak_instrument" in flags:
        remedy = (
            "The answer allows for that."
            if "anderson_rubin" in pair.made_of or pair.by_saddlepoint
            else "Prefer the Anderson\N{EN DASH}Rubin p-values."
        )
        details["weak_instrument"] = f"F is {formats.number(pair.f_stat, 2)}. {remedy}"
    if "heterogeneity" in flags and pair.p_heterogeneity is not None:
        allowed = "allows" if "random" in pair.made_of else "does not allow"
        details["heterogeneity"] = (
            f"Heterogeneity p {formats.p_equals(pair.p_heterogeneity)}: some may reach the outcome by "
            f"another path. The answer {allowed} for such paths where they cancel on average."
        )
    checks = scan.manifest.instruments.get(pair.exposure)
    if "correlated_variants" in flags and checks and checks.n_blocks:
        details["correlated_variants"] = (
            f"They form {formats.plural(checks.n_blocks, 'independent group')}. The answer allows for that, "
            "and each sensitivity analysis does too or is withheld."
        )
    if "cases_oversampled" in flags:
        details["cases_oversampled"] = (
            "The estimate weights the others up to their share of the cohort, and uses no external study."
            if pair.by_saddlepoint
            else "This model does not allow for that, so the size is off. Set binary_model to saddlepoint."
        )
    if "distorted_effect" in flags:
        details["distorted_effect"] = (
            "A skewed or binary exposure overstates a ratio, and a very large one is understated. The "
            "p-value still holds. Analyse a skewed exposure on the log or inverse_normal scale."
        )
    aside = [study for study in pair.studies if study.fate == "set_aside"]
    if "external_set_aside" in flags and aside:
        said = [
            f"{study.study or 'The study'}: {(study.reason or 'it disagrees with us').rstrip('.')}."
            for study in aside
        ]
        details["external_set_aside"] = " ".join(dict.fromkeys(said))
    if "control_failed" in flags:
        failed = [
            scan.label(one.outcome) for one in scan.summary.failed_controls if one.exposure == pair.exposure
        ]
        details["control_failed"] = (
            f"It appears to affect {listed(failed) or 'an outcome'}, which it cannot. Whatever causes that "
            "may also bias this estimate."
        )
    return details
