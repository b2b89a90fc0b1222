"""A pair's answer in one sentence, and the cautions that go with it."""

from typing import Any, NamedTuple

from screenmr.contracts.columns import FLAGS
from screenmr.report import formats
from screenmr.report.finished_scan import Scan, Trait

Row = dict[str, Any]
# The level at which a sensitivity analysis earns a place in the first sentence.
CAUTION_LEVEL = 0.05

_SHORT_FLAGS = {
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
}


class Caution(NamedTuple):
    short: str
    detail: str


def cautions(scan: Scan, pair: Row, methods: dict[str, Row]) -> list[Caution]:
    """Return the pair's flags, and what the scan as a whole and the sensitivity analyses add to them."""
    flags = [flag for flag in (pair["flags"] or "").split(";") if flag]
    details = FLAGS
    if pair["estimator"] == "ivw" and pair["n_variants"] > 1:
        details = FLAGS | {"weak_instrument": "The mean F is below 10. Give weights and use the score."}
    found = [Caution(_SHORT_FLAGS.get(flag, flag.replace("_", " ")), details[flag]) for flag in flags]
    mismatch = scan.summary.mismatch
    relies_on_external = pair["test"] == "decorrelated" and "external_mismatch" not in flags
    if relies_on_external and mismatch and mismatch.overdispersed:
        detail = "The decorrelated test relies on their agreement. Compare it with the conditional test."
        found.append(Caution("external slopes differ from this cohort's across the scan", detail))
    heterogeneity, direction = methods["heterogeneity"], methods["direction"]
    if heterogeneity["p"] is not None and heterogeneity["p"] < CAUTION_LEVEL:
        p = formats.p_equals(heterogeneity["p"])
        detail = f"Heterogeneity p {p}: some may reach the outcome by another path."
        found.append(Caution("the variants give different estimates", detail))
    if direction["p"] is not None and direction["p"] < CAUTION_LEVEL and direction["statistic"] < 0:
        detail = "The instruments explain more of the outcome than of the exposure."
        found.append(Caution("the effect may run the other way", detail))
    return found


def sentence(scan: Scan, pair: Row, interval: tuple[float, float, float], warnings: list[Caution]) -> str:
    """Return the effect, its units and `interval` (estimate, low, high), the test, and any caution."""
    exposure, outcome = scan.traits[pair["exposure"]], scan.traits[pair["outcome"]]
    odds = pair["model"] == "logistic"
    value, limits = formats.estimate(*interval, odds=odds)
    if odds:
        effect = f"multiply the odds of {_event(outcome)} by {value}"
    else:
        value = f"+{value}" if interval[0] > 0 else value
        effect = f"change {outcome.label} by {value} {outcome.unit or 'units'}"
        effect = f"change the probability of {_event(outcome)} by {value}" if outcome.binary else effect
    cause = f"a rise of 1 {exposure.unit or 'unit'} in {exposure.label}"
    cause = f"having {_event(exposure)}" if exposure.binary else cause
    claim = f"{cause} is estimated to {effect} ({formats.percent(1 - scan.alpha)} CI {limits})"

    if pair["status"] == "tested":
        numbers = f"p {formats.p_equals(pair['p'], pair['neg_log10_p'])}, q {formats.p_equals(pair['q'])}"
        if scan.gamma0:
            numbers += (
                f", against a null of {formats.number(formats.exp(scan.gamma0) if odds else scan.gamma0)}"
            )
        test = f"by the {pair['test']} test ({numbers})"
        text = f"The evidence is inconclusive: {claim}, which is not significant {test}"
        text = f"{claim[0].upper()}{claim[1:]}, which is significant {test}" if pair["significant"] else text
    else:
        why = "it has no usable external slope" if pair["selected"] else "it did not pass the screen"
        text = f"This pair was not tested, because {why}; by ordinary MR, with no correction, {claim}"
    if warnings:
        text += f"; caution: {listed([warning.short for warning in warnings])}"
    return text + "."


def effect_axis(exposure: Trait, outcome: Trait, *, odds: bool) -> str:
    """Return what an effect is measured in."""
    what = f"Change in outcome ({outcome.unit})" if outcome.unit else "Change in outcome"
    if outcome.binary:
        what = "Odds ratio" if odds else "Risk difference"
    return (
        f"{what}, exposed against unexposed" if exposure.binary else f"{what} per {exposure.unit or 'unit'}"
    )


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _event(trait: Trait) -> str:
    return trait.label if trait.case_level in (None, "1") else f"{trait.label} = {trait.case_level}"
