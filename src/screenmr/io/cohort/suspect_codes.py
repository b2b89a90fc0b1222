"""Warn of numbers that are probably codes for no answer, since the file cannot say that they are."""

import numpy as np

from screenmr.errors import InputError
from screenmr.io.cohort.cells import Column, spelled, value_of
from screenmr.io.cohort.trait_rules import Rule
from screenmr.io.cohort.ukb.answer_labels import NEGATIVE_CODES
from screenmr.io.findings import Findings

LOW_CODES = {-77, -88, -99, -777, -888, -999, -7777, -8888, -9999, -99999}
# Refused, do not know and not applicable, as wide as the answer's field: 7, 77, 97, 997, 99.9.
HIGH_CODES = {7, 8, 9, 99.9, 999.9, 9999.9}
HIGH_CODES |= {int(digit * width) for digit in "6789" for width in range(2, 8)}
HIGH_CODES |= {10**width - less for less in (2, 3, 4) for width in range(2, 8)}
# Dates from 1955 to 2050 as a spreadsheet counts them, and any as 20150630.
DATE_NUMBERS = ((20_090, 55_153), (19_000_101, 20_991_231))
REMEDY = "traits.NAME.missing, or else under traits.NAME.not_missing, for:"


def check_numbers(column: Column, rule: Rule, findings: Findings) -> None:
    """Refuse infinities, and warn of what look like missing codes."""
    values = column.numbers
    low, high = np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)
    if np.isinf(low) or np.isinf(high):
        row = int(np.isinf(values).argmax())
        raise InputError(
            f"{column.place(row)}: {column.name!r} is infinite. Correct it, or list Inf and -Inf under "
            "missing."
        )
    settled = {*map(value_of, rule.not_missing), *rule.recode.values(), *range(len(rule.levels))}

    def warn(text: str, codes: list[float]) -> None:
        for code in codes:
            if code not in settled:
                column.steps.append(f"{spelled(code)} kept as a number")
                findings.warn(text, column.named_with(spelled(code), len(column.rows_of(code))))

    if low in NEGATIVE_CODES:
        warn(
            "The only negative values look like UK Biobank's codes (-1, -3, -7, -121 and -818 for no answer, "
            "-10 for less than one), but were read as numbers. If they are codes, set dictionary, or list "
            f"them under traits.NAME.recode or {REMEDY}",
            biobank_codes(values),
        )
    isolated = (
        "A value such as 9, 77, 999 or -999 lies far from all others, as a survey's codes for no answer do, "
        f"but was read as a number. If it is a code, list it under {REMEDY}"
    )
    if low in LOW_CODES:
        warn(isolated, _low_codes(values))
    if high in HIGH_CODES and not rule.coding:
        warn(isolated, _high_codes(values))
    untyped = rule.type == "auto" and not rule.kind
    if untyped and any(a <= low < high <= b for a, b in DATE_NUMBERS) and not (values % 1 > 0).any():
        findings.warn(
            "Read as numbers, though they may be dates, as a spreadsheet counts them or as 20150630. Set "
            "traits.NAME.type to skip or to continuous, for:",
            column.name,
        )
    if untyped and (low, high) == (0, 2) and not {0, 2} & settled and _is_012(values):
        findings.warn(
            "Coded 0, 1 and 2, and read as continuous. If 0 means missing, as in PLINK, set "
            "traits.NAME.missing to [0]; if not, set traits.NAME.type to continuous, for:",
            column.name,
        )


def question_minus_nine(column: Column, findings: Findings) -> None:
    """Counts and scores such as -8 ... 8 can reach -9 too; a few negative codes cannot."""
    if np.fmin.reduce(column.numbers) <= -7 and not biobank_codes(column.numbers):
        findings.warn(
            "-9 was read as missing, though it lies within the range of the other values. If it is a "
            "real value, set traits.NAME.not_missing to [-9] for:",
            column.name,
        )


def biobank_codes(values: np.ndarray) -> list[float]:
    """Return the negative values, if all are UK Biobank's codes and they are not the low end of a scale."""
    negative = set(np.unique(values[values < 0]).tolist())
    return sorted(negative) if negative <= NEGATIVE_CODES and not negative >= {-1, -2, -3, -4} else []


def _is_012(values: np.ndarray) -> bool:
    return bool(((values == 0) | (values == 1) | (values == 2) | np.isnan(values)).all())


def _low_codes(values: np.ndarray) -> list[float]:
    levels = np.unique(values[~np.isnan(values)])
    coded = np.isin(levels, list(LOW_CODES))
    # Whatever the high values are, only a negative one could lead up to these.
    nearest = levels[~coded].min(initial=0)
    return [code for code in levels[coded].tolist() if code < 2 * nearest] if not coded.all() else []


def _high_codes(values: np.ndarray) -> list[float]:
    """Return the highest values if all are such codes, and a gap parts them from the rest."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    found: list[float] = []
    for i in range(len(levels) - 1, 0, -1):
        code, below = levels[i], levels[i - 1]
        if code not in HIGH_CODES:
            break
        if code < 10:
            apart = code - below >= 2 and i > 1 and levels[0] >= -1 and not (levels % 1).any()
        else:
            # The tail of a skewed trait has gaps too, but no pile beyond one.
            apart = code > 1.5 * below or (code - below >= 5 and counts[i] >= max(5, 2 * counts[i - 1]))
        if apart:
            found = levels[i:].tolist()
    return found
