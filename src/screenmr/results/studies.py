"""Bring external studies to our units, and say which of their rows can serve a pair."""

import math

import polars as pl

from screenmr.errors import InputError
from screenmr.results.fits import PAIR, RATIO_SCALES

STUDY_SCHEMA = {
    "file": pl.String,
    "line": pl.Int64,
    "exposure": pl.String,
    "outcome": pl.String,
    "study": pl.String,
    "beta": pl.Float64,
    "se": pl.Float64,
    "n": pl.Float64,
    "n_overlap": pl.Float64,
    "scale": pl.String,
    "sd_exposure": pl.Float64,
    "sd_outcome": pl.Float64,
    "problem": pl.String,
}
SCALES = ["raw", "per_sd", "standardised", "log_odds", "log_hazard"]
# With our own variance per sample, an error implies a study size. It should be near the stated size or,
# if none is stated, possible at all. A factor of 9 in size is one of 3 in units.
_SIZE_FACTOR, _POSSIBLE_SIZES = 9, (5, 5e7)
# Populations hardly differ in a trait's SD by this factor. Pounds and kilograms do.
_SD_FACTOR = 2
_OTHER_UNITS = (
    "the study's SD of '{}' is over twice ours or under half, as in other units: convert those rows"
)


def as_studies(rows: pl.DataFrame) -> pl.DataFrame:
    """Return `rows` with exactly the columns of STUDY_SCHEMA, absent ones null."""
    return pl.concat([pl.DataFrame(schema=STUDY_SCHEMA), rows], how="diagonal_relaxed").select(
        pl.col(name).cast(kind) for name, kind in STUDY_SCHEMA.items()
    )


def checked_studies(rows: pl.DataFrame) -> pl.DataFrame:
    """Return a frame that a program made as studies, or refuse the first row that cannot be one."""
    studies = as_studies(rows).fill_nan(None).with_columns(line=pl.int_range(pl.len()))
    sizes = pl.col("se", "n", "sd_exposure", "sd_outcome")
    faults = {
        "needs exposure, outcome and a finite beta": pl.any_horizontal(pl.col(*PAIR, "beta").is_null())
        | pl.col("beta").is_infinite(),
        "needs se or n": pl.col("se").is_null() & pl.col("n").is_null(),
        "needs positive se, n and SDs": pl.any_horizontal((sizes <= 0) | sizes.is_infinite()),
        "needs n_overlap between 0 and n": ~pl.col("n_overlap").is_between(0, pl.col("n").fill_null(0)),
        f"needs a scale among {', '.join(SCALES)}": ~pl.col("scale").is_in(SCALES),
        "is a duplicate: remove it, or name its study": pl.struct(pl.exclude("line")).is_duplicated(),
    }
    for fault, rule in faults.items():
        if len(lines := studies.filter(rule)["line"]):
            raise InputError(f"Row {lines[0]} of external {fault}.")
    return studies


def judged_studies(pairs: pl.DataFrame, studies: pl.DataFrame) -> pl.DataFrame:
    """Return each row in our units, with the `row` of its pair, or the `reason` why it cannot serve."""
    ours = pairs.select(
        *PAIR,
        "model",
        "sd_x",
        "sd_y",
        "x_in_sds",
        "y_in_sds",
        "x_binary",
        "case_share",
        omega11=pl.col("omega11") * (pl.col("n_screen") / pl.col("n")),  # for one person of the screen
        n_pair="n_screen",
    )
    rows = studies.join(ours.with_row_index("row"), on=PAIR, how="left", maintain_order="left")
    return _judge(_convert(rows)).select(
        *STUDY_SCHEMA,
        *("row", "beta_used", "se_used", "overlap", "reason"),
        external_rescaled="rescaled",
        external_units="implausible",
        overlap_capped=(pl.col("n_overlap") > pl.col("n_pair")).fill_null(False),
    )


def unused_rows(judged: pl.DataFrame) -> list[str]:
    """Say why rows cannot serve, but for the problems of which their reader has warned."""
    reasons = judged.filter(pl.col("problem").is_null())["reason"].drop_nulls().value_counts()
    return [f"{count:,} external rows were not used: {reason}." for reason, count in sorted(reasons.rows())]


def _convert(rows: pl.DataFrame) -> pl.DataFrame:
    scale = pl.col("scale").fill_null("")
    per_x, per_y = scale.is_in(["per_sd", "standardised"]), scale == "standardised"
    # A trait that we analyse in SDs must not be taken back to the study's original units.
    their_x = pl.when(~pl.col("x_in_sds")).then("sd_exposure")
    their_y = pl.when(~pl.col("y_in_sds")).then("sd_outcome")
    factor = pl.when(per_y).then(their_y.fill_null(pl.col("sd_y"))).otherwise(1) / pl.when(per_x).then(
        their_x.fill_null(pl.col("sd_x"))
    ).otherwise(1)
    return rows.with_columns(
        beta_used=pl.col("beta") * factor,
        se_used=(pl.col("se") * factor).fill_null((pl.col("omega11") / pl.col("n")).sqrt()),
        overlap=(pl.min_horizontal(pl.col("n_overlap").fill_null(0), "n_pair") / pl.col("n")).fill_null(0),
        rescaled=per_x & their_x.is_null() | per_y & their_y.is_null(),
    )


def _judge(rows: pl.DataFrame) -> pl.DataFrame:
    implied = pl.col("omega11") / pl.col("se_used") ** 2
    plausible = (implied / pl.col("n")).is_between(1 / _SIZE_FACTOR, _SIZE_FACTOR)
    # A reader gives log_ratio where an interval shows a ratio, but not of what.
    scale, wanted = pl.col("scale"), pl.col("model").replace_strict(RATIO_SCALES, default=None)
    fits_model = (
        pl.when(wanted.is_null())
        .then(~scale.str.starts_with("log_"))
        .otherwise((scale == wanted) | (scale == "log_ratio"))
    )

    def in_other_units(theirs: str, ours: str) -> pl.Expr:
        return (pl.col(theirs) / pl.col(ours)).log().abs() > math.log(_SD_FACTOR)

    as_given = scale.fill_null("raw")
    other_x = (
        in_other_units("sd_exposure", "sd_x")
        & ~pl.col("x_binary")
        & ~as_given.is_in(["per_sd", "standardised"])
    )
    other_y = (
        in_other_units("sd_outcome", "sd_y") & pl.col("case_share").is_null() & (as_given != "standardised")
    )
    reason = (
        pl.when(pl.col("problem").is_not_null())
        .then("problem")
        .when(pl.col("omega11").is_null())
        .then(pl.lit("the pair has no screen in this scan"))
        .when(~fits_model)
        .then(pl.format("scale {} does not fit the pair's {} model", "scale", "model"))
        .when(other_x | other_y)
        .then(pl.format(_OTHER_UNITS, pl.when(other_x).then("exposure").otherwise("outcome")))
        .when(pl.col("overlap") >= 1)
        .then(pl.lit("the study lies wholly within our samples"))
        # The study's error is at least that of the part it shares with us.
        .when(implied * pl.col("overlap") ** 2 >= pl.col("n_pair"))
        .then(pl.lit("se is too small for a study with this overlap: check se, n and n_overlap"))
    )
    return rows.with_columns(
        reason=reason, implausible=~plausible.fill_null(implied.is_between(*_POSSIBLE_SIZES))
    )
