"""Turn the sheets of a spreadsheet workbook into text, without losing a digit or a word."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from io import BytesIO, StringIO
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile, ZipFile

from screenmr.errors import InputError
from screenmr.io.tables.numbers import EITHER_WAY
from screenmr.names import canonical, examples

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_BREAKS, _EITHER_WAY = re.compile(r"[\t\r\n]+"), re.compile(EITHER_WAY)


class Merge(NamedTuple):
    """The first and last row and column of a merged cell, from 0."""

    top: int
    left: int
    bottom: int
    right: int


class Sheet(NamedTuple):
    name: str
    text: bytes  # tab-separated, with a line for each row of the sheet
    merges: list[Merge]

    def stacked_names(self, row: int, names: list[str], above: str) -> list[str]:
        """Return the names of a header in `row`, joined to the line `above` if merged cells span both.

        A name over its unit gives `weight kg`. A heading merged over several columns is part of no name.
        """
        if not any(merge.top < row <= merge.bottom for merge in self.merges):
            return names
        headings = {
            merge.left for merge in self.merges if merge.bottom == row - 1 and merge.right > merge.left
        }
        uppers = map(canonical, next(csv.reader([above], delimiter="\t")))
        return [
            name if i in headings or upper == name else f"{upper} {name}".strip()
            for i, (name, upper) in enumerate(zip(names, uppers, strict=True))
        ]


def is_workbook(path: str, start: bytes) -> bool:
    if not start.startswith(b"PK\x03\x04"):
        return start.startswith(OLD_EXCEL)
    try:
        with ZipFile(path) as archive:
            return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))
    except BadZipFile:
        return False  # the text reader says that it is damaged


def read_sheets(path: str, wanted: list[str]) -> Iterator[Sheet]:
    """Yield the sheets that `wanted` names or, if it names none of them, the visible ones."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        # From its bytes, so that the format is told by content and not by the file's name.
        book = CalamineWorkbook.from_filelike(BytesIO(Path(path).read_bytes()))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        own = {canonical(sheet.name).casefold(): sheet.name for sheet in sheets}
        chosen = [own[key] for name in wanted if (key := canonical(name).casefold()) in own]
        if wanted and not chosen and len(own) > 1:
            raise InputError(
                f"{path} has no sheet named {examples(wanted)}. Add one of its own to sheet: "
                f"{examples(own.values(), 10)}."
            )
        for name in chosen or [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]:
            sheet = book.get_sheet_by_name(name)
            if sheet.start is not None:
                # The rows begin with the sheet's first, and the columns with the first that holds a value.
                shift = sheet.start[1]
                merges = [
                    Merge(top, left - shift, bottom, right - shift)
                    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ()
                    if shift <= left < shift + sheet.width
                ]
                yield Sheet(name, _as_text(sheet.iter_rows(), merges), merges)
    except BaseException as error:
        # Rust's panic is no Exception, and its class cannot be imported.
        if not isinstance(error, CalamineError | OSError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{path} is a workbook that cannot be read ({str(error).partition(chr(10))[0]}). If it has a "
            "password, remove it; or save the sheet as CSV."
        ) from None


def _as_text(rows: Iterable[Sequence[object]], merges: list[Merge]) -> bytes:
    """Return tab-separated lines, in which a cell that is merged down several rows stands in each."""
    continued: dict[int, list[int]] = {}
    for merge in merges:
        for row in range(merge.top + 1, merge.bottom + 1):
            continued.setdefault(row, []).append(merge.left)
    text, above = StringIO(), list[str]()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row, values in enumerate(rows):
        cells = list(map(_cell_text, values))
        for column in continued.get(row, ()):
            cells[column] = cells[column] or above[column]
        writer.writerow(cells if any(cells) else [])
        above = cells
    return text.getvalue().encode()


def _cell_text(value: object) -> str:
    if isinstance(value, str):
        return _BREAKS.sub(" ", value)
    if isinstance(value, float):
        text = f"{value:.0f}" if value.is_integer() else repr(value)
        # With a decimal comma, 1.234 would be a thousand and more.
        return text + "0" if _EITHER_WAY.match(text) else text
    return str(value).lower().removesuffix(" 00:00:00")  # a whole number, true or false, a date or a time
