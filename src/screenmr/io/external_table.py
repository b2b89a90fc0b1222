"""Read external summaries: the slope of an outcome on an exposure in other people, one row a study."""

from collections.abc import Collection
from typing import Any, NamedTuple

import polars as pl

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.tables.layout import column_key
from screenmr.io.tables.table import Table, canonical_names, unless_missing
from screenmr.names import as_list, examples, nearest

Z_95 = 1.959963984540054
TEXTS = {"exposure": "exposure", "outcome": "outcome", "study": "study", "scale": "scale"}
NUMBERS = {
    "beta": "beta estimate slope",
    "odds_ratio": "odds_ratio or",
    "se": "se standard_error std.error std_error stderr",
    "n": "n sample_size samplesize",
    "ci_low": "ci_low ci_lower conf.low lower_ci lower lci l95",
    "ci_high": "ci_high ci_upper conf.high upper_ci upper uci u95",
    "n_overlap": "n_overlap",
    "sd_exposure": "sd_exposure",
    "sd_outcome": "sd_outcome",
}
SCHEMA: dict[str, Any] = {
    "file": pl.String,
    "line": pl.Int64,
    **dict.fromkeys(("exposure", "outcome", "study"), pl.String),
    **dict.fromkeys(("beta", "se", "n", "n_overlap"), pl.Float64),
    "scale": pl.String,
    **dict.fromkeys(("sd_exposure", "sd_outcome"), pl.Float64),
}
SCALES = {
    "raw": "raw",
    "per_sd": "per_sd",
    "standardised": "standardised",
    "standardized": "standardised",
    "log_odds": "log_odds",
    "log_or": "log_odds",
    "odds_ratio": "odds_ratio",
    "or": "odds_ratio",
}
VARIANT_COLUMNS = {"snp", "rsid", "rsids", "variant", "variant_id", "effect_allele", "effect_allele.exposure"}
VARIANT_COLUMNS |= {"allele1", "a1", "base_pair_location", "markername"}
MAX_SUGGESTIONS = 200  # unknown names for which a near one is sought
MAX_COMPARISONS = 100_000  # fewer are, when there are many traits to compare each with


class ExternalTable(NamedTuple):
    rows: pl.DataFrame  # the columns of SCHEMA, and `problem`: null, or why the row serves no pair
    warnings: list[str]
    notes: list[str]
    decisions: dict[str, list[str]]


def read_external(
    settings: Config, *, exposures: Collection[str], outcomes: Collection[str]
) -> ExternalTable:
    findings, frames = Findings(), [pl.DataFrame(schema=SCHEMA)]
    for path in as_list(settings.external):
        with findings.attempt():
            frames.append(_read(path, settings, findings))
    rows = pl.concat(frames, rechunk=True)
    _check_duplicates(rows.drop_nulls("beta"), findings)
    findings.stop_if_problems()
    rows = rows.with_columns(problem=_problem(rows, list(exposures), list(outcomes)))
    unused = rows["problem"].drop_nulls()
    if len(unused):
        # A near name is probably a slip; other rows are just for pairs that this scan does not have.
        reasons = unused.unique(maintain_order=True).head(10 * MAX_SUGGESTIONS).to_list()
        first = sorted(reasons, key=lambda reason: "nearest" not in reason)[:3]
        findings.warn(
            f"{len(unused):,} of {rows.height:,} external rows serve no pair. For example: "
            f"{'; '.join(first)}."
        )
    return ExternalTable(rows, findings.warnings, findings.notes, findings.decisions)


def _is_header(fields: list[str]) -> bool:
    keys = set(map(column_key, fields))
    return {"exposure", "outcome"} <= keys or (bool(keys & VARIANT_COLUMNS) and len(keys) > 3)


def _open(path: str, settings: Config, findings: Findings) -> tuple[Table, dict[str, str]]:
    expected = "exposure, outcome, beta, and se or n"
    table = Table(path, settings=settings, findings=findings, recognise=_is_header, expected=expected)
    if table.find(*sorted(VARIANT_COLUMNS)):
        raise InputError(
            f"{path} holds SNP-level GWAS results, which are not what this test needs. It needs the "
            "observational slope of the outcome on the exposure, with its precision, from other people: "
            "the quantity that the screen selects on. SNP-exposure and SNP-outcome effects alone do not "
            "give it (Jia and Chen, section 4.2). Give GWAS results as instruments. If you have no such "
            "slopes, leave external out and the conditional test is used."
        )
    if table.find("nsnp"):
        raise InputError(
            f"{path} holds MR estimates. external needs the observational slope of each outcome on its "
            "exposure, from an ordinary regression in other people."
        )
    found = {key: table.find(*names.split()) for key, names in (TEXTS | NUMBERS).items()}
    columns = {key: name for key, name in found.items() if name}
    has = set(columns)
    if not has & {"beta", "odds_ratio"} or not (has & {"se", "n"} or has >= {"ci_low", "ci_high"}):
        raise InputError(
            f"{path} needs beta or odds_ratio, and se, n, or ci_low and ci_high. It has "
            f"{examples(table.columns, 12)}."
        )
    return table, columns


def _read(path: str, settings: Config, findings: Findings) -> pl.DataFrame:
    table, columns = _open(path, settings, findings)
    text = table.read(columns)
    numbers = []
    for key in set(NUMBERS) & set(columns):
        with findings.attempt():
            numbers.append(table.numbers(text, key, name=columns[key]))
    if len(numbers) < len(set(NUMBERS) & set(columns)):
        return pl.DataFrame(schema=SCHEMA)
    frame = text.with_columns(numbers).with_columns(
        pl.lit(None, pl.String if key in TEXTS else pl.Float64).alias(key)
        for key in TEXTS | NUMBERS
        if key not in columns
    )

    def refuse(condition: pl.Expr, message: str) -> None:
        lines = frame.filter(condition)["line"]
        if len(lines):
            more = f" Also lines {', '.join(map(str, lines[1:6]))}{' and more' * (len(lines) > 6)}." * (
                len(lines) > 1
            )
            findings.problems.append(f"{table.place(lines[0])}: {message}{more}")

    beta, se, n, low, high, scale = (pl.col(key) for key in ("beta", "se", "n", "ci_low", "ci_high", "scale"))
    frame = frame.with_columns(
        canonical_names("exposure", "outcome"),
        unless_missing("study"),
        unless_missing("scale").str.to_lowercase().str.replace_all(r"[\s-]+", "_"),
    )
    refuse(
        pl.col("exposure").is_null() | pl.col("outcome").is_null(), "the exposure or the outcome is empty."
    )
    refuse(~scale.is_in(list(SCALES)), "scale must be raw, per_sd, standardised, log_odds or odds_ratio.")
    frame = frame.with_columns(scale.replace(SCALES))
    from_column = beta.is_null() & pl.col("odds_ratio").is_not_null()
    frame = frame.with_columns(
        ratio=from_column | (scale == "odds_ratio").fill_null(False), beta=pl.coalesce(beta, "odds_ratio")
    )
    ratio, by_interval = pl.col("ratio"), se.is_null() & low.is_not_null() & high.is_not_null()
    refuse(
        ratio & scale.is_in(["per_sd", "standardised"]),
        "an odds ratio must be per unit of the exposure. Divide its log, and its se, by the study's SD.",
    )
    refuse(
        ratio & ((beta <= 0) | (by_interval & (low <= 0))),
        "an odds ratio and its limits must be positive. Give a log as beta, with scale log_odds.",
    )
    refuse(
        by_interval & (low >= high),
        "ci_low must be below ci_high. If rounding made them equal, give se or n.",
    )
    refuse(
        by_interval & (low < high) & ~beta.is_between(low, high),
        "the estimate lies outside its interval. Give both on one scale.",
    )
    refuse(se <= 0, "se must be positive.")
    refuse((n < 1) | (n != n.round()), "n must be a positive whole number.")
    refuse(
        beta.is_not_null() & se.is_null() & n.is_null() & ~by_interval,
        "the row needs se, n, or ci_low and ci_high.",
    )
    refuse((pl.col("n_overlap") > 0) & n.is_null(), "n_overlap needs n, the size of the external study.")
    refuse((pl.col("n_overlap") < 0) | (pl.col("n_overlap") > n), "n_overlap must lie between 0 and n.")
    refuse((pl.col("sd_exposure") <= 0) | (pl.col("sd_outcome") <= 0), "an SD must be positive.")

    frame = frame.with_columns(
        pl.when(ratio).then(value.log()).otherwise(value) for value in (beta, low, high)
    )
    if frame.select((by_interval & ((beta - (low + high) / 2).abs() > (high - low) / 8)).any()).item():
        findings.warn(
            "Some intervals are not centred on their estimate. Odds ratios need scale odds_ratio. See:", path
        )
    return frame.with_columns(
        file=pl.lit(path),
        se=pl.coalesce(se, (high - low) / (2 * Z_95)),
        scale=pl.when(ratio).then(pl.lit("log_odds")).otherwise(scale),
    ).select(list(SCHEMA))


def _check_duplicates(rows: pl.DataFrame, findings: Findings) -> None:
    rows = rows.filter(rows.select("exposure", "outcome").is_duplicated())
    content = [key for key in SCHEMA if key not in ("file", "line")]
    twice = rows.filter(rows.select(content).is_duplicated())
    for _, same in zip(range(10), twice.group_by(content, maintain_order=True), strict=False):
        first, second = same[1].head(2).iter_rows(named=True)
        findings.problems.append(
            f"{second['file']}, line {second['line']}: a duplicate of {first['file']}, line {first['line']}, "
            "which would count one study twice. Delete it."
        )
    named = rows.drop_nulls("study").select("exposure", "outcome", "study")
    if named.is_duplicated().any() or rows.select("exposure", "outcome", "beta", "se").is_duplicated().any():
        findings.warn(
            "Some external rows of one pair share a study's name or its numbers. They are pooled as "
            "independent studies: if they are the same people, keep one."
        )


def _problem(rows: pl.DataFrame, exposures: list[str], outcomes: list[str]) -> pl.Expr:
    exposure, outcome = pl.col("exposure"), pl.col("outcome")
    traits = {*exposures, *outcomes}

    def unknown(role: str, known: list[str]) -> pl.Expr:
        reasons, budget = {}, min(MAX_SUGGESTIONS, 10 + MAX_COMPARISONS // max(len(known), 1))
        for name in sorted(set(rows[role].unique()) - set(known)):
            close = nearest(name, known) if name not in traits and (budget := budget - 1) >= 0 else []
            reasons[name] = f"{name!r} is not an {role} of this scan" + (
                f" (nearest: {examples(close)})" if close else ""
            )
        return pl.col(role).replace_strict(reasons, default=None, return_dtype=pl.String)

    reversed_pair = ~exposure.is_in(exposures) & outcome.is_in(exposures) & exposure.is_in(outcomes)
    return pl.coalesce(
        pl.when(reversed_pair).then(
            unknown("exposure", exposures) + ", and a row never serves the reversed pair"
        ),
        unknown("exposure", exposures),
        unknown("outcome", outcomes),
        pl.when(exposure == outcome).then(pl.lit("the exposure and the outcome are the same trait")),
        pl.when(pl.col("beta").is_null()).then(pl.lit("beta is missing")),
    )
