"""Gather what one file of any layout says, as integers: who had which code, and when."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.diagnoses.calendar_dates import absent_words, read_dates
from screenmr.io.diagnoses.distinct_cells import DistinctCells, decode
from screenmr.io.diagnoses.icd import Code, infer_vocabularies, spelled, vocabulary_of
from screenmr.io.diagnoses.roster import PersonRows, Roster
from screenmr.io.tables.table import Table
from screenmr.names import quoted

# A record's `day` is an int32. Below every real one stand a placeholder, and then what has no date.
PLACEHOLDER_DAY = -(2**20)
UNDATED = PLACEHOLDER_DAY - 1
# Where time is age, `day` counts these parts of a year.
TICKS_A_YEAR = 10_000
OLDEST = 130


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

    def __init__(self, table: Table, settings: Config, *, ages: bool) -> None:
        super().__init__(table, settings)
        self.settings, self.findings, self.ages = settings, table.findings, ages
        self.timeless = not (settings.diagnoses and settings.diagnoses.timing == "incident")
        self.british = False
        self.labels: dict[str, str] = {}  # of ICD-10 categories, from the header
        self.others = 0  # records of people who are not on the roster
        self._codes, self._dates = DistinctCells(), DistinctCells()
        self._blocks: dict[Kind, list[dict[str, np.ndarray]]] = defaultdict(list)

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
        self._blocks[kind].append(block)

    def _whole_numbers(self, rows: pl.DataFrame, name: str) -> np.ndarray:
        numbers = rows[name].cast(pl.Float64, strict=False).to_numpy()
        wrong = np.flatnonzero(~((numbers >= 0) & (numbers < 2**30) & (numbers == np.floor(numbers))))
        if len(wrong):
            row, shown = rows.row(int(wrong[0]), named=True), "ins_index" if name == "slot" else "the count"
            raise InputError(
                f"{self.table.place(row['line'])}: {shown} is {quoted(row[name] or '')}. Write a whole "
                "number, 0 or more."
            )
        return numbers.astype(np.int32)

    def parts(self, roster: Roster, book: dict[Code, int]) -> list[Part]:
        """Return the rows of the roster's people, with codes numbered as in `book`, which grows."""
        people, codes, days = self.people(roster), self._code_numbers(book), self._days()
        parts = []
        for kind, blocks in self._blocks.items():
            frames = []
            while blocks:
                block = blocks.pop(0)
                block["person"] = people[block["person"]]
                real = np.ones(len(block["person"]), bool)
                if "day" in block:
                    block["day"] = decode(days, block["day"], UNDATED)
                if "count" in block:
                    real &= block["count"] > 0
                if "code" in block:
                    block["code"] = codes[block["code"]]
                    real &= block["code"] >= 0
                    self.others += int((real & (block["person"] < 0)).sum())
                else:
                    real &= block["day"] != UNDATED
                frames.append(pl.DataFrame(block).filter(real & (block["person"] >= 0)))
            parts.append(Part(self.table.path, kind, pl.concat(frames)))
        return parts

    def _code_numbers(self, book: dict[Code, int]) -> np.ndarray:
        absent = absent_words(self.settings)
        cells = [text.split("\t", 1) for text, _ in self._codes.items()]
        present = [i for i, (_, code) in enumerate(cells) if code.lower() not in absent]
        unstated = [i for i in present if cells[i][0].lower() in absent]
        inferred, doubtful = infer_vocabularies([cells[i][1] for i in unstated])
        if doubtful:
            self.findings.warn(
                f"{self.table.path} mixes ICD-9 and ICD-10 without saying which is which. {len(doubtful):,} "
                "codes that start with E or V could be either, and were read as ICD-10. Add a column "
                "`vocabulary`."
            )
        vocabularies = dict(zip(unstated, inferred, strict=True))
        numbers = np.full(len(cells), -1, np.int32)
        for i in present:
            code = spelled(vocabularies.get(i) or vocabulary_of(cells[i][0]), cells[i][1])
            numbers[i] = book.setdefault(code, len(book))
        return numbers

    def _days(self) -> np.ndarray:
        cells = self._dates.items()
        if self.ages:
            days = np.rint(read_ages(cells, self.table, self.settings) * TICKS_A_YEAR)
        else:
            days = read_dates(cells, self.table, self.settings, british=self.british)
        days = np.where(np.isinf(days), PLACEHOLDER_DAY, days)
        return np.nan_to_num(days, nan=UNDATED).astype(np.int32)


def read_ages(cells: list[tuple[str, int]], table: Table, settings: Config) -> np.ndarray:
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
