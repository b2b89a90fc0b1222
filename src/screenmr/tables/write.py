"""The text form of result tables."""

from pathlib import Path

import polars as pl


def write_tsv(table: pl.DataFrame, path: Path) -> None:
    """Write NA for missing values, and numbers with the digits that read back exactly."""
    table.write_csv(path, separator="\t", null_value="NA", quote_style="necessary")
