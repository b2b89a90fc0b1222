"""One way in for every table: text in any dialect, a workbook or Parquet, read in blocks of bounded size."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.prefetch import prefetch
from screenmr.io.tables.assay_exports import refuse_assay_export
from screenmr.io.tables.block import Block
from screenmr.io.tables.layout import (
    MAX_TITLE_LINES,
    SEPARATORS,
    Layout,
    Recogniser,
    column_key,
    find_header,
    take_types,
    without_header,
)
from screenmr.io.tables.numbers import (
    DECIMAL_HINT,
    MISSING,
    MISSING_AMONG_NUMBERS,
    decimal_mark,
    number_text,
    parse_numbers,
    trimmed,
)
from screenmr.io.tables.records import Records, clean_records
from screenmr.io.tables.text import compression, text_chunks, whole_lines
from screenmr.io.tables.workbook import Sheet, is_workbook, read_sheets
from screenmr.names import as_list, canonical, examples, quoted
from screenmr.progress import progress

HEAD_BYTES = 2**18
MAX_HEAD_BYTES = 64 * 2**20
CHUNK_BYTES = (8 * 2**20, 24 * 2**20)  # for a narrow table and for a wide one
BLOCK_CELLS = 12_000_000
MAX_COLUMNS = 200_000
SEPARATED = {"\t": "tab", ",": "comma", ";": "semicolon", "|": "bar", " ": "space"}


class Table:
    """A table whose header has been found.

    `recognise` says whether a line's fields are the header; `expected` words that for the user. With
    `separators` for a table that needs no header, its columns are then "column 1" and so on.
    """

    def __init__(
        self,
        path: str,
        *,
        settings: Config,
        findings: Findings,
        recognise: Recogniser,
        expected: str = "",
        separators: tuple[str, ...] | None = None,
    ) -> None:
        self.path, self.findings, self.encoding = path, findings, settings.encoding
        self.title: list[str] = []
        self._sheet: Sheet | None = None
        try:
            with Path(path).open("rb") as handle:
                start = handle.read(16)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        self.parquet, self._compression = start.startswith(b"PAR1"), compression(start)
        if self.parquet:
            with self._parquet_errors():
                self.schema = pl.scan_parquet(path, glob=False).collect_schema()
            self.layout = Layout("", [canonical(name) for name in self.schema], 0, "parquet", [])
            if not recognise(self.layout.columns):
                raise InputError(f"{path} needs {expected}. Its columns are {examples(self.schema, 8)}.")
        elif is_workbook(path, start):
            self.layout = self._choose_sheet(as_list(settings.sheet), recognise, expected, separators)
        else:
            self.layout = self._find_layout(recognise, expected, separators)
        cells = (cell for row in self.layout.rows for cell in row)
        self.mark = decimal_mark(cells, separator=self.layout.separator, setting=settings.decimal)
        if self._sheet and settings.decimal == "auto":
            self.mark = "unknown"  # its numbers are written with a point, whatever its text cells use
        self.name_columns(self.layout.columns)

    def name_columns(self, names: list[str]) -> None:
        self.columns = self.layout.columns = names
        if len(self.columns) > MAX_COLUMNS:
            raise InputError(
                f"{self.path} has over {MAX_COLUMNS:,} columns, the limit. Is each row a person?"
            )
        self._positions = {name: i for i, name in enumerate(self.columns)}
        self._repeated = {name for name, count in Counter(self.columns).items() if count > 1}

    @property
    def format(self) -> str:
        """How the file was read, in a few words."""
        if self.parquet:
            return "Parquet"
        if self._sheet:
            parts = [f"sheet {self._sheet.name!r} of a workbook"]
            if any(merge.bottom > merge.top for merge in self._sheet.merges):
                parts.append("merged cells repeated down their rows")
        else:
            kind = (
                "Oxford .sample"
                if self.layout.types
                else f"{SEPARATED[self.layout.separator]}-separated text"
            )
            parts = ["text" if len(self.columns) == 1 else kind, *filter(None, [self._compression])]
        if "comma" in self.mark:
            parts.append("decimal commas")
        if not self.layout.header:
            parts.append("no header")
        elif self.title:
            parts.append(f"header on line {len(self.title) + 1}")
        return ", ".join(parts)

    def _choose_sheet(
        self, wanted: list[str], recognise: Recogniser, expected: str, separators: tuple[str, ...] | None
    ) -> Layout:
        fitting: list[Sheet] = []
        failures: list[InputError] = []
        for sheet in read_sheets(self.path, wanted):
            self._sheet = sheet
            try:
                self._find_layout(recognise, expected, separators)
                fitting.append(sheet)
            except InputError as error:
                failures.append(error)
        if not fitting:
            raise failures[0] if failures else InputError(f"{self.path} is a workbook with no cells in view.")
        self._sheet = fitting[0]
        if len(fitting) > 1:
            self.findings.warn(
                f"Several sheets of {self.path} could be the table, and only {fitting[0].name!r} was read. "
                f"Set sheet to choose among {examples(sheet.name for sheet in fitting)}."
            )
        return self._find_layout(recognise, expected, separators)

    def _chunks(self, size: int) -> Iterator[bytes]:
        if self._sheet is None:
            return text_chunks(self.path, size=size, encoding=self.encoding, findings=self.findings)
        text = self._sheet.text
        pieces = (text[start : start + size] for start in range(0, len(text), size))
        return whole_lines(pieces, self.path, self.encoding, self.findings)

    def _find_layout(
        self, recognise: Recogniser, expected: str, separators: tuple[str, ...] | None
    ) -> Layout:
        lines: list[str] = []
        size = 0
        for chunk in self._chunks(HEAD_BYTES):
            lines += chunk.decode().removesuffix("\n").split("\n")
            size += len(chunk)
            if size > MAX_HEAD_BYTES or (len(lines) > 12 and not lines[-12].startswith("##")):
                break
        refuse_assay_export(lines[:MAX_TITLE_LINES], self.path)
        layout = find_header(lines, recognise)
        if layout is None and separators is not None:
            layout = without_header(lines, separators or SEPARATORS)
        if layout is None:
            first = next((line for line in lines if line.strip() and not line.startswith("##")), None)
            found = f"Its first line is {first[:200]!r}." if first else "The file is empty."
            raise InputError(f"{self.path} needs a header with {expected}. {found}")
        self.title = lines[: max(layout.skip - 1, 0)]
        if self._sheet and self.title and layout.separator == "\t":
            layout.columns = self._sheet.stacked_names(len(self.title), layout.columns, self.title[-1])
        take_types(layout, lines, self.path)
        return layout

    def position(self, name: str) -> int:
        if name in self._repeated:
            raise InputError(f"{self.path} has two columns named {name!r}. Rename or remove one.")
        return self._positions[name]

    def find(self, *keys: str) -> str | None:
        """Return the first of the named columns that is there, ignoring case and punctuation."""
        for key in map(column_key, keys):
            if found := [name for name in self.columns if column_key(name) == key]:
                return next((name for name in found if name in keys), found[0])
        return None

    def has_cells(self, position: int) -> bool:
        """Whether a column holds anything in the first rows."""
        return self.parquet or any(row[position:] and row[position].strip() for row in self.layout.rows)

    def unread(self, taken: Iterable[str]) -> list[str]:
        """Return the columns, beside those `taken`, that have a name of their own."""
        known = {"", *taken, *self._repeated}
        return [name for name in self.columns if name not in known]

    def place(self, line: int) -> str:
        return f"{self.path}, {'row' if self.parquet or self._sheet else 'line'} {line}"

    def blocks(self) -> Iterator[Block]:
        return progress(prefetch(self._blocks()), f"Blocks read of {self.path}")

    def _blocks(self) -> Iterator[Block]:
        width, separator = len(self.columns), self.layout.separator
        step = max(BLOCK_CELLS // width, 1)
        for rows in self._records():
            for i in range(0, len(rows.ends), step):
                start, ends = rows.ends[i - 1] if i else 0, rows.ends[i : i + step]
                body = memoryview(rows.data)[start : ends[-1]]
                yield Block(body, rows.lines[i : i + step], separator, width)

    def _records(self) -> Iterator[Records]:
        """Yield the rows below the header, a chunk at a time, not cutting any inside a quoted cell."""
        # polars pays for each column of each block, so a wide table gets larger blocks.
        size = min(max(len(self.columns) * 2**14, CHUNK_BYTES[0]), CHUNK_BYTES[1])
        clean = partial(clean_records, layout=self.layout, path=self.path, findings=self.findings)
        skip, line, held = self.layout.skip, self.layout.skip + 1, b""
        for chunk in self._chunks(size):
            if skip:
                *skipped, chunk = chunk.split(b"\n", skip)
                skip -= len(skipped)
            if chunk and not skip:
                rows = clean(held + chunk, first_line=line, more=len(held) < 2 * size + 2**16)
                line, held = line + rows.n_lines, rows.rest
                yield rows
        if held:
            yield clean(held, first_line=line, more=False)

    def frames(self, columns: Mapping[str, str], *, trim: bool = True) -> Iterator[pl.DataFrame]:
        """Yield the columns {new name: name} as text, null where empty, with a `line` column."""
        positions = {new: self.position(name) for new, name in columns.items()}
        cells = {new: pl.col(str(i)) for new, i in positions.items()}
        texts = [(trimmed(own).replace("", None) if trim else own).alias(new) for new, own in cells.items()]
        for frame, lines in self._text_frames(sorted(set(positions.values()))):
            yield frame.select(*texts, line=pl.Series(lines, dtype=pl.Int64))

    def read(self, columns: Mapping[str, str]) -> pl.DataFrame:
        empty = pl.DataFrame(schema=dict.fromkeys(columns, pl.String) | {"line": pl.Int64})
        return pl.concat([empty, *self.frames(columns)], rechunk=True)

    def _text_frames(self, positions: list[int]) -> Iterator[tuple[pl.DataFrame, np.ndarray]]:
        if not self.parquet:
            for block in self.blocks():
                yield block.read(dict.fromkeys(positions, pl.String)), block.lines
            return
        done = 0
        with self._parquet_errors():
            for frame in self._scan(positions).collect_batches(chunk_size=200_000):
                yield pl.DataFrame([as_text(column) for column in frame]), np.arange(frame.height) + done + 1
                done += frame.height

    def parquet_columns(self, positions: Sequence[int]) -> pl.DataFrame:
        with self._parquet_errors():
            return self._scan(positions).collect()

    def _scan(self, positions: Sequence[int]) -> pl.LazyFrame:
        return pl.scan_parquet(self.path, glob=False).select(pl.nth(i).alias(str(i)) for i in positions)

    @contextmanager
    def _parquet_errors(self) -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, OSError) as error:
            raise InputError(f"{self.path} is damaged or cut short ({error}). Copy it again.") from None

    def numbers(self, frame: pl.DataFrame, column: str, *, name: str, finite: bool = True) -> pl.Series:
        """Return a column of one of `frames` as numbers, or raise InputError at its first stray word."""
        numbers, words = parse_numbers(frame[column], self.mark)
        stray = ~words.str.to_lowercase().is_in(MISSING_AMONG_NUMBERS).fill_null(True)
        if finite:
            stray |= numbers.is_infinite().fill_null(False)
        if stray.any():
            row = frame.filter(stray).row(0, named=True)
            hint = DECIMAL_HINT if re.fullmatch(r"[+-]?[\d.,]+", row[column]) else "Write a number or NA."
            more = f" {stray.sum() - 1:,} more rows are like it." if stray.sum() > 1 else ""
            raise InputError(f"{self.place(row['line'])}: {name} is {quoted(row[column])}. {hint}{more}")
        return numbers.alias(column)


def as_text(column: pl.Series) -> pl.Series:
    """Return a Parquet column as text. pandas stores whole numbers with gaps as floats: 7.0 is "7"."""
    if column.dtype == pl.List and not column.explode().dtype.is_nested():
        return column.cast(pl.List(pl.String)).list.join("|")  # as the same export has them in a CSV
    if column.dtype.is_nested() or column.dtype == pl.Binary:
        return column.is_not_null().replace_strict({True: "(a list)", False: None}, return_dtype=pl.String)
    if column.dtype.is_float():
        return number_text(column)
    if column.dtype == pl.Duration:
        return column.dt.to_string("polars")
    return column.cast(pl.String)


def unless_missing(name: str) -> pl.Expr:
    """A text column, with the spellings of a missing value made null."""
    return pl.when(~pl.col(name).str.to_lowercase().is_in(MISSING)).then(name).alias(name)


def canonical_names(*columns: str) -> pl.Expr:
    """Columns of trait names, spelled as `names.canonical` spells them."""
    return pl.col(*columns).str.normalize("NFC").str.replace_all("\u00a0", " ", literal=True)
