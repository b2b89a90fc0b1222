"""Run one part of an experiment, and gather the parts into the tables."""

import zlib
from collections.abc import Iterable, Mapping
from importlib import import_module
from pathlib import Path

import numpy as np
import polars as pl

from screenmr.validation.experiment_list import EXPERIMENTS, TABLES

Tables = Mapping[str, pl.DataFrame]


def simulate_part(experiment: str, part: str, *, replications: int, seed: int) -> pl.DataFrame:
    """Each part has its own random stream, so its rows do not depend on what else runs, or where."""
    entry = EXPERIMENTS[experiment]
    rng = np.random.default_rng([seed, zlib.crc32(f"{experiment}/{part}".encode())])
    return as_table(getattr(import_module(entry.module), experiment)(rng, replications, **entry.parts[part]))


def as_table(rows: list[dict]) -> pl.DataFrame:
    return pl.DataFrame(rows, infer_schema_length=None)


def assemble(experiment: str, parts: Iterable[pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """The published tables of one experiment."""
    table = pl.concat(parts, how="diagonal_relaxed")
    table = table.drop(column.name for column in table if column.dtype == pl.Null)
    if experiment == "omega11":
        table = table.sort("error_variance", "alpha", "frequency", maintain_order=True)
    if experiment != "screening":
        return {experiment: table}
    screened = table.filter(measure="rejects")
    return {
        "conditional_size": screened,
        "unconditional_size": table.filter(measure="rejects_unscreened").drop("theory"),
        "screening": _one_row_a_design(screened),
    }


def _one_row_a_design(table: pl.DataFrame) -> pl.DataFrame:
    def of(test: str, column: str) -> pl.Expr:
        return pl.col(column).filter(pl.col("test") == test).first()

    tests = ("package", "u2", "conditional", "u0", "u1")
    return table.group_by("k", "sigma2", "lambda", maintain_order=True).agg(
        pl.col("selection_rate").first(),
        of("package", "trials").alias("n_selected"),
        *(of(test, "rate").alias(f"size_{test}") for test in tests),
        *(of(test, "mc_se").alias(f"mc_se_{test}") for test in tests),
        of("package", "theory").alias("theory_package"),
        pl.col("replications").first(),
    )


def write_table(table: pl.DataFrame, path: Path) -> None:
    table.fill_nan(None).write_csv(path, separator="\t", null_value="NA")


def read_tables(folder: Path) -> dict[str, pl.DataFrame]:
    return {
        name: pl.read_csv(folder / f"{name}.tsv", separator="\t", null_values="NA", infer_schema_length=None)
        for name in TABLES
    }
