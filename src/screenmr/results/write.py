"""Write tables."""

from io import BytesIO
from pathlib import Path

import polars as pl


def write_tsv(table: pl.DataFrame, path: Path) -> None:
    """Write NA for missing values, and numbers with the digits that read back exactly."""
    table.write_csv(path, separator="\t", null_value="NA", quote_style="necessary")


def write_parquet(table: pl.DataFrame, path: Path) -> None:
    """Write through Python, because polars reports a full disk as a malformed file."""
    content = BytesIO()
    table.write_parquet(content)
    path.write_bytes(content.getbuffer())
