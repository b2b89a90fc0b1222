"""Decide from all its rows what a column is, and give it the values that the statistics use."""

from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from screenmr.errors import InputError
from screenmr.io.cohort.case_words import CASES, CONTROLS, choose_case
from screenmr.io.cohort.cells import OTHER_WORD, Column, Value, loosely, spelled, value_of
from screenmr.io.cohort.numeric_columns import (
    CLINICAL_CODE,
    DATE,
    DECORATED_NUMBER,
    is_numeric,
    require_numbers,
)
from screenmr.io.cohort.recoding import recode
from screenmr.io.cohort.suspect_codes import check_numbers
from screenmr.io.cohort.trait_rules import Rule
from screenmr.io.findings import Findings
from screenmr.io.tables.numbers import MISSING_AMONG_NUMBERS
from screenmr.names import canonical, examples

WITHHELD = "(a rare value)"
SLIPS = 0.01  # the largest share of cells that are taken for slips, and not for a third answer
UNORDERED = "categories with no known order"


@dataclass
class Interpretation:
    values: np.ndarray  # (rows,) NaN missing
    rule: Rule
    case_level: str | None = None  # set if binary, and fit to be published


class NotATraitError(Exception):
    """The column is skipped, for the reason given."""


def interpret(column: Column, rule: Rule, findings: Findings) -> Interpretation:
    """Return a column as a continuous or 0/1 trait."""
    rule, changed = recode(column, rule, findings)
    words = column.word_counts()
    recoded = bool(rule.levels) or any(value_of(given) in changed for given in rule.recode)
    if words and (recoded or rule.type == "continuous" or is_numeric(column, words)):
        if rule.biobank and rule.type == "auto" and not recoded and _has_labels(column, words):
            findings.warn(
                "Skipped, because numbers are mixed with labels. To use the field, set dictionary, or give "
                "each label a number under traits.NAME.recode, for:",
                column.name,
            )
            raise NotATraitError("numbers mixed with labels")
        require_numbers(column, words, otherwise="set traits.NAME.type to skip")
    elif words:
        return _from_words(column, words, rule, findings)
    check_numbers(column, rule, findings)
    declared = rule.type == "binary" or rule.case is not None
    if rule.type == "continuous" or (not declared and (len(rule.levels) > 2 or rule.kind == "quantity")):
        return Interpretation(column.numbers, rule)
    levels = _few_levels(column.numbers)
    if declared or levels in ([0, 1], [1, 2]):
        return _from_numbers(column, levels, rule, changed, findings)
    if rule.categorical and not recoded and not rule.coding and levels != []:
        raise NotATraitError(UNORDERED)
    return Interpretation(column.numbers, rule)


def _has_labels(column: Column, words: dict[int, int]) -> bool:
    stray = [word for code in words if (word := column.words[code].lower()) not in MISSING_AMONG_NUMBERS]
    return bool(stray) and not any(map(DECORATED_NUMBER.fullmatch, stray))


def _few_levels(values: np.ndarray) -> list[float] | None:
    """Return the distinct values if there are at most two."""
    for part in (values[:100], values):
        low, high = float(np.fmin.reduce(part, initial=np.nan)), float(np.fmax.reduce(part, initial=np.nan))
        if ((part > low) & (part < high)).any():
            return None
    return [] if np.isnan(low) else sorted({low, high})


def _from_numbers(
    column: Column, levels: list[float] | None, rule: Rule, changed: set[Value], findings: Findings
) -> Interpretation:
    values = column.numbers
    if levels is None:
        raise InputError(_not_binary(column, examples(map(spelled, np.unique(values[~np.isnan(values)])))))
    # What the config calls each number.
    names = dict(enumerate(rule.levels)) | {
        n: given for given, n in rule.recode.items() if value_of(given) in changed
    }
    case: Value = 1.0 if levels in ([], [0]) else levels[-1]
    if rule.case is not None:
        case = value_of(rule.case)
        case = next((float(n) for n, given in names.items() if value_of(given) == case), case)
    if isinstance(case, str) or (len(levels) == 2 and case not in levels):
        raise InputError(_no_such_case(column, str(rule.case), list(map(spelled, levels))))
    column.steps += [f"{spelled(case)} is the case"] * (case != 1)
    if case != 1 or not set(levels) <= {0, 1}:
        values = np.where(np.isnan(values), np.nan, values == case)
    shown = (
        spelled(case) if case in (1, 2) or column.is_common(spelled(case), (values == 1).sum()) else WITHHELD
    )
    # PLINK's codes for missing show that 1 and 2 are PLINK's control and case, not a survey's yes and no.
    is_plink = levels == [1, 2] and bool(changed & {0, -9})
    if rule.case is None and len(levels) == 2 and levels != [0, 1] and not is_plink and case not in names:
        findings.warn(
            "The higher of two numbers was taken as the case, which is wrong where 1 is yes and 2 is no. Set "
            "traits.NAME.case for:",
            column.name,
        )
    return Interpretation(
        values, rule, rule.case or (rule.levels[int(case)] if case in range(len(rule.levels)) else shown)
    )


def _from_words(column: Column, words: dict[int, int], rule: Rule, findings: Findings) -> Interpretation:
    assert column.codes is not None
    levels: dict[str, list[int]] = {}
    for code in sorted(words, key=lambda code: (-words[code], column.words[code])):
        levels.setdefault(canonical(column.words[code]).casefold(), []).append(code)
    if len(levels) > 2:
        levels = {level: codes for level, codes in levels.items() if level not in MISSING_AMONG_NUMBERS}
    written = {level: column.words[codes[0]] for level, codes in levels.items()}
    named = [word for word in written.values() if word != OTHER_WORD]
    if rule.type != "binary" and rule.case is None:
        repeats = any(words[code] > 1 for codes in levels.values() for code in codes)
        _require_two_answers(column, named, rule, repeats=repeats, findings=findings)
    elif len(levels) > 2 or column.has_numbers():
        raise InputError(_not_binary(column, examples(named) + " and numbers" * column.has_numbers()))
    case, guessed = _case(column, written, rule)
    coded = np.full(len(column.words) + 1, np.nan)
    for level, codes in levels.items():
        coded[codes] = level == case
    word, count = written.get(case, rule.case or "yes"), sum(words[code] for code in levels.get(case, ()))
    column.steps.append(f"{word} = 1 ({count:,})")
    if guessed:
        findings.warn(
            "Which of two words is the case was guessed, and the other choice reverses the effect. Set "
            "traits.NAME.case for:",
            column.named_with(word, count),
        )
    public = rule.case is not None or case in CASES or word in rule.coding.values()
    return Interpretation(
        coded[column.codes], rule, word if public or column.is_common(word, count) else WITHHELD
    )


def _case(column: Column, written: dict[str, str], rule: Rule) -> tuple[str, bool]:
    """Return the case's word in lower case, and whether it is a guess."""
    if rule.case is not None:
        case = canonical(rule.case).casefold()
        if case not in written and len(written) == 2:
            raise InputError(_no_such_case(column, rule.case, list(written.values())))
        return case, False
    if len(written) < 2:
        only = min(written, default="no")
        return ("yes", False) if only in CONTROLS else (only, only not in CASES)
    case, guessed = choose_case(*written)
    zero, one = (value_of(rule.coding.get(code, "")) for code in (0, 1))
    return (str(one), False) if guessed and {zero, one} == set(written) else (case, guessed)


def _require_two_answers(
    column: Column, named: list[str], rule: Rule, *, repeats: bool, findings: Findings
) -> None:
    if named and all(map(DATE.fullmatch, named)):
        raise NotATraitError("dates or times")
    # With labels, UK Biobank writes "E11.9 Without complications".
    if named and all(CLINICAL_CODE.fullmatch(word.split()[0] if rule.biobank else word) for word in named):
        raise NotATraitError("codes, not quantities")
    if rule.biobank and any("|" in word or word.startswith("[") for word in named):
        raise NotATraitError("several answers a person")
    mixed, folded = column.has_numbers(), {word.casefold() for word in named}
    if len(named) == 2 and repeats and not mixed:
        return
    if mixed or (named and all(map(DECORATED_NUMBER.fullmatch, named))):
        findings.warn("Skipped, because numbers are mixed with text such as units, % or <:", column.name)
    elif folded & (CASES | {"y"}) and folded & (CONTROLS | {"n"}) and len(named) > 2:
        findings.warn(
            "Skipped, because there are other answers beside yes and no. To use the trait, list those "
            "under traits.NAME.missing for:",
            column.name,
        )
    elif _has_slips(column):
        findings.warn(
            "Skipped, because a few cells misspell one of two answers. To use the trait, correct them, or "
            "list them under traits.NAME.missing, for:",
            column.name,
        )
    if len(named) == 1 and not mixed:
        raise NotATraitError("text with one value")
    raise NotATraitError(UNORDERED if rule.biobank and not mixed and repeats and len(named) < 30 else "text")


def _has_slips(column: Column) -> bool:
    """Whether all but a few cells are one of two words, and each of those few resembles one of the two."""
    counts = column.word_counts()
    order = sorted(counts, key=lambda code: -counts[code])
    if len(order) < 3 or sum(counts[code] for code in order[2:]) > max(1, SLIPS * sum(counts.values())):
        return False
    words = [loosely(column.words[code]) for code in order]
    return counts[order[1]] > counts[order[2]] and all(
        get_close_matches(word, words[:2], cutoff=0.8)
        or any(len(one) > 3 and one in word for one in words[:2])
        for word in words[2:]
    )


def _not_binary(column: Column, found: str) -> str:
    return (
        f"{column.origins[0].table.path}: {column.name!r} is declared binary, but has {found}. List all but "
        "two values under traits.NAME.missing."
    )


def _no_such_case(column: Column, case: str, levels: list[str]) -> str:
    return f"traits: the case level of {column.name!r} is {case!r}, but its values are {examples(levels)}."
