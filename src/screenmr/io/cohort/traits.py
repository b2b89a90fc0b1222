"""Decide from all its rows what a column is, and give it the values that the statistics use."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from screenmr.errors import InputError
from screenmr.io.cohort.parsed import OTHER_WORD, Column
from screenmr.io.findings import Findings
from screenmr.io.tables.numbers import DECIMAL_HINT, MISSING_AMONG_NUMBERS
from screenmr.names import canonical, examples, quoted

Rules = Mapping[str, Any]

BIOBANK_CODES = {-1, -3, -7, -121, -818}
RARER_BIOBANK_CODES = {-2, -4, -5, -6, -10, -11, -13, -17, -21, -23, -27, -313}
SENTINELS = (-99, -999, -9999, 999, 9999, 99999)
CASE_WORDS = {
    "yes",
    "y",
    "true",
    "t",
    "case",
    "cases",
    "affected",
    "positive",
    "pos",
    "present",
    "ever",
    "dead",
}
CONTROL_WORDS = {
    "no",
    "n",
    "false",
    "control",
    "controls",
    "unaffected",
    "negative",
    "absent",
    "never",
    "none",
}
CONTROL_WORDS |= {"healthy", "normal"}
DATE = re.compile(
    r"\d{1,4}([-/.])\w{1,9}\1\d{1,4}\b.*|\d{1,2}:\d\d.*|\d{4}-\d\d|(\d{1,2} )?\w{3,9}\.? (\d{1,2}, )?\d{4}"
)
CLINICAL_CODE = re.compile(r"[A-Z]\d{2}[\d.X]*")
DECIMAL = re.compile(r"[+-]?\d+[.,]\d+")
DECORATED_NUMBER = re.compile(r"[<>\u2264\u2265~$\u20ac\u00a3( ]*[+-]?[\d.,]*\d ?[^\d]{0,12}")


@dataclass
class Trait:
    values: np.ndarray  # (rows,) NaN missing
    case_level: str | None = None  # set if binary


class NotATraitError(Exception):
    """The column is skipped, for the reason given."""


def interpret(column: Column, rules: Rules, findings: Findings) -> Trait:
    """Return a column as a continuous or 0/1 trait. `rules` has its type, case and missing codes."""
    blank_missing(column, rules, findings)
    kind = rules.get("type", "auto")
    words = words_present(column)
    if words and (kind == "continuous" or is_numeric(column, words)):
        require_numbers(column, words, otherwise="set traits.NAME.type to skip")
    elif words:
        return _from_words(column, words, rules, findings)
    values = column.numbers
    check_numbers(column, findings)
    if kind == "continuous":
        return Trait(values)
    declared = kind == "binary" or "case" in rules
    levels = _few_levels(values)
    if not declared and levels not in ([0, 1], [1, 2]):
        return Trait(values)
    if levels is None:
        found = examples(f"{value:g}" for value in np.unique(values[~np.isnan(values)]))
        raise InputError(_not_binary(column, found))
    case = _number(rules["case"]) if "case" in rules else 1 if levels in ([], [0]) else levels[-1]
    if case is None or (len(levels) == 2 and case not in levels):
        raise InputError(_no_such_case(column, rules["case"], [f"{level:g}" for level in levels]))
    return Trait(np.where(np.isnan(values), np.nan, values == case), f"{case:g}")


def blank_missing(column: Column, rules: Rules, findings: Findings) -> None:
    """Make the cells that hold one of the column's missing codes missing."""
    values, folded = column.numbers, {canonical(str(code)).casefold() for code in rules["missing"]}
    had_minus_nine = False
    for code in {_number(code) for code in rules["missing"]} - {None}:
        hits = np.flatnonzero(values == code)
        values[hits] = np.nan
        had_minus_nine |= code == -9 and len(hits) > 0
    if had_minus_nine and -9 not in rules.get("own_missing", ()):
        low = np.fmin.reduce(values)
        # Counts and scores such as -8 ... 8 can reach -9 too; a few negative codes cannot.
        if low <= -7 and not _biobank_codes(values):
            findings.warn(
                "-9 was read as missing, though it lies within the range of the other values. If it is a "
                "real value, set traits.NAME.not_missing to [-9] for:",
                column.name,
            )
        elif low == 0 and np.isin(values[~np.isnan(values)], (0, 1, 2)).all() and np.fmax.reduce(values) == 2:
            findings.warn(
                "Coded 0, 1, 2 and -9, and read as continuous. If 0 means missing, as in PLINK, set "
                "traits.NAME.missing to [0] for:",
                column.name,
            )
    _blank_words(column, [i for i, word in enumerate(column.words) if canonical(word).casefold() in folded])


def _blank_words(column: Column, codes: list[int]) -> None:
    if codes and column.codes is not None:
        column.codes = np.where(np.isin(column.codes, codes), -1, column.codes)


def words_present(column: Column) -> dict[int, int]:
    """Return how often each word occurs, by its code."""
    if column.codes is None:
        return {}
    counts = np.bincount(column.codes + 1)[1:]
    return {int(code): int(counts[code]) for code in np.flatnonzero(counts)}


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


def require_numbers(column: Column, words: dict[int, int], *, otherwise: str) -> None:
    """Raise InputError at the first word that does not mean missing."""
    stray = [code for code in words if column.words[code].lower() not in MISSING_AMONG_NUMBERS]
    if not stray:
        return
    assert column.codes is not None
    rows = np.flatnonzero(np.isin(column.codes, stray))
    word = column.words[column.codes[rows[0]]]
    others = [column.words[code] for code in stray if column.words[code] != word]
    more = f" {len(rows):,} rows are not numbers" + (f", with {examples(others)} too." if others else ".")
    remedy = f"Correct it, list it under missing or traits.NAME.missing, or {otherwise}."
    raise InputError(
        f"{column.place(rows[0])}: {column.name!r} is numeric, but has {quoted(word)}."
        f"{more if len(rows) > 1 else ''} {DECIMAL_HINT if DECIMAL.fullmatch(word) else remedy}"
    )


def check_numbers(column: Column, findings: Findings) -> None:
    """Refuse infinities, and warn of what look like missing codes."""
    values = column.numbers
    low, high = np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)
    if np.isinf(low) or np.isinf(high):
        row = int(np.isinf(values).argmax())
        raise InputError(
            f"{column.place(row)}: {column.name!r} is infinite. Correct it, or list Inf and -Inf under "
            "missing."
        )
    if low < 0 and low.is_integer() and _biobank_codes(values):
        findings.warn(
            "The only negative values look like UK Biobank's codes for no answer (-1, -3, -7, -121, -818), "
            "but were read as numbers. If they are codes, list them under traits.NAME.missing for:",
            column.name,
        )
    for extreme in {low, high}.intersection(SENTINELS):
        if np.fmax.reduce(np.abs(values[values != extreme]), initial=np.nan) < abs(extreme) / 2:
            findings.warn(
                f"{extreme:g} lies far from all other values, but was read as a number. If it means missing, "
                "list it under missing or traits.NAME.missing for:",
                column.name,
            )


def _biobank_codes(values: np.ndarray) -> bool:
    negative = set(np.unique(values[values < 0]).tolist())
    is_scale = negative >= {-1, -2, -3, -4}
    return bool(negative & BIOBANK_CODES) and negative <= BIOBANK_CODES | RARER_BIOBANK_CODES and not is_scale


def _few_levels(values: np.ndarray) -> list[float] | None:
    """Return the distinct values if there are at most two."""
    for part in (values[:100], values):
        present = part[~np.isnan(part)]
        levels = sorted({float(present.min()), float(present.max())}) if len(present) else []
        if levels and not ((present == levels[0]) | (present == levels[-1])).all():
            return None
    return levels


def _from_words(column: Column, words: dict[int, int], rules: Rules, findings: Findings) -> Trait:
    assert column.codes is not None
    levels: dict[str, list[int]] = {}
    for code in sorted(words, key=lambda code: (-words[code], column.words[code])):
        levels.setdefault(canonical(column.words[code]).casefold(), []).append(code)
    if len(levels) > 2:
        levels = {level: codes for level, codes in levels.items() if level not in MISSING_AMONG_NUMBERS}
    spelled = {level: column.words[codes[0]] for level, codes in levels.items()}
    named = [word for word in spelled.values() if word != OTHER_WORD]
    n_numbers = int((~np.isnan(column.numbers)).sum())
    if rules.get("type") == "binary" or "case" in rules:
        if len(levels) > 2 or n_numbers:
            raise InputError(_not_binary(column, examples(named) + (" and numbers" if n_numbers else "")))
    elif named and all(map(DATE.fullmatch, named)):
        raise NotATraitError("dates or times")
    elif named and all(map(CLINICAL_CODE.fullmatch, named)):
        raise NotATraitError("codes, not quantities")
    elif n_numbers or len(levels) != 2 or max(words.values()) == 1:
        if n_numbers or (named and all(map(DECORATED_NUMBER.fullmatch, named))):
            findings.warn("Skipped, because numbers are mixed with text such as units, % or <:", column.name)
        elif set(levels) & CASE_WORDS and set(levels) & CONTROL_WORDS and len(levels) > 2:
            findings.warn(
                "Skipped, because there are other answers beside yes and no. To use the trait, list those "
                "under traits.NAME.missing for:",
                column.name,
            )
        raise NotATraitError("text with one value" if len(levels) == 1 and not n_numbers else "text")
    if "case" in rules:
        case = canonical(rules["case"]).casefold()
        if case not in levels and len(levels) == 2:
            raise InputError(_no_such_case(column, rules["case"], named))
    else:
        case = max(levels, key=lambda level: (level in CASE_WORDS, level not in CONTROL_WORDS, level))
        if case not in CASE_WORDS and not set(levels) & CONTROL_WORDS:
            findings.note(
                "The later of two words in the alphabet was taken as the case (traits.NAME.case changes it):",
                f"{column.name} = {spelled[case]}",
            )
    coded = np.full(len(column.words) + 1, np.nan)
    for level, codes in levels.items():
        coded[codes] = level == case
    return Trait(coded[column.codes], spelled.get(case, rules.get("case")))


def _number(code: Any) -> float | None:
    try:
        return float(code)
    except ValueError:
        return None


def _not_binary(column: Column, found: str) -> str:
    return (
        f"{column.origins[0][0].path}: {column.name!r} is declared binary, but has {found}. List all but two "
        "values under traits.NAME.missing."
    )


def _no_such_case(column: Column, case: str, levels: list[str]) -> str:
    return f"traits: the case level of {column.name!r} is {case!r}, but its values are {examples(levels)}."


def transformed(column: Column, values: np.ndarray, rows: np.ndarray, transform: str | None) -> np.ndarray:
    """Return `values` (n,) transformed within themselves. `rows` are their rows in `column`, for messages."""
    present = ~np.isnan(values)
    if transform is None or not present.any():
        return values
    x = values[present]
    if transform == "log":
        if (x <= 0).any():
            raise InputError(
                f"{column.place(rows[present][x <= 0][0])}: {column.name!r} has no log, being 0 or less in "
                f"{(x <= 0).sum():,} rows. Use inverse_normal, or list the value under traits.NAME.missing."
            )
        x = np.log(x)
    elif transform == "standardise":
        x = (x - x.mean()) / x.std(ddof=1) if x.min() < x.max() else np.zeros(len(x))
    else:
        from scipy.special import ndtri

        _, inverse, counts = np.unique(x, return_inverse=True, return_counts=True)
        ranks = np.cumsum(counts) - (counts - 1) / 2  # ties share their mean rank
        x = ndtri((ranks - 3 / 8) / (len(x) + 1 / 4))[inverse]  # Blom's offset
    values[present] = x
    return values
