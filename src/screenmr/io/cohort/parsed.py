"""Parse a table of people once, by rows, and hand it back by columns, in bounded memory."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from screenmr.contracts.settings import Config
from screenmr.io.cohort.cells import OTHER_WORD, Column, Origin
from screenmr.io.cohort.ids import id_columns, make_ids, matched_on
from screenmr.io.cohort.spill import Held, Spill
from screenmr.io.prefetch import prefetch
from screenmr.io.tables.block import Block
from screenmr.io.tables.numbers import MISSING, parse_numbers, trimmed
from screenmr.io.tables.table import BLOCK_CELLS, Table, as_text
from screenmr.progress import progress

MAX_WORDS = 50  # distinct words remembered of a column; one with more is text whatever they are
SUMMARY_ROWS = ["total", "totals", "grand total", "sum", "mean", "average"]
# A word is kept as a NaN whose low bits are its number in the column's list, from 1.
QUIET_NAN, PAYLOAD = np.uint64(0x7FF8 << 48), np.uint64(0xFFFFFFFF)


class ParsedTable:
    """A table's IDs, its `traits` as numbers, and its `texts` (covariates, cluster) with every word kept."""

    absent = np.nan  # the value of a person who has no row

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
        self._blocks: list[tuple[Held, dict[int, int], slice]] = []
        id_positions = {key: table.position(name) for key, name in id_columns(table, settings).items()}
        self._ids = list(id_positions.values())
        self._texts = sorted({*map(table.position, texts), *self._ids})
        empty = pl.DataFrame(schema={str(i): pl.String for i in self._texts} | {"line": pl.Int64})
        self._frame = pl.concat([empty, *(self._read_parquet() if table.parquet else self._read_text())])
        self.lines = self._frame["line"].to_numpy()
        keys = self._frame.select("line", **{key: str(i) for key, i in id_positions.items()})
        self.full_ids = make_ids(keys, table)
        self.ids = matched_on(self.full_ids, table, settings)

        # A spreadsheet's row of totals would make a 0/1 trait look continuous.
        self._summaries = self.ids.frame["iid"].str.to_lowercase().is_in(SUMMARY_ROWS).arg_true().to_numpy()
        if len(self._summaries):
            table.findings.note("A row of totals or means was left out of:", table.path)

    def column(self, name: str) -> Column:
        column = self._column(name)
        column.numbers[self._summaries] = np.nan
        if column.codes is not None:
            column.codes[self._summaries] = -1
        return column

    def _column(self, name: str) -> Column:
        position, origins = self.table.position(name), [Origin(self.table, self.lines, self.ids.frame["iid"])]
        if position in self._texts:
            numbers, text = parse_numbers(self._frame[str(position)], self.table.mark)
            words = text.drop_nulls().unique().sort().to_list()
            codes = (
                (text.rank("dense").cast(pl.Int64).fill_null(0) - 1).to_numpy(writable=True)
                if words
                else None
            )
            return Column(name, numbers.to_numpy(writable=True), codes, words, origins)
        values = np.empty(len(self.lines))
        for block, rows, span in self._blocks:
            if position in rows:
                self._spill.get(block, rows[position] * (span.stop - span.start), values[span])
        words, codes = self._words.get(position, []), None
        if words:
            codes = np.where(np.isnan(values), values.view(np.uint64) & PAYLOAD, 0).astype(np.int64) - 1
            words = [*words, OTHER_WORD] if len(words) == MAX_WORDS else words
        return Column(name, values, codes, words, origins)

    def text(self, name: str) -> pl.Series:
        """Return one of `texts` as it was written."""
        return self._frame.select(trimmed(pl.col(str(self.table.position(name))))).to_series()

    def _read_text(self) -> Iterator[pl.DataFrame]:
        traits, done = set(self._traits), 0
        irregular: set[int] = set()
        spellings: set[str] = set()
        for row in self.table.layout.rows:
            spellings |= {cell for cell in row if cell and cell.lower() in MISSING}
            irregular |= {i for i, cell in enumerate(row) if i in traits and not self._is_plain(cell)}
        parsed = ((block, self._parse(block, irregular, spellings)) for block in self.table.blocks())
        for block, frame in prefetch(parsed):
            span = slice(done, done + len(block.lines))
            if any(frame[str(i)].has_nulls() for i in self._ids):  # "NA" is an ID like any other
                frame = frame.with_columns(block.read(dict.fromkeys(self._ids, pl.String)))
            texts = frame.select(*map(str, self._texts), line=pl.Series(block.lines, dtype=pl.Int64))
            if traits:
                self._keep(frame, {position: i for i, position in enumerate(self._traits)}, span)
            done = span.stop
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
        traits, comma = self._traits, "comma" in self.table.mark
        if not comma or (b"." not in bytes(block.body) and block.separator != ","):
            types: dict[int, type[pl.DataType]] = {
                i: pl.String if i in irregular else pl.Float64 for i in traits
            }
            types |= dict.fromkeys(self._texts, pl.String)
            try:
                return block.read(types, null_values=sorted(spellings) or None, decimal_comma=comma)
            except pl.exceptions.ComputeError:
                pass
        frame = block.read(dict.fromkeys([*traits, *self._texts], pl.String))
        for position in () if comma else set(traits) - irregular:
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
            frame = pl.DataFrame(list(map(_trait_cells, self.table.parquet_columns(positions))))
            self._keep(frame, {position: i for i, position in enumerate(positions)}, slice(0, frame.height))
        yield texts.with_columns(line=pl.int_range(1, pl.len() + 1, dtype=pl.Int64))

    def _keep(self, frame: pl.DataFrame, rows: dict[int, int], span: slice) -> None:
        columns = {position: frame.get_column(str(position)) for position in rows}
        worded = [position for position, column in columns.items() if column.dtype == pl.String]
        if not worded:
            block = pl.DataFrame(list(columns.values())).to_numpy(order="fortran").T
        else:
            block = np.empty((len(rows), frame.height))
            if plain := sorted(set(rows) - set(worded)):
                numbers = pl.DataFrame([columns[i] for i in plain])
                block[[rows[i] for i in plain]] = numbers.to_numpy(order="fortran").T
            step = max(BLOCK_CELLS // 8 // max(frame.height, 1), 1)
            for start in range(0, len(worded), step):
                some = worded[start : start + step]
                block[[rows[i] for i in some]] = self._encode(frame, some)
        self._blocks.append((self._spill.put(block), rows, span))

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
            # Within an aggregation, polars 2.2's unique() may repeat a word of over 12 bytes.
            firsts = found.unique(maintain_order=True).group_by("column").agg(pl.col("word").head(MAX_WORDS))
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


def _trait_cells(column: pl.Series) -> pl.Series:
    if column.dtype.is_numeric():
        return column.cast(pl.Float64).fill_nan(None)
    # A list of one number is no quantity.
    return as_text(column).str.replace("(?s).*", "(a list)") if column.dtype.is_nested() else as_text(column)
