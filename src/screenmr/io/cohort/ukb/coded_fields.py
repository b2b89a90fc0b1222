"""Read a field's special codes and categories, so that an export of codes and one of labels give the same."""

from dataclasses import replace
from math import nan

import numpy as np

from screenmr.io.cohort.cells import OTHER_WORD, Column, Value, spelled, value_of
from screenmr.io.cohort.numeric_columns import CLINICAL_CODE, DATE, DECORATED_NUMBER
from screenmr.io.cohort.trait_rules import Rule
from screenmr.io.cohort.ukb import answer_labels
from screenmr.io.findings import Findings

MAX_LABELS_AMONG_NUMBERS = 8
AS_NUMBERS = (
    "Answers in words were given numbers: 0.5 for less than one, 6 for 6+. traits.NAME.recode sets "
    "others, for:"
)
AS_MISSING = (
    "Answers that have no place among the others, such as 'Unable to walk', were read as missing. "
    "traits.NAME.recode gives them a number, for:"
)


def as_labels(column: Column, rule: Rule, findings: Findings) -> Rule:
    """Put the labels in place of a field's codes, in the column and in what the config says of it."""
    coding = rule.coding
    labels = {value_of(label) for label in coding.values()}
    has_labels = any(value_of(column.words[code]) in labels for code in column.word_counts())
    if rule.kind == "category" and not has_labels:
        unknown = set(np.unique(column.numbers[~np.isnan(column.numbers)]).tolist()) - set(coding)
        if unknown - {*map(value_of, rule.missing), *map(value_of, rule.recode)}:
            findings.warn(
                "Some values are not in the dictionary's coding, so it was not used for:", column.name
            )
            return replace(rule, coding={}, kind=None)
    if not has_labels:
        column.replace({code: n for code, label in coding.items() if isinstance(n := value_of(label), float)})
        column.name_numbers({c: label for c, label in coding.items() if isinstance(value_of(label), str)})

    def label_of(given: float | str) -> str:
        value = value_of(given)
        return coding.get(value, str(given)) if isinstance(value, float) else str(given)

    return replace(
        rule,
        case=rule.case and label_of(rule.case),
        missing=[*map(label_of, rule.missing)],
        not_missing=[*map(label_of, rule.not_missing)],
        recode={label_of(given): number for given, number in rule.recode.items()},
        own_recode=[*map(label_of, rule.own_recode)],
        levels=[*map(label_of, rule.levels)],
    )


def read_answers(
    column: Column, rule: Rule, open_words: dict[int, int], findings: Findings
) -> tuple[Rule, dict[Value, float]]:
    """Return the numbers, or NaN, for the words of a field that the config leaves open."""
    codes = {value_of(label): code for code, label in rule.coding.items()}
    labels = {str(value_of(column.words[code])): (column.words[code], n) for code, n in open_words.items()}
    real = {c: str(label) for label, c in codes.items() if not _is_special(c, str(label), rule)}
    counted = bool(real) and all(
        answer_labels.number_in(spelled(value_of(label))) is not None for label in real.values()
    )
    quantity = (
        rule.kind == "quantity" or counted or (rule.kind is None and _is_quantity(column, list(labels)))
    )
    numbers: dict[Value, float] = {}
    for label, (written, count) in labels.items():
        code, name = codes.get(label), column.named_with(written, count)
        special = code is not None and code not in real
        if answer_labels.NO_ANSWER.fullmatch(label):
            numbers[label] = nan
        elif (
            quantity
            and (
                number := 0.5 if answer_labels.BELOW_ONE.fullmatch(label) else answer_labels.number_in(label)
            )
            is not None
            and (code is not None or not DECORATED_NUMBER.fullmatch(label) or label.endswith("+"))
        ):
            numbers[label] = number
            findings.warn(AS_NUMBERS, name)
        elif special or (quantity and code is None and not answer_labels.COUNTING.search(label)):
            numbers[label] = nan
            findings.warn(AS_MISSING, name)
        elif quantity and code is not None:
            numbers[label] = code
            findings.warn("Codes that the dictionary gives a meaning were read as numbers, for:", name)
    if quantity or rule.kind != "category" or rule.levels or rule.case or rule.type == "binary":
        return rule, numbers
    if rule.type != "continuous":
        if not answer_labels.is_scale(real):
            return rule, numbers
        findings.warn(
            "Categories were taken to be ordered as their codes are, one step apart. traits.NAME.levels sets "
            "the order, and traits.NAME.type: continuous accepts it, for:",
            column.name,
        )
    numbers |= {label: code for code, label in real.items() if label in labels}
    ends = " to ".join(rule.coding[code] for code in (min(real), max(real))) if real else ""
    unit = rule.unit or (f"step from {ends}" if answer_labels.is_scale(real) and not rule.recode else None)
    return replace(rule, type="continuous", unit=unit), numbers


def _is_special(code: float, label: str, rule: Rule) -> bool:
    if answer_labels.NO_ANSWER.fullmatch(label):
        return True
    if rule.kind == "quantity":
        return code < 0 or set(spelled(code)) == {"9"} or bool(answer_labels.NOT_MEASURED.fullmatch(label))
    # The genotyping batches have negative codes that are ordinary ones.
    return code < 0 and all(other in answer_labels.NEGATIVE_CODES for other in rule.coding if other < 0)


def _is_quantity(column: Column, labels: list[str]) -> bool:
    """Without a dictionary, a field is a quantity if it has numbers and few labels."""
    coded = (CLINICAL_CODE.match(label.upper()) or DATE.fullmatch(label) for label in labels)
    few = len(labels) <= MAX_LABELS_AMONG_NUMBERS and OTHER_WORD not in labels
    return few and not any(coded) and column.has_numbers()
