"""findings.xlsx: the table on one sheet and its meaning on another. The same table gives the same bytes."""

import math
from datetime import datetime
from functools import cache
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from screenmr.report.findings_columns import COLUMNS

_MOST_ROWS = 2**20 - 1  # that a sheet holds, below its header
_SCIENTIFIC = "0.00E+00"
_FORMATS = {"count": "#,##0", "p": "[<0.001]0.0E+00;0.000", "share": "0.00", "statistic": "#,##0.0"}
_REPLACED = "screenmr writes this file again at a later run. Save a copy before you edit it."
_NARROWEST, _WIDEST, _NOTE_WIDTH = 10, 50, 110  # in characters


def write_workbook(
    path: Path, table: pl.DataFrame, *, notes: list[str], cautions: list[str], left_out: int
) -> None:
    """Write `table`, whose columns are among COLUMNS. It lacks the last `left_out` rows of findings.tsv."""
    left_out, table = left_out + max(len(table) - _MOST_ROWS, 0), table.head(_MOST_ROWS)
    if left_out:
        cut = f"The first sheet has only the {len(table):,} pairs with the smallest p-values."
        notes = [notes[0], f"{cut} The other {left_out:,} are in findings.tsv.", *notes[1:]]
    content = BytesIO()
    with TemporaryDirectory(prefix="screenmr-workbook-") as scratch:
        book = Workbook(content, {"constant_memory": True, "tmpdir": scratch})
        book.set_properties({"created": datetime(2000, 1, 1)})  # or it would be the time of writing
        _write_table(book, f"Findings (first {len(table):,})" if left_out else "Findings", table)
        _write_about(book, notes, cautions, table.columns)
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None  # the OSError, such as a full disk
    path.write_bytes(content.getbuffer())


def _write_table(book: Workbook, title: str, table: pl.DataFrame) -> None:
    sheet, header = book.add_worksheet(title), book.add_format({"bold": True, "bottom": 1})

    @cache
    def style(number_format: str) -> Format:
        return book.add_format({"num_format": number_format, "align": "right"})

    as_text = book.add_format({"num_format": "@"})  # so that it stays text when the cell is edited
    for j, values in enumerate(table):
        longest = values.str.len_chars().max() if values.dtype == pl.String else 0
        width = max(len(values.name) + 3, _NARROWEST, longest if isinstance(longest, int) else 0)
        sheet.set_column(j, j, min(width, _WIDEST) + 1)
        sheet.write_string(0, j, values.name, header)
    formats = table.select(_number_format(name).alias(name) for name in table.columns)
    for i, (row, own) in enumerate(zip(table.iter_rows(), formats.iter_rows(), strict=True), start=1):
        for j, value in enumerate(row):
            if isinstance(value, str):
                _write_text(sheet, i, j, value, as_text)
            elif isinstance(value, bool):
                sheet.write_boolean(i, j, value)
            elif value is not None and math.isinf(value):
                sheet.write_string(i, j, "Inf" if value > 0 else "-Inf", style("@"))
            elif value is not None and not math.isnan(value):
                sheet.write_number(i, j, value, style(own[j]))
    sheet.freeze_panes(1, 2)
    sheet.autofilter(0, 0, len(table), table.width - 1)


def _number_format(name: str) -> pl.Expr:
    """Return each cell's format. Effects have any scale, so they show two digits of their interval's half."""
    shown, size = COLUMNS[name], pl.col(name).abs()
    if shown.limits is None:
        return pl.repeat(_FORMATS.get(shown.style, "General"), pl.len())
    estimate, low, high = (pl.col(shown.limits + end) for end in ("", "_low", "_high"))
    half = pl.min_horizontal(estimate - low, high - estimate)
    scale = pl.when(half.is_finite() & (half > 0)).then(half).otherwise(estimate.abs())
    places = (1 - scale.log10().floor()).clip(0, 20).cast(pl.Int64, strict=False)
    ratio = pl.col("measure").str.ends_with("ratio")
    places = pl.when(ratio).then(places.clip(2)).otherwise(places)
    fixed = {count: f"{0:.{count}f}" for count in range(8)}
    hidden = ratio & (size > 0) & (size < 10.0**-places)  # a ratio of 0.00 would read as 0
    return (
        pl.when((size >= 1e6) | hidden)
        .then(pl.lit(_SCIENTIFIC))
        .otherwise(places.replace_strict(fixed, default="General", return_dtype=pl.String))
    )


def _write_about(book: Workbook, notes: list[str], cautions: list[str], names: list[str]) -> None:
    sheet, bold = book.add_worksheet("About"), book.add_format({"bold": True, "valign": "top"})
    wrapped = book.add_format({"text_wrap": True, "valign": "top"})
    sheet.set_column(0, 0, 22)
    sheet.set_column(1, 1, _NOTE_WIDTH)
    rows = []
    for title, texts in (("This scan", [*notes, _REPLACED]), ("Cautions", cautions)):
        rows += [("" if i else title, text) for i, text in enumerate(texts)] + [("", "")] * bool(texts)
    for i, (name, text) in enumerate(rows + [(name, COLUMNS[name].meaning) for name in names]):
        _write_text(sheet, i, 0, name, bold)
        _write_text(sheet, i, 1, text, wrapped)


def _write_text(sheet: Worksheet, row: int, column: int, text: str, style: Format) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would copy this into the file as XML, unless it comes in pieces.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    elif text:
        sheet.write_string(row, column, text, style)
