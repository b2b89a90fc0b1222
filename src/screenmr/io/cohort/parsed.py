"""Parse a table of people once, by rows, and hand it back by columns, in bounded memory."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl

from screenmr.contracts.settings import Config
from screenmr.io.cohort.ids import id_columns, make_ids
from screenmr.io.tables.layout import column_key
from screenmr.io.tables.numbers import MISSING, parse_numbers, trimmed
from screenmr.io.tables.table import BLOCK_CELLS, Block, Table, as_text
from screenmr.names import as_list
from screenmr.progress import progress

MEMORY_BYTES = 400 * 2**20  # for all tables together; the rest goes to disk
MAX_WORDS = 50  # distinct words remembered of a column; one with more is text whatever they are
SUMMARY_ROWS = ["total", "totals", "grand total", "sum", "mean", "average"]
OTHER_WORD = "(other text)"
# A word is kept as a NaN whose low bits are its number in the column's list, from 1.
QUIET_NAN, PAYLOAD = np.uint64(0x7FF8 << 48), np.uint64(0xFFFFFFFF)


@dataclass
class Column:
    """All the rows of one column. A cell is a number, a word, or missing."""

    name: str
    numbers: np.ndarray  # (rows,) NaN where not a number
    codes: np.ndarray | None  # (rows,) index into `words`, -1 where not a word
    words: list[str]
    origins: list[tuple[Table, np.ndarray]]  # each table that gave rows, with their line numbers

    def place(self, row: int) -> str:
        for table, lines in self.origins:
            if row < len(lines):
                return table.place(int(lines[row]))
            row -= len(lines)
        raise IndexError(row)

    @staticmethod
    def stack(parts: Sequence["Column"]) -> "Column":
        """Join the columns of the same name in several tables, end to end."""
        if len(parts) == 1:
            return parts[0]
        index = {word: i for i, word in enumerate(dict.fromkeys(w for part in parts for w in part.words))}
        codes = [
            np.full(len(part.numbers), -1)
            if part.codes is None
            else np.array([*(index[word] for word in part.words), -1])[part.codes]
            for part in parts
        ]
        numbers = np.concatenate([part.numbers for part in parts])
        origins = [origin for part in parts for origin in part.origins]
        return Column(parts[0].name, numbers, np.concatenate(codes) if index else None, list(index), origins)


class Spill:
    """Blocks of float64, in memory at first and then in a nameless file that no crash can leave behind."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.held = folder, 0
        self.file: IO[bytes] | None = None

    def put(self, block: np.ndarray) -> np.ndarray | int:
        if self.held + block.nbytes <= MEMORY_BYTES:
            self.held += block.nbytes
            return block
        self.file = self.file or tempfile.TemporaryFile(dir=self.folder)  # noqa: SIM115
        offset = self.file.tell()
        self.file.write(block.data)
        self.file.flush()
        return offset

    def get(self, block: np.ndarray | int, row: int, out: np.ndarray) -> None:
        if isinstance(block, np.ndarray):
            out[:] = block[row]
        else:
            # Read, not mapped: mapped pages count against a job's memory.
            assert self.file is not None
            if os.preadv(self.file.fileno(), [out.data], block + row * out.nbytes) != out.nbytes:
                raise OSError("short read from a temporary file")

    def close(self) -> None:
        if self.file:
            self.file.close()


class ParsedTable:
    """A table's IDs, its `traits` as numbers, and its `texts` (covariates, cluster) with every word kept."""

    def __init__(
        self,
        table: Table,
        *,
        traits: Sequence[str],
        texts: Sequence[str],
        settings: Config,
        spill: Spill,
    ) -> None:
        self.table, self._spill = table, spill
        self._traits = [table.position(name) for name in traits]
        self._words: dict[int, list[str]] = {}
        self._blocks: list[tuple[np.ndarray | int, dict[int, int], slice]] = []
        id_positions = {key: table.position(name) for key, name in id_columns(table, settings).items()}
        self._ids = list(id_positions.values())
        self._texts = sorted({*map(table.position, texts), *self._ids})
        empty = pl.DataFrame(schema={str(i): pl.String for i in self._texts} | {"line": pl.Int64})
        self._frame = pl.concat([empty, *(self._read_parquet() if table.parquet else self._read_text())])
        self.lines = self._frame["line"].to_numpy()
        keys = self._frame.select("line", **{key: str(i) for key, i in id_positions.items()})
        self.ids = self.full_ids = make_ids(keys, table)
        named = {column_key(name) for name in as_list(settings.id_column)}
        if column_key(table.columns[id_positions["iid"]]) in named and self.ids.unique_iids:
            self.ids = self.ids.without_fid()

        # A spreadsheet's row of totals would make a 0/1 trait look continuous.
        self._summaries = self.ids.frame["iid"].str.to_lowercase().is_in(SUMMARY_ROWS).arg_true().to_numpy()
        if len(self._summaries):
            table.findings.note("A row of totals or means was left out of:", table.path)

    def column(self, name: str) -> Column:
        column = self._column(name)
        column.numbers[self._summaries] = np.nan
        return column

    def _column(self, name: str) -> Column:
        position, origins = self.table.position(name), [(self.table, self.lines)]
        if position in self._texts:
            numbers, text = parse_numbers(self._frame[str(position)], self.table.mark)
            words = text.drop_nulls().unique().sort().to_list()
            codes = (text.rank("dense").cast(pl.Int64).fill_null(0) - 1).to_numpy() if words else None
            return Column(name, numbers.to_numpy(writable=True), codes, words, origins)
        values = np.empty(len(self.lines))
        for block, rows, span in self._blocks:
            if position in rows:
                self._spill.get(block, rows[position], values[span])
        words, codes = self._words.get(position, []), None
        if words:
            codes = np.where(np.isnan(values), values.view(np.uint64) & PAYLOAD, 0).astype(np.int64) - 1
            words = [*words, OTHER_WORD] if len(words) == MAX_WORDS else words
        return Column(name, values, codes, words, origins)

    def text(self, name: str) -> pl.Series:
        """Return one of `texts` as it was written."""
        return self._frame.select(trimmed(pl.col(str(self.table.position(name))))).to_series()

    def _read_text(self) -> Iterator[pl.DataFrame]:
        rows, done = {position: i for i, position in enumerate(self._traits)}, 0
        irregular: set[int] = set()
        spellings: set[str] = set()
        for row in self.table.layout.rows:
            spellings |= {cell for cell in row if cell and cell.lower() in MISSING}
            irregular |= {i for i, cell in enumerate(row) if i in rows and not self._is_plain(cell)}
        for block in self.table.blocks():
            frame = self._parse(block, irregular, spellings)
            if any(frame[str(i)].has_nulls() for i in self._ids):  # "NA" is an ID like any other
                frame = frame.with_columns(block.read(dict.fromkeys(self._ids, pl.String)))
            texts = frame.select(*map(str, self._texts), line=pl.Series(block.lines, dtype=pl.Int64))
            if rows:
                self._keep(frame, rows, slice(done, done + frame.height))
            done += frame.height
            # Copied, so that the text of the other columns can be freed.
            yield texts.rechunk()

    def _is_plain(self, cell: str) -> bool:
        try:
            float(cell.replace(",", ".") if "comma" in self.table.mark else cell)
        except ValueError:
            return cell.lower() in MISSING
        return not cell.endswith(" ")

    def _parse(self, block: Block, irregular: set[int], spellings: set[str]) -> pl.DataFrame:
        """Parse numbers directly where the column allows it; learn from a block that does not."""
        comma = "comma" in self.table.mark
        if not comma or (b"." not in block.data and block.separator != ","):
            types: dict[int, Any] = {i: pl.String if i in irregular else pl.Float64 for i in self._traits}
            types |= dict.fromkeys(self._texts, pl.String)
            try:
                return block.read(types, null_values=sorted(spellings) or None, decimal_comma=comma)
            except pl.exceptions.ComputeError:
                pass
        frame = block.read(dict.fromkeys([*self._traits, *self._texts], pl.String))
        for position in () if comma else set(self._traits) - irregular:
            cells = frame[str(position)]
            odd = cells.filter(cells.cast(pl.Float64, strict=False).is_null()).drop_nulls().unique().head(20)
            spellings |= {cell for cell in odd if cell and cell.lower() in MISSING}
            if any(cell and cell not in spellings for cell in odd):
                irregular.add(position)
        return frame

    def _read_parquet(self) -> Iterator[pl.DataFrame]:
        """Parquet is stored by columns, so it is read a few whole columns at a time."""
        texts = pl.DataFrame([as_text(column) for column in self.table.parquet_columns(self._texts)])
        step = max(BLOCK_CELLS // max(texts.height, 1), 1)
        for start in progress(range(0, len(self._traits), step), f"Blocks read of {self.table.path}"):
            positions = self._traits[start : start + step]
            frame = pl.DataFrame(
                [
                    column.cast(pl.Float64).fill_nan(None) if column.dtype.is_numeric() else as_text(column)
                    for column in self.table.parquet_columns(positions)
                ]
            )
            self._keep(frame, {position: i for i, position in enumerate(positions)}, slice(0, frame.height))
        yield texts.with_columns(line=pl.int_range(1, pl.len() + 1, dtype=pl.Int64))

    def _keep(self, frame: pl.DataFrame, rows: dict[int, int], span: slice) -> None:
        names = [str(position) for position in rows]
        schema = frame.schema
        worded = [position for position in rows if schema[str(position)] == pl.String]
        block = np.empty((len(rows), frame.height))
        if not worded:
            block = frame.select(names).to_numpy(order="fortran").T
        else:
            if plain := sorted(set(rows) - set(worded)):
                block[[rows[i] for i in plain]] = frame.select(map(str, plain)).to_numpy(order="fortran").T
            step = max(BLOCK_CELLS // 8 // max(frame.height, 1), 1)
            for start in range(0, len(worded), step):
                some = worded[start : start + step]
                block[[rows[i] for i in some]] = self._encode(frame, some)
        self._blocks.append((self._spill.put(np.ascontiguousarray(block)), rows, span))

    def _encode(self, frame: pl.DataFrame, positions: list[int]) -> np.ndarray:
        """Return (columns, rows) numbers and coded words for text columns, all in one pass."""
        numbers, words = parse_numbers(
            pl.concat([frame[str(i)] for i in positions], rechunk=True), self.table.mark
        )
        values = numbers.to_numpy(writable=True)
        cells = words.is_not_null().arg_true().to_numpy()
        if len(cells):
            found = pl.DataFrame(
                {"column": np.array(positions)[cells // frame.height], "word": words.drop_nulls()}
            )
            firsts = found.group_by("column").agg(
                pl.col("word").unique(maintain_order=True).head(2 * MAX_WORDS)
            )
            known: list[tuple[int, str, int]] = []
            for position, seen in firsts.iter_rows():
                listed = list(dict.fromkeys([*self._words.get(position, []), *seen]))[:MAX_WORDS]
                self._words[position] = listed
                known += [(position, word, code) for code, word in enumerate(listed, start=1)]
            coded = pl.DataFrame(known, schema=["column", "word", "code"], orient="row")
            codes = found.join(coded, on=["column", "word"], how="left", maintain_order="left")["code"]
            values.view(np.uint64)[cells] = QUIET_NAN | codes.fill_null(MAX_WORDS + 1).to_numpy().astype(
                np.uint64
            )
        return values.reshape(len(positions), frame.height)
