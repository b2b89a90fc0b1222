"""Columns that say one thing of each person, such as sex or the start of follow-up, from any input table."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.cohort.ukb.dictionary import Dictionary
from screenmr.io.cohort.ukb.field_names import same_field
from screenmr.io.diagnoses.calendar_dates import absent_words
from screenmr.io.diagnoses.date_order import Calendar
from screenmr.io.diagnoses.distinct_cells import DistinctCells, decode
from screenmr.io.diagnoses.roster import PersonRows, Roster
from screenmr.io.diagnoses.table_sample import Cells
from screenmr.io.findings import Findings
from screenmr.io.tables.table import Table
from screenmr.names import canonical, matching, suggestion


@dataclass
class _Column:
    table: Table
    cells: Cells  # a code for a missing value is made empty
    index: np.ndarray  # (rows,) into `cells`, -1 if empty
    people: np.ndarray  # (rows,) the roster's numbers
    lines: np.ndarray  # (rows,)


class PersonColumns:
    """Each table is read once, for all the columns that are wanted of it."""

    def __init__(
        self,
        tables: list[Table],
        settings: Config,
        roster: Roster,
        dictionary: Dictionary,
        findings: Findings,
    ) -> None:
        self.tables, self.settings, self.roster, self.dictionary = tables, settings, roster, dictionary
        self.findings, self.calendar = findings, Calendar(settings, tables, findings)
        self._columns: dict[str, list[_Column]] = {}

    def load(self, wanted: Iterable[tuple[str, str]]) -> None:
        """Read the columns of each (config key, name), in place of those read before."""
        self._columns.clear()
        places: dict[Table, dict[str, str]] = {}
        problems = []
        for key, name in wanted:
            found = {table: canonical(name) for table in self.tables if canonical(name) in table.columns}
            # A field of UK Biobank is found in any style of header.
            found = found or {
                t: same[0]
                for t in self.tables
                if (same := same_field(name, t.columns, self.dictionary.titles))
            }
            for table, column in found.items():
                places.setdefault(table, {})[name] = column
            if not found:
                known = [column for table in self.tables for column in table.columns]
                paths = ", ".join(table.path for table in self.tables)
                problems.append(f"{key}: {name!r} is not a column of {paths}.{suggestion(name, known)}")
        if problems:
            raise InputError(*problems)
        for table, columns in places.items():
            self._read(table, columns)

    def _read(self, table: Table, columns: dict[str, str]) -> None:
        rows, distinct = PersonRows(table, self.settings), [DistinctCells() for _ in columns]
        blocks = [
            frame.select(
                "person",
                "line",
                *(pl.Series(str(i), d.encode(frame[str(i)], frame["line"])) for i, d in enumerate(distinct)),
            )
            for frame in rows.frames({str(i): column for i, column in enumerate(columns.values())})
        ]
        numbers = rows.people(self.roster)
        whole = pl.concat(blocks)
        people = numbers[whole["person"].to_numpy()]
        whole, people = whole.filter(people >= 0), people[people >= 0]
        lines = whole["line"].to_numpy()
        for i, (name, own) in enumerate(columns.items()):
            absent = self._missing_codes(own)
            cells = [("" if level(text) in absent else text, line) for text, line in distinct[i].items()]
            column = _Column(table, cells, whole[str(i)].to_numpy(), people, lines)
            self._columns.setdefault(name, []).append(column)

    def _missing_codes(self, column: str) -> set[str]:
        """Return the `level`s that mean missing in a column, by `missing` and by its own `traits`."""
        rules = [own for pattern, own in self.settings.traits.items() if matching(pattern, [column])]
        codes = [*absent_words(self.settings), *(str(code) for own in rules for code in own.missing)]
        return set(map(level, codes)) - {level(str(code)) for own in rules for code in own.not_missing}

    def texts(self, name: str) -> list[str]:
        """Return the column's distinct cells that are not missing."""
        cells = (text for column in self._columns[name] for text, _ in column.cells)
        return [text for text in dict.fromkeys(cells) if text]

    def listed(self, name: str) -> np.ndarray:
        """Return (n,) whether each person has a row in a table with the column."""
        people = np.concatenate([column.people for column in self._columns[name]])
        return np.bincount(people, minlength=self.roster.n) > 0

    def place(self, name: str, text: str) -> str:
        """Return where a cell first stands."""
        return next(c.table.place(line) for c in self._columns[name] for own, line in c.cells if own == text)

    def values(
        self, name: str, read: Callable[[Cells, Table], np.ndarray], *, earliest: bool = False
    ) -> np.ndarray:
        """Return (n,) numbers, NaN where missing. A person's rows must agree, unless `earliest`."""
        columns = self._columns[name]
        numbers = [decode(read(column.cells, column.table), column.index, np.nan) for column in columns]
        least = np.full(self.roster.n, np.nan)
        for column, own in zip(columns, numbers, strict=True):
            np.fmin.at(least, column.people, own)
        for column, own in zip(columns, numbers, strict=True):
            differ = np.flatnonzero(own > least[column.people])
            if len(differ) and not earliest:
                raise InputError(
                    f"{column.table.place(column.lines[differ[0]])}: this person has another value of "
                    f"{name!r} in another row or table ({len(differ):,} such rows). Keep one value a person."
                )
            if len(differ):
                self.findings.warn(
                    f"{len(np.unique(column.people[differ])):,} people have several values of {name!r}. The "
                    "earliest counts."
                )
        return least

    def recoded(self, name: str, meanings: dict[str, float]) -> np.ndarray:
        """Return (n,) the meaning of each person's `level`, NaN where it has none."""
        return self.values(
            name, lambda cells, _: np.array([meanings.get(level(c), np.nan) for c, _ in cells])
        )

    def levels(self, name: str) -> list[str]:
        return sorted(set(map(level, self.texts(name))))


def level(text: str) -> str:
    """Return one spelling for a cell and for the config's value that means it: 1.0 is 1, and Male is male."""
    try:
        return f"{float(text):.15g}"
    except ValueError:
        return canonical(text).casefold()
