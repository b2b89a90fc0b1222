"""One cohort's finished scan, as pooling takes it."""

from dataclasses import dataclass, fields
from functools import cached_property

import polars as pl

from screenmr.contracts.columns import PAIR_COLUMNS
from screenmr.contracts.manifest import Manifest
from screenmr.errors import InputError
from screenmr.names import examples
from screenmr.results.fits import PAIR, RATIO_SCALES, TYPES
from screenmr.stats.pooled_cohorts import CohortRows

# Every release has written these. Any other column may be absent, and is then missing throughout.
_NEEDED = (
    *PAIR,
    *("estimator", "model", "status", "flags", "n", "n_variants"),
    *("beta_xy", "se_xy", "beta_mr", "se_mr", "se_package", "rho", "f_stat"),
)
_READ = {
    *_NEEDED,
    *("selected", "p_xy", "test", "beta", "beta_discovery", "answer_tests", "adjusted_for", "others_from"),
    *(one.name for one in fields(CohortRows)),
}


@dataclass
class Cohort:
    """`pairs` has every column that pooling reads. A table in memory has no `manifest`."""

    name: str
    pairs: pl.DataFrame
    manifest: Manifest | None = None

    @cached_property
    def estimated(self) -> pl.DataFrame:
        columns = (*PAIR, "status", "selected", "beta_xy", "se_xy", "p_xy", "beta_mr", "se_mr", "beta")
        return self.pairs.select(columns).drop_nulls("beta_mr")

    @cached_property
    def listed(self) -> bool:
        """Whether the scan tested the pairs of `screen.pairs`, and fitted no others."""
        return (
            not self.pairs.select("status", "test").filter(status="tested", test="unconditional").is_empty()
        )

    @cached_property
    def controls(self) -> set[str]:
        return set(self.pairs["outcome"].filter(self.pairs["status"] == "negative_control"))

    @cached_property
    def traits(self) -> set[str]:
        return {name for side in PAIR for name in self.pairs[side].unique()}


def as_cohort(name: str, table: pl.DataFrame, manifest: Manifest | None = None) -> Cohort:
    """Take a pairs table of any release, or refuse what cannot be one."""
    remedy = "Give the whole pairs table, as screenmr wrote it."
    if lacking := [column for column in _NEEDED if column not in table.columns]:
        raise InputError(f"The pairs of {name!r} lack the columns {examples(lacking)}. {remedy}")
    columns = []
    for column, declared in (item for item in PAIR_COLUMNS.items() if item[0] in _READ):
        kind = TYPES[declared.kind]
        if column not in table.columns:
            columns.append(pl.repeat(None, table.height, dtype=kind, eager=True).alias(column))
            continue
        try:
            own = table[column].fill_nan(None) if table[column].dtype.is_float() else table[column]
            columns.append(own.cast(kind))
        except pl.exceptions.PolarsError as error:
            raise InputError(
                f"The column {column!r} of {name!r} is not {declared.kind} throughout. Read pairs.parquet, "
                "or read pairs.tsv with NA as missing."
            ) from error
    pairs = pl.DataFrame(columns).with_columns(pl.col("flags").fill_null(""))
    faults = {
        "lacks its exposure or outcome": pl.any_horizontal(pl.col(PAIR).is_null()),
        "repeats a pair": pl.struct(PAIR).is_duplicated(),
        "has an unknown model": ~pl.col("model").is_in(["linear", *RATIO_SCALES]).fill_null(False),
        "has an estimate without its errors, or an impossible rho": pl.col("beta_mr").is_not_null()
        & ~pl.all_horizontal(
            pl.col("n", "n_variants", "f_stat", "se_xy", "se_mr", "se_package") > 0,
            pl.col("beta_xy", "beta_mr").is_finite(),
            pl.col("rho").abs() <= 1,
        ).fill_null(False),
    }
    for fault, rule in faults.items():
        if len(rows := pairs.select(rule).to_series().arg_true()):
            raise InputError(f"Row {rows[0] + 1:,} of the pairs of {name!r} {fault}. {remedy}")
    return Cohort(name, pairs, manifest)


def some_pairs(pairs: pl.DataFrame) -> str:
    exposure, outcome = pairs.select(PAIR).row(0)
    return f"{exposure} -> {outcome}" + f" and {pairs.height - 1:,} more" * (pairs.height > 1)
