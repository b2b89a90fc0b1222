"""Tell a column of numbers with some words in it from a column of text."""

import re

import numpy as np

from screenmr.errors import InputError
from screenmr.io.cohort.cells import OTHER_WORD, Column
from screenmr.io.tables.numbers import DECIMAL_HINT, MISSING_AMONG_NUMBERS
from screenmr.names import examples, quoted

DATE = re.compile(
    r"\d{1,4}([-/.])\w{1,9}\1\d{1,4}\b.*|\d{1,2}:\d\d.*|\d{4}-\d\d|(\d{1,2} )?\w{3,9}\.? (\d{1,2}, )?\d{4}"
    r"|\d{4}-\d\d-\d\dT.*|Code has .*"  # the last is how UK Biobank's labels word a date that is not known
)
CLINICAL_CODE = re.compile(r"[A-Z]\d{2}[\d.X]*")
DECIMAL = re.compile(r"[+-]?\d+[.,]\d+")
DECORATED_NUMBER = re.compile(r"[<>\u2264\u2265~$\u20ac\u00a3( ]*[+-]?[\d.,]*\d ?[^\d]{0,12}")


def is_numeric(column: Column, words: dict[int, int]) -> bool:
    """Whether a column that has words is all the same meant to be numbers."""
    numbers = column.numbers[~np.isnan(column.numbers)]
    real = {
        column.words[c]: n for c, n in words.items() if column.words[c].lower() not in MISSING_AMONG_NUMBERS
    }
    named = [word for word in real if word != OTHER_WORD]
    if not real:
        return len(numbers) > 0
    if all(DECIMAL.fullmatch(word) for word in named):
        return True
    # ICD-9 has codes such as 4019 beside V103 and E8326.
    if len(named) > 1 and all(map(CLINICAL_CODE.fullmatch, named)):
        return False
    return len(numbers) > sum(real.values()) or (len(real) <= 3 and len(np.unique(numbers[:10_000])) > 10)


def is_measured(column: Column, words: dict[int, int]) -> bool:
    """Whether a column has too many fractions to be levels, however they are dressed: (0.012), 12.5%."""
    fractions = sum(
        bool(DECORATED_NUMBER.fullmatch(word) and DECIMAL.search(word))
        for word in map(column.words.__getitem__, words)
    )
    return fractions + len(np.unique(column.numbers[column.numbers % 1 > 0])) > 20


def require_numbers(column: Column, words: dict[int, int], *, otherwise: str) -> None:
    """Raise InputError at the first word that does not mean missing."""
    stray = [code for code in words if column.words[code].lower() not in MISSING_AMONG_NUMBERS]
    if not stray:
        return
    assert column.codes is not None
    rows = np.flatnonzero(np.isin(column.codes, stray))
    word = column.words[column.codes[rows[0]]]
    if not column.has_numbers() and not any(DECORATED_NUMBER.fullmatch(column.words[code]) for code in stray):
        raise InputError(
            f"{column.origins[0].table.path}: {column.name!r} is declared continuous, but holds words: "
            f"{examples(column.words[code] for code in stray)}. List them from the lowest under "
            "traits.NAME.levels, or give each a number under traits.NAME.recode."
        )
    others = [column.words[code] for code in stray if column.words[code] != word]
    more = f" {len(rows):,} rows are not numbers" + (f", with {examples(others)} too." if others else ".")
    remedy = (
        "Correct it, give it a number under traits.NAME.recode, list it under missing or "
        f"traits.NAME.missing, or {otherwise}."
    )
    raise InputError(
        f"{column.place(rows[0])}: {column.name!r} is numeric, but has {quoted(word)}."
        f"{more if len(rows) > 1 else ''} {DECIMAL_HINT if DECIMAL.fullmatch(word) else remedy}"
    )
