"""Gather what one file of any layout says, as integers: who had which code, and when."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.diagnoses import icd
from screenmr.io.diagnoses.calendar_dates import absent_words
from screenmr.io.diagnoses.code_cells import Entry, Remark, read_cells
from screenmr.io.diagnoses.date_order import Calendar
from screenmr.io.diagnoses.distinct_cells import DistinctCells, decode
from screenmr.io.diagnoses.icd import Code
from screenmr.io.diagnoses.roster import PersonRows, Roster
from screenmr.io.diagnoses.table_sample import Cells
from screenmr.io.row_choice import RowChoice
from screenmr.io.tables.numbers import MISSING, parse_numbers
from screenmr.io.tables.table import Table
from screenmr.names import quoted

# A record's `day` is an int32. Below every real one stand a placeholder, and then what has no date.
PLACEHOLDER_DAY = -(2**20)
UNDATED = PLACEHOLDER_DAY - 1
# Where time is age, `day` counts these parts of a year.
TICKS_A_YEAR = 10_000
OLDEST = 130
RIVAL_CODES = {icd.ICD9: "that start with E or V", icd.READ: "of five characters"}


class Kind(NamedTuple):
    """A kind of row. Codes and dates that lie apart share a `link`, and are joined on person and `slot`."""

    name: str
    link: str | None = None
    repeats: bool = False  # whether it can show that a person had a code on several occasions
    wide: bool = False


@dataclass
class Part:
    """Rows of the roster's people. Int32 columns: `person`, and some of `code`, `day`, `slot` and `count`."""

    path: str
    kind: Kind
    rows: pl.DataFrame


class RecordFile(PersonRows):
    """A layout's reader calls `add` for each block. `parts` then judges each distinct ID, code and date."""

    def __init__(
        self, table: Table, settings: Config, choice: RowChoice, calendar: Calendar, *, ages: bool
    ) -> None:
        super().__init__(table, settings)
        self.choice, self.calendar = choice, calendar
        self.settings, self.findings, self.ages = settings, table.findings, ages
        self.timeless = not (settings.diagnoses and settings.diagnoses.timing == "incident")
        self.british = False
        self.labels: dict[str, str] = {}  # of ICD-10 categories, from the header
        self.others = 0  # records of people who are not on the roster
        self._codes, self._dates = DistinctCells(), DistinctCells()
        self._blocks: dict[Kind, list[dict[str, np.ndarray]]] = defaultdict(list)

    def frames(self, columns: Mapping[str, str], *, trim: bool = True) -> Iterator[pl.DataFrame]:
        """Yield the blocks, without the rows that `diagnoses.rows` leaves out."""
        for frame in super().frames({**columns, **self.choice.columns(self.table)}, trim=trim):
            yield self.choice.keep(self.table, frame)

    def add(self, kind: Kind, rows: pl.DataFrame) -> None:
        """Take `person` and `line`, with some of the texts `vocabulary`, `code`, `date`, `slot`, `count`."""
        if "code" in rows:
            rows = rows.filter(pl.col("code").is_not_null())
        block = {"person": rows["person"].to_numpy().copy()}
        if "code" in rows:
            both = rows.select(pl.col("vocabulary").fill_null("") + "\t" + pl.col("code")).to_series()
            block["code"] = self._codes.encode(both, rows["line"])
        if "date" in rows:
            block["day"] = self._dates.encode(rows["date"], rows["line"])
        for name in ("slot", "count"):
            if name in rows:
                block[name] = self._whole_numbers(rows, name)
        if not (kind.link or kind.wide) and ("count" in rows or "date" not in rows):
            block["slot"] = rows["line"].to_numpy().astype(np.int32)  # a row's codes are of one occasion
        self._blocks[kind].append(block)

    def _whole_numbers(self, rows: pl.DataFrame, name: str) -> np.ndarray:
        cells = parse_numbers(rows[name], self.table.mark)[0] if name == "count" else rows[name]
        numbers = cells.cast(pl.Float64, strict=False).to_numpy()
        wrong = np.flatnonzero(~((numbers >= 0) & (numbers < 2**30) & (numbers == np.floor(numbers))))
        if len(wrong):
            row, shown = rows.row(int(wrong[0]), named=True), "ins_index" if name == "slot" else "the count"
            raise InputError(
                f"{self.table.place(row['line'])}: {shown} is {quoted(row[name] or '')}. Write a whole "
                "number, 0 or more, without separators."
            )
        return numbers.astype(np.int32)

    def parts(self, roster: Roster, book: dict[Code, int], mapped_icd9: Collection[str]) -> list[Part]:
        """Return the rows of the roster's people, with codes numbered as in `book`, which grows."""
        people, days = self.people(roster), self._days()
        self._question_missing_ids(people)
        cells = self._read_codes(mapped_icd9)
        sizes = np.array([len(own) for own in cells], np.int32)
        numbers = np.array([book.setdefault(code, len(book)) for own in cells for code in own], np.int32)
        starts = np.cumsum(sizes, dtype=np.int32) - sizes
        parts = []
        for kind, blocks in self._blocks.items():
            frames = []
            while blocks:
                block = blocks.pop(0)
                if "code" in block:
                    block = _row_for_each_code(block, starts, sizes)
                    block["code"] = numbers[block["code"]]
                block["person"] = people[block["person"]]
                real = np.ones(len(block["person"]), bool)
                if "day" in block:
                    block["day"] = decode(days, block["day"], UNDATED)
                if "count" in block:
                    real &= block["count"] > 0
                if "code" in block:
                    self.others += int((real & (block["person"] < 0)).sum())
                else:
                    real &= block["day"] != UNDATED
                frames.append(pl.DataFrame(block).filter(real & (block["person"] >= 0)))
            parts.append(Part(self.table.path, kind, pl.concat(frames)))
        return parts

    def _question_missing_ids(self, people: np.ndarray) -> None:
        """A failed join or formula leaves NA or #REF! for an ID, and the person is then a control."""
        iid = pl.col("text").str.extract("^([^\t]*)").str.to_lowercase()
        unknown = self._ids.frame.filter(people < 0)
        lines = unknown.filter(iid.is_in(MISSING) | iid.str.contains("^#.*[!?]$"))["line"]
        if len(lines):
            self.findings.warn(
                "Some records have a missing value for an ID, and count for nobody. The first is in "
                f"{self.table.place(lines[0])}."
            )

    def _read_codes(self, mapped_icd9: Collection[str]) -> list[list[Code]]:
        """Return the codes that count of each distinct cell, and say what else the cells hold."""
        absent, path = absent_words(self.settings), self.table.path
        cells = [text.split("\t", 1) for text, _ in self._codes.items()]
        entries = read_cells(["" if cell.lower() in absent else cell for _, cell in cells])
        self._report_remarks(entries)
        stated = {name: self._vocabulary(name) for name, _ in cells if name.lower() not in absent}
        written = [
            [(stated.get(name), entry.code) for entry in own if entry.remark != Remark.DOUBTED]
            for (name, _), own in zip(cells, entries, strict=True)
        ]
        unstated = list(dict.fromkeys(word for own in written for name, word in own if not name))
        vocabularies, doubtful = icd.infer_vocabularies(unstated)
        inferred = dict(zip(unstated, vocabularies, strict=True))
        for rival, count in doubtful.items():
            self.findings.warn(
                f"{path} mixes {rival} and ICD-10 without saying which is which. {count:,} codes "
                f"{RIVAL_CODES[rival]} could be either, and were read as ICD-10. Add a column `vocabulary`."
            )
        ninth = {word for own in written for name, word in own if name == icd.ICD9}
        if icd.lost_zeros(ninth | set(unstated if icd.ICD9 in vocabularies else ()), mapped_icd9):
            self.findings.warn(
                f"The ICD-9 codes of {path} seem to have lost their leading zeros, as in a column of "
                "numbers: none starts with 0, and some are too short. 0389 (sepsis) then counts as 389 "
                "(hearing loss), so diseases have the wrong cases. Export the codes again, as text."
            )
        return [[icd.spelled(name or inferred[word], word) for name, word in own] for own in written]

    @staticmethod
    def _vocabulary(name: str) -> str:
        """One that is not known keeps its name, for the message about its unmatched records."""
        known = icd.vocabulary_of(name)
        return quoted(name) if known == icd.OTHER else known

    def _report_remarks(self, entries: list[list[Entry]]) -> None:
        remarks = [(cell, entry.remark) for cell, own in enumerate(entries) for entry in own if entry.remark]
        if not remarks:
            return
        coded = (block["code"] for blocks in self._blocks.values() for block in blocks if "code" in block)
        rows = np.sum([np.bincount(cells, minlength=len(entries)) for cells in coded], axis=0)
        counts = Counter[Remark]()
        for cell, remark in remarks:
            counts[remark] += int(rows[cell])
        for remark, count in counts.items():
            self.findings.warn(f"{count:,} records of {self.table.path} {remark.value}")

    def _days(self) -> np.ndarray:
        cells = self._dates.items()
        if self.ages:
            days = np.rint(read_ages(cells, self.table, self.settings) * TICKS_A_YEAR)
        else:
            days = self.calendar.days(cells, self.table, british=self.british)
        days = np.where(np.isinf(days), PLACEHOLDER_DAY, days)
        return np.nan_to_num(days, nan=UNDATED).astype(np.int32)


def _row_for_each_code(
    block: dict[str, np.ndarray], starts: np.ndarray, sizes: np.ndarray
) -> dict[str, np.ndarray]:
    """Repeat each row as often as its cell has codes. `code` then counts through all the cells' codes."""
    repeats, first = sizes[block["code"]], starts[block["code"]]
    if (repeats == 1).all():
        return block | {"code": first}
    within = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    repeated = {name: np.repeat(column, repeats) for name, column in block.items()}
    return repeated | {"code": np.repeat(first, repeats) + within}


def read_ages(cells: Cells, table: Table, settings: Config) -> np.ndarray:
    """Return each distinct (text, line) as an age in years, NaN if missing."""
    absent, ages = absent_words(settings), np.full(len(cells), np.nan)
    for i, (text, line) in enumerate(cells):
        if text.lower() in absent:
            continue
        ages[i] = age_of(text)
        if np.isnan(ages[i]):
            raise InputError(
                f"{table.place(line)}: {quoted(text)} is not an age in years, as follow_up.start is. Give "
                "the records and the follow-up both as dates, or both as ages."
            )
    return ages


def age_of(text: str) -> float:
    """Return NaN for what is no age."""
    try:
        age = float(text.replace(",", "."))
    except ValueError:
        return np.nan
    return age if -1 < age < OLDEST else np.nan
