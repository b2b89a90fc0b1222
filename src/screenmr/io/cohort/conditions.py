"""Tell who meets a condition on a column: the filters of `keep_if`, and who is treated."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, nan

import numpy as np
import polars as pl

from screenmr.contracts.keys import Code
from screenmr.contracts.sample_settings import Codes, Limits
from screenmr.errors import InputError
from screenmr.io.cohort.case_words import is_yes_or_no
from screenmr.io.cohort.cells import Value, spelled, value_of
from screenmr.io.cohort.cohort_tables import CohortTables, Source
from screenmr.io.cohort.numeric_columns import DECORATED_NUMBER, require_numbers
from screenmr.io.cohort.people import Group
from screenmr.io.cohort.recoding import recode
from screenmr.io.cohort.suspect_codes import check_numbers
from screenmr.io.cohort.ukb.answer_labels import NO_ANSWER
from screenmr.io.findings import Findings
from screenmr.io.tables.numbers import MISSING, parse_numbers
from screenmr.names import examples, suggestion

MAX_SPELLED = 10  # values of a condition, in its description
QUOTED_ANSWER = re.compile(r'"([^"]*)"|\'([^\']*)\'|([^,\s][^,]*)')


@dataclass
class Condition:
    """It holds for a person if it holds in any of its columns."""

    text: str  # from the config alone, so that it may be published
    columns: list[tuple[Source, np.ndarray]]  # (rows,) 1 where it holds, 0 where not, NaN without an answer
    if_zero: bool  # whether it holds for those whom a table of counts leaves out
    if_missing: bool = False  # whether it holds for those without an answer

    def judge(self, group: Group, tables: CohortTables) -> tuple[np.ndarray, np.ndarray]:
        """Return for whom it holds (n,), and for whom it fails for lack of an answer."""
        verdicts = np.fmax.reduce(
            [tables.gather(source, own, group, zero=self.if_zero)[0] for source, own in self.columns]
        )
        unknown = np.isnan(verdicts)
        return (verdicts == 1) | (unknown & self.if_missing), unknown & (not self.if_missing)


def read_filters(tables: CohortTables, findings: Findings) -> list[Condition]:
    """Return the conditions of `keep_if`, in the config's order."""
    filters = []
    for name, source in tables.filter_columns.items():
        given, key = tables.settings.keep_if[name], f"keep_if.{name}"
        with findings.attempt():
            if not isinstance(given, Limits):
                filters.append(has_answer(tables, [source], given, key=key, among_several=False))
            elif given.contains is not None:
                filters.append(has_answer(tables, [source], given.contains, key=key, among_several=True))
            else:
                filters.append(_within(tables, source, given, key))
    return filters


def apply_filters(filters: Sequence[Condition], group: Group, tables: CohortTables) -> None:
    for condition in filters:
        holds, unknown = condition.judge(group, tables)
        if unknown.any():
            tables.findings.note(
                f"{unknown.sum():,} of {group.who} have no value to show that {condition.text}, and are "
                "left out."
            )
        group.restrict(holds, condition.text)


def _within(tables: CohortTables, source: Source, limits: Limits, key: str) -> Condition:
    """Limits speak of the column's numbers after its missing codes and `recode`, and before any transform."""
    column, rule = tables.column(source), replace(tables.rules[source.name], type="continuous")
    rule, _ = recode(column, rule, tables.findings)
    words = column.word_counts()
    written = [column.words[code] for code in words]
    if written and not column.has_numbers() and not any(map(DECORATED_NUMBER.fullmatch, written)):
        raise InputError(
            f"{key}: min and max need numbers, but {source.name!r} has {examples(written)}. List the values "
            "to keep instead, as [a, b]."
        )
    require_numbers(column, words, otherwise=f"list the values to keep under {key}")
    check_numbers(column, rule, tables.findings)
    low, high = -inf if limits.min is None else limits.min, inf if limits.max is None else limits.max
    if -inf < low and high < inf:
        bounds = f"from {spelled(low)} to {spelled(high)}"
    else:
        bounds = f"at most {spelled(high)}" if low == -inf else f"at least {spelled(low)}"
    numbers = column.numbers
    verdicts = np.where(np.isnan(numbers), nan, (numbers >= low) & (numbers <= high))
    return Condition(f"{source.name} is {bounds}", [(source, verdicts)], if_zero=low <= 0 <= high)


def has_answer(
    tables: CohortTables, sources: Sequence[Source], codes: Codes, *, key: str, among_several: bool
) -> Condition:
    """Return the condition that a cell is one of `codes` or, if `among_several`, lists one of them.

    The codes are the file's own values, in any case, or their labels in a dictionary. `NA` is no answer.
    """
    given = codes if isinstance(codes, list) else [codes]
    wanted = [code for code in given if str(code).strip().lower() not in MISSING]
    answers = [_Answers(tables, source, among_several=among_several) for source in sources]
    names = _either([source.name for source in sources])
    if not among_several and any(own.hides(code) for own in answers for code in wanted):
        raise InputError(
            f"{key}: some cells of {names} list several answers, and would not count. Use contains: "
            f"[{', '.join(map(str, wanted))}]."
        )
    if absent := [code for code in wanted if not any(own.cells_with(code) for own in answers)]:
        met = sorted({spelled(value) for own in answers for cell in own.values.values() for value in cell})
        if len(absent) == len(wanted):
            raise InputError(
                f"{key}: nobody has {examples(absent)} in {names}, which holds "
                f"{examples(met, 8) or 'no value'}." + suggestion(str(absent[0]), met[:1000])
            )
        tables.findings.warn(f"{key} names values that nobody has: {examples(absent)}. Check their spelling.")
    return Condition(
        f"{names} {'includes' if among_several else 'is'} {_either(given)}",
        [(source, own.verdicts(wanted)) for source, own in zip(sources, answers, strict=True)],
        if_zero=0 in map(value_of, wanted),
        if_missing=len(wanted) < len(given),
    )


def _either(names: Sequence[Code]) -> str:
    more = [f"{len(names) - MAX_SPELLED:,} more"] * (len(names) > MAX_SPELLED)
    return " or ".join([*map(str, names[:MAX_SPELLED]), *more])


class _Answers:
    """What each distinct cell of a column says: one value, or several."""

    def __init__(self, tables: CohortTables, source: Source, *, among_several: bool) -> None:
        self.rule, parts = tables.rules[source.name], []
        self.values: dict[str, set[Value]] = {}
        for path in source.paths:
            parts.append(tables.parsed[path].text(source.name))
            cells = parts[-1].drop_nulls().unique()
            numbers, _ = parse_numbers(cells, tables.tables[path].mark)
            for cell, number in zip(cells, numbers, strict=True):
                if cell.lower() not in MISSING:
                    whole = value_of(cell if number is None else number)
                    self.values[cell] = {whole, *(_listed(cell) if among_several else ())}
        self.cells = pl.concat(parts)
        self._is_flag = all(is_yes_or_no(cell) is not None or self._is_silent(cell) for cell in self.values)

    def _is_silent(self, cell: str) -> bool:
        """Whether a cell is a missing code, or an answer such as `Do not know`."""
        codes, coding = set(map(value_of, self.rule.missing)), self.rule.coding
        labels = (value if isinstance(value, str) else coding.get(value, "") for value in self.values[cell])
        return bool(self.values[cell] & codes) or any(NO_ANSWER.fullmatch(text.casefold()) for text in labels)

    def _meanings(self, code: Code) -> set[Value]:
        """Return a config's value, and its label or code in the dictionary."""
        pairs = ({number, value_of(label)} for number, label in self.rule.coding.items())
        return {value_of(code)}.union(*(pair for pair in pairs if value_of(code) in pair))

    def cells_with(self, code: Code) -> list[str]:
        meanings = self._meanings(code)
        flag = is_yes_or_no(str(code)) if self._is_flag else None
        return [
            cell
            for cell, values in self.values.items()
            if values & meanings or (flag is not None and is_yes_or_no(cell) is flag)
        ]

    def hides(self, code: Code) -> bool:
        """Whether the value is one of several answers in some cell. Within a label, a comma parts nothing."""
        meanings = self._meanings(code)
        lists = (cell for cell in self.values if re.search(r"[|;]|^\[|^-?\d+(,-?\d+){2,}$", cell))
        return any(meanings & (_listed(cell) - self.values[cell]) for cell in lists)

    def verdicts(self, codes: Sequence[Code]) -> np.ndarray:
        verdicts = {cell: nan if self._is_silent(cell) else 0.0 for cell in self.values}
        verdicts |= {cell: 1.0 for code in codes for cell in self.cells_with(code)}
        if not verdicts:
            return np.full(len(self.cells), nan)
        return self.cells.replace_strict(verdicts, default=nan, return_dtype=pl.Float64).to_numpy()


def _listed(cell: str) -> set[Value]:
    """Return the answers of a multi-select cell: `1|2`, `["a","b"]`, `a; b`, `1,2` or `1 2`."""
    if cell.startswith("[") and cell.endswith("]"):
        answers = ["".join(groups) for groups in QUOTED_ANSWER.findall(cell[1:-1])]
    elif re.fullmatch(r"[-\d ]+", cell):
        answers = cell.split()
    else:
        answers = cell.split(next((sign for sign in "|;" if sign in cell), ","))
    return {value_of(answer) for answer in answers if answer.strip()}
