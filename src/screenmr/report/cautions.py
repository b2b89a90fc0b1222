"""The words for a pair's cautions, which are its `flags` in pairs.tsv and nothing else.

The scan decides every flag. Nothing here compares a number with a threshold.
"""

from typing import NamedTuple

from screenmr.contracts.fitting import SADDLEPOINT_MODELS
from screenmr.report import formats
from screenmr.report.finished_scan import Scan
from screenmr.report.pair_row import Pair
from screenmr.report.wording import listed

_AR = "Anderson\N{EN DASH}Rubin"


class _Words(NamedTuple):
    short: str
    cause: str  # what was seen
    harm: str  # whether the estimate is affected
    remedy: str


_WORDS = {
    "weak_instrument": _Words(
        "the instrument is weak",
        "The variants explain little of the exposure.",
        "The estimate is imprecise, and may be biased towards the observational association.",
        f"Use stronger variants, or rely on the {_AR} test, which preset: robust includes.",
    ),
    "ivw_bias": _Words(
        "IVW is likely to be biased here",
        "Many weak variants were weighted in the people in whom they are tested.",
        "The estimate is biased towards the observational association.",
        "Give weights from another study, or set ivw: debiased.",
    ),
    "few_cases": _Words(
        "cases are few",
        "There are too few cases for the test's approximation.",
        "The estimate is imprecise, and a small p-value may be too small.",
        "Confirm it with more cases, such as those of a GWAS of the outcome.",
    ),
    "few_clusters": _Words(
        "clusters are few",
        "Robust standard errors need many clusters.",
        "The estimate is not affected, but its interval may be too narrow.",
        "Distrust a borderline result, or cluster by smaller groups such as families.",
    ),
    "dominant_cluster": _Words(
        "one cluster dominates",
        "Over a tenth of the people lie in one cluster.",
        "The estimate is not affected, but its interval may be too narrow.",
        "Check that the cluster is not a code for missing, or a chain of distant relatives.",
    ),
    "external_mismatch": _Words(
        "the external study disagrees with this cohort",
        "The two observational associations differ beyond chance.",
        "An estimate that uses the study may be biased.",
        "Check the study's units and covariates, or set test.method: conditional, which does without it.",
    ),
    "external_units": _Words(
        "the external study may be in other units",
        "Its standard error does not fit its size.",
        "If the units differ, an estimate that uses the study is biased.",
        "Check the units and the sample size in the external table.",
    ),
    "external_rescaled": _Words(
        "the external slope was rescaled",
        "It was converted to this cohort's units with this cohort's standard deviations.",
        "The estimate is affected only if the study's own differ.",
        "Add the study's standard deviations to the external table.",
    ),
    "external_unused": _Words(
        "an external study was left out",
        "A row of the external table could not be used.",
        "The estimate is valid without it, but may be less precise.",
        "Look up the reason in external.tsv, and correct the row.",
    ),
    "overlap_capped": _Words(
        "the stated overlap was capped",
        "The external study is said to share more people than this pair has, so all were taken as shared.",
        "If fewer are, an estimate that uses the study and its interval are off.",
        "Check the overlap in the external table.",
    ),
    "tests_disagree": _Words(
        "the two valid tests disagree",
        "The tests with and without the external study reach different conclusions.",
        "The result depends on whether that study is comparable with this cohort.",
        "Check its population, units and covariates, and report both tests.",
    ),
    "heterogeneity": _Words(
        "the variants give different estimates",
        "Some may reach the outcome by another path (pleiotropy).",
        "The estimate is biased if those paths mostly push one way, and a fixed-effect interval is too "
        "narrow.",
        "Rely on random effects, which preset: robust includes, and look for outlying variants.",
    ),
    "external_set_aside": _Words(
        "an external study was set aside",
        "It disagrees with this cohort, or reports only its significant results.",
        "The estimate does not use it, and is not affected.",
        "No action is needed, unless the study's units or covariates were given wrongly.",
    ),
    "population_structure": _Words(
        "the variants show population structure",
        "They track ancestry that the covariates leave in.",
        "The estimate may be confounded, and no test removes that.",
        "Add principal components to the covariates, or analyse one ancestry at a time.",
    ),
    "correlated_variants": _Words(
        "the variants are correlated",
        "Some are in linkage disequilibrium.",
        "The estimate and its interval allow for that, and are not affected.",
        "No action is needed, but checks for pleiotropy have fewer independent variants to compare.",
    ),
    "skewed_traits": _Words(
        "the traits are too skewed for small p-values",
        "A few extreme values carry much of the weight.",
        "The estimate is little affected, but a small p-value may be too small.",
        "Give the skewed trait a log or inverse_normal transform.",
    ),
    "control_failed": _Words(
        "this exposure failed a negative control",
        "It appears to affect an outcome that it cannot.",
        "Whatever causes that may also bias this estimate.",
        "Look for population structure or pleiotropic variants before reporting it.",
    ),
    "no_random_effects": _Words(
        "there is no random-effects test",
        "Too few variants are independent.",
        "The estimate assumes that all are valid, and its interval does not allow for pleiotropy.",
        "Add independent variants, or support the result by colocalisation.",
    ),
    "no_anderson_rubin": _Words(
        f"there is no {_AR} test",
        "Classical IVW has no such test.",
        "The estimate is affected only if the instrument is weak.",
        "Give weights from another study, or set ivw: debiased.",
    ),
    "not_debiased": _Words(
        "IVW is not debiased",
        "The logistic model has only classical IVW.",
        "With weak variants the estimate is biased towards the observational association.",
        "Set binary_model: saddlepoint, or give weights from another study.",
    ),
    "reverse_direction": _Words(
        "the effect may run the other way",
        "The variants explain more of the outcome than of the exposure.",
        "The estimate may reflect an effect of the outcome on the exposure.",
        "Test the reverse direction, and drop variants that act on the outcome first.",
    ),
    "cases_oversampled": _Words(
        "cases were measured at a different rate from others",
        "The people who have the exposure are not a random sample of the cohort.",
        "The saddlepoint and Cox models weight for that; under the others the estimate is biased.",
        "Use one of those two, as with binary_model: saddlepoint.",
    ),
    "distorted_effect": _Words(
        "the size of the ratio is distorted",
        "A skewed or binary exposure overstates a ratio, and a very large ratio is understated.",
        "The estimate and its interval are affected, but the p-value holds.",
        "Report the direction rather than the size, or give a skewed exposure a log or inverse_normal "
        "transform.",
    ),
    "covariate_predicted": _Words(
        "the instrument predicts a covariate",
        "The exposure may affect that covariate.",
        "If it does, adjusting for it biases the estimate.",
        "Move it to screen.covariates, which adjusts the observational association alone.",
    ),
    "complete_cases_only": _Words(
        "only people with both traits were used",
        "Outcomes of people who lack the exposure cannot be added under multivariable MR, the logistic "
        "model, or oversampling of cases.",
        "The estimate is valid, but less precise.",
        "To use everyone, drop adjust_for or set binary_model: saddlepoint, if either is the cause.",
    ),
    "gwas_unused": _Words(
        "the outcome's GWAS was not used",
        "It is on another scale, or lacks too much of the instrument.",
        "The estimate is valid without it, but less precise.",
        "Look up the reason in outcome_gwas.tsv, and give a GWAS that has the scale and the variants.",
    ),
    "gwas_mismatch": _Words(
        "the outcome's GWAS disagrees with this cohort",
        "The two give different effects, beyond chance.",
        "The estimate combines them, and may describe neither population.",
        "Check the GWAS's effect allele, units, ancestry and definition of the outcome, or leave it out.",
    ),
    "distinct_variants": _Words(
        "the two traits do not colocalise",
        "They appear to have different causal variants in this region.",
        "The estimate may be due to linkage disequilibrium between those, with no causal effect.",
        "Do not report it as causal without other evidence, and look at the regional plots.",
    ),
}
SHORT_FLAGS = {flag: words.short for flag, words in _WORDS.items()}


class Caution(NamedTuple):
    short: str  # a clause that can stand in a sentence, or alone in a table
    detail: str  # what was seen, whether the estimate is affected, and what to do


def caution(flag: str) -> Caution:
    """Return what a flag means for any pair."""
    return _caution(flag, {})


def cautions(scan: Scan, pair: Pair) -> list[Caution]:
    """Return one caution for each of the pair's flags, with the pair's own figures where they say more."""
    return [_caution(flag, _particulars(scan, pair, flag)) for flag in pair.raised]


def _caution(flag: str, particulars: dict[str, str]) -> Caution:
    if flag not in _WORDS:  # from a later screenmr
        return Caution(flag.replace("_", " "), "")
    short, *sentences = _WORDS[flag]._replace(**particulars)
    return Caution(short, " ".join(sentences))


def _particulars(scan: Scan, pair: Pair, flag: str) -> dict[str, str]:
    """Return the parts of a flag's words that can be said more exactly for this pair."""
    match flag:
        case "weak_instrument":
            return _weakness(pair)
        case "heterogeneity":
            return _heterogeneity(pair)
        case "external_mismatch" | "external_units" | "external_rescaled" | "overlap_capped" if (
            pair.answered and pair.test != "decorrelated"
        ):
            return {
                "harm": "This estimate does not use the study, and is not affected.",
                "remedy": "Check its row of the external table before relying on it elsewhere.",
            }
        case "correlated_variants" if (checks := scan.manifest.instruments.get(pair.exposure)) and (
            checks.n_blocks
        ):
            return {"cause": f"They form {formats.plural(checks.n_blocks, 'independent group')}."}
        case "cases_oversampled" if pair.model in SADDLEPOINT_MODELS:
            return {
                "harm": "The estimate allows for that, by weighting non-cases to their share of the cohort.",
                "remedy": "No action is needed.",
            }
        case "external_set_aside" if aside := [one for one in pair.studies if one.fate == "set_aside"]:
            said = (
                f"{one.study or 'The study'}: {(one.reason or 'it disagrees with this cohort').rstrip('.')}."
                for one in aside
            )
            return {"cause": " ".join(dict.fromkeys(said))}
        case "control_failed" if failed := [
            scan.label(one.outcome) for one in scan.summary.failed_controls if one.exposure == pair.exposure
        ]:
            return {"cause": f"It appears to affect {listed(failed)}, which it cannot."}
    return {}


def _weakness(pair: Pair) -> dict[str, str]:
    if pair.f_conditional is not None:
        return {
            "cause": f"Given the other exposures, F is {formats.number(pair.f_conditional, 2)}.",
            "remedy": "Add variants that tell the exposures apart, or hold fewer of them fixed.",
        }
    if pair.estimator == "ivw" and pair.n_variants != 1:
        return {
            "cause": "The variants' mean F is low.",
            "remedy": "Give weights from another study, so that the variants form an allele score.",
        }
    words = {"cause": f"F is {formats.number(pair.f_stat, 2)}."} if pair.f_stat is not None else {}
    if "anderson_rubin" in pair.made_of or (pair.by_saddlepoint and pair.answered):
        words["harm"] = "The estimate is imprecise, but its interval and p-value allow for that."
        words["remedy"] = "Read the interval rather than the estimate, or use stronger variants."
    return words


def _heterogeneity(pair: Pair) -> dict[str, str]:
    words = {}
    if pair.p_heterogeneity is not None:
        p = formats.p_equals(pair.p_heterogeneity)
        words["cause"] = f"Heterogeneity p {p}: some may reach the outcome by another path (pleiotropy)."
    if "random" in pair.made_of:
        words["harm"] = (
            "The interval allows for such paths where they cancel on average, but the estimate is biased "
            "if they mostly push one way."
        )
        words["remedy"] = "Look for outlying variants, and compare the sensitivity analyses."
    return words
