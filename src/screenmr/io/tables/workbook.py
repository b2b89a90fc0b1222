"""Turn the sheets of a spreadsheet workbook into text, without losing a digit or a word."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile, ZipFile

import polars as pl

from screenmr.errors import InputError
from screenmr.io.tables.numbers import number_text
from screenmr.names import canonical, examples

OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Sheet(NamedTuple):
    name: str
    text: bytes  # tab-separated, with a line for each row of the sheet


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
    import fastexcel

    try:
        book = fastexcel.read_excel(Path(path).read_bytes())
        own = {canonical(name).casefold(): name for name in book.sheet_names}
        chosen = [own[key] for name in wanted if (key := canonical(name).casefold()) in own]
        if wanted and not chosen and len(own) > 1:
            raise InputError(
                f"{path} has no sheet named {examples(wanted)}. Add one of its own to sheet: "
                f"{examples(own.values(), 10)}."
            )
        for name in chosen or book.sheet_names:
            # Typed by column, a word among numbers is lost; as text, a number keeps only nine decimals.
            texts = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            if texts.width and (chosen or texts.visible == "visible"):
                numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float")
                cells = pl.DataFrame(list(map(_merged, pl.DataFrame(texts), pl.DataFrame(numbers))))
                yield Sheet(name, cells.write_csv(separator="\t", include_header=False).encode())
    except (fastexcel.FastExcelError, pl.exceptions.PanicException) as error:
        raise InputError(
            f"{path} is a workbook that cannot be read ({str(error).splitlines()[0]}). If it has a "
            "password, remove it; or save the sheet as CSV."
        ) from None


def _merged(texts: pl.Series, numbers: pl.Series) -> pl.Series:
    """Keep the text, and so an ID's leading zeros, wherever it gives the cell's number exactly."""
    rounded = (texts.cast(pl.Float64, strict=False) != numbers).fill_null(False)
    # With a decimal comma, the text 1.234 would be a thousand and more.
    rounded |= (texts.str.contains(r"^-?\d+\.\d{3}$") & ~texts.str.ends_with("0")).fill_null(False)
    cells = number_text(numbers).zip_with(rounded, texts)
    return cells.str.strip_suffix(" 00:00:00").str.replace_all(r"[\t\r\n]+", " ").alias(texts.name)
