"""findings.tsv and findings.xlsx: a scan's tested pairs, with their effects as a paper reports them."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl

from screenmr.contracts.columns import FLAGS, PAIR_COLUMNS
from screenmr.report import formats
from screenmr.report.cautions import caution
from screenmr.report.findings_columns import COLUMNS
from screenmr.report.findings_workbook import write_workbook
from screenmr.report.finished_scan import Scan
from screenmr.report.pair_row import RATIOS
from screenmr.report.scan_flow import REASONS, why_not_significant
from screenmr.results.fits import PAIR, TYPES
from screenmr.results.write import write_tsv
from screenmr.stats.normal import critical_value

# A cell of a workbook costs a hundred times as much as one of a text table.
MOST_NOT_SIGNIFICANT = 1000
_IS_RATIO = pl.col("model").is_in(list(RATIOS))


def write_findings(folder: Path) -> None:
    """Write both files into `folder`, from the manifest.json and pairs.parquet that lie there."""
    scan = Scan(folder)
    table = findings_table(scan)
    logicals = (
        pl.when(pl.col(pl.Boolean)).then(pl.lit("TRUE")).when(~pl.col(pl.Boolean)).then(pl.lit("FALSE"))
    )
    write_tsv(table.with_columns(logicals.name.keep()), folder / "findings.tsv")
    shown = table.head(int(table["significant"].sum()) + MOST_NOT_SIGNIFICANT)
    said = {short for text in shown["cautions"].drop_nulls().unique() for short in text.split("; ")}
    cautions = [f"{short}: {detail}" for short, detail in map(caution, FLAGS) if short in said]
    write_workbook(
        folder / "findings.xlsx",
        shown,
        notes=_notes(scan, table),
        cautions=cautions,
        left_out=len(table) - len(shown),
    )


def findings_table(scan: Scan) -> pl.DataFrame:
    """Return the tested pairs in the COLUMNS that this scan has: the significant first, and then by p."""
    pairs = _tested(scan)
    exposure, outcome = pl.col(PAIR[0]), pl.col(PAIR[1])

    def of(trait: pl.Expr, words: Mapping[str, str | None]) -> pl.Expr:
        return trait.replace_strict(words, default=None, return_dtype=pl.String)

    traits = scan.traits.values()
    labels = {one.name: one.event for one in traits}
    kinds = of(outcome, {one.name: "risk difference" if one.binary else "difference" for one in traits})
    units = of(outcome, {one.name: None if one.binary else one.unit or "units" for one in traits})
    steps = {
        one.name: "exposed against unexposed" if one.binary else f"per {one.unit or 'unit'}" for one in traits
    }
    cautions = {
        flags: "; ".join(caution(flag).short for flag in flags.split(";") if flag)
        for flags in pairs["flags"].drop_nulls().unique()
    }
    reasons = {key: f"not significant {words}" for key, words in REASONS.items()}
    causal = {
        "causal": ("beta", "odds_ratio", "hazard_ratio"),
        "causal_low": ("ci_low", "or_low", "hr_low"),
        "causal_high": ("ci_high", "or_high", "hr_high"),
    }
    table = pairs.select(
        pl.col(name for name in COLUMNS if name in PAIR_COLUMNS),
        *(
            pl.coalesce(*ratios, _reported(pl.col(log))).alias(name)
            for name, (log, *ratios) in causal.items()
        ),
        *_normal_interval("observational", "beta_xy", "se_xy", scan),
        *_normal_interval("others", "beta_others", "se_others", scan),
        exposure_label=of(exposure, labels),
        outcome_label=of(outcome, labels),
        category=of(outcome, {one.name: one.category or None for one in traits}),
        measure=pl.coalesce(
            of(pl.col("model"), {key: f"{kind} ratio" for key, kind in RATIOS.items()}), kinds
        ),
        unit=pl.concat_str(units, of(exposure, steps), separator=" ", ignore_nulls=True),
        observational_p="p_xy",
        why_not_significant=of(why_not_significant(scan.alpha), reasons).fill_null(""),
        cautions=of(pl.col("flags"), cautions),
    )
    unused = _unused(scan, table)
    return table.select(name for name in COLUMNS if name not in unused)


def _tested(scan: Scan) -> pl.DataFrame:
    """Read the tested pairs alone, which may be a tenth of all. An earlier screenmr wrote fewer columns."""
    pairs = pl.scan_parquet(scan.folder / "pairs.parquet", glob=False).filter(status="tested").collect()
    absent = (
        pl.lit(None, TYPES[one.kind]).alias(name) for name, one in PAIR_COLUMNS.items() if name not in pairs
    )
    return pairs.with_columns(absent).sort(
        "significant", "neg_log10_p", descending=True, nulls_last=True, maintain_order=True
    )


def _reported(effect: pl.Expr) -> pl.Expr:
    return pl.when(_IS_RATIO).then(effect.exp()).otherwise(effect)


def _normal_interval(name: str, beta: str, se: str, scan: Scan) -> list[pl.Expr]:
    half = critical_value(scan.alpha) * pl.col(se)
    values = [_reported(value) for value in (pl.col(beta), pl.col(beta) - half, pl.col(beta) + half)]
    if scan.manifest.counts_rounded_to:
        # These come from rounded numbers, so digits beyond the second of the interval's width mean nothing.
        width = pl.min_horizontal(values[0] - values[1], pl.when(_IS_RATIO).then(values[1]))
        power = 10.0 ** (1 - width.log10().floor()).clip(0, 22)
        values = [(value * power).round() / power for value in values]
    return [value.alias(name + end) for value, end in zip(values, ("", "_low", "_high"), strict=True)]


def _unused(scan: Scan, table: pl.DataFrame) -> set[str]:
    """Return the columns of the analyses that were neither asked for nor have a result."""
    config = scan.config
    others = ("others_from", "n_others", "n_cases_others", "others", "others_low", "others_high")
    asked = {
        others: config.outcome_samples == "all" or config.outcome_gwas,
        ("beta_discovery", "same_sign", "replicated", "power"): config.screen.pairs,
        ("pp_h4",): config.coloc,
        ("p_difference",): config.strata,
        ("adjusted_for",): config.adjust_for,
    }
    unused = {
        name for names, wanted in asked.items() if not (wanted or table[names[0]].count()) for name in names
    }
    return unused if config.screen.covariates else unused | {"n_screen"}


def _notes(scan: Scan, table: pl.DataFrame) -> list[str]:
    """Return what a reader of the workbook alone must know."""
    level, found = formats.percent(scan.alpha), int(table["significant"].sum())
    notes = [
        f"Tested pairs: {len(table):,}. Significant at a false discovery rate of {level}: {found:,}.",
        f"Confidence intervals are at {formats.percent(1 - scan.alpha)}, each for its own pair. Inf and -Inf "
        "mark a limit that the data do not bound. An empty cell does not apply, or was withheld.",
    ]
    if scan.gamma0:
        notes.append(
            f"The p-values test an effect of {scan.gamma0:g}, for a ratio on the log scale, and not 0."
        )
    if base := scan.manifest.counts_rounded_to:
        withheld = scan.summary.statuses.get("withheld", 0)
        notes.append(
            f"This is an export: counts are rounded to multiples of {base}, and statistics to about three "
            f"digits. Pairs left out because they rest on too few people: {withheld:,}."
        )
    return notes + scan.manifest.alerts
