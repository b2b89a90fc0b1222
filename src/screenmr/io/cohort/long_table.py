"""Read a long table, one row for each person and trait, as if it had a column for each trait."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.cohort.cells import FEW, Column, Origin
from screenmr.io.cohort.ids import cleaned, id_columns, make_ids, matched_on
from screenmr.io.cohort.spill import Held, Spill
from screenmr.io.cohort.trait_rules import Rule
from screenmr.io.cohort.ukb.dictionary import Dictionary
from screenmr.io.tables.table import Table, canonical_names
from screenmr.names import quoted

PROTEIN_CODING = "143"
ENTRY = np.dtype([("person", np.int32), ("line", np.uint32), ("value", np.float64)])


class LongLayout(NamedTuple):
    kind: str
    keys: tuple[str, ...]  # names for the column that names the trait
    values: tuple[str, ...]


OLINK = LongLayout("Olink's proteins", ("protein_id",), ("result",))
PHECODES = LongLayout("counts of phecodes", ("phecode",), ("count",))
MEASUREMENTS = LongLayout(
    "measurements", ("trait", "variable", "phenotype", "assay"), ("value", "result", "npx")
)


def long_layout(table: Table, settings: Config) -> LongLayout | None:
    """Names such as `phenotype` and `value` may be those of traits, unless people repeat too."""
    layouts = (OLINK, PHECODES, MEASUREMENTS)
    layout = next((own for own in layouts if table.find(*own.keys) and table.find(*own.values)), None)
    if layout in (None, OLINK):
        return layout
    seen = None
    for frame in table.frames(id_columns(table, settings)):
        seen = frame.drop("line") if seen is None else pl.concat([seen, frame.drop("line")])
        if seen.is_duplicated().any():
            return layout
    return None


@dataclass
class _Run:
    """The entries of one trait within one block."""

    block: Held
    start: int
    length: int


class LongTable:
    """Has the face of a ParsedTable. Its rows are the people, in the order in which they first appear."""

    def __init__(
        self, table: Table, layout: LongLayout, *, dictionary: Dictionary, settings: Config, spill: Spill
    ) -> None:
        self.table, self._layout, self._spill = table, layout, spill
        # Whoever has no record of a disease is a control; whoever has no measurement is missing.
        self.absent = 0.0 if layout is PHECODES else np.nan
        ids = id_columns(table, settings)
        self._key, value = str(table.find(*layout.keys)), str(table.find(*layout.values))
        visit = table.find("ins_index") if layout is OLINK else None
        columns = ids | {"key": self._key, "value": value} | ({"visit": visit} if visit else {})
        people = pl.DataFrame(schema=dict.fromkeys(ids, pl.String) | {"line": pl.Int64})
        runs: dict[str, list[_Run]] = {}
        later = 0
        for frame in table.frames(columns):
            if visit:
                first = (table.numbers(frame, "visit", name=visit) == 0).fill_null(False)
                later, frame = later + int((~first).sum()), frame.filter(first)
            frame = cleaned(frame, table).with_columns(table.numbers(frame, "value", name=value))
            unseen = frame.unique(list(ids), keep="first", maintain_order=True).join(
                people, on=list(ids), how="anti", maintain_order="left"
            )
            people = pl.concat([people, unseen.select(people.columns)])
            self._keep(frame.join(people.drop("line").with_row_index("person"), on=list(ids)), runs)
        if not people.height:
            raise InputError(f"{table.path} has no rows{' whose ins_index is 0' if later else ''}.")
        self.full_ids = make_ids(people, table)
        self.ids, self.lines = matched_on(self.full_ids, table, settings), people["line"].to_numpy()
        table.findings.decide(
            table.path,
            f"a long table of {layout.kind}: {len(runs):,} named by {self._key}, values from {value}",
        )
        if later:
            table.findings.note(
                f"{later:,} rows of later visits (ins_index above 0) were left out of {table.path}."
            )
        self.rules: dict[str, Rule] = {}
        self._runs: dict[str, list[_Run]] = {}
        self._name_traits(runs, dictionary.codings.get(PROTEIN_CODING, {}))

    def _keep(self, frame: pl.DataFrame, runs: dict[str, list[_Run]]) -> None:
        key = pl.col("key")
        frame = frame.with_columns(
            key.str.strip_suffix(".0") if self._layout is OLINK else canonical_names("key")
        )
        bad = key.is_null() | ~key.str.contains(r"^\d{1,5}$") if self._layout is OLINK else key.is_null()
        if (wrong := frame.filter(bad).sort("line")).height:
            raise InputError(
                f"{self.table.place(wrong['line'][0])}: {self._key} is {quoted(wrong['key'][0] or '')}, "
                "which names no trait. Correct it, or delete the row."
            )
        frame = frame.sort("key", "line")
        entries = np.empty(frame.height, ENTRY)
        for name in ("person", "line", "value"):
            entries[name] = frame[name].to_numpy()
        block, start = self._spill.put(entries), 0
        for length, name in frame["key"].rle().struct.unnest().iter_rows():
            runs.setdefault(name, []).append(_Run(block, start, length))
            start += length

    def _name_traits(self, runs: dict[str, list[_Run]], proteins: dict[str, str]) -> None:
        findings, path, rare = self.table.findings, self.table.path, 0
        once = self._layout is PHECODES and any(
            (self._entries(own)["value"] > 1).any() for own in runs.values()
        )
        for key in sorted(runs, key=lambda key: key.zfill(5)):
            if self._layout is OLINK:
                # As the wide table names them: HLA-DRA;HLA class II ... is hla_dra.
                gene, _, title = proteins.get(key, "").partition(";")
                name = gene.lower().replace("-", "_")
                name = name if name and name not in self.rules else f"protein_{key}"
                rule = Rule(label=f"{gene} ({title})" if title else gene or None, unit="NPX", kind="quantity")
            elif len(np.unique(self._entries(runs[key])["person"])) <= FEW:
                # A trait's name is published, and this one is a cell that few people have.
                rare += 1
                continue
            elif self._layout is PHECODES:
                name, rule = f"phecode_{key}", Rule(type="binary", missing=[1] * once, recode={"2": 1})
            else:
                name, rule = key, Rule()
            self.rules[name], self._runs[name] = rule, runs[key]
        if rare:
            findings.warn(f"{rare:,} traits of {path} were left out, since {FEW} people or fewer have each.")
        if self._layout is OLINK and not proteins:
            findings.note(
                f"The proteins of {path} are named by number. Coding 143, under dictionary, names them."
            )
        if self._layout is PHECODES:
            findings.warn(
                f"{path} is in long format, and gave one binary trait for each phecode. Whoever has no row "
                "for a phecode is a control."
                + " A count of 1 is missing, unless traits.NAME.recode is {1: 1}, and 2 or more is a case."
                * once
                + " For roll-up, exclusions and dates, give the records under diagnoses."
            )

    def _entries(self, runs: list[_Run]) -> np.ndarray:
        entries, done = np.empty(sum(run.length for run in runs), ENTRY), 0
        for run in runs:
            self._spill.get(run.block, run.start, entries[done : done + run.length])
            done += run.length
        return entries

    def column(self, name: str) -> Column:
        entries = self._entries(self._runs[name])
        entries = entries[~np.isnan(entries["value"])] if self._layout is not PHECODES else entries
        person, given = entries["person"], entries["value"]
        lines, values = self.lines.copy(), np.full(len(self.lines), self.absent)
        lines[person], values[person] = entries["line"], given
        if self._layout is PHECODES:
            if (wrong := (given < 0) | (given % 1 > 0)).any():
                raise InputError(
                    f"{self.table.place(entries['line'][wrong][0])}: a count must be 0, 1, 2 or more."
                )
            values = np.minimum(np.bincount(person, given, len(values)), 2)
        elif (differ := values[person] != given).any():
            first = entries[differ.argmax()]
            raise InputError(
                f"{self.table.place(lines[first['person']])}: this person has another value of {name!r} on "
                f"line {first['line']}. Keep one row for each person and trait, such as the first visit's."
            )
        return Column(name, values, None, [], [Origin(self.table, lines, self.ids.frame["iid"])])

    def text(self, name: str) -> pl.Series:
        return pl.Series(self.column(name).numbers).fill_nan(None).cast(pl.String)
