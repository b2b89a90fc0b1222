"""Which columns of a long table hold the codes, their vocabulary, their dates and their counts.

A name proposes a role. A loose name, or a position, needs the values to agree.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from msgspec.structs import asdict

from screenmr.contracts.disease_settings import RecordColumns
from screenmr.errors import InputError
from screenmr.io.diagnoses import icd
from screenmr.io.diagnoses.calendar_dates import is_date
from screenmr.io.diagnoses.code_cells import is_code
from screenmr.io.diagnoses.record_file import RecordFile
from screenmr.io.diagnoses.table_sample import first_cells, first_values
from screenmr.io.tables.table import Table
from screenmr.names import as_list, canonical, examples, suggestion

# Columns are known by their letters and digits alone, in lower case. The first of a list is preferred.
CODES: tuple[str, ...] = ("sourceconceptcode", "icd", "code", "icdcode", "diagnosis", "diagnosiscode")
CODES += ("diagcode", "dx", "dxcode", "conceptcode", "diag", "diagnoses", "codes", "icdcodes")
CODES += ("conditionsourcevalue",)
CODES_OF_ONE_VOCABULARY = {
    **{"diagicd10": "ICD10", "diagicd9": "ICD9", "causeicd10": "ICD10", "phecode": "phecode"},
    **{"icd10": "10", "icd10code": "10", "icd10cm": "ICD10CM"},
    **{"icd9": "9", "icd9code": "9", "icd9cm": "9"},
}
# One of a row's several codes: diag_02, dx3, icd10_code_2, secondary_diagnosis.
RANK = r"\d+|primary|principal|main|secondary|second|other|additional"
RANKED_CODES = re.compile(
    rf"(?P<rank>{RANK})?(?:icd(?P<edition>10cm|9cm|10|9)?|code|diag(?:nos[ie]s)?|dx){{1,3}}s?(?P<last>{RANK})?"
)
VOCABULARIES: tuple[str, ...] = ("sourcevocabulary", "sourcevocabularyid", "vocabularyid", "vocabulary")
VOCABULARIES += ("vocab", "icdver", "icdversion")
LIKE_A_VOCABULARY = re.compile(r"vocab|system|coding|scheme|terminolog|(code|icd)type")
# OMOP's standard vocabulary is that of the concept to which the code was mapped.
OF_MAPPED_CODES = re.compile(r"standard|target|map")
EDITIONS = re.compile(r"(icd|code|dx|diag\w*)?(ver|version|revision|edition)|icd|flag|(code|icd)type")
DATES: tuple[str, ...] = ("diagnosisdate", "diagdate", "dxdate", "codedate", "conditionstartdate")
DATES += ("conditionstartdatetime", "date", "eventdate", "eventdt", "firsteventdate", "approxeventday")
AGES = ("eventage", "ageatevent", "ageatdiagnosis")
COUNTS = ("count", "counts")
# What R PheWAS's users call its fourth column when that is a count, and when it is not.
LIKE_A_COUNT = re.compile(r".*(count|freq|times|occurr).*|n|n(um|o|b)?(of)?(codes|dates|visits)|[vx]4|index")
UNLIKE_A_COUNT = re.compile(r".*(age|year|level|pos|seq|rank|order|type|status|flag|primary|id$|day).*")
# RAP's titles for the columns of its hospital and death tables.
TITLES = {
    **{"instanceindex": "insindex", "causeofdeathicd10": "causeicd10"},
    **{"diagnosesicd10": "diagicd10", "diagnosesicd9": "diagicd9"},
    **{"episodestartdate": "epistart", "episodeenddate": "epiend"},
    **{"dateofadmissiontohospital": "admidate", "dateofdischargefromhospital": "disdate"},
}


class CodeColumn(NamedTuple):
    name: str
    vocabulary: str | None = None  # if its name gives one
    date: str | None = None  # the column of its own dates, if it has not the row's


def key_of(name: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(r"^(hesin|hesin_diag|death|death_cause)\.", "", name.lower()))


def refuse_absent_columns(given: RecordColumns, tables: list[Table]) -> None:
    known = [column for table in tables for column in table.columns]
    problems = [
        f"diagnoses.columns.{role}: {', '.join(table.path for table in tables)} has no column {name!r}."
        + (suggestion(name, known) or f" Its columns are {examples(known, 8)}.")
        for role, names in asdict(given).items()
        for name in as_list(names)
        if canonical(name) not in known
    ]
    if problems:
        raise InputError(*problems)


def is_positional(table: Table) -> bool:
    """Whether it is R PheWAS's input, whose columns go by order: ID, vocabulary, code, count or date."""
    if len(table.columns) != 4:
        return False
    cells = first_cells(table, table.columns[1])
    return sum(map(icd.names_a_vocabulary, cells)) > len(cells) / 2


def mostly_codes(values: list[str]) -> bool:
    return 2 * sum(map(is_code, values)) > len(values)


class LongColumns:
    """The columns of one file. `keys` has each, but those of the IDs, under its `key_of`."""

    def __init__(self, file: RecordFile, given: RecordColumns) -> None:
        self.file, self.table, self.given = file, file.table, given
        names = [name for name in reversed(self.table.columns) if name and name not in file.keys.values()]
        self.keys = {key_of(name): name for name in names}
        if "instanceindex" in self.keys:
            self.keys = {TITLES.get(key, key): name for key, name in self.keys.items()}
        self.names = names[::-1]

    def known(self, keys: Iterable[str]) -> list[str]:
        return [self.keys[key] for key in keys if key in self.keys]

    def named(self, given: str | list[str] | None) -> list[str]:
        """Return the columns that the config names, if this file has them."""
        return [name for name in map(canonical, as_list(given)) if name in self.table.columns]

    def values(self, name: str) -> list[str]:
        return first_values(self.table, name)

    def codes(self) -> list[CodeColumn]:
        if named := self.named(self.given.code):
            return self._with_dates([self._code_column(name) for name in named])
        stated = self.known(key for key in CODES_OF_ONE_VOCABULARY if key != "phecode")
        loose = sorted(self.known(CODES), key=lambda name: not mostly_codes(self.values(name)))
        ranked = [name for name in self.names if self._is_ranked(name)]
        # A column of labels may be called `diagnosis`, and OMOP's source values may be a hospital's own.
        if loose and not mostly_codes(self.values(loose[0])):
            has_others = bool(ranked) or "phecode" in self.keys
            loose = [name for name in loose if not has_others and key_of(name) != "conditionsourcevalue"]
        names = stated or loose[:1] or ranked[:1]
        names += [name for name in ranked if name not in names and not self.repeats(name, names[0])]
        if not names:
            names = self.known(["phecode"]) or self.table.columns[2:3] * is_positional(self.table)
        return self._with_dates([self._code_column(name) for name in names])

    def _is_ranked(self, name: str) -> bool:
        found = RANKED_CODES.fullmatch(key_of(name))
        if not found or not (found["rank"] or found["last"]):
            return False
        if key_of(name) in ("icd7", "icd8", "icd11") and "icd1" not in self.keys:
            return False  # another edition, and no rank
        return not self.values(name) or mostly_codes(self.values(name))

    def _code_column(self, name: str) -> CodeColumn:
        key = next((key for key, own in self.keys.items() if own == name), "")
        # The 10 of icd_10 is an edition, but beside icd_1 it is a rank, as is that of icd_9.
        if "icd1" in self.keys:
            return CodeColumn(name)
        found = RANKED_CODES.fullmatch(key)
        edition = found["edition"] if found else None
        return CodeColumn(
            name, CODES_OF_ONE_VOCABULARY.get(key) or CODES_OF_ONE_VOCABULARY.get(f"icd{edition}")
        )

    def _with_dates(self, codes: list[CodeColumn]) -> list[CodeColumn]:
        """Give diag_2 the column date_2, or diag_2_date, where there is one."""
        if len(codes) < 2:
            return codes
        dates = [
            name for name in self.names if "date" in key_of(name) and all(map(is_date, self.values(name)))
        ]
        by_rank = {rank[-1].lstrip("0"): name for name in dates if (rank := re.findall(RANK, name.lower()))}
        paired = []
        for code in codes:
            rank = re.findall(RANK, code.name.lower())
            paired.append(code._replace(date=by_rank.get(rank[-1].lstrip("0"))) if rank else code)
        return paired if any(code.date for code in paired[1:]) else codes

    def repeats(self, name: str, code: str) -> bool:
        """Whether a column only says again, in whole or cut short, what a column of codes says."""
        pairs = [
            (key_of(own), key_of(other))
            for own, other in zip(first_cells(self.table, name), first_cells(self.table, code), strict=True)
            if is_code(own)
        ]
        return (
            bool(pairs)
            and all(other.startswith(own) for own, other in pairs)
            and (len(pairs) == sum(map(bool, first_cells(self.table, code))) or not self._is_ranked(name))
        )

    def vocabulary(self, codes: list[CodeColumn]) -> str | None:
        """Prefer the column that is called so, and then one whose values say so."""
        if outright := self.named(self.given.vocabulary) or self.known(VOCABULARIES):
            return outright[0]
        taken = {code.name for code in codes}
        for name in self.names:
            if (
                name not in taken
                and not OF_MAPPED_CODES.search(key_of(name))
                and self._gives_vocabulary(name)
            ):
                return name
        return self.table.columns[1] if is_positional(self.table) else None

    def _gives_vocabulary(self, name: str) -> bool:
        values, key = self.values(name), key_of(name)
        systems = list(filter(icd.names_a_vocabulary, values))
        editions = [value for value in values if icd.vocabulary_of(value) != icd.OTHER]
        if LIKE_A_VOCABULARY.search(key) or EDITIONS.fullmatch(key):
            return bool(systems) or 2 * len(editions) >= len(values) > 0
        return bool(editions) and systems == values

    def date(self) -> str | None:
        file, named = self.file, self.named(self.given.date)
        if file.timeless and not (named or self.known(DATES)) and self.known(AGES):
            file.ages = True  # distinct ages are distinct dates
        found = named or self.known(AGES if file.ages else DATES)
        if not found and is_positional(self.table) and any(map(is_date, self.values(self.table.columns[3]))):
            return self.table.columns[3]
        return found[0] if found else None

    def count(self, codes: list[CodeColumn], *, dated: bool) -> str | None:
        if outright := self.named(self.given.count) or self.known(COUNTS):
            return outright[0]
        name = self.keys.get("n")
        if not name and not dated and is_positional(self.table):
            name = self.table.columns[3]
        if not name or name in (code.name for code in codes):
            return None
        cells, key = first_cells(self.table, name), key_of(name)
        numbers = [int(float(cell)) for cell in cells if re.fullmatch(r"\d{1,9}(\.0*)?", cell)]
        if len(numbers) > 5 and numbers == list(range(numbers[0], numbers[0] + len(numbers))):
            return None  # it numbers the rows
        records = list(
            zip(
                *(first_cells(self.table, own) for own in (self.file.keys["iid"], codes[0].name)), strict=True
            )
        )
        if dated and len(set(records)) < len(records):
            return None  # a table of counts has a person's code once
        if LIKE_A_COUNT.fullmatch(key):
            return name
        if UNLIKE_A_COUNT.fullmatch(key) or len(numbers) < len(cells) or min(numbers, default=0) > 5:
            return None
        self.file.findings.warn(
            f"{name!r} of {self.table.path} was taken for the number of dates with the code, being the "
            "fourth column as in R's PheWAS. If it is that, set diagnoses.columns.count; if not, remove it."
        )
        return name
