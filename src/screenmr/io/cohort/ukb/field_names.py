"""Tell the field, instance and array item that a UK Biobank column holds, in any style of header."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

# Each has the groups field, instance and array.
STYLES = tuple(
    re.compile(style)
    for style in (
        r"(?:\w+\.)?p(\d{1,6})(?:_i(\d{1,2}))?(?:_a(\d{1,4}))?",  # p53_i0, participant.p41280_a3
        r"(\d{1,6})-(\d{1,2})\.(\d{1,4})",  # 53-0.0
        r"(?:f\.|X)(\d{1,6})\.(\d{1,2})\.(\d{1,4})",  # f.53.0.0, and X53.0.0 from R's read.csv
        r"(?:x|[ns]_|ts_|(?:\w+_)?f)(\d{1,6})_(\d{1,2})_(\d{1,4})",  # PHESANT, Stata and SAS, ukbtools
    )
)
TITLED = re.compile(r"(.+?)(?: ?\| ?Instance (\d+))?(?: ?\| ?Array (\d+))?", re.DOTALL)
FIRST_OCCURRENCE = re.compile(r"Date ([A-Z]\d\d) first reported\b.*", re.IGNORECASE)
# The fields that are known by their titles without a dictionary.
TITLES = {
    "sex": 31,
    "year of birth": 34,
    "month of birth": 52,
    "date of attending assessment centre": 53,
    "uk biobank assessment centre": 54,
    "date lost to follow-up": 191,
    "genetic sex": 22001,
    "date of death": 40000,
    "underlying (primary) cause of death: icd10": 40001,
    "contributory (secondary) causes of death: icd10": 40002,
    "date of cancer diagnosis": 40005,
    "type of cancer: icd10": 40006,
    "type of cancer: icd9": 40013,
    "diagnoses - main icd10": 41202,
    "diagnoses - main icd9": 41203,
    "diagnoses - secondary icd10": 41204,
    "diagnoses - secondary icd9": 41205,
    "date of first in-patient diagnosis - main icd10": 41262,
    "date of first in-patient diagnosis - main icd9": 41263,
    "diagnoses - icd10": 41270,
    "diagnoses - icd9": 41271,
    "date of first in-patient diagnosis - icd10": 41280,
    "date of first in-patient diagnosis - icd9": 41281,
}


class FieldName(NamedTuple):
    field: int | None  # None for a title whose number is not known
    instance: int | None  # None where the header gives none, as RAP's do for a field that has only one
    array: int | None
    title: str | None = None  # set for a header of titles

    @property
    def key(self) -> tuple[int | str | None, int, int]:
        """What is the same for one column in every style."""
        return self.title if self.field is None else self.field, self.instance or 0, self.array or 0


def parse_field(name: str, titles: Mapping[str, int] = TITLES) -> FieldName | None:
    """Return what a column's name says, or None if it is no field's. `titles` are in lower case.

    A name such as `p53` or `Sex` may as well be another cohort's: the caller judges by the table.
    """
    for style in STYLES:
        if found := style.fullmatch(name):
            return FieldName(int(found[1]), _index(found[2]), _index(found[3]))
    found = TITLED.fullmatch(name)
    if not found:
        return None
    title, field = found[1], titles.get(found[1].lower())
    if field is None and title == name and not FIRST_OCCURRENCE.fullmatch(title):
        return None
    return FieldName(field, _index(found[2]), _index(found[3]), title)


def same_field(name: str, columns: Iterable[str], titles: Mapping[str, int] = TITLES) -> list[str]:
    """Return the columns that `name` means in any style: `p53_i0` finds `53-0.0`."""
    wanted = parse_field(name, titles)
    if wanted is None:
        return []
    return [column for column in columns if (own := parse_field(column, titles)) and own.key == wanted.key]


def _index(digits: str | None) -> int | None:
    return None if digits is None else int(digits)
