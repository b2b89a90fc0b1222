"""Open the phenotype and covariate files, and work out which of their columns play which part."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from screenmr.contracts.settings import Config
from screenmr.contracts.trait_settings import Covariates
from screenmr.errors import InputError
from screenmr.io.cohort.ids import EXPECTED, ID_COLUMNS, id_columns, id_recogniser
from screenmr.io.cohort.parsed import Column, ParsedTable, Spill
from screenmr.io.cohort.people import Group
from screenmr.io.cohort.trait_rules import trait_rules
from screenmr.io.findings import Findings
from screenmr.io.tables.layout import column_key
from screenmr.io.tables.table import Table
from screenmr.names import as_list, canonical, matching, select, suggestion

ROW_NUMBERS = re.compile(r"Unnamed: \d+|__index_level_\d+__|\.\.\.\d+")


@dataclass
class Source:
    """A column's name, and the files that have it."""

    name: str
    paths: list[str]


class CohortTables:
    """The headers are read at once; `parse` reads the rows."""

    def __init__(self, settings: Config, findings: Findings) -> None:
        self.settings, self.findings = settings, findings
        self.tables: dict[str, Table] = {}
        self.parsed: dict[str, ParsedTable] = {}
        self.skipped: dict[str, str] = {}
        covariates = settings.covariates or Covariates(columns=[])
        known = len(findings.problems)
        self.phenotype_paths = self._open(as_list(settings.phenotypes))
        self.covariate_paths = self._open(as_list(covariates.file)) or self.phenotype_paths
        if len(findings.problems) > known:
            findings.stop_if_problems()
        in_phenotypes, in_covariates = (
            self._columns(self.phenotype_paths),
            self._columns(self.covariate_paths),
        )
        self.rules = trait_rules(list(in_phenotypes | in_covariates), settings, findings)

        self.cluster: Source | None = None
        cluster, anywhere = canonical(settings.cluster or ""), in_phenotypes | in_covariates
        if cluster in anywhere:
            self.cluster = anywhere[cluster]
        elif cluster and column_key(cluster) != "fid":
            findings.problems.append(
                f"cluster: {cluster!r} is neither FID nor a column of {', '.join(self.tables)}."
                + suggestion(cluster, anywhere)
            )

        self.categorical = self._choose("covariates.categorical", covariates.categorical, in_covariates)
        chosen = self._choose("covariates.columns", covariates.columns, in_covariates)
        if covariates.columns == "all":
            chosen = [name for name in chosen if name != cluster and self.rules[name].get("type") != "skip"]
        # In an order of their own, so that moving a column changes no result.
        self.covariates = [in_covariates[name] for name in sorted({*chosen, *self.categorical}, key=_natural)]

        self.outcomes = self._choose("outcomes", settings.outcomes, in_phenotypes)
        wanted = {*self.outcomes, *self._exposures(list(in_phenotypes))}
        roles = {source.name: "a covariate" for source in self.covariates} | {cluster: "the cluster label"}
        roles |= {name: "its type is skip" for name, rule in self.rules.items() if rule.get("type") == "skip"}
        self.traits = [
            source for name, source in in_phenotypes.items() if name in wanted and name not in roles
        ]
        self.skipped |= {name: roles[name] for name in in_phenotypes if name in wanted and name in roles}

    def _open(self, paths: Sequence[str]) -> list[str]:
        """Open each file once, however it is spelled and however many parts it plays."""
        opened = []
        for given in paths:
            path = next((known for known in self.tables if Path(known).samefile(given)), given)
            with self.findings.attempt():
                self.tables[path] = self.tables.get(path) or Table(
                    path,
                    settings=self.settings,
                    findings=self.findings,
                    recognise=id_recogniser(self.settings),
                    expected=EXPECTED,
                )
                opened.append(path)
        return list(dict.fromkeys(opened))

    def _columns(self, paths: Sequence[str]) -> dict[str, Source]:
        columns: dict[str, Source] = {}
        for path in paths:
            table = self.tables[path]
            ids = set(id_columns(table, self.settings).values())
            pedigree = {"PAT", "MAT", "SID"} if {"PAT", "MAT"} <= set(table.columns) else set()
            for i, name in enumerate(table.columns):
                if not name or ROW_NUMBERS.fullmatch(name):
                    if table.parquet or any(row[i:] and row[i].strip() for row in table.layout.rows):
                        self.skipped[f"column {i + 1} of {path}"] = "no name in the header"
                elif name not in ids and (name in pedigree or column_key(name) in ID_COLUMNS):
                    self.skipped[name] = "an ID"
                elif name not in ids and path not in columns.setdefault(name, Source(name, [])).paths:
                    columns[name].paths.append(path)
        return columns

    def _choose(self, key: str, patterns: str | list[str], columns: Mapping[str, Source]) -> list[str]:
        chosen, unmatched = select(patterns, list(columns))
        paths = self.phenotype_paths if key == "outcomes" else self.covariate_paths
        for pattern in unmatched:
            hint = suggestion(pattern, columns) or (" Write a list as [a, b]." if "," in pattern else "")
            self.findings.problems.append(
                f"{key}: {pattern!r} matches no column of {', '.join(paths)}.{hint}"
            )
        return chosen

    def _exposures(self, names: list[str]) -> list[str]:
        """Return the columns that must be read, beside the outcomes, because they may be exposures."""
        if self.settings.outcomes == "all":
            return []
        if self.settings.exposures != "all":
            return [name for pattern in as_list(self.settings.exposures) for name in matching(pattern, names)]
        from screenmr.io.instruments.instrument_rows import exposure_names

        with self.findings.attempt():
            return exposure_names(self.settings)
        return []

    def parse(self, spill: Spill) -> None:
        texts = [*self.covariates, *([self.cluster] if self.cluster else [])]
        for path, table in self.tables.items():
            with self.findings.attempt():
                parsed = ParsedTable(
                    table,
                    traits=[source.name for source in self.traits if path in source.paths],
                    texts=[source.name for source in texts if path in source.paths],
                    settings=self.settings,
                    spill=spill,
                )
                if not len(parsed.ids):
                    raise InputError(f"{path} has a header but no rows.")
                self.parsed[path] = parsed
        # The other files' columns can still be judged, so that their problems are reported too.
        self.traits = [source for source in self.traits if set(source.paths) <= set(self.parsed)]
        self.covariates = [source for source in self.covariates if set(source.paths) <= set(self.parsed)]

    def column(self, source: Source) -> Column:
        return Column.stack([self.parsed[path].column(source.name) for path in source.paths])

    def gather(self, source: Source, values: np.ndarray, group: Group) -> tuple[np.ndarray, np.ndarray]:
        """Return a group's values (n,) out of those of `column(source)`, and the row that each came from."""
        gathered = rows = np.empty(0)
        start = 0
        for path in source.paths:
            own = group.rows[path]
            part = np.where(own >= 0, values.take(own + start, mode="clip"), np.nan)
            if path == source.paths[0]:
                gathered, rows = part, own
            else:
                if (differ := np.abs(part - gathered) > 0).any():
                    parsed = self.parsed[path]
                    raise InputError(
                        f"{parsed.table.place(parsed.lines[own[differ.argmax()]])}: {source.name!r} is also "
                        f"in {source.paths[0]}, with other values for {differ.sum():,} people. Rename one "
                        "column."
                    )
                empty = np.isnan(gathered)
                gathered, rows = np.where(empty, part, gathered), np.where(empty, own + start, rows)
            start += len(self.parsed[path].lines)
        # One bit pattern for NaN and one for zero, so that equal data gets an equal name in the store.
        gathered[np.flatnonzero(np.isnan(gathered))] = np.nan
        gathered += 0.0
        return gathered, rows


def _natural(name: str) -> tuple[str, str]:
    """A sort key under which PC2 comes before PC10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.casefold()), name
