"""The `rows` setting: read only the rows that hold one of some values, in each of some columns."""

from collections import Counter
from collections.abc import Mapping, Sequence

import polars as pl

from screenmr.contracts.keys import Names
from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.tables.numbers import trimmed
from screenmr.io.tables.table import Table, canonical_names
from screenmr.names import as_list, canonical, examples, suggestion

REMEMBERED = 200  # distinct cells of a column, from which an error suggests the one that was meant


class RowChoice:
    """One `rows` setting, for all the tables that it covers. A table is judged by the columns that it has.

    A reader asks `Table.frames` for `columns(table)` beside its own, passes each block through `keep`, and
    calls `finish` after the last table. With an empty setting, all three do nothing.
    """

    def __init__(self, rows: Mapping[str, Names], tables: Sequence[Table], *, key: str) -> None:
        """`key` is the setting's place in the config, such as `diagnoses.rows`."""
        self.key, self.wanted = key, {name: as_list(values) for name, values in rows.items()}
        self.left_out = Counter[str]()  # rows, by path
        self._read = Counter[str]()
        self._matched: dict[str, set[str]] = {name: set() for name in rows}
        self._met: dict[str, dict[str, None]] = {name: {} for name in rows}
        known = [column for table in tables for column in table.columns]
        problems = [
            f"{key}: {name!r} is not a column of {', '.join(table.path for table in tables)}."
            + (suggestion(name, known) or f" The columns are {examples(known, 8)}.")
            for name in rows
            if name not in known
        ]
        if problems:
            raise InputError(*problems)

    def columns(self, table: Table) -> dict[str, str]:
        """Return {name in a block: name in the table} for the columns by which its rows are chosen."""
        return {f"rows {name}": name for name in self.wanted if name in table.columns}

    def keep(self, table: Table, block: pl.DataFrame) -> pl.DataFrame:
        """Return the chosen rows of a block, without the columns by which they were chosen."""
        columns = self.columns(table)
        if not columns:
            return block
        chosen = [
            pl.col(own).fill_null("").is_in(self._cells(name, block[own])) for own, name in columns.items()
        ]
        kept = block.filter(chosen).drop(columns)
        self._read[table.path] += block.height
        self.left_out[table.path] += block.height - kept.height
        return kept

    def _cells(self, name: str, column: pl.Series) -> list[str]:
        """Return the distinct cells, as they are written, that mean a wanted value."""
        cells = column.fill_null("").unique().sort().to_frame("cell").with_columns(value=_compared("cell"))
        if len(self._met[name]) < REMEMBERED:
            self._met[name] |= dict.fromkeys(map(canonical, cells["cell"].head(REMEMBERED)))
        cells = cells.filter(pl.col("value").is_in(_values(self.wanted[name])))
        self._matched[name].update(cells["value"])
        return cells["cell"].to_list()

    def finish(self, findings: Findings) -> None:
        """Say how many rows were left out. A value that no row holds is a slip, and an error."""
        problems = []
        for name, values in self.wanted.items():
            pairs = zip(values, _values(values), strict=True)
            if absent := [value for value, compared in pairs if compared not in self._matched[name]]:
                met = list(self._met[name])
                problems.append(
                    f"{self.key}.{name}: no row has {examples(absent)}."
                    + (suggestion(absent[0], met) or f" The column has {examples(met, 8) or 'no rows'}.")
                    + " Correct the value, or take it out."
                )
        if not problems and self._read and self._read == self.left_out:
            problems.append(
                f"{self.key}: no row of {', '.join(self._read)} has the values of all of "
                f"{examples(self.wanted)} at once. Choose by fewer columns, or list more values."
            )
        if problems:
            raise InputError(*problems)
        for path, count in self._read.items():
            findings.note(f"{self.key} leaves out {self.left_out[path]:,} of the {count:,} rows of {path}.")


def _values(texts: list[str]) -> list[str]:
    return (
        pl.DataFrame({"text": texts}, schema={"text": pl.String}).select(_compared("text"))["text"].to_list()
    )


def _compared(name: str) -> pl.Expr:
    """One spelling for a cell and for the config's value that means it: 1.0 is 1, and an empty cell is NA."""
    text = trimmed(canonical_names(name)).str.to_lowercase()
    return text.str.replace(r"^(-?\d+)\.0+$", "${1}").replace("", "na")
