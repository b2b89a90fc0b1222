"""A pair's result in one sentence, what decided it, and what it means in absolute terms."""

from functools import cache

from screenmr.report import formats
from screenmr.report.finished_scan import Scan, ShownTrait
from screenmr.report.pair_row import Pair
from screenmr.stats.diagnostics.limits import WEAK_F
from screenmr.stats.normal import critical_value

Interval = tuple[float, float, float]  # estimate, low, high
_POWER = 0.8

ANSWER_TESTS = {
    "fixed": "Fixed effect",
    "random": "Random effects",
    "anderson_rubin": "Anderson\N{EN DASH}Rubin",
    "conditional": "Conditional, for a strong marker",
}
_FORMS = {"random": " with random effects", "anderson_rubin": " in its Anderson\N{EN DASH}Rubin form"}
_UNSCREENED_TESTS = {
    "fixed": "fixed-effect",
    "random": "random-effects",
    "anderson_rubin": ANSWER_TESTS["anderson_rubin"],
}
# By the keys of scan_flow.REASONS.
_CAUSES = {
    "screen": "the screen",
    "robust_error": "a robust standard error",
    "spread": "the spread between the variants' estimates",
    "weak_instrument": "the instrument's weakness",
}


def sentence(scan: Scan, pair: Pair, interval: Interval, cautions: list[str]) -> str:
    """Return the effect, its units and interval, the test, and any caution."""
    exposure, outcome = scan.traits[pair.exposure], scan.traits[pair.outcome]
    value, limits = formats.estimate(*interval, odds=bool(pair.ratio))
    if pair.ratio:
        effect = f"multiply the {pair.ratio} of {outcome.event} by {value}"
    else:
        value = f"+{value}" if interval[0] > 0 else value
        effect = f"change {outcome.label} by {value} {outcome.unit or 'units'}"
        effect = f"change the probability of {outcome.event} by {value}" if outcome.binary else effect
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
        name = "conditional" if pair.decided_by == "conditional" else pair.test
        if scan.screened:
            test = f"by the {name} test{_FORMS.get(pair.decided_by or '', '')} ({numbers})"
        else:
            test = f"by the {_UNSCREENED_TESTS[pair.decided_by or 'fixed']} test ({numbers})"
        text = f"The evidence is inconclusive: {claim}, which is not significant {test}"
        text = f"{claim[0].upper()}{claim[1:]}, which is significant {test}" if pair.significant else text
    else:
        why = "it has no usable external slope" if pair.selected else "it did not pass the screen"
        opening = (
            "This pair's result is withheld"
            if pair.status == "tested"
            else f"This pair was not tested, because {why}"
        )
        text = f"{opening}; by ordinary MR, with no correction, {claim}"
    if cautions:
        text += f"; caution: {listed(cautions)}"
    return text + "."


def why_not_significant(scan: Scan, pair: Pair) -> str | None:
    """Return which of the screen, the variants' spread and the false discovery rate decided a tested pair."""
    if pair.reason is None or pair.p is None or pair.p_naive is None:
        return None
    alpha, ordinary = scan.alpha, f"p {formats.p_equals(pair.p_naive)}"
    rate = (
        f"p is below {alpha:g}, but not by enough for a false discovery rate of {formats.percent(alpha)} "
        f"over {formats.plural(scan.summary.tested, 'tested pair')}."
    )
    if pair.reason == "no_evidence":
        return f"No correction decided this: even the ordinary MR test finds no clear effect ({ordinary})."
    if pair.reason == "fdr":
        return f"The false discovery rate decided this: {rate}"
    cause = _CAUSES[pair.reason]
    if pair.q_naive is not None and pair.q_naive <= alpha:
        text = f"Allowing for {cause} decided this. The ordinary MR test would have called this pair "
        return f"{text}significant ({ordinary})." + f" The corrected {rate}" * (pair.p <= alpha)
    text = f"Allowing for {cause} took p above {alpha:g}."
    if pair.reason in ("spread", "weak_instrument"):
        return f"{text} Without that, p {formats.p_equals(pair.p_of('fixed'))}."
    return f"{text} The ordinary MR test ({ordinary}) would not have met the false discovery rate either."


def replication(pair: Pair) -> str | None:
    """Return how a listed pair compares with the estimate that the list gives."""
    if pair.beta_discovery is None or pair.same_sign is None:
        return None
    # The scan gives no power where the two are on different scales.
    if pair.power is None:
        theirs = f"{formats.number(pair.beta_discovery)}, on its own scale"
    elif pair.ratio:
        theirs = f"a ratio of {formats.number(formats.exp(pair.beta_discovery))}"
    else:
        theirs = formats.number(pair.beta_discovery)
    if pair.replicated:
        verdict, here = "Replicated", "has the same direction, and is significant"
    elif pair.same_sign:
        verdict, here = "Not replicated", "has the same direction, but is not significant"
    else:
        verdict = "Not replicated"
        here = f"has the opposite direction, and is {'' if pair.significant else 'not '}significant"
    text = f"{verdict}. The discovery estimate was {theirs}; the estimate here {here}."
    if pair.power is not None:
        power = "over 99%" if pair.power > 0.99 else formats.share(pair.power)
        text += (
            f" The power to replicate an effect of that size was {power}, and is less if the discovery "
            "overstated it."
        )
    return text


def absolute_risk(exposure: ShownTrait, outcome: ShownTrait, pair: Pair, interval: Interval) -> str | None:
    """Return what a ratio means at the cohort's own risk or rate.

    That is the whole cohort's where the estimate is not of the complete cases alone, or cases are oversampled
    among those. A GWAS's share of cases is no risk.
    """
    whole = bool(pair.others_from) or "cases_oversampled" in pair.raised
    people = outcome.facts if whole else pair
    total = people.person_years if pair.ratio == "hazard" else people.n
    if not pair.ratio or not total or not people.n_cases:
        return None
    base = people.n_cases / total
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
        f"In absolute terms, there are {now} {what} {'in the whole cohort' if whole else 'here'}. From that "
        f"level, {_cause(exposure)} would give {then} ({low} to {high}), if the estimate is causal."
    )


@cache
def detectable_errors(alpha: float) -> float:
    """Return how many standard errors from the null an effect must be for a test to have 80% power."""
    return critical_value(alpha) + critical_value(2 * (1 - _POWER))


def detectable(scan: Scan, pair: Pair) -> str | None:
    """Return the smallest effect found with 80% power. A weak instrument's error says little about that."""
    se = pair.se_all if pair.others_from else pair.se_mr
    if (pair.f_stat or 0) < WEAK_F or se is None:
        return None
    least = detectable_errors(scan.alpha) * se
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
        return f"having {exposure.event}"
    return f"a rise of 1 {exposure.unit or 'unit'} in {exposure.label}"
