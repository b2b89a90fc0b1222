"""Account for the columns of a long table that were not read: some would change what its codes mean."""

import re

import polars as pl

from screenmr.io.diagnoses import icd
from screenmr.io.diagnoses.calendar_dates import is_date
from screenmr.io.diagnoses.code_cells import DOUBT
from screenmr.io.diagnoses.long_columns import EDITIONS, OF_MAPPED_CODES, LongColumns, key_of, mostly_codes
from screenmr.io.diagnoses.table_sample import named_once
from screenmr.io.tables.numbers import MISSING
from screenmr.names import examples

LEVELS = 50  # a column with more distinct values is no mark
# Values, and then names, which say that a row is no confirmed diagnosis of this person.
OTHER_ROWS = re.compile(
    r"(procedures?|proc|px|operations?|oper|surgery|drugs?|medications?|prescriptions?|rx|labs?"
    r"|differential|tentative|preliminary|entered[ -]in[ -]error|error|erroneous|deleted|cancell?ed|invalid"
    r"|absent|negative|family([ -]?(history|hx|member))?)([ -](code|diagnosis))?"
)
QUALIFIER = re.compile(
    r"rule|suspect|certain|confirm|verif|negat|sicher|qualifier|deleted|cancel|^(is)?(in)?valid$|^flag$"
    r"|^is(proc|op|diag)|family(history|hx)"
)
OF_PLACES = re.compile(r"specialt|specialit|department|service|ward")  # which may be called Surgery
OF_DIAGNOSES = re.compile(r"icd|diag|dx|cause|comorb|disease")
OF_OTHER_THINGS = re.compile(
    r"id$|proc|oper|opcs|^ops|atc|drug|drg|hosp|site|ward|cent(re|er)|clinic|provider|practice|region|post"
    r"|visit|encounter|episode|standard|chapter|block|phecode"
)


class UnreadColumns:
    """Ask each block for `watched` too, pass it to `see`, and then `report`."""

    def __init__(self, columns: LongColumns, read: list[str], codes: list[str]) -> None:
        """`read` are the columns that have a role, and `codes` those of them that hold codes."""
        self.columns, self.codes, self.table = columns, codes, columns.table
        settled = {*read, *columns.file.choice.wanted}
        once = set(named_once(self.table))
        self.values = {name: set(columns.values(name)) for name in columns.names if name not in settled}
        # A sorted file may show a column's second value only near its end.
        few = [name for name, values in self.values.items() if len(values) <= LEVELS and name in once]
        self.watched = {f"unread {name}": name for name in few}
        self.values |= {name: set() for name in few}

    def see(self, block: pl.DataFrame) -> None:
        for own, name in self.watched.items():
            if len(self.values[name]) <= LEVELS:
                self.values[name].update(
                    block[own].unique().sort(nulls_last=True).head(2 * LEVELS).fill_null("")
                )

    def report(self, *, dated: bool, has_vocabulary: bool) -> None:
        findings, path, harmless = self.table.findings, self.table.path, []
        for name, cells in self.values.items():
            values = sorted(cell for cell in cells if cell.lower() not in MISSING)
            if not dated and any(map(is_date, values)):
                findings.warn(
                    f"{path} was read without dates, though {name!r} holds some. To use them, set "
                    "diagnoses.columns.date."
                )
            elif not has_vocabulary and self._gives_vocabulary(name, values):
                findings.warn(
                    f"{name!r} of {path} seems to say which system each code is of, and was not read. Codes "
                    "of operations and of primary care look like ICD's. Name it in "
                    "diagnoses.columns.vocabulary, or choose its ICD rows with diagnoses.rows."
                )
            elif len(values) <= LEVELS and _qualifies(name, values, varies=len(cells) > 1):
                findings.warn(
                    f"{name!r} of {path} seems to mark some rows as no confirmed diagnosis, such as an "
                    "operation or a disease that was ruled out, but every row counts. List the values to "
                    f"keep under diagnoses.rows.{name}, with NA for an empty cell."
                )
            elif self._adds_codes(name, values):
                findings.warn(
                    f"{name!r} of {path} holds what look like further diagnoses, and was not read. List all "
                    "the columns to be read, even if that is one, under diagnoses.columns.code."
                )
            else:
                harmless.append(name)
        if harmless:
            findings.note(f"Columns of {path} that were not read: {examples(harmless, 20)}.")

    @staticmethod
    def _gives_vocabulary(name: str, values: list[str]) -> bool:
        if len(values) > LEVELS or OF_MAPPED_CODES.search(key_of(name)):
            return False
        if len(values) == 1:
            return icd.names_a_vocabulary(values[0]) and icd.vocabulary_of(values[0]) == icd.OTHER
        by_name = re.search(r"vocab|cod(e|ing)(system|scheme)|terminolog", key_of(name))
        words = (word for value in values for word in re.split(r"[\s_/:]+", value) if len(value) < 30)
        numbered = EDITIONS.fullmatch(key_of(name)) and {"9", "10"} & set(values)
        return bool(by_name or numbered) or any(map(icd.names_a_vocabulary, words))

    def _adds_codes(self, name: str, values: list[str]) -> bool:
        if isinstance(self.columns.given.code, list) or OF_OTHER_THINGS.search(key_of(name)):
            return False
        # Any number of three digits could be an ICD-9 code.
        lettered = [value for value in values if not value[0].isdigit()]
        shaped = mostly_codes(values if OF_DIAGNOSES.search(key_of(name)) else lettered)
        return shaped and not any(self.columns.repeats(name, code) for code in self.codes)


def _qualifies(name: str, values: list[str], *, varies: bool) -> bool:
    if OF_PLACES.search(key_of(name)):
        return False
    words = {value.lower().replace("_", " ") for value in values}
    german = words <= set("gvaz") and "g" in words and words & set("va")
    doubted = any(DOUBT.fullmatch(word.removesuffix(" diagnosis")) for word in words - {"?"})
    by_name = varies and QUALIFIER.search(key_of(name))
    return bool(german or doubted or by_name) or any(map(OTHER_ROWS.fullmatch, words))
