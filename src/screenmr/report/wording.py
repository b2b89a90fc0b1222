"""A pair's answer in one sentence, the cautions that go with it, and what it means in absolute terms."""

import math
from functools import cache
from typing import NamedTuple

from screenmr.contracts.columns import FLAGS
from screenmr.report import formats
from screenmr.report.finished_scan import Scan, ShownTrait
from screenmr.report.pair_row import Pair
from screenmr.report.sensitivity_tables import MethodRow
from screenmr.stats.diagnostics.limits import WEAK_F
from screenmr.stats.normal import critical_value

Interval = tuple[float, float, float]  # estimate, low, high
# The level at which a sensitivity analysis earns a place in the first sentence.
CAUTION_LEVEL = 0.05
_POWER = 0.8

ANSWER_TESTS = {
    "fixed": "Fixed effect",
    "random": "Random effects",
    "anderson_rubin": "Anderson\N{EN DASH}Rubin",
}
_FORMS = {"random": " with random effects", "anderson_rubin": " in its Anderson\N{EN DASH}Rubin form"}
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
}


class Caution(NamedTuple):
    short: str
    detail: str


def cautions(scan: Scan, pair: Pair, methods: dict[str, MethodRow]) -> list[Caution]:
    """Return the pair's flags, and what the scan as a whole and the sensitivity analyses add to them."""
    details = {flag: FLAGS.get(flag, "") for flag in pair.raised} | _particulars(scan, pair)
    heterogeneity, direction = methods["heterogeneity"], methods["direction"]
    if heterogeneity.p is not None and heterogeneity.p < CAUTION_LEVEL:
        p = formats.p_equals(heterogeneity.p)
        allowed = "allows" if "random" in pair.made_of else "does not allow"
        details["heterogeneity"] = (
            f"Heterogeneity p {p}: some may reach the outcome by another path. The answer {allowed} for such "
            "paths where they cancel on average."
        )
    if heterogeneity.n_blocks < heterogeneity.n_variants:
        groups = formats.plural(heterogeneity.n_blocks, "independent group")
        details["correlated_variants"] = (
            f"The {heterogeneity.n_variants} variants form {groups}. The answer allows for that, and each "
            "sensitivity analysis does too or is withheld."
        )
    found = [Caution(SHORT_FLAGS.get(flag, flag.replace("_", " ")), text) for flag, text in details.items()]
    mismatch = scan.summary.mismatch
    relies_on_external = pair.test == "decorrelated" and "external_mismatch" not in details
    if relies_on_external and mismatch and mismatch.overdispersed and not scan.summary.set_aside:
        detail = "The decorrelated test relies on their agreement. Compare it with the conditional test."
        found.append(Caution("external slopes differ from this cohort's across the scan", detail))
    if direction.p is not None and direction.p < CAUTION_LEVEL and (direction.statistic or 0) < 0:
        detail = "The instruments explain more of the outcome than of the exposure."
        found.append(Caution("the effect may run the other way", detail))
    if math.inf in (pair.ci_high, -(pair.ci_low or 0)):
        detail = "The instrument is too weak, or the cases too few, to rule out an effect of any size."
        found.append(Caution("the interval is unbounded", detail))
    return found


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
            if "anderson_rubin" in pair.made_of or pair.by_score_test
            else "Prefer the Anderson\N{EN DASH}Rubin p-values."
        )
        details["weak_instrument"] = f"F is {formats.number(pair.f_stat, 2)}. {remedy}"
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


def sentence(scan: Scan, pair: Pair, interval: Interval, warnings: list[Caution]) -> str:
    """Return the effect, its units and interval, the test, and any caution."""
    exposure, outcome = scan.traits[pair.exposure], scan.traits[pair.outcome]
    value, limits = formats.estimate(*interval, odds=bool(pair.ratio))
    if pair.ratio:
        effect = f"multiply the {pair.ratio} of {_event(outcome)} by {value}"
    else:
        value = f"+{value}" if interval[0] > 0 else value
        effect = f"change {outcome.label} by {value} {outcome.unit or 'units'}"
        effect = f"change the probability of {_event(outcome)} by {value}" if outcome.binary else effect
    cause = _cause(exposure)
    if pair.adjusting:
        cause += f", with {listed([scan.label(name) for name in pair.adjusting])} held fixed,"
    claim = f"{cause} is estimated to {effect} ({formats.percent(1 - scan.alpha)} CI {limits})"
    numbers = f"p {formats.p_equals(pair.p, pair.neg_log10_p)}"

    if pair.control:
        failed = any(
            (one.exposure, one.outcome) == (pair.exposure, pair.outcome)
            for one in scan.summary.failed_controls
        )
        text = f"This negative control {'failed' if failed else 'did not fail'} ({numbers}): {claim}"
    elif pair.answered:
        numbers += f", q {formats.p_equals(pair.q)}"
        if scan.gamma0:
            null = formats.exp(scan.gamma0) if pair.ratio else scan.gamma0
            numbers += f", against a null of {formats.number(null)}"
        test = f"by the {pair.test} test{_FORMS.get(pair.decided_by or '', '')} ({numbers})"
        text = f"The evidence is inconclusive: {claim}, which is not significant {test}"
        text = f"{claim[0].upper()}{claim[1:]}, which is significant {test}" if pair.significant else text
    else:
        why = "it has no usable external slope" if pair.selected else "it did not pass the screen"
        fate = (
            "This pair's answer is withheld"
            if pair.status == "tested"
            else f"This pair was not tested, because {why}"
        )
        text = f"{fate}; by ordinary MR, with no correction, {claim}"
    if warnings:
        text += f"; caution: {listed([warning.short for warning in warnings])}"
    return text + "."


def absolute_risk(exposure: ShownTrait, outcome: ShownTrait, pair: Pair, interval: Interval) -> str | None:
    """Return what a ratio means at the cohort's own risk or rate."""
    total = pair.person_years if pair.ratio == "hazard" else pair.n
    if not pair.ratio or not total or not pair.n_cases:
        return None
    base = pair.n_cases / total
    ratios = [formats.exp(value) for value in interval]
    if pair.ratio == "odds":
        what, values = (
            "cases in 1,000 people",
            [1 - (1 - base) / (1 - base + base * ratio) for ratio in ratios],
        )
    else:
        time = "person-years" if outcome.in_years else "units of time at risk"
        what, values = f"events in 1,000 {time}", [base * ratio for ratio in ratios]
    now, then, low, high = (formats.number(1000 * value, 3) for value in (base, *values))
    return (
        f"In absolute terms, there are {now} {what} here. From that level, {_cause(exposure)} would "
        f"give {then} ({low} to {high}), if the estimate is causal."
    )


@cache
def detectable_errors(alpha: float) -> float:
    """Return how many standard errors from the null an effect must be for a test to have 80% power."""
    return critical_value(alpha) + critical_value(2 * (1 - _POWER))


def detectable(scan: Scan, pair: Pair) -> str | None:
    """Return the smallest effect found with 80% power. A weak instrument's error says little about that."""
    if (pair.f_stat or 0) < WEAK_F:
        return None
    least = detectable_errors(scan.alpha) * pair.se_mr
    return formats.number(formats.exp(least)) if pair.ratio else f"±{formats.number(least, 2)}"


def effect_axis(exposure: ShownTrait, outcome: ShownTrait, ratio: str | None) -> str:
    """Return what an effect is measured in."""
    what = f"Change in outcome ({outcome.unit})" if outcome.unit else "Change in outcome"
    if ratio or outcome.binary:
        what = f"{ratio.capitalize()} ratio" if ratio else "Risk difference"
    return (
        f"{what}, exposed against unexposed" if exposure.binary else f"{what} per {exposure.unit or 'unit'}"
    )


def listed(items: list[str], most: int | None = None) -> str:
    if most is not None and len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _cause(exposure: ShownTrait) -> str:
    if exposure.binary:
        return f"having {_event(exposure)}"
    return f"a rise of 1 {exposure.unit or 'unit'} in {exposure.label}"


def _event(trait: ShownTrait) -> str:
    level = trait.facts.case_level
    return (
        trait.label if level in (None, "1", "case") or trait.facts.definition else f"{trait.label} = {level}"
    )
