"""Judge for each file whether the day or the month comes first, and whether a spreadsheet swapped them."""

import math
import re
from pathlib import Path

import numpy as np
import polars as pl

from screenmr.contracts.disease_settings import Diagnoses
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.diagnoses.calendar_dates import (
    YEAR_LAST,
    YEARS,
    absent_words,
    day_of,
    is_date,
    year_month_day,
)
from screenmr.io.diagnoses.table_sample import Cells, first_values, named_once
from screenmr.io.findings import Findings
from screenmr.io.tables.table import Table
from screenmr.names import examples, quoted

EARLY_DAYS = 12 * 12 / 365.25  # the share of dates whose day could be a month
# The chance, in sound dates, of the pattern that a swap leaves: below these, it is undone or questioned.
SWAP_CERTAIN, SWAP_LIKELY = 0.001, 0.2


class _Forms:
    """How one column's distinct dates are written. One such as 03/03/2015 tells nothing, and is left out."""

    def __init__(self, cells: Cells) -> None:
        self.day_first: Cells = []
        self.month_first: Cells = []
        self.either: Cells = []
        self.separators: set[str] = set()  # of those three
        self.plain: set[tuple[int, int, int]] = set()  # year, month and day of those such as 2015-06-30
        for text, line in cells:
            if found := YEAR_LAST.fullmatch(text):
                a, b = int(found["a"]), int(found["b"])
                if a != b and min(a, b) <= 12:
                    own = self.day_first if a > 12 else self.month_first if b > 12 else self.either
                    own.append((text, line))
                    self.separators.add(found["s"])
            elif (parts := year_month_day(text)) and parts[0] in YEARS and parts[1] != parts[2]:
                self.plain.add(parts)
        self.plain_days = {day for _, _, day in self.plain}

    @property
    def orders(self) -> set[str]:
        shown = {"day_first": self.day_first, "month_first": self.month_first}
        return {order for order, cells in shown.items() if cells}

    @property
    def fits_a_swap(self) -> bool:
        """A spreadsheet of the other order converts, and swaps, just the dates with a day up to 12."""
        return not self.either and 0 < max(self.plain_days, default=0) <= 12

    @property
    def chance_of_fit(self) -> float:
        """How often sound dates in two forms would part so neatly. 1 if they do not, or are of one form."""
        if not (self.fits_a_swap and self.orders):
            return 1.0
        return EARLY_DAYS ** len(self.plain) * (1 - EARLY_DAYS) ** len(self.day_first + self.month_first)


class Calendar:
    """Reads the dates of any table. What one column leaves open, the file's other columns may settle."""

    def __init__(self, settings: Config, tables: list[Table], findings: Findings) -> None:
        rules = settings.diagnoses or Diagnoses()
        self.absent, self.findings, self.default = absent_words(settings), findings, rules.date_order
        self.given = {Path(path).expanduser().resolve(): own for path, own in rules.date_order_of.items()}
        self._files: dict[Table, list[_Forms]] = {}
        known = {Path(table.path).resolve() for table in tables}
        if unknown := [p for p in rules.date_order_of if Path(p).expanduser().resolve() not in known]:
            raise InputError(
                f"diagnoses.date_order_of names {examples(unknown, width=200)}, which is no input table. "
                f"Write one of {examples((table.path for table in tables), 10, width=200)}."
            )

    def days(self, cells: Cells, table: Table, *, british: bool = False) -> np.ndarray:
        """Return the day of each cell of one column: NaN if missing, or else perhaps PLACEHOLDER or NEVER.

        `british` marks a layout that is known to put the day first.
        """
        forms = _Forms([cell for cell in cells if cell[0].lower() not in self.absent])
        day_first = self._order(forms, table, british) == "day_first"
        swapped = self._swapped(forms, table)
        days = np.full(len(cells), np.nan)
        for i, (text, line) in enumerate(cells):
            if text.lower() not in self.absent:
                try:
                    days[i] = day_of(text, day_first=day_first, swapped=swapped)
                except ValueError:
                    raise InputError(
                        f"{table.place(line)}: {quoted(text)} is not a date. {_remedy(text)}"
                    ) from None
        return days

    def _order(self, forms: _Forms, table: Table, british: bool) -> str:
        given, shown = self.given.get(Path(table.path).resolve()), forms.orders
        if len(shown) > 1:
            (text, line), (other, other_line) = forms.month_first[0], forms.day_first[0]
            raise InputError(
                f"{table.place(line)}: {quoted(text)} has the month first, but {quoted(other)} on line "
                f"{other_line} has the day first. Write dates as 2015-06-30."
            )
        if given and shown - {given}:
            text, line = (forms.day_first + forms.month_first)[0]
            raise InputError(
                f"{table.place(line)}: {quoted(text)} cannot be {given}, as diagnoses.date_order_of has it. "
                "Take the file out of that setting."
            )
        if forms.either and not shown and not given:
            # A column with other separators has come from elsewhere, and is no witness.
            alike = [other for other in self._columns(table) if other.separators & forms.separators]
            shown = {order for other in alike for order in other.orders}
        if len(shown) == 1:
            self.findings.decide("Dates", f"{table.path}: the {min(shown).replace('_', ' ')}, as they show")
            return min(shown)
        if given or self.default != "auto" or not forms.either:
            return given or self.default
        if not british:
            text, line = forms.either[0]
            why = "the file's other columns disagree" if shown else "no date like it in the file tells"
            raise InputError(
                f"{table.place(line)}: {quoted(text)} may have the day or the month first, and {why}. Set "
                "diagnoses.date_order to day_first or month_first, or write dates as 2015-06-30."
            )
        self.findings.warn(
            "Dates were read with the day first, as UK Biobank writes them, though none shows the order. "
            "diagnoses.date_order settles it for:",
            table.path,
        )
        return "day_first"

    def _swapped(self, forms: _Forms, table: Table) -> bool:
        """Return whether to swap back the day and month of the dates whose order is plain."""
        if not forms.fits_a_swap:
            return False
        chance = forms.chance_of_fit
        in_view = (cell.strip() for row in table.layout.rows for cell in row)
        if chance >= SWAP_CERTAIN and (forms.orders or any(map(YEAR_LAST.fullmatch, in_view))):
            chance = min(chance, math.prod(other.chance_of_fit for other in self._columns(table)))
        # Sound dates that were cut to the first of the month fit too, but all have the same day.
        varied = len(forms.plain_days) > 1 or len(forms.plain) == 1
        if chance < SWAP_CERTAIN and forms.orders and varied:
            self.findings.warn(
                "A spreadsheet swapped the day and month of some dates: those with a day up to 12 were "
                "converted, and the others stayed text. They were swapped back. If you have the file from "
                "before it was opened, give that in place of:",
                table.path,
            )
            return True
        if chance < SWAP_LIKELY:
            self.findings.warn(
                "A spreadsheet may have swapped the day and month of some dates: those written in one way "
                "all have a day up to 12, and the others all have a later one. They were read as they stand. "
                "Check them, and write all as 2015-06-30, in:",
                table.path,
            )
        return False

    def _columns(self, table: Table) -> list[_Forms]:
        """Return the forms of all the file's columns that may hold dates. It takes a pass over the file."""
        if table not in self._files:
            names = [name for name in named_once(table) if self._may_hold_dates(table, name)]
            found: dict[str, set[str]] = {str(i): set() for i in range(len(names))}
            for block in table.frames(dict(zip(found, names, strict=True))) if names else ():
                for column, texts in found.items():
                    texts.update(block[column].str.extract(r"^(\d+[-/.]\w+[-/.]\d+)").drop_nulls().unique())
            self._files[table] = [_Forms([(text, 0) for text in texts]) for texts in found.values()]
        return self._files[table]

    def _may_hold_dates(self, table: Table, name: str) -> bool:
        if table.parquet and table.schema.dtypes()[table.position(name)] != pl.String:
            return False
        return all(is_date(text) or text.lower() in self.absent for text in first_values(table, name))


def _remedy(text: str) -> str:
    if re.fullmatch(r"[1-5]\d{4}([.,]\d+)?", text):
        return "It may be a count of days, whose start differs by program. Format the column as dates there."
    if re.match(r"\d\d?[-/.]\w+[-/.]\d\d\b", text):
        return "Its year has two digits. Write dates as 2015-06-30."
    return "Write dates as 2015-06-30, and leave an unknown one empty or list its code under missing."
