"""Guess how large a table is once read, whatever its format and compression. Runs while planning."""

import contextlib
import re
import zipfile
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NamedTuple

from screenmr.io.tables.text import COMPRESSIONS, compression

_SAMPLE = 2**22
# A decompressor reads ahead, so its place in the file says little until it has taken this much.
_PACKED_SAMPLE, _MOST_INFLATED = 2**20, 2**28
_CELL = 9  # bytes of a number as text, with its separator
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_SHEET = re.compile(r"xl/worksheets/[^/]+|content\.xml")
_XML_ROW, _XML_CELL = re.compile(rb"<(?:\w+:)?(?:table-)?row\b"), re.compile(rb"<(?:\w+:)?(?:c|table-cell)\b")


class TextSize(NamedTuple):
    """The table as plain text would have it."""

    bytes: float
    lines: float
    start: str = ""  # the first few lines, unless it is a workbook
    sheet_cells: float = 0  # of a workbook, which is read whole and not in blocks


@cache
def text_size(path: str) -> TextSize:
    """A file that cannot be read counts at its size on disk: the job that reads it will say what is wrong."""
    size = 0
    with contextlib.suppress(Exception), Path(path).open("rb") as raw:  # each library has its own exceptions
        size, start = Path(path).stat().st_size, raw.read(16)
        raw.seek(0)
        if start.startswith(b"PAR1"):
            return _parquet(raw)
        if start.startswith(_OLD_EXCEL):
            return _binary_sheet(size)
        if (kind := compression(start)) == "zip":
            return _archive(zipfile.ZipFile(raw))
        return _compressed(raw, size, kind) if kind else _text(size, raw.read(_SAMPLE))
    return TextSize(size, 0)


def _text(size: float, sample: bytes) -> TextSize:
    ends = sample.count(b"\n") or sample.count(b"\r")
    return TextSize(size, size * ends / max(len(sample), 1), sample[:8192].decode(errors="replace"))


def _compressed(raw: IO[bytes], size: int, kind: str) -> TextSize:
    # isal reads furthest ahead of all.
    stream = import_module("gzip" if kind == "gzip" else COMPRESSIONS[kind][1]).open(raw, "rb")
    sample = part = stream.read(_SAMPLE)
    inflated = len(sample)
    while part and inflated < _MOST_INFLATED and (raw.tell() < _PACKED_SAMPLE or raw.tell() == size):
        inflated += len(part := stream.read(_SAMPLE))
    return _text(size * inflated / raw.tell(), sample)


def _archive(archive: zipfile.ZipFile) -> TextSize:
    sheets = [one for one in archive.infolist() if _SHEET.fullmatch(one.filename)]
    largest = max(sheets or archive.infolist(), key=lambda one: one.file_size)
    sample = archive.open(largest).read(_SAMPLE)
    if not sheets:
        return _text(largest.file_size, sample)
    if largest.filename.endswith(".bin"):
        return _binary_sheet(largest.file_size)
    # A sheet's file leaves out empty cells, but they take room once read.
    widths = [len(_XML_CELL.findall(row)) for row in _XML_ROW.split(sample)[1:]]
    rows = len(widths) * largest.file_size / len(sample)
    return _sheet(rows, rows * max(widths, default=0))


def _binary_sheet(size: int) -> TextSize:
    """Count at the tightest packing: six bytes a cell, and the four columns of a table of instruments."""
    return _sheet(size / 6 / 4, size / 6)


def _sheet(rows: float, cells: float) -> TextSize:
    return TextSize(_CELL * cells, rows, sheet_cells=cells)


def _parquet(raw: IO[bytes]) -> TextSize:
    """Go by the footer. Columns of few distinct values take next to nothing on disk, even uncompressed."""
    from pyarrow.parquet import read_metadata  # it takes 0.2 s, with NumPy: only a scan of Parquet pays that

    footer = read_metadata(raw)
    header = "\t".join(footer.schema.names) + "\n"
    if not footer.num_rows:
        return TextSize(len(header), 1, header)
    group = max(map(footer.row_group, range(footer.num_row_groups)), key=lambda one: one.num_rows)
    size = sum(_column_bytes(group.column(i)) for i in range(group.num_columns))
    return TextSize(size * footer.num_rows / group.num_rows, footer.num_rows, header)


def _column_bytes(column: Any) -> float:
    width: float = _CELL
    if column.physical_type == "BYTE_ARRAY" and column.is_stats_set and column.statistics.has_min_max:
        width = (len(column.statistics.min_raw) + len(column.statistics.max_raw)) / 2 + 1
    return max(column.num_values * width, column.total_uncompressed_size)
