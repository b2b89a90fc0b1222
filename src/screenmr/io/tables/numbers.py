"""Turn cells of text into numbers, leaving as a word whatever could be read in two ways."""

import re
from collections.abc import Iterable
from itertools import islice
from typing import Literal

import polars as pl

# What a file uses for decimals. "comma" is seen in the file; "declared_comma" is also set in the config.
Mark = Literal["point", "comma", "declared_comma", "unknown"]

MISSING = ("", "na", "n/a", "n.a.", "nan", "-nan", "null", ".", "#n/a", "#na", "#nv", "#null!", "<na>", "\\n")
DASHES = "\u2010\u2011\u2012\u2013\u2014\u2015\u2212\ufe63\uff0d"  # all stand for a minus in print
# These mean missing among numbers, but may be a real level of a text column.
MISSING_AMONG_NUMBERS = ("none", "missing", "nr", "-", "--", "?", *DASHES)

EXPONENT = r"([eE][+-]?\d+)?"
EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
WITH_COMMA = rf"^[+-]?\d*,\d+{EXPONENT}$"
COMMA_GROUPS = r"^[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?$"
POINT_GROUPS = r"^[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?$"
SPACE_GROUPS = "^[+-]?[1-9]\\d{0,2}([ '\u00a0\u202f\u2009\u2019]\\d{3})+([.,]\\d+)?$"
TIMES_TEN = "\\s*[\u00d7xX*\u00b7\u22c5\u2219\u2715]\\s*10\\s*"
RAISED = r"(?:\^|\*\*)\s*[({]?([+-]?\s*\d+)[)}]?$"
SUPERSCRIPTS = "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079\u207a\u207b"
DECIMAL_HINT = "If it is a number, set decimal to point or comma."


def decimal_mark(cells: Iterable[str], *, separator: str, setting: str) -> Mark:
    """Judge from the cells that can be read in only one way. The setting decides where they do not."""
    either = re.compile(EITHER_WAY)
    comma = re.compile(f"{WITH_COMMA}|{POINT_GROUPS}")
    point = re.compile(rf"^[+-]?\d*\.\d+{EXPONENT}$|{COMMA_GROUPS}")
    marked = [cell.strip() for cell in cells if "," in cell or "." in cell]
    commas = sum(not either.match(cell) for cell in marked if comma.match(cell))
    # Points are counted only until they outnumber the commas.
    clear_points = (cell for cell in marked if point.match(cell) and not either.match(cell))
    points = len(list(islice(clear_points, commas + 1)))
    if setting == "comma" and (commas or not points):
        return "declared_comma"
    if setting == "point" and (points or not commas):
        return "point"
    if commas != points:
        return "comma" if commas > points else "point"
    return "comma" if separator == ";" else "unknown"


def number_text(numbers: pl.Series) -> pl.Series:
    """Write floats so that they read back the same under any decimal mark, and whole ones as IDs are."""
    text = numbers.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return (text + "0").zip_with(text.str.contains(EITHER_WAY).fill_null(False), text)


def trimmed(text: pl.Expr) -> pl.Expr:
    return text.str.strip_chars().str.strip_chars("\u200b")


def parse_numbers(cells: pl.Series, mark: Mark) -> tuple[pl.Series, pl.Series]:
    """Return each cell's number and each cell's word. At most one is set; a missing cell has neither."""
    numbers = cells.cast(pl.Float64, strict=False).fill_nan(None)
    if mark in ("comma", "declared_comma"):
        numbers = numbers.set(cells.str.contains(EITHER_WAY).fill_null(False), None)
    words = pl.Series(dtype=pl.String).extend_constant(None, len(cells))
    hard = (numbers.is_null() & cells.is_not_null()).arg_true()
    if hard.is_empty():
        return numbers, words
    rest = cells.gather(hard).to_frame("cell")
    word = trimmed(pl.col("cell"))
    distinct = (
        rest.unique()
        .with_columns(word=pl.when(~word.str.to_lowercase().is_in(MISSING)).then(word))
        .with_columns(typed=as_typed(pl.col("word")))
        .with_columns(number=_respelled(pl.col("typed"), mark).cast(pl.Float64, strict=False).fill_nan(None))
        .with_columns(word=pl.when(pl.col("number").is_null()).then("word"))
    )
    rest = rest.join(distinct, on="cell", how="left", maintain_order="left")
    return numbers.scatter(hard, rest["number"]), words.scatter(hard, rest["word"])


def as_typed(word: pl.Expr) -> pl.Expr:
    """Respell a typeset number as programs write it: its minus, its raised point and its power of ten."""
    full_width = word.str.contains("^[\uff0b-\uff19]+$")
    text = pl.when(full_width).then(word.str.normalize("NFKC")).otherwise(word)
    text = text.str.replace_all(f"[{DASHES}]", "-").str.replace_all("[\u200b-\u200f\u2060]", "")
    # After any other number, a superscript is a footnote's mark.
    raised = text.str.contains(f"^([^{SUPERSCRIPTS}]+{TIMES_TEN}-?|10[-\u207b])[{SUPERSCRIPTS}]+$")
    lowered = text.str.replace(f"-?[{SUPERSCRIPTS}]+$", "^${0}").str.replace_many(
        list(SUPERSCRIPTS), list("0123456789+-")
    )
    return (
        pl.when(raised)
        .then(lowered)
        .otherwise(text)
        .str.replace(f"^10{RAISED}", "1e${1}")
        .str.replace(TIMES_TEN + RAISED, "e${1}")
        .str.replace(TIMES_TEN + r"([+-]\s*\d+)$", "e${1}")
        .str.replace(r"\s*[eE]\s*([+-])\s*(\d+)$", "e${1}${2}")
        .str.replace(r"^([+-])\s+", "${1}")
        # With an exponent, the point cannot be taken for a thousands separator.
        .str.replace("^[+-]?\\d+\u00b7\\d+$", "${0}e0")
        .str.replace("\u00b7", ".", literal=True)
    )


def _respelled(word: pl.Expr, mark: Mark) -> pl.Expr:
    text = word.str.replace(r'^="(.*)"$|^\'(.+)$', "${1}${2}")
    has = text.str.contains
    comma_decimal = text.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True)
    point_decimal = text.str.replace_all(",", "", literal=True)
    nothing = pl.lit(None, pl.String)
    either = {
        "point": point_decimal,
        "declared_comma": comma_decimal,
        "comma": pl.when(has(",")).then(comma_decimal),
        "unknown": pl.when(~has(",")).then(text),
    }
    return (
        pl.when(has(EITHER_WAY))
        .then(either[mark])
        .when(has(SPACE_GROUPS))
        .then(text.str.replace_all(r"[^\d.,+-]", "").str.replace(",", "."))
        .when(has(COMMA_GROUPS))
        .then(point_decimal)
        .when(has(f"{WITH_COMMA}|{POINT_GROUPS}"))
        .then(nothing if mark == "point" else comma_decimal)
        .otherwise(text)
    )
