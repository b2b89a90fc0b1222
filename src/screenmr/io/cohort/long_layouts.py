"""Recognise a long table, and account for its columns beside the ID, the trait and the value."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import polars as pl

from screenmr.contracts.settings import Config
from screenmr.io.cohort.ids import ROW_NUMBERS, id_columns, is_id_column
from screenmr.io.tables.layout import column_key
from screenmr.io.tables.table import Table, unless_missing
from screenmr.names import examples

MAX_LEVELS = 20  # a column with more, such as a date, sorts the rows into no kinds
# These describe the assay, the plate or the software, and say nothing against a value.
OLINK_DETAILS = re.compile(
    r"index|uniprot.*|missingfreq|panel_.*|plate_?id|well_?id|block|(max_?|plate_?)?lod|normalization|count"
    r"|extnpx|pcnormalized.*|.*version|dataanalysisrefid|qc_deviation.*|int(ra|er)cv|processing_.*|analyzerid"
)
FAILED_CHECK = r"^(manual_)?(warn|fail|exclu)"


class LongLayout(NamedTuple):
    kind: str
    keys: tuple[str, ...]  # names for the column that names the trait
    values: tuple[str, ...]


UKB_PROTEINS = LongLayout("Olink's proteins", ("protein_id",), ("result",))
OLINK = LongLayout("Olink's assays", ("assay", "olinkid"), ("npx", "quantified_value"))
PHECODES = LongLayout("counts of phecodes", ("phecode",), ("count",))
MEASUREMENTS = LongLayout(
    "measurements", ("trait", "variable", "phenotype", "assay"), ("value", "result", "npx")
)


def long_layout(table: Table, settings: Config) -> LongLayout | None:
    """Names such as `phenotype` and `value` may be those of traits, unless people repeat too."""
    layouts = (UKB_PROTEINS, OLINK, PHECODES, MEASUREMENTS)
    layout = next((own for own in layouts if table.find(*own.keys) and table.find(*own.values)), None)
    if layout in (None, UKB_PROTEINS) or (layout is OLINK and table.find("olinkid")):
        return layout
    seen = None
    for frame in table.frames(id_columns(table, settings)):
        seen = frame.drop("line") if seen is None else pl.concat([seen, frame.drop("line")])
        if seen.is_duplicated().any():
            return layout
    return None


def olink_columns(table: Table) -> dict[str, str]:
    """Return the columns that tell the assays of one protein apart, and control wells from samples."""
    found = {
        "assay": table.find("olinkid", "panel"),
        "panel": table.find("panel"),
        "well": table.find("sample_type", "sampletype"),
    }
    return {role: name for role, name in found.items() if name}


def is_olink_control(columns: Iterable[str]) -> pl.Expr:
    """Whether a row is of a control well, or of one of the control assays that every well has."""
    control = pl.col("key").str.contains(r"(?i)^(inc|ext|amp|det)\w* (control|ctrl)( \d+)?$")
    if "well" in columns:
        control |= pl.col("well").str.contains(r"^([A-Z]+_)?CONTROL$")
    return control.fill_null(False)


class FurtherColumns:
    """Watches the columns that are not read, for one that qualifies the values: a unit, a visit, a flag."""

    def __init__(self, table: Table, layout: LongLayout, taken: Iterable[str]) -> None:
        self.table, self.names = table, table.unread(taken)
        self.columns = {
            f"further {i}": name
            for i, name in enumerate(self.names)
            if not (is_id_column(name) or ROW_NUMBERS.fullmatch(name))
            and not (layout is OLINK and OLINK_DETAILS.fullmatch(column_key(name)))
        }
        # The distinct (key, cell) of each, until it has too many cells.
        self._seen = dict.fromkeys(self.columns, pl.DataFrame(schema={"key": pl.String, "cell": pl.String}))

    def watch(self, frame: pl.DataFrame) -> None:
        for own, seen in list(self._seen.items()):
            cells = (
                frame.select("key", cell=own).unique().with_columns(unless_missing("cell").str.to_lowercase())
            )
            self._seen[own] = seen = pl.concat([seen, cells]).unique()
            if seen["cell"].n_unique() > MAX_LEVELS and "unit" not in column_key(self.columns[own]):
                del self._seen[own]

    def report(self, traits: Mapping[str, str]) -> list[str]:
        """Warn of the columns that differ within a trait, and return them. `traits` names the keys kept."""
        findings, path, differing = self.table.findings, self.table.path, []
        if self.names:
            findings.decide(path, f"not used: {examples(self.names, 12)}")
        for own, seen in self._seen.items():
            doubtful = seen.filter(pl.col("key").is_duplicated() | pl.col("cell").str.contains(FAILED_CHECK))
            names = sorted({traits[key] for key in doubtful["key"] if key in traits})
            differing += [self.columns[own]] * bool(names)
            for name in names:
                findings.warn(
                    f"All rows of {path} were read alike, whatever stands in {self.columns[own]!r}. If it "
                    "marks other units, other visits or failed checks, convert or delete those rows, of:",
                    name,
                )
        return differing
