"""Read external summaries: the slope of an outcome on an exposure in other people, one row a study."""

from collections.abc import Collection
from typing import NamedTuple

import polars as pl

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.external_ratios import as_slopes, rounding
from screenmr.io.external_terms import exposure_rows
from screenmr.io.findings import Findings
from screenmr.io.tables.layout import column_key
from screenmr.io.tables.numbers import DECIMAL_HINT, EITHER_WAY, parse_numbers
from screenmr.io.tables.table import Table, canonical_names, unless_missing
from screenmr.names import as_list, examples, nearest

TEXTS = {
    "exposure": "exposure",
    "outcome": "outcome response",
    "study": "study",
    "scale": "scale",
    "term": "term parameter",
    "model": "model",
}
NUMBERS = {
    "beta": "beta estimate slope coef coefficient",
    "odds_ratio": "odds_ratio or",
    "hazard_ratio": "hazard_ratio hr",
    "se": "se standard_error std.error std_error stderr",
    "n": "n sample_size samplesize",
    "ci_low": "ci_low ci_lower conf.low lower_ci lower lci l95",
    "ci_high": "ci_high ci_upper conf.high upper_ci upper uci u95",
    "statistic": "statistic",
    "n_overlap": "n_overlap",
    "sd_exposure": "sd_exposure",
    "sd_outcome": "sd_outcome",
}
SCHEMA: dict[str, type[pl.DataType]] = {
    "file": pl.String,
    "line": pl.Int64,
    **dict.fromkeys(("exposure", "outcome", "study"), pl.String),
    **dict.fromkeys(("beta", "se", "n", "n_overlap"), pl.Float64),
    "scale": pl.String,
    **dict.fromkeys(("sd_exposure", "sd_outcome"), pl.Float64),
    "problem": pl.String,  # null, or why the row serves no pair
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
    "log_hazard": "log_hazard",
    "log_hr": "log_hazard",
    "hazard_ratio": "hazard_ratio",
    "hr": "hazard_ratio",
}
VARIANT_COLUMNS = {"snp", "rsid", "rsids", "variant", "variant_id", "effect_allele", "effect_allele.exposure"}
VARIANT_COLUMNS |= {"allele1", "a1", "base_pair_location", "markername"}
MAX_SUGGESTIONS = 200  # unknown names for which a near one is sought
MAX_COMPARISONS = 100_000  # fewer are, when there are many traits to compare each with


class ExternalTable(NamedTuple):
    rows: pl.DataFrame  # the columns of SCHEMA
    warnings: list[str]
    notes: list[str]
    decisions: dict[str, list[str]]


def read_external(
    settings: Config, *, exposures: Collection[str], outcomes: Collection[str]
) -> ExternalTable:
    findings, frames = Findings(), [pl.DataFrame(schema=SCHEMA)]
    for path in as_list(settings.external):
        with findings.attempt():
            frames.append(_read(path, settings, exposures, outcomes, findings))
    rows = pl.concat(frames, rechunk=True)
    _check_duplicates(rows.drop_nulls("beta").filter(pl.col("problem").is_null()), findings)
    findings.stop_if_problems()
    rows = rows.with_columns(problem=pl.coalesce(_problem(rows, list(exposures), list(outcomes)), "problem"))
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
    pair = keys & {"exposure", "term"} and keys & {"outcome", "response"}
    return bool(pair) or (bool(keys & VARIANT_COLUMNS) and len(keys) > 3)


def _open(path: str, settings: Config, findings: Findings) -> tuple[Table, dict[str, str]]:
    expected = "exposure (or term), outcome, beta, and se or n"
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
    if not has & {"beta", "odds_ratio", "hazard_ratio"} or not (
        has & {"se", "n"} or has >= {"ci_low", "ci_high"}
    ):
        raise InputError(
            f"{path} needs beta, odds_ratio or hazard_ratio, and se, n, or ci_low and ci_high. It has "
            f"{examples(table.columns, 12)}."
        )
    taken = (key if name == key else f"{key} from {name!r}" for key, name in columns.items())
    findings.decide(path, f"{table.format}; external studies: {', '.join(taken)}")
    if left := [name for name in table.columns if name and name not in columns.values()]:
        findings.decide(path, f"not used: {examples(left, 12)}")
    return table, columns


def _read(
    path: str, settings: Config, exposures: Collection[str], outcomes: Collection[str], findings: Findings
) -> pl.DataFrame:
    table, columns = _open(path, settings, findings)

    def refuse(rows: pl.DataFrame, message: str) -> None:
        if len(lines := rows["line"]):
            more = f" Also {_lines(lines[1:])}." if len(lines) > 1 else ""
            findings.problems.append(f"{table.place(lines[0])}: {message}{more}")

    def warn(rows: pl.DataFrame, message: str) -> None:
        if rows.height:
            findings.warn(f"{path}, {_lines(rows['line'])}: {message}.")

    text = table.read(columns).with_columns(
        pl.lit(None, pl.String).alias(key) for key in TEXTS | NUMBERS if key not in columns
    )
    if text.is_empty():
        findings.warn(
            f"{path} has a header but no rows, so it gives no external study. Is it the right file?"
        )
        return pl.DataFrame(schema=SCHEMA)
    text = text.with_columns(
        canonical_names("exposure", "outcome", "term"),
        unless_missing("study"),
        unless_missing("scale").str.to_lowercase().str.replace_all(r"[\s-]+", "_"),
        problem=pl.lit(None, pl.String),
    )
    if "term" in columns:
        terms, named = text.height, "exposure" in columns
        text = exposure_rows(text, exposures=exposures, outcomes=outcomes, named=named, warn=warn)
        if text.height < terms:
            findings.note(f"{terms - text.height:,} rows of {path} are of other terms than the exposure.")
    if {"term", "model"} & set(columns):
        warn(
            text.filter(
                pl.len().over("exposure", "outcome") > pl.col("study").n_unique().over("exposure", "outcome")
            ),
            "several models of one pair are pooled as independent studies. If they are of the same people, "
            "keep one; if not, name each under study",
        )
    known = len(findings.problems)
    rows = _with_numbers(text, table, columns, settings, findings)
    if len(findings.problems) > known:
        return pl.DataFrame(schema=SCHEMA)

    se, n, overlap, scale = (pl.col(key) for key in ("se", "n", "n_overlap", "scale"))
    unsized = se.is_null() & n.is_null() & (pl.col("ci_low").is_null() | pl.col("ci_high").is_null())
    faults = {
        "the exposure or the outcome is empty.": pl.col("exposure").is_null() | pl.col("outcome").is_null(),
        f"scale must be one of {', '.join(dict.fromkeys(SCALES.values()))}.": ~scale.is_in(list(SCALES)),
        "se must be positive.": se <= 0,
        "n must be a positive whole number.": (n < 1) | (n != n.round()),
        "the row needs se, n, or ci_low and ci_high.": unsized
        & pl.coalesce("beta", "odds_ratio", "hazard_ratio").is_not_null(),
        "n_overlap needs n, the size of the external study.": (overlap > 0) & n.is_null(),
        "n_overlap must lie between 0 and n.": (overlap < 0) | (overlap > n),
        "an SD must be positive.": (pl.col("sd_exposure") <= 0) | (pl.col("sd_outcome") <= 0),
    }
    for message, fault in faults.items():
        refuse(rows.filter(fault), message)
    rows = as_slopes(rows.with_columns(scale.replace(SCALES)), refuse, warn)
    return rows.with_columns(file=pl.lit(path)).select(list(SCHEMA))


def _with_numbers(
    text: pl.DataFrame, table: Table, columns: dict[str, str], settings: Config, findings: Findings
) -> pl.DataFrame:
    """Return the rows with their numbers parsed, and with how far each may have been rounded."""
    # A row that stands in for a model without the exposure holds another term's numbers.
    text = text.with_columns(pl.when(pl.col("problem").is_null()).then(key).alias(key) for key in NUMBERS)
    numbers = []
    for key in NUMBERS:
        if key == "statistic":  # only evidence of the scale, so a word in it is no fault
            numbers.append(parse_numbers(text[key], table.mark)[0].alias(key))
            continue
        with findings.attempt():
            numbers.append(table.numbers(text, key, name=columns.get(key, key)))
            # Only counts are written in thousands. In a slope, 1,234 is as likely a slip of the decimal mark.
            commas = text.filter(pl.col(key).str.contains(EITHER_WAY) & pl.col(key).str.contains(","))
            if commas.height and table.mark == "point" and settings.decimal == "auto" and key[0] != "n":
                place, cell = table.place(commas["line"][0]), commas[key][0]
                raise InputError(f"{place}: {columns[key]} is {cell!r}. {DECIMAL_HINT}")
    return text.with_columns(*numbers, *rounding(text))


def _lines(lines: pl.Series) -> str:
    more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:5]))}{more}"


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
        pl.when(pl.col("beta").is_null() & pl.col("problem").is_null()).then(pl.lit("beta is missing")),
    )
