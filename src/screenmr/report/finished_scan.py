"""A finished scan as the report sees it: its manifest, its tables, and how to speak of its traits."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import polars as pl

from screenmr.contracts.columns import PAIR_COLUMNS
from screenmr.contracts.manifest import Manifest
from screenmr.contracts.reading import TraitFacts
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.files import read_json
from screenmr.results.fits import PAIR, TYPES

TRANSFORMS = {"standardise": "standardised", "log": "log-transformed", "inverse_normal": "rank-normalised"}


@dataclass(frozen=True)
class ShownTrait:
    """`unit` is that of the analysed values, after any transformation."""

    name: str
    label: str
    category: str
    unit: str | None
    facts: TraitFacts
    in_years: bool  # a time to event that the user supplied may be in any unit

    @property
    def binary(self) -> bool:
        return self.facts.binary

    @property
    def event(self) -> str:
        """The label, with the level that counts as a case, on which an effect's direction depends."""
        level = self.facts.case_level
        return (
            self.label if level in (None, "1", "case") or self.facts.definition else f"{self.label} = {level}"
        )


class Scan:
    """A folder laid out like `results/`. Any count or statistic in it may have been withheld."""

    def __init__(self, folder: Path) -> None:
        if not all((folder / name).is_file() for name in ("manifest.json", "pairs.parquet")):
            raise InputError(f"{folder} holds no finished scan. Make one with `screenmr run`.")
        self.folder = folder
        self.manifest = read_json(folder / "manifest.json", Manifest)
        self.config, self.summary = self.manifest.config, self.manifest.summary
        self.alpha, self.gamma0 = self.config.test.alpha, self.config.test.gamma0
        self.screened = self.config.screen.pairs is None  # or else its pairs were listed in advance
        self.traits = {name: _trait(name, facts, self.config) for name, facts in self.manifest.traits.items()}
        self._warnings: dict[str, list[str]] = {}

    @cached_property
    def pairs(self) -> pl.DataFrame:
        """The pairs table, with nulls in the columns that an earlier screenmr did not write."""
        table = pl.scan_parquet(self.folder / "pairs.parquet", glob=False)
        counts = table.count().collect(engine="streaming").row(0, named=True)
        # A column of nulls is not read, since it would take as much memory as any other.
        empty = {
            name: pl.lit(None, TYPES[one.kind]) for name, one in PAIR_COLUMNS.items() if not counts.get(name)
        }
        pairs = table.drop(empty.keys() & counts.keys() - set(PAIR)).collect()  # PAIR keeps the height
        return pairs.with_columns(**empty).select(*(counts | empty))

    def table(self, name: str) -> pl.LazyFrame | None:
        """Return one of the scan's TSV files as text, so that a trait named NA stays one. None if absent."""
        path = self.folder / name
        return pl.scan_csv(path, separator="\t", infer_schema=False, glob=False) if path.is_file() else None

    def label(self, name: str) -> str:
        return self.traits[name].label if name in self.traits else name

    def warnings_about(self, name: str) -> list[str]:
        """Return the warnings about the inputs that quote this trait's name."""
        if name not in self._warnings:
            self._warnings[name] = [text for text in self.manifest.warnings if repr(name) in text]
        return self._warnings[name]


def _trait(name: str, facts: TraitFacts, config: Config) -> ShownTrait:
    unit = facts.unit
    if facts.transform == "log":
        unit = f"log({unit})" if unit else "log unit"
    elif facts.transform in TRANSFORMS:
        unit = "SD" if facts.transform == "standardise" else "rank-normalised SD"
    return ShownTrait(
        name, facts.label or name, facts.category or "", unit, facts, name not in config.survival
    )
