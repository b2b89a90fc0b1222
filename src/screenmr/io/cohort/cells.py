"""The cells of one column of people, and which of its values may be repeated in what is published."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import polars as pl

from screenmr.io.tables.numbers import DASHES
from screenmr.io.tables.table import Table
from screenmr.names import canonical

OTHER_WORD = "(other text)"
# No value of this many people or fewer is published. It is All of Us's limit, the strictest in common use.
FEW = 20

Value = float | str  # a number, or a word in lower case


def value_of(code: float | str) -> Value:
    """Return the one spelling of a value that a config, a dictionary or a table gives."""
    try:
        return float(re.sub(f"^[{DASHES}]", "-", code) if isinstance(code, str) else code)
    except ValueError:
        return canonical(str(code)).casefold()


def loosely(text: str) -> str:
    """Return one spelling for words that differ only in case, spacing, width or a full stop."""
    return " ".join(normalize("NFKC", text).casefold().rstrip(".").split())


def spelled(value: Value) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"


class Origin(NamedTuple):
    table: Table
    lines: np.ndarray  # (rows,)
    ids: pl.Series  # (rows,)


@dataclass
class Column:
    """All the rows of one column. A cell is a number, a word, or missing."""

    name: str
    numbers: np.ndarray  # (rows,) NaN where not a number
    codes: np.ndarray | None  # (rows,) index into `words`, -1 where not a word
    words: list[str]
    origins: list[Origin]  # each table that gave rows
    steps: list[str] = field(default_factory=list)  # what was done to its values, for `screenmr check`

    def place(self, row: int) -> str:
        for table, lines, _ in self.origins:
            if row < len(lines):
                return table.place(int(lines[row]))
            row -= len(lines)
        raise IndexError(row)

    def word_counts(self) -> dict[int, int]:
        """Return how often each word occurs, by its code."""
        if self.codes is None:
            return {}
        counts = np.bincount(self.codes + 1)[1:]
        return {int(code): int(counts[code]) for code in np.flatnonzero(counts)}

    def has_numbers(self) -> bool:
        return not np.isnan(np.fmin.reduce(self.numbers, initial=np.nan))

    def rows_of(self, value: Value) -> np.ndarray:
        if not isinstance(value, str):
            return np.flatnonzero(self.numbers == value)
        codes = [code for code, word in enumerate(self.words) if canonical(word).casefold() == value]
        return (
            np.flatnonzero(np.isin(self.codes, codes))
            if codes and self.codes is not None
            else np.empty(0, int)
        )

    def replace(self, numbers: Mapping[Value, float]) -> dict[Value, int]:
        """Give each value its number, or NaN, all at once. Return the counts of the values that occur."""
        found = {value: rows for value in numbers if len(rows := self.rows_of(value))}
        for value, rows in found.items():
            self.numbers[rows] = numbers[value]
            if self.codes is not None:
                self.codes[rows] = -1
        return {value: len(rows) for value, rows in found.items()}

    def name_numbers(self, words: Mapping[float, str]) -> None:
        """Turn the given numbers into words."""
        for number in set(np.unique(self.numbers).tolist()) & set(words):
            rows = self.rows_of(number)
            if self.codes is None:
                self.codes = np.full(len(self.numbers), -1)
            self.numbers[rows], self.codes[rows] = np.nan, len(self.words)
            self.words = [*self.words, words[number]]

    def is_common(self, text: str, count: int) -> bool:
        """Whether a value that `count` people have may be published."""
        return count > FEW and not any((origin.ids == text).any() for origin in self.origins)

    def named_with(self, text: str, count: int) -> str:
        """Return the column's name for a message, with one of its values if that may be published."""
        return f"{self.name} = {text}" if self.is_common(text, count) else self.name

    @staticmethod
    def stack(parts: Sequence["Column"]) -> "Column":
        """Join the columns of the same name in several tables, end to end."""
        if len(parts) == 1:
            return parts[0]
        index = {word: i for i, word in enumerate(dict.fromkeys(w for part in parts for w in part.words))}
        codes = [
            np.full(len(part.numbers), -1)
            if part.codes is None
            else np.array([*(index[word] for word in part.words), -1])[part.codes]
            for part in parts
        ]
        numbers = np.concatenate([part.numbers for part in parts])
        origins = [origin for part in parts for origin in part.origins]
        return Column(parts[0].name, numbers, np.concatenate(codes) if index else None, list(index), origins)
