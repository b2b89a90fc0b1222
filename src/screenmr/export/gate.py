"""Let through the columns and fields that are declared to leave, each as its rule says."""

import math
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple, get_type_hints

import msgspec
import numpy as np
import polars as pl

from screenmr.contracts.columns import Column
from screenmr.contracts.config_disclosure import CONFIG_RULES
from screenmr.contracts.disclosure import Rule
from screenmr.export.precision import ROUNDED, Numbers, Precision
from screenmr.export.redaction import PATH, Redaction

UNDECLARED = "no rule lets it leave"
WHOLE = "every count and statistic"
# What stays of a row or a struct that rests on too few people.
_DESCRIPTIVE = ("label", "source", "sentence", "path")
_PLACE = ("exposure", "outcome", "stratum")
# For some columns or fields, the rows in which they are withheld.
Hidden = Mapping[tuple[str, ...], np.ndarray]


class Withheld(NamedTuple):
    """A row of withheld.tsv."""

    table: str
    exposure: str | None
    outcome: str | None
    withheld: str


class _Field(NamedTuple):
    rule: Rule | None
    default: object


class Gate:
    """Without a `precision`, what may leave does so exactly."""

    def __init__(self, redaction: Redaction, precision: Precision | None) -> None:
        self.redaction, self.precision = redaction, precision
        self.withheld: dict[Withheld, None] = {}
        self.undeclared: dict[str, None] = {}

    def note(self, table: str, rows: pl.DataFrame, what: str) -> None:
        names = (pl.col(side) if side in rows else pl.lit(None).alias(side) for side in _PLACE)
        self.withheld |= dict.fromkeys(
            Withheld(table, exposure, outcome, what if stratum is None else f"{what} of stratum {stratum}")
            for exposure, outcome, stratum in rows.with_columns(names).select(_PLACE).rows()
        )

    def keep_back(self, table: str, name: str) -> None:
        """Record something that has no rule."""
        self.undeclared[f"{name} of {table}"] = None
        self.withheld[Withheld(table, None, None, f"{name}: {UNDECLARED}")] = None

    def table(
        self,
        name: str,
        table: pl.DataFrame,
        columns: Mapping[str, Column],
        gone: np.ndarray | None = None,
        hidden: Hidden | None = None,
    ) -> tuple[pl.DataFrame, np.ndarray]:
        """Return the table as it may leave, and the rows that are withheld: those `gone`, and the small."""
        rules = {key: rule for key in table.columns if key in columns and (rule := columns[key].export)}
        for key in table.columns:
            if key not in rules:
                self.keep_back(f"{name}.tsv", key)
        rules = {key: rule for key, rule in rules.items() if rule.kind != "never"}

        def numbers(key: str) -> np.ndarray:
            return table[key].cast(pl.Float64).to_numpy() if key in table else np.full(table.height, np.nan)

        whole = np.zeros(table.height, bool) if gone is None else gone.copy()
        guarded = self._guarded(rules, numbers, hidden or {})
        whole |= guarded.pop((), False)
        self.note(name, table.filter(whole), WHOLE)
        for keys, where in guarded.items():
            self.note(name, table.filter(where & ~whole), ", ".join(keys))
        kept = []
        for key, rule in rules.items():
            column = self._column(table[key], columns[key], rule, numbers)
            if rule.kind not in _DESCRIPTIVE:
                where = np.any([whole, *(own for keys, own in guarded.items() if key in keys)], axis=0)
                column = column.clone().scatter(np.flatnonzero(where), None)
            kept.append(column)
        return pl.DataFrame(kept), whole

    def struct(
        self, value: msgspec.Struct, table: str, place: str = "", owner: str | None = None
    ) -> dict[str, Any]:
        """Return the fields that may leave, as JSON holds them. `owner` names it in withheld.tsv."""
        fields = _fields(type(value), place)
        rules = {name: field.rule for name, field in fields.items() if field.rule}

        def numbers(name: str) -> np.ndarray:
            return np.array(_cells(getattr(value, name)), float)

        small = (names for names, where in self._guarded(rules, numbers, {}).items() if where.any())
        guarded = [name for names in small for name in names or [None]]
        for name in guarded:
            self.withheld[Withheld(table, None, owner, name or WHOLE)] = None
        kept: dict[str, Any] = {}
        for name, (rule, default) in fields.items():
            item, inner = getattr(value, name), f"{place}.{name}" if place else name
            if rule is None:
                if item != default:
                    self.keep_back(table, inner)
            elif item == default and value.__struct_config__.omit_defaults:
                continue
            elif rule.kind == "never":
                kept[name] = default
            elif item is None or name in guarded or (None in guarded and rule.kind not in _DESCRIPTIVE):
                kept[name] = None
            elif self.precision and rule.kind in ROUNDED:
                kept[name] = _like(item, self.precision.rounded(name, rule, numbers))
            elif self.precision and rule.kind == "exact":
                kept[name] = None
            else:
                kept[name] = self._within(item, rule, table, inner, owner)
        return kept

    def _guarded(
        self, rules: Mapping[str, Rule], numbers: Numbers, hidden: Hidden
    ) -> dict[tuple[str, ...], np.ndarray]:
        """Add to `hidden` where a small count withholds some names. No names stand for the whole row."""
        found = dict(hidden)
        for name, small in self.precision.small_counts(rules, numbers).items() if self.precision else ():
            guards = rules[name].guards
            names = () if guards is None else tuple(key for key in rules if key in (name, *guards))
            found[names] = found.get(names, False) | small
        return found

    def _column(self, values: pl.Series, column: Column, rule: Rule, numbers: Numbers) -> pl.Series:
        if self.precision and rule.kind == "exact":
            return values.clear(len(values))
        if self.precision and rule.kind in ROUNDED:
            rounded = pl.Series(values.name, self.precision.rounded(values.name, rule, numbers))
            return rounded.fill_nan(None).cast(pl.Int64 if column.kind == "integer" else pl.Float64)
        if rule.kind in ("source", "sentence", "path") and values.count():
            return values.replace({text: self._text(text, rule) for text in values.drop_nulls().unique()})
        return values

    def _within(self, item: object, rule: Rule, table: str, place: str, owner: str | None) -> object:
        match item:
            case msgspec.Struct():
                return self.struct(item, table, place, owner)
            case dict():
                return {key: self._within(one, rule, table, place, key) for key, one in item.items()}
            case list() | tuple():
                return [self._within(one, rule, table, place, owner) for one in item]
            case str():
                return self._text(item, rule)
        return item

    def _text(self, text: str, rule: Rule) -> str:
        if rule.kind == "sentence" and self.precision:
            return self.redaction.without_counts(text)
        if rule.kind in ("source", "sentence"):
            return self.redaction.without_paths(text)
        return PATH if rule.kind == "path" and text else text


def _cells(item: object) -> list[Any]:
    """Return a number, or a list or mapping of them, as a list."""
    return [*item.values()] if isinstance(item, dict) else [*item] if isinstance(item, Iterable) else [item]


def _like(item: object, rounded: np.ndarray) -> object:
    """Return rounded numbers in the form of the `item` that they came from."""
    cells = [
        None if math.isnan(new) else int(new) if isinstance(old, int) else new
        for old, new in zip(_cells(item), rounded.tolist(), strict=True)
    ]
    if isinstance(item, dict):
        return dict(zip(item, cells, strict=True))
    return cells if isinstance(item, Iterable) else cells[0]


@cache
def _fields(kind: type[msgspec.Struct], place: str) -> dict[str, _Field]:
    hints, found = get_type_hints(kind, include_extras=True), {}
    for field in msgspec.structs.fields(kind):
        beside = (one for one in getattr(hints[field.name], "__metadata__", ()) if isinstance(one, Rule))
        rule = next(beside, CONFIG_RULES.get(f"{place}.{field.name}"))
        if field.required and (rule is None or rule.kind == "never"):
            raise TypeError(f"{kind.__name__}.{field.name} needs a default, or a rule by which it leaves")
        made = field.default_factory
        found[field.name] = _Field(rule, field.default if made is msgspec.NODEFAULT else made())
    return found
