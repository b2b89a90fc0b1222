"""The tables that the scan's page holds as plain HTML. A long one is cut, and says where the rest is."""

from collections import defaultdict
from typing import NamedTuple

import polars as pl

from screenmr.contracts.instrument_checks import Balance, InstrumentChecks
from screenmr.report import formats, wording
from screenmr.report.finished_scan import Scan, ShownTrait
from screenmr.report.pair_row import RATIOS
from screenmr.report.site import LISTED, page_name
from screenmr.stats.diagnostics.limits import WEAK_F

_CHANGES = {
    "input_changed": "Inputs that changed",
    "newly_significant": "Newly significant",
    "no_longer_significant": "No longer significant",
    "new": "New pairs",
    "gone": "Pairs that are gone",
}


class VariantUse(NamedTuple):
    counts: dict[str, tuple[int, int]]  # by exposure, the variants used and dropped
    reasons: list[tuple[str, int]]
    dropped: list[tuple[str, str, str]]  # exposure, variant, reason
    n_dropped: int


class Strength(NamedTuple):
    """Medians over an exposure's pairs. The effects are those found with 80% power, per unit of exposure."""

    f_stat: float | None
    f_conditional: float | None
    detectable_sd: float | None
    detectable_ratio: float | None


class FlagCounts(NamedTuple):
    significant: int
    selected: int
    pairs: int


class Checked(NamedTuple):
    exposure: str
    checks: InstrumentChecks
    worst: Balance | None


class Link(NamedTuple):
    text: str
    page: str | None


class Changes(NamedTuple):
    title: str
    total: int
    rows: list[Link]


class Control(NamedTuple):
    link: Link
    effect: str
    p: float | None
    failed: bool


def variant_use(scan: Scan) -> VariantUse | None:
    instruments = scan.table("instruments.tsv")
    if instruments is None:
        return None
    used = pl.col("fate") == "used"
    frame = instruments.select("exposure", "variant", "reason", "fate").collect()
    dropped = frame.filter(~used)
    reasons = dropped.group_by("reason").len().sort(["len", "reason"], descending=[True, False])
    counts = frame.group_by("exposure").agg(used=used.sum(), dropped=(~used).sum()).sort("exposure")
    return VariantUse(
        {name: (kept, lost) for name, kept, lost in counts.rows()},
        reasons.head(LISTED).rows(),
        dropped.head(LISTED).drop("fate").rows(),
        len(dropped),
    )


def strengths(scan: Scan) -> dict[str, Strength]:
    sds = {name: trait.facts.sd for name, trait in scan.traits.items() if trait.facts.sd and not trait.binary}
    sd = pl.col("outcome").replace_strict(sds, default=None, return_dtype=pl.Float64)
    error = pl.coalesce("se_all", "se_mr")
    least = pl.when(pl.col("f_stat") >= WEAK_F).then(error) * wording.detectable_errors(scan.alpha)
    medians = scan.pairs.group_by("exposure").agg(
        pl.col("f_stat", "f_conditional").median(),
        sd=(least / sd).median(),
        ratio=least.filter(pl.col("model").is_in(list(RATIOS))).median().exp(),
    )
    return {name: Strength(*values) for name, *values in medians.sort("exposure").rows()}


def flag_counts(scan: Scan) -> dict[str, FlagCounts]:
    """Return how many rows of the pairs table carry each flag, the commonest among findings first."""
    counts = (
        scan.pairs.group_by("flags")
        .agg(pl.col("significant", "selected").sum(), pairs=pl.len())
        .with_columns(pl.col("flags").str.split(";"))
        .explode("flags")
        .filter(pl.col("flags") != "")
        .group_by("flags")
        .sum()
        .sort([*FlagCounts._fields, "flags"], descending=[True, True, True, False])
    )
    return {flag: FlagCounts(*numbers) for flag, *numbers in counts.rows()}


def checked(scan: Scan) -> list[Checked]:
    """Return the exposures' checks, those that show population structure first."""
    rows = [
        Checked(name, checks, max(checks.balance, key=lambda one: abs(one.r), default=None))
        for name, checks in scan.manifest.instruments.items()
    ]
    return sorted(rows, key=lambda row: (not row.checks.population_structure, row.exposure))


def diseases(scan: Scan) -> dict[str, list[ShownTrait]]:
    """Return the binary and time-to-event outcomes by category, with those that have none last."""
    groups = defaultdict(list)
    for name in scan.pairs["outcome"].unique():
        if (trait := scan.traits[name]).binary:
            groups[trait.category].append(trait)
    order = sorted(groups, key=lambda category: (not category, category.casefold()))
    return {name: sorted(groups[name], key=lambda one: (one.label.casefold(), one.name)) for name in order}


def controls(scan: Scan, pages: set[tuple[str, str]]) -> list[Control]:
    """Return the negative controls, failures first."""
    failed = {(one.exposure, one.outcome) for one in scan.summary.failed_controls}
    frame = scan.pairs.filter(status="negative_control").sort("p", nulls_last=True, maintain_order=True)
    rows = []
    for *key, model, p, beta, low, high in frame.select(
        "exposure", "outcome", "model", "p", "beta", "ci_low", "ci_high"
    ).rows():
        effect = formats.WITHHELD
        if None not in (beta, low, high):
            value, limits = formats.estimate(beta, low, high, odds=model in RATIOS)
            effect = f"{'HR ' if model == 'cox' else 'OR ' * (model in RATIOS)}{value} ({limits})"
        rows.append(Control(_link(scan, pages, *key), effect, p, tuple(key) in failed))
    return sorted(rows, key=lambda row: not row.failed)


def changes(scan: Scan, pages: set[tuple[str, str]]) -> list[Changes]:
    table = scan.table("changes.tsv")
    if table is None or scan.manifest.previous is None:
        return []
    frame, groups = table.collect(), []
    for kind, title in _CHANGES.items():
        some = frame.filter(change=kind)
        rows = [
            Link(source, None) if kind == "input_changed" else _link(scan, pages, *key)
            for source, *key in some.head(LISTED).select("input", "exposure", "outcome").rows()
        ]
        if rows:
            groups.append(Changes(title, len(some), rows))
    return groups


def _link(scan: Scan, pages: set[tuple[str, str]], exposure: str, outcome: str) -> Link:
    page = page_name(exposure, outcome) if (exposure, outcome) in pages else None
    return Link(f"{scan.label(exposure)} → {scan.label(outcome)}", page)
