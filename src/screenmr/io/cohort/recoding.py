"""Apply a column's missing codes, `recode` and `levels`. All speak of the file's values, and act at once."""

from math import isnan, nan

import numpy as np

from screenmr.errors import InputError
from screenmr.io.cohort.cells import Column, Value, spelled, value_of
from screenmr.io.cohort.numeric_columns import is_numeric
from screenmr.io.cohort.suspect_codes import question_minus_nine
from screenmr.io.cohort.trait_rules import Rule
from screenmr.io.cohort.ukb.answer_labels import NO_ANSWER
from screenmr.io.cohort.ukb.coded_fields import as_labels, read_answers
from screenmr.io.findings import Findings
from screenmr.io.tables.numbers import MISSING_AMONG_NUMBERS
from screenmr.names import quoted, suggestion


def recode(
    column: Column, rule: Rule, findings: Findings, *, covariate: bool = False
) -> tuple[Rule, set[Value]]:
    """Change the column in place. Return the rule as the dictionary completes it, and the values changed."""
    if rule.coding:
        rule = as_labels(column, rule, findings)
    numbers: dict[Value, float] = dict.fromkeys(map(value_of, rule.missing), nan)
    numbers |= {value_of(level): i for i, level in enumerate(rule.levels)}
    numbers |= {value_of(given): number for given, number in rule.recode.items()}
    words = column.word_counts()
    settled = {*numbers, *map(value_of, rule.not_missing)}
    left = {code: n for code, n in words.items() if value_of(column.words[code]) not in settled}
    ordered = bool(rule.levels or rule.recode) or rule.type == "continuous"
    # Among a covariate's categories, no answer is one more: nobody is left out for it.
    if left and (ordered or not covariate or (not rule.categorical and column.has_numbers())):
        if rule.biobank:
            rule, implied = read_answers(column, rule, left, findings)
        else:
            silent = {c for c in left if NO_ANSWER.fullmatch(column.words[c].casefold())}
            numeric = ordered or is_numeric(column, {c: n for c, n in left.items() if c not in silent})
            implied = {value_of(column.words[code]): nan for code in silent if numeric}
        if any(map(isnan, implied.values())):
            findings.note("Answers such as 'Do not know' were read as missing in:", column.name)
        numbers = implied | numbers
    if rule.levels:
        _require_listed(column, numbers, rule)
    counts = column.replace(numbers)
    written = {value_of(word): word for word in column.words}
    for value, count in counts.items():
        target = "missing" if isnan(numbers[value]) else spelled(numbers[value])
        column.steps.append(f"{written.get(value) or spelled(value)} = {target} ({count:,})")
    for given in rule.own_recode:
        if value_of(given) not in counts:
            findings.warn(
                "traits.NAME.recode names a value that nobody has, for:", f"{column.name} = {given}"
            )
    if -9 in counts and isnan(numbers[-9]) and -9 not in rule.own_missing:
        question_minus_nine(column, findings)
    return rule, set(counts)


def _require_listed(column: Column, numbers: dict[Value, float], rule: Rule) -> None:
    present = np.unique(column.numbers[~np.isnan(column.numbers)]).tolist()
    words = [column.words[code] for code in column.word_counts()]
    for given in (*words, *present):
        value = value_of(given)
        if value not in numbers and value not in MISSING_AMONG_NUMBERS:
            raise InputError(
                f"{column.place(column.rows_of(value)[0])}: {column.name!r} has {quoted(spelled(given))}, "
                f"which is not among its levels.{suggestion(spelled(given), rule.levels)} List it under "
                "traits.NAME.levels or traits.NAME.missing."
            )
