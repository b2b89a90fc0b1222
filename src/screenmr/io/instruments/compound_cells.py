"""Cells that hold two things, as a paper's tables have: `A/G`, `0.12 (0.02)` and `1.2 (1.1-1.3)`."""

import re

import polars as pl

from screenmr.io.instruments.column_roles import WEIGHTS, paired_alleles
from screenmr.io.instruments.instrument_file import InstrumentFile
from screenmr.io.tables.numbers import Mark

_WITH_BRACKET = r"^\s*([^\s(\[\u00b1]*\d)\s*[(\[\u00b1]\s*([^)\]]*)[)\]]?\s*$"
_NUMBER = r"([-\u2212]?\d*\.?\d+)"
_LIMITS = rf"{_NUMBER}\s*(?:to|[,;\u2010-\u2014-])\s*{_NUMBER}"
_SAYS_SE = re.compile(r"(?i)[(\[\u00b1]\s*(s\.?e\b|std|standard error)")


def split_cells(frame: pl.DataFrame, file: InstrumentFile) -> pl.DataFrame:
    """Give each part of a compound cell the column of its meaning."""
    name = file.columns.get("effect_allele", "")
    if name == file.columns.get("other_allele") and (order := paired_alleles(name)):
        parts = pl.col("effect_allele").str.extract_groups(r"^\s*([^/\s]+)\s*/\s*([^/\s]+)\s*$")
        frame = frame.with_columns(parts.struct[i].alias(key) for i, key in enumerate(order))
    for key in WEIGHTS:
        if key in file.columns and file.header.mostly(file.columns[key], re.compile(_WITH_BRACKET)):
            inside = "se" if _SAYS_SE.search(file.columns[key]) else "limits"
            value, bracket = (pl.col(key).str.extract(_WITH_BRACKET, group) for group in (1, 2))
            own = {} if inside in frame.columns else {inside: bracket}
            frame = frame.with_columns(pl.coalesce(value, key).alias(key), **own)
    return frame


def limits(text: pl.Series, mark: Mark) -> list[pl.Series]:
    """Return the two ends of intervals written in one cell."""
    if "comma" in mark:
        text = text.str.replace_all(r"(\d),(\d)", "${1}.${2}")
    parts = text.str.extract_groups(_LIMITS).struct.unnest()
    return [part.str.replace("\u2212", "-").cast(pl.Float64, strict=False) for part in parts]
