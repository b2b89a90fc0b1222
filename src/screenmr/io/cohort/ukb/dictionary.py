"""Read UK Biobank's data dictionary and codings, from the Showcase or the Research Analysis Platform."""

import re
from dataclasses import dataclass, field
from typing import Literal

import polars as pl

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.cohort.ukb.field_names import TITLES, FieldName, parse_field
from screenmr.io.findings import Findings
from screenmr.io.tables.layout import column_key
from screenmr.io.tables.table import Table, unless_missing
from screenmr.names import as_list, canonical

Kind = Literal["quantity", "category", "several", "date", "text"]

# For each layout, our names for its columns. The first two tell the layout.
FIELD_LAYOUTS = {
    "the Showcase's data dictionary": {
        "name": "FieldID",
        "type": "ValueType",
        "title": "Field",
        "unit": "Units",
        "coding": "Coding",
        "path": "Path",
    },
    "the Platform's data dictionary": {
        "name": "name",
        "coding": "coding_name",
        "type": "type",
        "title": "title",
        "unit": "units",
        "path": "folder_path",
        "several": "is_multi_select",
        "sparse": "is_sparse_coding",
    },
}
CODING_LAYOUTS = {
    "the Showcase's codings": {"code": "Value", "meaning": "Meaning", "coding": "Coding"},
    "the Platform's codings": {"coding": "coding_name", "meaning": "meaning", "code": "code"},
    "one coding": {"code": "coding", "meaning": "meaning"},
}
KINDS: dict[str, Kind] = {
    **dict.fromkeys(("integer", "continuous", "float", "double"), "quantity"),
    **dict.fromkeys(("date", "time", "datetime"), "date"),
    "categorical single": "category",
    "categorical multiple": "several",
}


@dataclass(frozen=True)
class Field:
    title: str
    kind: Kind
    unit: str | None = None
    category: str | None = None
    coding: str | None = None  # its number


@dataclass
class Dictionary:
    fields: dict[int | str, Field] = field(default_factory=dict)  # by number; a protein, by its column's name
    codings: dict[str, dict[str, str]] = field(default_factory=dict)  # {"9": {"0": "Female", "1": "Male"}}
    titles: dict[str, int] = field(default_factory=lambda: dict(TITLES))

    def find(self, column: str, name: FieldName | None) -> Field | None:
        if name and name.field is not None:
            return self.fields.get(name.field)
        return self.fields.get(column.rpartition(".")[2]) or self.fields.get(column)


def read_dictionary(settings: Config, findings: Findings) -> Dictionary:
    """Return what the files under `dictionary` say, which is nothing if there are none."""
    dictionary, layouts = Dictionary(), FIELD_LAYOUTS | CODING_LAYOUTS

    def layout_of(header: list[str]) -> str | None:
        keys = set(map(column_key, header))
        fitting = (
            name for name, own in layouts.items() if keys >= set(map(column_key, list(own.values())[:2]))
        )
        return next(fitting, None)

    for path in as_list(settings.dictionary):
        with findings.attempt():
            table = Table(
                path,
                settings=settings,
                findings=findings,
                recognise=lambda header: layout_of(header) is not None,
                expected="FieldID and ValueType, or name and coding_name, or Coding, Value and Meaning",
            )
            layout = str(layout_of(table.columns))
            columns = {key: name for key, wanted in layouts[layout].items() if (name := table.find(wanted))}
            frame = table.read(columns)
            (_add_fields if layout in FIELD_LAYOUTS else _add_codings)(dictionary, frame, path)
            findings.decide(path, f"{table.format}: {layout}, {frame.height:,} rows")
    return dictionary


def _add_fields(dictionary: Dictionary, frame: pl.DataFrame, path: str) -> None:
    numbers: dict[str, list[int]] = {}
    for row in (
        frame.drop_nulls("name").with_columns(map(unless_missing, frame.columns[1:-1])).iter_rows(named=True)
    ):
        parsed = parse_field(f"p{row['name']}" if row["name"].isdigit() else row["name"], {})
        key = parsed.field if parsed and parsed.field is not None else row["name"]
        if key in dictionary.fields:
            continue
        title = canonical(re.sub(r" ?\| ?(Instance|Array) \d+", "", row.get("title") or row["name"]))
        coding = row.get("coding") and re.sub(r"^data_coding_|\.0$", "", row["coding"])
        kind = KINDS.get((row.get("type") or "").lower(), "text")
        if _is_yes(row.get("several")):
            kind = "several"
        elif coding and "sparse" in row and kind != "date" and not _is_yes(row["sparse"]):
            kind = "category"
        category = (row.get("path") or "").rpartition(">")[2].strip() or None
        dictionary.fields[key] = Field(title, kind, row.get("unit"), category, coding)
        if isinstance(key, int):
            numbers.setdefault(title.lower(), []).append(key)
        else:
            dictionary.fields.setdefault(title, dictionary.fields[key])
    for title, keys in numbers.items():
        # Two fields may share a title, and it then names them only if they are read alike.
        if len({(own.kind, own.unit, own.coding) for own in map(dictionary.fields.__getitem__, keys)}) == 1:
            dictionary.titles.setdefault(title, keys[0])


def _is_yes(cell: str | None) -> bool:
    return (cell or "").lower() in ("yes", "true", "1")


def _add_codings(dictionary: Dictionary, frame: pl.DataFrame, path: str) -> None:
    if "code" not in frame.columns:
        raise InputError(f"{path} needs a column of codes beside their meanings.")
    if "coding" not in frame.columns:
        named = re.search(r"coding[_ -]?(\d+)[^/]*$", path, re.IGNORECASE)
        if not named:
            raise InputError(f"{path} holds one coding, and does not say which. Name it like coding143.tsv.")
        frame = frame.with_columns(coding=pl.lit(named[1]))
    for coding, code, meaning in frame.select("coding", "code", "meaning").drop_nulls().iter_rows():
        dictionary.codings.setdefault(coding.removeprefix("data_coding_"), {})[code] = canonical(meaning)
