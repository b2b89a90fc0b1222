"""Open the phenotype and covariate files, and work out which of their columns play which part."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from screenmr.contracts.sample_settings import Limits
from screenmr.contracts.settings import Config
from screenmr.contracts.trait_settings import Covariates
from screenmr.errors import InputError
from screenmr.io.cohort.cells import Column
from screenmr.io.cohort.ids import ROW_NUMBERS, id_columns, is_id_column, open_people
from screenmr.io.cohort.long_layouts import long_layout
from screenmr.io.cohort.long_table import LongTable
from screenmr.io.cohort.parsed import MAX_WORDS, ParsedTable
from screenmr.io.cohort.people import Group
from screenmr.io.cohort.spill import Spill
from screenmr.io.cohort.timing_columns import timing_columns
from screenmr.io.cohort.trait_rules import Rule, complete_rules
from screenmr.io.cohort.ukb.dictionary import read_dictionary
from screenmr.io.cohort.ukb.field_names import same_field
from screenmr.io.cohort.ukb.field_rules import field_rules
from screenmr.io.findings import Findings
from screenmr.io.tables.layout import column_key
from screenmr.io.tables.table import Table
from screenmr.names import as_list, canonical, matching, select, suggestion

NAN_BITS = np.float64(np.nan).view(np.uint64)


@dataclass
class Source:
    """A column's name, and the files that have it."""

    name: str
    paths: list[str]


class CohortTables:
    """Headers are read at once, and long tables, whose rows name their traits. `parse` reads the rest."""

    def __init__(self, settings: Config, spill: Spill, findings: Findings) -> None:
        self.settings, self.findings, self._spill = settings, findings, spill
        self.tables: dict[str, Table] = {}
        self.parsed: dict[str, ParsedTable | LongTable] = {}
        self.names: dict[str, list[str]] = {}  # of each file's traits and covariates
        self.rules: dict[str, Rule] = {}
        self.skipped: dict[str, str] = {}
        self.decisions: dict[str, str] = {}  # how each column was read
        covariates = settings.covariates or Covariates(columns=[])
        known = len(findings.problems)
        self._dictionary = read_dictionary(settings, findings)
        self.phenotype_paths = self._open(as_list(settings.phenotypes))
        self.covariate_paths = self._open(as_list(covariates.file)) or self.phenotype_paths
        if len(findings.problems) > known:
            findings.stop_if_problems()
        in_phenotypes, in_covariates = (
            self._sources(self.phenotype_paths),
            self._sources(self.covariate_paths),
        )
        self.described = complete_rules(self.rules, settings, findings)

        self.cluster: Source | None = None
        cluster, anywhere = canonical(settings.cluster or ""), in_phenotypes | in_covariates
        if cluster in anywhere:
            self.cluster = anywhere[cluster]
        elif cluster and column_key(cluster) != "fid":
            findings.problems.append(
                f"cluster: {cluster!r} is neither FID nor a column of {', '.join(self.tables)}."
                + suggestion(cluster, anywhere)
            )

        categorical = self._choose("covariates.categorical", covariates.categorical, in_covariates)
        chosen = self._choose("covariates.columns", covariates.columns, in_covariates)
        self.timing = timing = timing_columns(settings, list(self.tables.values()))
        self.screen_only = {
            source.name
            for pattern in settings.screen.covariates
            for source in self._find("screen.covariates", pattern, anywhere)
        }
        if covariates.columns == "all":
            unfit = {cluster, *self.screen_only, *(timing.columns - timing.baseline)}
            chosen = [name for name in chosen if name not in unfit and self.rules[name].type != "skip"]
        findings.problems += [
            f"screen.covariates: {name!r} is also in covariates.columns, which adjust both the screen and "
            "the MR estimate. Take it out of one."
            for name in sorted(self.screen_only.intersection(chosen))
        ]
        # In an order of their own, so that moving a column changes no result.
        names = sorted({*chosen, *categorical, *self.screen_only}, key=_natural)
        self.covariates = [anywhere[name] for name in names]
        self.categorical = set(categorical)

        self.outcomes = self._choose("outcomes", settings.outcomes, in_phenotypes)
        exposures = self._exposures(list(in_phenotypes))
        wanted = {*self.outcomes, *exposures}
        roles = {name: reason for name, rule in self.rules.items() if (reason := rule.reason_to_skip)}
        timed = (timing.columns - set(map(canonical, as_list(settings.outcomes)))) | timing.outcomes
        roles |= dict.fromkeys(timed.difference(exposures), "a time or an event of follow-up")
        everywhere = self._sources(list(self.tables))
        self.filter_columns = self._filter_columns(everywhere)
        for name, source in self.filter_columns.items():
            given = settings.keep_if[name]
            if not isinstance(given, Limits) and not (isinstance(given, list) and given[1:]):
                roles[source.name] = "keep_if leaves it one value"
        roles |= {source.name: "a covariate" for source in self.covariates} | {cluster: "the cluster label"}
        self.traits = [
            source for name, source in in_phenotypes.items() if name in wanted and name not in roles
        ]
        self.skipped |= {name: roles[name] for name in in_phenotypes if name in wanted and name in roles}
        self.treatment_columns = self._treatment_columns(everywhere)
        self.strata = self._one_column("strata", settings.strata, everywhere) if settings.strata else None

    def _filter_columns(self, columns: Mapping[str, Source]) -> dict[str, Source]:
        """Return the column that each key of `keep_if` means."""
        found = {name: self._one_column("keep_if", name, columns) for name in self.settings.keep_if}
        return {name: source for name, source in found.items() if source}

    def _one_column(self, key: str, name: str, columns: Mapping[str, Source]) -> Source | None:
        found = self._find(key, name, columns)
        if found[1:]:
            self.findings.problems.append(f"{key}: {name!r} fits {len(found)} columns. Name each in full.")
        return found[0] if len(found) == 1 else None

    def _treatment_columns(self, columns: Mapping[str, Source]) -> dict[str, list[Source]]:
        """Return, for each trait or covariate that is corrected, the columns that tell who is treated."""
        found = {}
        for name in (source.name for source in (*self.traits, *self.covariates)):
            if treated := self.rules[name].treated:
                key = f"traits.{name}.treated.column"
                named = [self._find(key, pattern, columns) for pattern in as_list(treated.column)]
                if all(named):
                    found[name] = [source for own in named for source in own]
        return found

    def _find(self, key: str, pattern: str, columns: Mapping[str, Source]) -> list[Source]:
        names = matching(pattern, columns) or same_field(pattern, columns, self._dictionary.titles)
        if not names:
            lists = " To choose people by their IDs, use keep." * (key == "keep_if")
            self.findings.problems.append(
                f"{key}: {pattern!r} is not among the traits and covariates of {', '.join(self.tables)}."
                + (suggestion(pattern, columns) or lists * is_id_column(pattern))
            )
        return [columns[name] for name in names]

    def _open(self, paths: Sequence[str]) -> list[str]:
        """Open each file once, however it is spelled and however many parts it plays."""
        opened = []
        for given in paths:
            path = next((known for known in self.tables if Path(known).samefile(given)), given)
            with self.findings.attempt():
                if path not in self.tables:
                    self._add(open_people(path, settings=self.settings, findings=self.findings))
                opened.append(path)
        return list(dict.fromkeys(opened))

    def _add(self, table: Table) -> None:
        if layout := long_layout(table, self.settings):
            long = LongTable(
                table, layout, dictionary=self._dictionary, settings=self.settings, spill=self._spill
            )
            self.parsed[table.path], rules = long, long.rules
        else:
            rules = self._wide_rules(table)
        self.tables[table.path], self.names[table.path] = table, list(rules)
        self.rules = rules | self.rules

    def _wide_rules(self, table: Table) -> dict[str, Rule]:
        ids = id_columns(table, self.settings)
        pedigree = {"PAT", "MAT", "SID"} if {"PAT", "MAT"} <= set(table.columns) else set()
        fields, counts = field_rules(table.columns, ids["iid"], self._dictionary), Counter(table.columns)
        rules = {}
        for i, name in enumerate(table.columns):
            if not name or ROW_NUMBERS.fullmatch(name):
                if table.has_cells(i):
                    self.skipped[f"column {i + 1} of {table.path}"] = "no name in the header"
                    if i > table.position(ids["iid"]) and not name.startswith("__index"):
                        self.findings.warn(
                            f"{table.path} has values under no name, which were not read. Name each column "
                            "in one row of header, or delete it:",
                            f"column {i + 1}",
                        )
            elif name in ids.values():
                continue
            elif name in pedigree or is_id_column(name):
                self.skipped[name] = "an ID"
            elif table.layout.types.get(name) == "0":
                self.skipped[name] = "its type in the .sample file is 0"
            else:
                rules[name] = fields.get(name) or Rule(categorical=table.layout.types.get(name) == "D")
                if counts[name] > 1 and name in fields:
                    rules[name].unfit = "two fields have this title"
                    self.findings.warn("Skipped, because two fields share the title. Rename one of:", name)
        return rules

    def _sources(self, paths: Sequence[str]) -> dict[str, Source]:
        sources: dict[str, Source] = {}
        for path in paths:
            for name in self.names[path]:
                sources.setdefault(name, Source(name, [])).paths.append(path)
        return sources

    def _choose(self, key: str, patterns: str | list[str], columns: Mapping[str, Source]) -> list[str]:
        chosen, unmatched = select(patterns, list(columns))
        if key == "outcomes" and (self.settings.diagnoses or self.settings.survival):
            return chosen  # the other patterns may be those of diseases
        paths = self.phenotype_paths if key == "outcomes" else self.covariate_paths
        for pattern in unmatched:
            styled = [f" The file calls that field {name!r}." for name in same_field(pattern, columns)]
            hint = (
                "".join(styled[:1])
                or suggestion(pattern, columns)
                or " Write a list as [a, b]." * ("," in pattern)
            )
            self.findings.problems.append(
                f"{key}: {pattern!r} matches no column of {', '.join(paths)}.{hint}"
            )
        return chosen

    def _exposures(self, names: list[str]) -> list[str]:
        """Return the columns that must be read, beside the outcomes, because they may be exposures."""
        if self.settings.exposures != "all":
            return [name for pattern in as_list(self.settings.exposures) for name in matching(pattern, names)]
        if self.settings.outcomes == "all":
            return []
        from screenmr.io.instruments.gathering import exposure_names

        with self.findings.attempt():
            return exposure_names(self.settings, names)
        return []

    def parse(self) -> None:
        texts = [*self.covariates, *filter(None, (self.cluster, self.strata)), *self.filter_columns.values()]
        texts += {source.name: source for own in self.treatment_columns.values() for source in own}.values()
        # Of other traits only the first words are kept.
        rules = self.rules
        texts += [
            s for s in self.traits if len(rules[s.name].levels) + len(rules[s.name].recode) > MAX_WORDS // 2
        ]
        for path, table in self.tables.items():
            if path not in self.parsed:
                with self.findings.attempt():
                    parsed = ParsedTable(
                        table,
                        traits=[s.name for s in self.traits if path in s.paths and s not in texts],
                        texts=[source.name for source in texts if path in source.paths],
                        settings=self.settings,
                        spill=self._spill,
                    )
                    if not len(parsed.ids):
                        raise InputError(f"{path} has a header but no rows.")
                    self.parsed[path] = parsed
            if path in self.parsed:
                self.findings.decide(path, f"{len(self.parsed[path].ids):,} people")
        # The other files' columns can still be judged, so that their problems are reported too.
        self.traits = [source for source in self.traits if set(source.paths) <= set(self.parsed)]
        self.covariates = [source for source in self.covariates if set(source.paths) <= set(self.parsed)]
        if len(self.parsed) < len(self.tables):
            self.filter_columns, self.treatment_columns = {}, {}

    def column(self, source: Source) -> Column:
        return Column.stack([self.parsed[path].column(source.name) for path in source.paths])

    def gather(
        self, source: Source, values: np.ndarray, group: Group, *, zero: float = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a group's values (n,) out of those of `column(source)`, and the row that each came from.

        `zero` is the value of those who have no row in a table of counts.
        """
        gathered = rows = np.empty(0)
        start, absent = 0, np.nan
        for path in source.paths:
            own, parsed = group.rows[path], self.parsed[path]
            if isinstance(parsed, LongTable):
                parsed.refuse_repeats(source.name, own)
            part = values[start : start + len(parsed.lines)].take(own, mode="clip")
            part[group.lacking(path)] = np.nan
            if path == source.paths[0]:
                gathered, rows = part, own
            else:
                if (differ := np.abs(part - gathered) > 0).any():
                    raise InputError(
                        f"{parsed.table.place(parsed.lines[own[differ.argmax()]])}: {source.name!r} is also "
                        f"in {source.paths[0]}, with other values for {differ.sum():,} people. Rename one "
                        "column."
                    )
                taken = np.isnan(gathered) & (own >= 0)
                gathered, rows = np.where(taken, part, gathered), np.where(taken, own + start, rows)
            start, absent = start + len(parsed.lines), np.fmax(absent, parsed.absent)
        if absent == 0:
            gathered[rows < 0] = zero
        # One bit pattern for NaN and one for zero, so that equal data gets an equal name in the store.
        gathered[np.flatnonzero(np.isnan(gathered) & (gathered.view(np.uint64) != NAN_BITS))] = np.nan
        gathered += 0.0
        return gathered, rows


def _natural(name: str) -> tuple[str, str]:
    """A sort key under which PC2 comes before PC10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.casefold()), name
