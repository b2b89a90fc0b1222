"""The lines of the forest plots on a pair's page, which are also the rows of the tables beside them."""

import math
from typing import NamedTuple

from msgspec import Struct

from screenmr.report import formats
from screenmr.report.finished_scan import Scan
from screenmr.report.pair_row import Pair
from screenmr.report.pair_tables import Group
from screenmr.stats.normal import two_sided_p

_OTHERS = {"cohort": "rest of the cohort", "gwas": "outcome GWAS"}
_NO_ESTIMATE = {
    "too_few_samples": "Too small for an estimate",
    "too_few_cases": "Too few cases or controls for an estimate",
    "too_few_clusters": "Too few clusters for an estimate",
    "constant_trait": "A trait does not vary here",
    "no_instruments": "No variant is usable here",
    "withheld": "Withheld",
}


class Line(Struct):
    """An infinite limit reaches the page's scripts as null. So does NaN, where `text` says why."""

    kind: str
    label: str
    beta: float
    low: float
    high: float
    text: str
    p: str


class GroupLine(NamedTuple):
    group: Group
    line: Line

    @property
    def estimated(self) -> bool:
        return not math.isnan(self.line.beta)


def line_of(pair: Pair, kind: str, label: str, beta: float, low: float, high: float, p: float | None) -> Line:
    value, limits = formats.estimate(beta, low, high, odds=bool(pair.ratio))
    return Line(kind, label, beta, low, high, f"{value} ({limits})", formats.p_value(p))


def estimate_lines(scan: Scan, pair: Pair, critical: float) -> dict[str, Line]:
    """Return a pair's estimates by kind, from the least to the most trustworthy."""
    lines, null = [], 0 if pair.control else scan.gamma0
    screened = scan.screened and not pair.control

    def normal(kind: str, label: str, beta: float, se: float, p: float | None) -> None:
        lines.append(line_of(pair, kind, label, beta, beta - critical * se, beta + critical * se, p))

    def tested(kind: str, label: str, beta: float, se: float, null: float) -> None:
        normal(kind, label, beta, se, float(two_sided_p((beta - null) / se)))

    where = "pooled" if pair.pooled else "this cohort"
    normal("observational", f"Observational, {where}", pair.beta_xy, pair.se_xy, pair.p_xy)
    if pair.beta_ext is not None and pair.se_ext:
        label = "Observational, external" + " (set aside)" * pair.set_aside
        tested("external", label, pair.beta_ext, pair.se_ext, 0)
    if not pair.others_from:
        label = "Ordinary MR" + ", uncorrected" * screened
        normal("ordinary", label, pair.beta_mr, pair.se_package, pair.p_naive)
    else:
        kind = "complete" if pair.beta_all is not None and pair.se_all else "ordinary"
        tested(kind, "Ordinary MR, people with both traits", pair.beta_mr, pair.se_package, null)
        if pair.beta_others is not None and pair.se_others:
            label = "Ordinary MR, " + " and ".join(_OTHERS[source] for source in pair.others)
            tested("others", label, pair.beta_others, pair.se_others, null)
        if pair.beta_all is not None and pair.se_all:
            label = "Ordinary MR, combined" + ", uncorrected" * screened
            normal("ordinary", label, pair.beta_all, pair.se_all, pair.p_naive)
    if pair.p_conditional is not None and not math.isnan(pair.z_low):
        low, high = (pair.beta_mr - pair.se_mr * z for z in (pair.z_high, pair.z_low))
        label = "MR, conditional test" + ", fixed effect" * ("random" in pair.made_of)
        label += ", people with both traits" * bool(pair.others_from)
        lines.append(line_of(pair, "conditional", label, pair.beta_mr, low, high, pair.p_conditional))
    if pair.beta is not None and pair.ci_low is not None and pair.ci_high is not None:
        label = f"Main estimate, {pair.test} test" if screened else "Main estimate, no screen"
        lines.append(line_of(pair, "valid", label, pair.beta, pair.ci_low, pair.ci_high, pair.p))
        lines[-1].p = formats.p_value(pair.p, pair.neg_log10_p)
    return {line.kind: line for line in lines}


def group_lines(pair: Pair, groups: list[Group]) -> list[GroupLine]:
    """Return a line for each stratum or cohort. One without an estimate says why."""
    lines = []
    for one in groups:
        if one.beta is not None and one.ci_low is not None and one.ci_high is not None:
            line = line_of(pair, "group", one.name, one.beta, one.ci_low, one.ci_high, one.p)
        else:
            why = _NO_ESTIMATE.get(one.status or "", "No estimate")
            line = Line("group", one.name, math.nan, math.nan, math.nan, why, formats.MISSING)
        lines.append(GroupLine(one, line))
    return lines
