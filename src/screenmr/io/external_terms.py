"""Find the exposure's row in a table that has one for every term of each model, as R's broom::tidy writes."""

from collections.abc import Collection

import polars as pl

from screenmr.io.external_ratios import Complaint

INTERCEPTS = ["(intercept)", "intercept", "const", "_cons", "constant"]
# What a loop over exposures calls the one in hand.
PLACEHOLDERS = ["exposure", "x", ".x", "value", "predictor"]
# R appends the level of a binary exposure. Only these are sure to be its case.
CASE_LEVELS = ["", "TRUE", "True", "[T.True]", "1", "Yes", "yes"]
MODEL: tuple[str, ...] = ("exposure", "outcome", "study", "model")


def exposure_rows(
    rows: pl.DataFrame, *, exposures: Collection[str], outcomes: Collection[str], named: bool, warn: Complaint
) -> pl.DataFrame:
    """Return a row for each model's exposure, with a `problem` where none can be its slope.

    `named` says whether a column names the exposure. If none does, the terms do.
    """
    term, exposure = pl.col("term"), pl.col("exposure")
    rows = rows.with_columns(term.str.replace_all("`", "", literal=True))
    intercept = term.str.to_lowercase().is_in(INTERCEPTS).fill_null(False)
    was_sifted = not rows.select(intercept.any() | (pl.len().over(MODEL) > 1).any()).item()
    if not named:
        spellings = {name + level: name for level in reversed(CASE_LEVELS) for name in exposures}
        rows = rows.with_columns(
            exposure=term.replace_strict(spellings, default=None, return_dtype=pl.String)
        )
        model = MODEL[1:]
        warn(
            rows.filter(
                exposure.is_not_null()
                & (exposure.n_unique().over(model) - exposure.has_nulls().over(model) > 1)
            ),
            "several exposures are terms for one outcome. Each was used, though a slope that is adjusted for "
            "another exposure is not the one screened here. Add a column exposure to say which is meant",
        )
        own = exposure.is_not_null()
    else:
        model = MODEL
        exact = pl.any_horizontal(term == exposure + level for level in CASE_LEVELS).fill_null(False)
        traits = {*exposures, *outcomes}
        generic = term.is_in([name for name in PLACEHOLDERS if name not in traits]).fill_null(False)
        # With one row a model, whoever wrote the table has already chosen it.
        chosen = pl.lit(was_sifted) & ~term.is_in(list(traits)).fill_null(False)
        own = (
            exact
            | (~exact.any().over(model) & (generic | chosen))
            | term.is_null() & (pl.len().over(model) == 1)
        )
        warn(
            rows.filter(chosen & ~exact & ~generic & term.is_not_null()),
            "the only term is not the exposure's name, and was taken to be the exposure in its own units. "
            "If it is scaled, set scale; if it is right, rename it",
        )
    # Beside bmi:sex or I(bmi^2), the coefficient of bmi is its slope at one point alone.
    parts = term.str.extract_all(r"[^:*#^()]+").list.eval(
        pl.element().str.strip_chars().str.strip_prefix("c.")
    )
    bent = term.str.contains(r"[:*#^]") & ~own
    rows = rows.with_columns(own=own, parts=pl.when(bent).then(parts))
    interacting = rows.select(*model, term=pl.col("parts")).explode("term").drop_nulls("term").unique()
    rows = rows.join(
        interacting.with_columns(bent=True),
        on=[*model, "term"],
        how="left",
        nulls_equal=True,
        maintain_order="left",
    )
    own = pl.col("own")
    stand_in = ~own.any().over(model) & (pl.col("line") == pl.col("line").max().over(model))
    return rows.filter(own | stand_in).with_columns(
        exposure.fill_null(term),
        problem=pl.when(~own)
        .then(pl.lit("no term of its model is the exposure: rename that term"))
        .when("bent")
        .then(pl.lit("its model has an interaction or a power of the exposure, so no term is the slope")),
    )
