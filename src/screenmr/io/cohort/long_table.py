"""Read a long table, one row for each person and trait, as if it had a column for each trait."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.cohort.cells import FEW, Column, Origin, loosely
from screenmr.io.cohort.ids import cleaned, id_columns, make_ids, matched_on
from screenmr.io.cohort.long_layouts import (
    OLINK,
    PHECODES,
    UKB_PROTEINS,
    FurtherColumns,
    LongLayout,
    is_olink_control,
    olink_columns,
)
from screenmr.io.cohort.spill import Held, Spill
from screenmr.io.cohort.trait_rules import Rule
from screenmr.io.cohort.ukb.dictionary import Dictionary
from screenmr.io.tables.numbers import MISSING_AMONG_NUMBERS, number_text, parse_numbers
from screenmr.io.tables.table import Table, canonical_names
from screenmr.names import examples, quoted

PROTEIN_CODING = "143"
# A cell is a `value`, or a `word` by its place in the table's list, or neither (NaN and -1).
ENTRY = np.dtype([("person", np.int32), ("line", np.uint32), ("value", np.float64), ("word", np.int32)])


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
        self._words: dict[str, int] = {}
        self._panels: dict[str, str | None] = {}  # of Olink's assays
        self._repeats: dict[str, tuple[np.ndarray, np.ndarray]] = {}  # entries that disagree, and other lines
        ids = id_columns(table, settings)
        self._key, self._value = str(table.find(*layout.keys)), str(table.find(*layout.values))
        columns = ids | {"key": self._key, "value": self._value}
        if layout is UKB_PROTEINS and (visit := table.find("ins_index")):
            columns["visit"] = visit
        if layout is OLINK:
            columns |= olink_columns(table)
        further = FurtherColumns(table, layout, columns.values())
        people = pl.DataFrame(schema=dict.fromkeys(ids, pl.String) | {"line": pl.Int64})
        runs: dict[str, list[_Run]] = {}
        left_out = 0
        for whole in table.frames(columns | further.columns):
            frame = self._with_keys(cleaned(self._measured(whole), table))
            left_out += whole.height - frame.height
            further.watch(frame)
            unseen = frame.unique(list(ids), keep="first", maintain_order=True).join(
                people, on=list(ids), how="anti", maintain_order="left"
            )
            people = pl.concat([people, unseen.select(people.columns)])
            own = frame.select("line", "key", "value", *ids)
            self._keep(own.join(people.drop("line").with_row_index("person"), on=list(ids)), runs)
        others = "control wells and assays" if layout is OLINK else "later visits (ins_index above 0)"
        if not people.height:
            raise InputError(f"{table.path} has no rows{f' but those of {others}' if left_out else ''}.")
        self.full_ids = make_ids(people, table)
        self.ids, self.lines = matched_on(self.full_ids, table, settings), people["line"].to_numpy()
        table.findings.decide(
            table.path,
            f"a long table of {layout.kind}: {len(runs):,} named by {self._key}, values from {self._value}",
        )
        if left_out:
            table.findings.note(f"{left_out:,} rows of {others} were left out of {table.path}.")
        self.rules: dict[str, Rule] = {}
        self._runs: dict[str, list[_Run]] = {}
        self._differing = further.report(self._name_traits(runs, dictionary.codings.get(PROTEIN_CODING, {})))

    def _measured(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Return the rows of people, at their first visit."""
        if "visit" in frame.columns:
            return frame.filter(self.table.numbers(frame, "visit", name="ins_index") == 0)
        return frame.filter(~is_olink_control(frame.columns)) if self._layout is OLINK else frame

    def _with_keys(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Give `key` one spelling. That of an Olink assay is its protein, a tab, and its OlinkID or panel."""
        key, numbered = pl.col("key"), self._layout is UKB_PROTEINS
        frame = frame.with_columns(key.str.strip_suffix(".0") if numbered else canonical_names("key"))
        bad = key.is_null() | ~key.str.contains(r"^\d{1,5}$") if numbered else key.is_null()
        if (wrong := frame.filter(bad)).height:
            raise InputError(
                f"{self.table.place(wrong['line'][0])}: {self._key} is {quoted(wrong['key'][0] or '')}, "
                "which names no trait. Correct it, or delete the row."
            )
        if "assay" in frame.columns:
            frame = frame.with_columns(key=pl.concat_str(key, "assay", separator="\t", ignore_nulls=True))
        if "panel" in frame.columns:
            self._panels |= dict(frame.select("key", "panel").unique(maintain_order=True).iter_rows())
        return frame

    def _keep(self, frame: pl.DataFrame, runs: dict[str, list[_Run]]) -> None:
        frame = frame.sort("key", "line")
        entries = np.empty(frame.height, ENTRY)
        entries["person"], entries["line"], entries["word"] = frame["person"], frame["line"], -1
        if self._layout is PHECODES:
            numbers = self.table.numbers(frame, "value", name=self._value)
        else:
            numbers, words = parse_numbers(frame["value"], self.table.mark)
            if distinct := words.drop_nulls().unique(maintain_order=True).to_list():
                codes = [self._words.setdefault(word, len(self._words)) for word in distinct]
                entries["word"] = words.replace_strict(distinct, codes, default=-1).fill_null(-1)
        entries["value"] = numbers.to_numpy()
        block, start = self._spill.put(entries), 0
        for length, name in frame["key"].rle().struct.unnest().iter_rows():
            runs.setdefault(name, []).append(_Run(block, start, length))
            start += length

    def _name_traits(self, runs: dict[str, list[_Run]], proteins: dict[str, str]) -> dict[str, str]:
        """Give each trait its rule and its runs. Return the trait of each key that is kept."""
        findings, path, rare = self.table.findings, self.table.path, 0
        traits: dict[str, str] = {}
        once = self._layout is PHECODES and any(
            (self._entries(own)["value"] > 1).any() for own in runs.values()
        )
        for key, members in sorted(self._grouped(runs).items(), key=lambda item: item[0].zfill(5)):
            own = [run for member in members for run in runs[member]]
            if self._layout is UKB_PROTEINS:
                # As the wide table names them: HLA-DRA;HLA class II ... is hla_dra.
                gene, _, title = proteins.get(key, "").partition(";")
                name = gene.lower().replace("-", "_")
                name = name if name and name not in self.rules else f"protein_{key}"
                rule = Rule(label=f"{gene} ({title})" if title else gene or None, unit="NPX", kind="quantity")
            elif len(self._people(own)) <= FEW:
                # A trait's name is published, and this one is a cell that few people have.
                rare += 1
                continue
            elif self._layout is PHECODES:
                name, rule = f"phecode_{key}", Rule(type="binary", missing=[1] * once, recode={"2": 1})
            elif self._layout is OLINK:
                protein, _, assay = key.partition("\t")
                name = key.replace("\t", "_")
                rule = Rule(unit="NPX" if self._value.upper() == "NPX" else None, kind="quantity")
                if assay:
                    rule.label = f"{protein} ({self._panels.get(key) or assay})"
                    findings.note(f"A protein on several panels of {path} gives a trait for each:", name)
                elif len(members) > 1:
                    findings.warn(
                        f"In {path}, different people had different assays of one protein (by OlinkID or "
                        "panel), and these were read as one trait. Unless they were bridged, rename one of:",
                        name,
                    )
            else:
                name, rule = key, Rule()
            self.rules[name], self._runs[name] = rule, own
            traits |= dict.fromkeys(members, name)
        alike = Counter(map(loosely, self.rules))
        for name in (name for name in self.rules if alike[loosely(name)] > 1):
            findings.warn(
                f"Traits of {path} whose names differ only in case, spacing or a full stop were kept apart. "
                "If they are one, write them alike:",
                name,
            )
        if rare:
            findings.warn(f"{rare:,} traits of {path} were left out, since {FEW} people or fewer have each.")
        if self._layout is UKB_PROTEINS and not proteins:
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
        return traits

    def _grouped(self, runs: dict[str, list[_Run]]) -> dict[str, list[str]]:
        """Return the keys of each trait. A protein's assays stay apart if anyone has had two of them."""
        proteins: dict[str, list[str]] = {}
        for key in sorted(runs):
            proteins.setdefault(key.partition("\t")[0] if self._layout is OLINK else key, []).append(key)
        groups: dict[str, list[str]] = {}
        for protein, keys in proteins.items():
            people = np.concatenate([self._people(runs[key]) for key in keys]) if len(keys) > 1 else []
            groups |= (
                {key: [key] for key in keys} if len(np.unique(people)) < len(people) else {protein: keys}
            )
        return groups

    def _people(self, runs: list[_Run]) -> np.ndarray:
        return np.unique(self._entries(runs)["person"])

    def _entries(self, runs: list[_Run]) -> np.ndarray:
        entries, done = np.empty(sum(run.length for run in runs), ENTRY), 0
        for run in runs:
            self._spill.get(run.block, run.start, entries[done : done + run.length])
            done += run.length
        return entries

    def column(self, name: str) -> Column:
        entries = self._entries(self._runs[name])
        entries, words = (entries, []) if self._layout is PHECODES else self._filled(entries)
        person, given = entries["person"], entries["value"]
        lines, values = self.lines.copy(), np.full(len(self.lines), self.absent)
        codes = np.full(len(self.lines), -1)
        lines[person], values[person], codes[person] = entries["line"], given, entries["word"]
        if self._layout is PHECODES:
            if (wrong := (given < 0) | (given % 1 > 0)).any():
                raise InputError(
                    f"{self.table.place(entries['line'][wrong][0])}: a count must be 0, 1, 2 or more."
                )
            values = np.minimum(np.bincount(person, given, len(values)), 2)
        else:
            differ = (codes[person] != entries["word"]) | ((entries["word"] < 0) & (values[person] != given))
            self._repeats[name] = entries[differ], lines[person[differ]]
        origins = [Origin(self.table, lines, self.ids.frame["iid"])]
        return Column(name, values, codes if words else None, words, origins)

    def _filled(self, entries: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Return the entries that are not missing, and their words, by which they are renumbered."""
        numeric, codes = ~np.isnan(entries["value"]), entries["word"]
        found = np.unique(codes[codes >= 0])
        known = list(self._words) if len(found) else []
        if numeric.any():
            found = found[[known[code].lower() not in MISSING_AMONG_NUMBERS for code in found]]
        worded = np.isin(codes, found)
        entries["word"] = np.where(worded, np.searchsorted(found, codes), -1)
        return entries[numeric | worded], [known[code] for code in found]

    def refuse_repeats(self, name: str, rows: np.ndarray) -> None:
        """Refuse two values in any of some rows of `column(name)`. Other rows may be control wells."""
        entries, lines = self._repeats.get(name, (np.empty(0, ENTRY), np.empty(0)))
        if len(entries) and (wanted := np.isin(entries["person"], rows)).any():
            first = wanted.argmax()
            hint = f" The rows may differ in {examples(self._differing)}." if self._differing else ""
            raise InputError(
                f"{self.table.place(lines[first])}: this person has another value of {name!r} on line "
                f"{entries['line'][first]}.{hint} Keep one row for each person and trait, or their mean."
            )

    def text(self, name: str) -> pl.Series:
        column = self.column(name)
        texts = number_text(pl.Series(column.numbers))
        if column.codes is None:
            return texts
        return texts.fill_null(pl.Series([None, *column.words], dtype=pl.String).gather(column.codes + 1))
