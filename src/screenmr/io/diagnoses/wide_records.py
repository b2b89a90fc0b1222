"""UK Biobank's fields of diagnoses, in a table with a row a person and any style of header."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from screenmr.errors import InputError
from screenmr.io.cohort.ukb.field_names import FIRST_OCCURRENCE, FieldName, parse_field
from screenmr.io.diagnoses.icd import first_occurrence_fields
from screenmr.io.diagnoses.record_file import Kind, RecordFile
from screenmr.io.tables.numbers import MISSING, trimmed


class CodeField(NamedTuple):
    vocabulary: str
    dates: int | None  # the field of its dates


CODE_FIELDS = {
    41270: CodeField("ICD10", 41280),
    41271: CodeField("ICD9", 41281),
    41202: CodeField("ICD10", 41262),
    41203: CodeField("ICD9", 41263),
    41201: CodeField("ICD10", None),
    41204: CodeField("ICD10", None),
    41205: CodeField("ICD9", None),
    40001: CodeField("ICD10", 40000),
    40002: CodeField("ICD10", 40000),
    40006: CodeField("ICD10", 40005),
    40013: CodeField("ICD9", 40005),
}
DATE_FIELDS = {own.dates for own in CODE_FIELDS.values() if own.dates}
# A death or a cancer is an instance, with one date for all its codes. In the others, item k has date k.
BY_INSTANCE = (40000, 40005)
FIRST_OCCURRENCES = Kind("first occurrences", wide=True)
LIST_ITEM = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[^,\s\[\]"'][^,\[\]]*"""
BARE_CODES = r"^[A-Z]?\d[\dA-Z.]+([,; ] *[A-Z]?\d[\dA-Z.]+)+$"


@dataclass
class WideLayout:
    fields: dict[int, dict[str, int]] = field(default_factory=lambda: defaultdict(dict))  # column: slot
    first_occurrences: dict[str, str] = field(default_factory=dict)  # column: category
    labels: dict[str, str] = field(default_factory=dict)

    @property
    def has_codes(self) -> bool:
        return bool(self.first_occurrences or set(self.fields) & set(CODE_FIELDS))


def wide_layout(file: RecordFile) -> WideLayout | None:
    layout, seen = WideLayout(), dict[object, str]()
    for column in file.table.columns:
        name = parse_field(column)
        if name is None:
            continue
        if name.field in CODE_FIELDS or name.field in DATE_FIELDS:
            assert name.field is not None
            dates = CODE_FIELDS[name.field].dates if name.field in CODE_FIELDS else name.field
            layout.fields[name.field][column] = (name.instance if dates in BY_INSTANCE else name.array) or 0
        elif category := _first_occurrence(name):
            layout.first_occurrences[column] = category
            if described := re.search(r"\((.+)\)$", name.title or ""):
                layout.labels[category] = described[1][0].upper() + described[1][1:]
        else:
            continue
        if seen.setdefault(name.key, column) != column:
            raise InputError(f"{file.table.path} has one field twice: {seen[name.key]!r} and {column!r}.")
    return layout if seen else None


def _first_occurrence(name: FieldName) -> str | None:
    if found := FIRST_OCCURRENCE.fullmatch(name.title or ""):
        return found[1].upper()
    return first_occurrence_fields().get(name.field or 0)


def read_wide(file: RecordFile, layout: WideLayout) -> None:
    names = [*layout.first_occurrences, *(name for columns in layout.fields.values() for name in columns)]
    aliases = {name: str(i) for i, name in enumerate(names)}
    file.labels, file.british = layout.labels, True
    found = [f"field {number}" for number in sorted(layout.fields)]
    found += [f"{len(layout.first_occurrences):,} first occurrences"] * bool(layout.first_occurrences)
    file.findings.decide("Diagnoses", f"{file.table.path}: UK Biobank's {', '.join(found)}")
    for frame in file.frames({alias: name for name, alias in aliases.items()}, trim=False):
        for number, slots in layout.fields.items():
            own = CODE_FIELDS.get(number)
            dates = own.dates if own else number
            rows = _items(_cells(frame, {aliases[name]: slot for name, slot in slots.items()}, "slot"))
            if dates not in BY_INSTANCE:
                rows = rows.with_columns(slot=pl.col("slot") + pl.col("item"))
            kind = Kind(f"field {number}", f"field {dates}" if dates else None, wide=True)
            if own:
                file.add(kind, rows.with_columns(code="cell", vocabulary=pl.lit(own.vocabulary)))
            else:
                file.add(kind, rows.with_columns(date="cell"))
        if layout.first_occurrences:
            rows = _cells(frame, {aliases[n]: code for n, code in layout.first_occurrences.items()}, "code")
            file.add(FIRST_OCCURRENCES, rows.with_columns(date="cell", vocabulary=pl.lit("ICD10")))


def _cells(frame: pl.DataFrame, meanings: dict[str, int] | dict[str, str], name: str) -> pl.DataFrame:
    """Return a row for each filled `cell` of some columns, with what its column means as `name`."""
    # Most cells are empty, so they go before anything is done to the rest.
    filled = (
        frame.lazy().select("person", "line", pl.lit(meaning).alias(name), cell=column).drop_nulls("cell")
        for column, meaning in meanings.items()
    )
    rows = pl.concat(filled, rechunk=True).collect().with_columns(trimmed(pl.col("cell")))
    return rows.filter(~pl.col("cell").str.to_lowercase().is_in([*MISSING, "none", "nat"]))


def _items(rows: pl.DataFrame) -> pl.DataFrame:
    """Split the cells that hold lists. Each `item` keeps its place, by which it finds its date."""
    cell = pl.col("cell")
    items = (
        pl.when(cell.str.starts_with("["))
        .then(cell.str.extract_all(LIST_ITEM))
        .when(cell.str.contains(BARE_CODES))
        .then(cell.str.extract_all("[^,; ]+"))
        .otherwise(cell.str.split("|"))
    )
    listed = cell.str.contains(rf"^\[|\||{BARE_CODES}")
    lists = rows.filter(listed).with_columns(cell=items).filter(cell.list.len() > 0)
    lists = lists.with_columns(item=pl.int_ranges(cell.list.len())).explode("cell", "item")
    lists = lists.with_columns(cell.str.strip_chars(" \"'").replace("", None))
    return pl.concat([rows.filter(~listed).with_columns(item=pl.lit(0, pl.Int64)), lists])
