"""Bring external studies to our units, pool them, and attach them to the pairs."""

import polars as pl

from screenmr.errors import InputError
from screenmr.results.fits import PAIR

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
SCALES = ["raw", "per_sd", "standardised", "log_odds"]
# With our own variance per sample, an error implies a study size. It should be near the stated size or,
# if none is stated, possible at all. A factor of 9 in size is one of 3 in units.
_SIZE_FACTOR, _POSSIBLE_SIZES = 9, (5, 5e7)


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


def join_external(pairs: pl.DataFrame, studies: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the pairs with their pooled external slope and its flags, and each study's fate."""
    ours = pairs.select(*PAIR, "model", "omega11", "sd_x", "sd_y", "x_in_sds", "y_in_sds", n_pair="n")
    rows = _judge(_convert(studies.join(ours, on=PAIR, how="left", maintain_order="left")))
    used = pl.col("reason").is_null()
    weight = pl.col("se_used") ** -2
    pooled = (
        rows.filter(used)
        .group_by(PAIR)
        .agg(
            beta_ext=(weight * pl.col("beta_used")).sum() / weight.sum(),
            se_ext=weight.sum() ** -0.5,
            overlap=(weight * pl.col("overlap")).sum() / weight.sum(),
            n_studies=pl.len(),
            external_rescaled=pl.col("rescaled").any(),
            external_units=pl.col("implausible").any(),
            overlap_capped=(pl.col("n_overlap") > pl.col("n_pair")).any(),
        )
    )
    unused = rows.filter(~used).select(*PAIR, external_unused=True).unique()
    joined = pairs.join(pooled, on=PAIR, how="left", maintain_order="left").join(
        unused, on=PAIR, how="left", maintain_order="left"
    )
    fates = rows.select(
        pl.col(name for name in STUDY_SCHEMA if name != "problem"),
        pl.when(used).then(pl.col("beta_used", "se_used")),
        fate=pl.when(used).then(pl.lit("used")).otherwise(pl.lit("unused")),
        reason="reason",
    )
    return joined, fates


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
    reason = (
        pl.when(pl.col("problem").is_not_null())
        .then("problem")
        .when(pl.col("omega11").is_null())
        .then(pl.lit("the pair has no screen in this scan"))
        .when((pl.col("scale") == "log_odds") != (pl.col("model") == "logistic"))
        .then(pl.format("scale {} does not fit the pair's {} model", "scale", "model"))
        .when(pl.col("overlap") >= 1)
        .then(pl.lit("the study lies wholly within our samples"))
        # The study's error is at least that of the part it shares with us.
        .when(implied * pl.col("overlap") ** 2 >= pl.col("n_pair"))
        .then(pl.lit("se is too small for a study with this overlap: check se, n and n_overlap"))
    )
    return rows.with_columns(
        reason=reason, implausible=~plausible.fill_null(implied.is_between(*_POSSIBLE_SIZES))
    )
