"""Bring an external table's estimates to the scale of a slope: a ratio becomes its log, exactly once."""

from collections.abc import Callable

import polars as pl

from screenmr.io.tables.numbers import as_typed

Z_95 = 1.959963984540054
LOGS = {"odds_ratio": "log_odds", "hazard_ratio": "log_hazard"}
# An interval can show that an estimate is a ratio, but not whether of odds or of hazards.
ANY_RATIO = "log_ratio"
ROUNDED = ("beta", *LOGS, "se", "ci_low", "ci_high")
# How far a profile or t interval may lie from the width that its standard error gives.
SLACK = 0.1

Complaint = Callable[[pl.DataFrame, str], None]  # the rows at fault, and what is wrong with them
beta, se, low, high, scale = (pl.col(key) for key in ("beta", "se", "ci_low", "ci_high", "scale"))


def rounding(text: pl.DataFrame) -> pl.DataFrame:
    """Return, as `<key>_error`, half a unit of the last digit of each of the ROUNDED columns of text.

    Programs drop final zeros, so an estimate or a limit is as exact as the others in its row suggest.
    """
    places, digits = {}, {}
    for key in ROUNDED:
        parts = pl.col(key).str.extract_groups(r"(\d*)[.,]?(\d*)(?:[eE]([+-]?\d+))?$").struct
        places[key] = parts[1].str.len_chars().cast(pl.Int64) - parts[2].cast(pl.Int64).fill_null(0)
        digits[key] = (parts[0] + parts[1]).str.strip_chars_start("0").str.len_chars().cast(pl.Int64)
    alike = [key for key in ROUNDED if key != "se"]
    most_places, most_digits = (pl.max_horizontal(own[key] for key in alike) for own in (places, digits))
    for key in alike:
        places[key] = places[key] + pl.min_horizontal(most_places - places[key], most_digits - digits[key])
    typed = text.select(as_typed(pl.col(key)).alias(key) for key in ROUNDED)
    return typed.select((0.5 * 10.0 ** -places[key]).alias(f"{key}_error") for key in ROUNDED)


def as_slopes(rows: pl.DataFrame, refuse: Complaint, warn: Complaint) -> pl.DataFrame:
    """Return the rows with `beta`, `se` and `scale` final. They have the columns of `rounding` too."""
    rows = _with_evidence(_choose_estimate(rows, refuse))
    ratio, shown, interval = pl.col("ratio"), pl.col("shown"), low.is_not_null() & high.is_not_null()
    refuse(
        rows.filter(shown & ~ratio & scale.is_in(["raw", "per_sd", "standardised"])),
        "the interval is symmetric only on the log scale, so the estimate is a ratio, which its scale "
        "denies. Set scale to odds_ratio or hazard_ratio, or give se alone.",
    )
    # A narrow interval fits both scales, and goes the way of the rows that it came with.
    plain = pl.col("plain") & ~ratio
    evident = shown & ~ratio
    follows = (scale.is_null() & ~plain & (beta > 0)) & (
        (evident.any() & ~plain.any()).over("outcome", "study") | (interval & evident.any() & ~plain.any())
    )
    rows = rows.with_columns(inferred=(~ratio & (shown | follows)).fill_null(False))
    inferred = pl.col("inferred")
    warn(
        rows.filter(inferred),
        "estimates were read as odds or hazard ratios, and logged, since their intervals or statistics fit "
        "only that. Set scale to odds_ratio or hazard_ratio to confirm it",
    )
    warn(
        rows.filter(~ratio & ~inferred & scale.is_null() & pl.col("may_be_ratio") & ~plain.any()),
        "estimates were read as slopes, but their intervals would fit ratios too. Set scale to raw, "
        "log_odds, odds_ratio or hazard_ratio",
    )
    rows = rows.with_columns(
        ratio=ratio | inferred,
        scale=pl.when(inferred).then(scale.fill_null(ANY_RATIO)).otherwise(scale),
    )
    by_interval = se.is_null() & interval
    refuse(
        rows.filter(ratio & ((beta <= 0) | (by_interval & (low <= 0)))),
        "a ratio and its limits must be positive. Give a log as beta, with scale log_odds or log_hazard.",
    )
    refuse(
        rows.filter(by_interval & (low >= high)),
        "ci_low must be below ci_high. If rounding made them equal, give se or n.",
    )
    refuse(
        rows.filter(by_interval & (low < high) & ~beta.is_between(low, high)),
        "the estimate lies outside its interval. Give both on one scale.",
    )
    # Stata prints the standard error of the ratio itself, which is the ratio times that of its log.
    of_ratio = (ratio & ~pl.col("se_fits_log") & pl.col("se_fits_ratio")).fill_null(False)
    warn(
        rows.filter(of_ratio), "se fits the interval only as that of the ratio itself, and was divided by it"
    )
    warn(
        rows.filter(~of_ratio & ~pl.when(ratio).then("se_fits_log").otherwise("se_fits_plain")),
        "se does not fit a 95% interval of that width. se was used; leave it out to use the interval",
    )
    rows = rows.with_columns(
        *(pl.when(ratio).then(value.log()).otherwise(value) for value in (beta, low, high)),
        se=pl.when(of_ratio).then(se / beta).otherwise(se),
    )
    warn(
        rows.filter(by_interval & ((beta - (low + high) / 2).abs() > (high - low) / 8)),
        "intervals are not centred on their estimate, yet se was taken from their width. Give se",
    )
    return rows.with_columns(se=pl.coalesce(se, (high - low) / (2 * Z_95)))


def _choose_estimate(rows: pl.DataFrame, refuse: Complaint) -> pl.DataFrame:
    """Put each row's estimate in `beta`, say whether it is declared a `ratio`, and give its log's scale."""
    odds, hazard = map(pl.col, LOGS)
    given, given_error = pl.coalesce(odds, hazard), pl.coalesce(f"{key}_error" for key in LOGS)
    kind = (
        pl.when(odds.is_not_null())
        .then(pl.lit("log_odds"))
        .when(hazard.is_not_null())
        .then(pl.lit("log_hazard"))
    )
    named = scale.replace(LOGS)
    refuse(
        rows.filter(
            odds.is_not_null() & hazard.is_not_null() | (named.is_in(list(LOGS.values())) & (named != kind))
        ),
        "the row is given both as odds and as hazards. Keep one.",
    )
    both = beta.is_not_null() & given.is_not_null()
    error = pl.col("beta_error") + given_error / given + 1e-6
    refuse(
        rows.filter(both & (beta != given) & ((beta - given.log()).abs() > 2 * error)),
        "beta is not the log of the ratio beside it. Keep one of them.",
    )
    ratio = (given.is_not_null() & (beta.is_null() | (beta == given))) | (
        given.is_null() & scale.is_in(list(LOGS))
    )
    refuse(
        rows.filter(given.is_not_null() & scale.is_in(["per_sd", "standardised"])),
        "a ratio must be per unit of the exposure. Divide its log, and its se, by the study's SD.",
    )
    # Beside both, an interval is the ratio's if it holds that and not its log.
    of_ratio = both & (low > 0) & given.is_between(low, high) & ~beta.is_between(low, high)
    return rows.with_columns(
        *(pl.when(of_ratio).then(end.log()).otherwise(end) for end in (low, high)),
        beta=pl.coalesce(beta, given),
        beta_error=pl.coalesce("beta_error", given_error),
        ratio=ratio.fill_null(False),
        logged=(both & (beta != given)).fill_null(False),
        scale=pl.coalesce(kind, named),
    )


def _with_evidence(rows: pl.DataFrame) -> pl.DataFrame:
    """Say which rows are `shown` to be ratios by their own numbers, and which to be `plain` slopes."""
    width, positive = high - low, (beta > 0) & (low > 0) & (high > low)
    ends_error = (pl.col("ci_low_error") + pl.col("ci_high_error")) / 2
    error = pl.min_horizontal(pl.col("beta_error") + ends_error, width / 8) + 1e-9 * width
    off_plain, off_log = (beta - (low + high) / 2).abs(), (beta - (low * high).sqrt()).abs()
    # A profile likelihood's interval is only nearly symmetric.
    fits_log = positive & (off_log <= pl.max_horizontal(error, off_plain / 3))
    fits_plain = off_plain <= pl.max_horizontal(error, off_log / 3)

    def fits(own: pl.Expr, implied: pl.Expr) -> pl.Expr:
        return (own / implied - 1).abs() <= SLACK + pl.col("se_error") / se + 2 * ends_error / width

    log_se = pl.when(positive).then((high / low).log() / (2 * Z_95))
    se_log, se_plain = fits(se, log_se), fits(se, width / (2 * Z_95))

    def gives_statistic(estimate: pl.Expr) -> pl.Expr:
        slack = (
            (0.02 + pl.col("se_error") / se) * pl.col("statistic").abs() + 0.06 + pl.col("beta_error") / se
        )
        return ((estimate / se).abs() - pl.col("statistic").abs()).abs() <= slack

    by_statistic = (beta > 0) & gives_statistic(beta.log()) & ~gives_statistic(beta)
    # A slope's interval may be skewed by chance, so near symmetry yields to a scale or an se that denies it.
    denied = (
        scale.is_not_null() | (se_plain & ~se_log).fill_null(False) | gives_statistic(beta).fill_null(False)
    )
    by_interval = fits_log & ((off_log <= error) | ~denied) & (~fits_plain | (se_log & ~se_plain & ~denied))
    shown = by_interval | by_statistic
    plain = (beta <= 0) | (low <= 0) | (fits_plain & ~fits_log) | (se_plain & ~se_log) | gives_statistic(beta)
    return rows.with_columns(
        shown=shown.fill_null(False) & ~pl.col("logged"),
        plain=plain.fill_null(False) & ~shown.fill_null(False),
        may_be_ratio=fits_log & (beta.is_between(0.5, 2) | (off_log < off_plain)),
        se_fits_log=se_log,
        se_fits_plain=se_plain,
        se_fits_ratio=fits(se / beta, log_se),
    )
