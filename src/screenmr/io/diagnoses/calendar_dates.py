"""Read dates as people and biobanks write them, as days since 1970."""

import re
from datetime import date

import numpy as np

from screenmr.contracts.settings import Config
from screenmr.io.tables.numbers import MISSING, MISSING_AMONG_NUMBERS

# A placeholder says that something happened, but not when. It sorts before every date.
PLACEHOLDER = -np.inf
# As a date of death or an end of follow-up, 9999-12-31 says that there has been none.
NEVER = np.inf
# UK Biobank's coding 819: no date, before birth, on the day or in the year of birth, and two for the future.
BIOBANK_PLACEHOLDERS = {(1900, 1, 1), (1901, 1, 1), (1902, 2, 2), (1903, 3, 3), (1909, 9, 9), (2037, 7, 7)}
# Outside these years lie other systems' placeholders, such as 1800-01-01 and 9999-12-31.
YEARS = range(1900, 2100)
EPOCH = date(1970, 1, 1).toordinal()
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_TIME = r"(?:[T :]\d\d?:\d\d.*)?"
YEAR_FIRST = re.compile(rf"(?P<y>\d{{4}})(?P<s>[-/.])(?P<m>\d\d?)(?P=s)(?P<d>\d\d?){_TIME}")
YEAR_LAST = re.compile(rf"(?P<a>\d\d?)(?P<s>[-/.])(?P<b>\d\d?)(?P=s)(?P<y>\d{{4}}){_TIME}")
OTHER_FORMS = (
    re.compile(r"(?P<y>(?:1[89]|20|99)\d\d)(?P<m>\d\d)(?P<d>\d\d)"),
    re.compile(rf"(?P<d>\d\d?)[- /]?(?P<m>[A-Za-z]{{3,9}})[- /]?(?P<y>\d{{4}}){_TIME}"),
    re.compile(rf"(?P<m>[A-Za-z]{{3,9}})\.? (?P<d>\d\d?),? (?P<y>\d{{4}}){_TIME}"),
)


def is_date(text: str) -> bool:
    return _is_label(text) or any(form.fullmatch(text) for form in (YEAR_FIRST, YEAR_LAST, *OTHER_FORMS))


def absent_words(settings: Config) -> set[str]:
    """Return the spellings, in lower case, of a cell that says nothing."""
    return {*MISSING, *MISSING_AMONG_NUMBERS, "nat", *(str(code).lower() for code in settings.missing)}


def iso_day(text: str) -> float:
    """Return the day of a date that starts with its year, or raise ValueError."""
    if not YEAR_FIRST.fullmatch(text) or not np.isfinite(day := day_of(text, day_first=True)):
        raise ValueError(text)
    return day


def today() -> int:
    return date.today().toordinal() - EPOCH


def year_of(day: float) -> int:
    return date.fromordinal(int(day) + EPOCH).year


def _is_label(text: str) -> bool:
    """Whether it is one of the sentences that Table Exporter writes in place of a placeholder."""
    return text.startswith("Code has ")


def year_month_day(text: str) -> tuple[int, int, int] | None:
    """Return the parts of a date whose form leaves no doubt of their order, and None for any other text."""
    found = next(filter(None, (form.fullmatch(text) for form in (YEAR_FIRST, *OTHER_FORMS))), None)
    if not found or not (found["m"].isdigit() or found["m"][:3].lower() in MONTHS):
        return None
    month = int(found["m"]) if found["m"].isdigit() else MONTHS.index(found["m"][:3].lower()) + 1
    return int(found["y"]), month, int(found["d"])


def day_of(text: str, *, day_first: bool, swapped: bool = False) -> float:
    """Return a date's day, PLACEHOLDER or NEVER, or raise ValueError.

    `swapped` says that a spreadsheet exchanged the day and month of the dates that it converted.
    """
    if _is_label(text):
        return PLACEHOLDER
    if found := YEAR_LAST.fullmatch(text):
        day, month = (found["a"], found["b"]) if day_first else (found["b"], found["a"])
        parts = int(found["y"]), int(month), int(day)
    elif plain := year_month_day(text):
        parts = (plain[0], plain[2], plain[1]) if swapped else plain
    else:
        raise ValueError(text)
    if parts[0] >= YEARS.stop:
        return NEVER
    if parts in BIOBANK_PLACEHOLDERS or parts[0] < YEARS.start:
        return PLACEHOLDER
    return date(*parts).toordinal() - EPOCH
