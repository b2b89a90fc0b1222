"""A pair's answer in one sentence, and what it means in absolute terms."""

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


def sentence(scan: Scan, pair: Pair, interval: Interval, cautions: list[str]) -> str:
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
        name = "conditional" if pair.decided_by == "conditional" else pair.test
        test = f"by the {name} test{_FORMS.get(pair.decided_by or '', '')} ({numbers})"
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
    if cautions:
        text += f"; caution: {listed(cautions)}"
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
