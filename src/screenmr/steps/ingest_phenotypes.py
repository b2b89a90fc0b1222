"""Choose the analysed samples, and store their covariates and each trait as an array."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import polars as pl
from msgspec.structs import replace

from screenmr.contracts.phenotype_catalogue import Cohort, PhenotypeCatalogue
from screenmr.contracts.reading import Skipped, Trait, TraitFacts
from screenmr.contracts.requests import IngestPhenotypes
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.files import remove, write_json
from screenmr.io.cohort.cohort_tables import CohortTables, Source
from screenmr.io.cohort.covariates import Covariate, cluster_codes, design_matrix, read_covariate
from screenmr.io.cohort.ids import Ids, match, read_id_list
from screenmr.io.cohort.parsed import Spill
from screenmr.io.cohort.people import (
    Group,
    external_people,
    genotyped,
    listed,
    question_unmatched_removals,
    refuse_overlap,
    withdrawn,
)
from screenmr.io.cohort.traits import NotATraitError, interpret, transformed
from screenmr.io.findings import Findings, start_checksums
from screenmr.io.genotypes.filesets import read_samples
from screenmr.io.genotypes.locate import find_filesets
from screenmr.io.sources import phenotype_files
from screenmr.io.tables.numbers import MISSING
from screenmr.names import as_list, canonical
from screenmr.progress import progress
from screenmr.store import Store
from screenmr.trait_store import put_values

ID_LISTS = ("keep", "remove", "external_samples")
MAX_THREADS = 4


def run(request: IngestPhenotypes, store: Store, out: Path) -> None:
    settings = request.settings
    checksums = start_checksums(phenotype_files(settings))
    catalogue = PhenotypeIngest(settings, store).catalogue()
    write_json(out, replace(catalogue, inputs=checksums()))


class PhenotypeIngest:
    """After an InputError, `groups` and `findings` hold what had been learnt by then."""

    def __init__(self, settings: Config, store: Store) -> None:
        self.settings, self.store, self.findings = settings, store, Findings()
        self.groups: list[Group] = []  # the analysed samples, then any external ones

    def catalogue(self) -> PhenotypeCatalogue:
        with ExitStack() as cleanup:
            scratch = self.store.scratch()
            cleanup.callback(remove, scratch)
            spill = Spill(scratch)
            cleanup.callback(spill.close)
            complete = self._read(spill)
            models: list[Cohort] = []
            covariates = self._covariates()
            with self.findings.attempt():
                if not complete:
                    raise InputError  # its causes are among the findings
                self._choose_people()
                models = [self._model(group, covariates) for group in self.groups]
                if len(self.groups) > 1:
                    refuse_overlap(*self.groups)
            # With a problem in hand the traits are still judged, to report theirs too, but not stored.
            traits = self._traits([] if self.findings.problems else self.groups)
        outcomes = [name for name in self.tables.outcomes if name in traits]
        if not outcomes and not self.findings.problems:
            reasons = "; ".join(
                f"{name}: {reason}" for name, reason in list(self.tables.skipped.items())[:10]
            )
            self.findings.problems.append(
                f"No column of {', '.join(self.tables.phenotype_paths)} can be an outcome. {reasons}".strip()
            )
        self.findings.stop_if_problems()
        if len(models) > 1:
            self.findings.note(
                "External samples: "
                + "; ".join(f"{step.n:,} {step.step}" for step in self.groups[1].flow)
                + "."
            )
        return PhenotypeCatalogue(
            cohort=models[0],
            external=models[1] if len(models) > 1 else None,
            traits=traits,
            outcomes=outcomes,
            skipped=[Skipped(name, reason) for name, reason in self.tables.skipped.items()],
            warnings=self.findings.warnings,
            notes=self.findings.notes,
            decisions=self.findings.decisions,
        )

    def _read(self, spill: Spill) -> bool:
        """Read every file that can be read, and return whether that was all of them."""
        settings, findings = self.settings, self.findings
        with findings.attempt():
            self.samples = read_samples(
                find_filesets(settings.genotypes), settings=settings, findings=findings
            )
        self.lists: dict[str, list[Ids]] = {key: [] for key in ID_LISTS}
        for key in ID_LISTS:
            for path in as_list(getattr(settings, key)):
                with findings.attempt():
                    ids = read_id_list(path, settings=settings, findings=findings)
                    by_iid = "iid" in map(str.lower, as_list(settings.id_column)) and ids.unique_iids
                    self.lists[key].append(ids.without_fid() if by_iid and key == "keep" else ids)
        unreadable = bool(findings.problems)
        self.tables = CohortTables(settings, findings)
        self.tables.parse(spill)
        return not unreadable and len(self.tables.parsed) == len(self.tables.tables)

    def _choose_people(self) -> None:
        findings, tables = self.findings, {path: parsed.ids for path, parsed in self.tables.parsed.items()}
        analysed = genotyped(self.samples, findings)
        self.groups.append(analysed)
        known = len(findings.problems)
        analysed.locate(tables, findings, required=not self.lists["external_samples"])
        kept = listed(analysed, self.lists["keep"], findings)
        if self.lists["external_samples"]:
            self.groups.append(external_people(self.lists["external_samples"]))
            self.groups[1].locate(tables, findings, required=False)
        if len(findings.problems) > known:
            raise InputError()
        # A table may hold only one of the two groups, but each group needs a table and each table a group.
        for group in self.groups:
            phenotyped = group.in_any(self.tables.phenotype_paths).any()
            for path in tables:
                if not phenotyped or not any(other.in_any([path]).any() for other in self.groups):
                    group.locate({path: tables[path]}, findings, required=True)
        if len(findings.problems) > known:
            raise InputError()

        removed = [withdrawn(group.ids, self.lists["remove"], findings) for group in self.groups]
        if not any(gone.any() for gone in removed):
            question_unmatched_removals(analysed.ids, self.lists["remove"], findings)
        for group, gone in zip(self.groups, removed, strict=True):
            filters = {"phenotyped": group.in_any(self.tables.phenotype_paths)}
            if group is analysed and self.lists["keep"]:
                filters["in keep"] = kept
            if self.lists["remove"]:
                filters["not in remove"] = ~gone
            left = np.ones(len(group), bool)
            for step, passed in filters.items():
                group.restrict(passed[left], step)
                left &= passed

    def _covariates(self) -> list[tuple[Source, Covariate]]:
        covariates = []
        for source in self.tables.covariates:
            with self.findings.attempt():
                column, rules = self.tables.column(source), self.tables.rules[source.name]
                categorical = source.name in self.tables.categorical
                covariates.append(
                    (source, read_covariate(column, rules, categorical=categorical, findings=self.findings))
                )
        return covariates

    def _model(self, group: Group, covariates: list[tuple[Source, Covariate]]) -> Cohort:
        """Drop the people who lack a covariate, and store the design of the rest."""
        columns = [self.tables.gather(source, covariate.values, group)[0] for source, covariate in covariates]
        complete = np.ones(len(group), bool)
        for (source, _), values in zip(covariates, columns, strict=True):
            absent = np.isnan(values)
            complete &= ~absent
            text = f"The covariate {source.name!r} is missing for {absent.sum():,} of {group.who}"
            if absent.all():
                self.findings.problems.append(f"{text}. Leave it out of covariates.columns.")
            elif absent.any():
                (self.findings.warn if absent.mean() > 0.1 else self.findings.note)(
                    f"{text}, who are left out."
                )
        if covariates:
            group.restrict(complete, "complete covariates")
        own = [
            Covariate(c.name, values[complete], c.levels)
            for (_, c), values in zip(covariates, columns, strict=True)
        ]
        matrix, names = design_matrix(own, len(group), who=group.who, findings=self.findings)
        clusters = self._clusters(group)
        return Cohort(
            n=len(group),
            samples=self.store.put(group.ids.labels()),
            covariates=self.store.put_array(matrix),
            covariate_names=names,
            clusters=None if clusters is None else self.store.put_array(clusters),
            sample_flow=group.flow,
        )

    def _clusters(self, group: Group) -> np.ndarray | None:
        name, source, analysed = self.settings.cluster, self.tables.cluster, group is self.groups[0]
        if not name:
            families = _family_labels(group.ids).drop_nulls()
            related = families.is_duplicated().sum()
            if analysed and related and families.n_unique() > 1:
                self.findings.warn(
                    f"{related:,} analysed samples share an FID with another, but cluster is not set. If "
                    "they are relatives the tests reject too often: set cluster: FID."
                )
            return None
        if source:
            codes = [*MISSING, *(str(code).lower() for code in self.tables.rules[source.name]["missing"])]
            texts = [
                _at(self.tables.parsed[path].text(source.name), group.rows[path]) for path in source.paths
            ]
            options = [
                text.set(text.str.to_lowercase().is_in(codes).fill_null(False), None) for text in texts
            ]
        else:
            # People who were never genotyped have an FID only in the other files.
            options = [_family_labels(group.ids)] if analysed or group.ids.real_fids else []
            if not analysed:
                options.append(_at(_family_labels(self.samples[0]), match(group.ids, self.samples[0])))
            if not group.ids.real_fids:
                found = {path: parsed.full_ids for path, parsed in self.tables.parsed.items()}
                real = [
                    _at(_family_labels(ids), group.rows[path]) for path, ids in found.items() if ids.real_fids
                ]
                options = real + options
        labels = pl.select(pl.coalesce(options)).to_series()
        if analysed and labels.null_count() == len(labels):
            raise InputError(f"cluster: no analysed sample has a label in {name!r}. Name a column that has.")
        return cluster_codes(labels, name=name, who=group.who, findings=self.findings)

    def _traits(self, groups: list[Group]) -> dict[str, Trait]:
        sources, traits = self.tables.traits, {}
        with ThreadPoolExecutor(min(pl.thread_pool_size(), MAX_THREADS)) as pool:
            results = pool.map(lambda source: self._trait(source, groups), sources)
            for source, (entry, findings) in zip(
                sources, progress(results, "Traits stored", total=len(sources)), strict=True
            ):
                self.findings.extend(findings)
                if isinstance(entry, Trait):
                    traits[source.name] = entry
                elif entry:
                    self.tables.skipped[source.name] = entry
        if self.settings.outcomes != "all":
            for name in map(canonical, as_list(self.settings.outcomes)):
                if reason := self.tables.skipped.get(name):
                    self.findings.problems.append(f"outcomes: {name!r} cannot be an outcome ({reason}).")
        return traits

    def _trait(self, source: Source, groups: list[Group]) -> tuple[Trait | str | None, Findings]:
        """Return the trait's entry, or why it is skipped, or None after a problem."""
        findings, rules = Findings(), self.tables.rules[source.name]
        with findings.attempt():
            column = self.tables.column(source)
            try:
                trait = interpret(column, rules, findings)
            except NotATraitError as reason:
                return str(reason), findings
            if not groups:
                return None, findings
            transform = None if rules.get("transform") == "none" else rules.get("transform")
            if transform and trait.case_level is not None:
                findings.note("Binary traits are not transformed:", source.name)
                transform = None
            # Each group is transformed within itself, as it would be if it were a cohort of its own.
            arrays = [
                transformed(column, *self.tables.gather(source, trait.values, g), transform) for g in groups
            ]
            binary = trait.case_level is not None
            stored = [put_values(self.store, array, binary=binary) for array in arrays]
            present = arrays[0][~np.isnan(arrays[0])]
            with np.errstate(over="ignore"):
                sd = float(present.std(ddof=1)) if len(present) > 1 else None
            if sd is not None and not np.isfinite(sd):
                raise InputError(
                    f"{source.paths[0]}: {source.name!r} has values too large to square. Rescale it."
                )
            facts = TraitFacts(
                binary=binary,
                case_level=trait.case_level,
                n=len(present),
                sd=sd,
                transform=transform,
                label=rules.get("label", source.name),
                unit=rules.get("unit"),
                category=rules.get("category"),
            )
            external = stored[1] if len(stored) > 1 else None
            return Trait(facts=facts, values=stored[0], external_values=external), findings
        return None, findings


def _family_labels(ids: Ids) -> pl.Series:
    """Return the FIDs, null where PLINK's 0 says that the family is unknown."""
    if not ids.has_fid:
        return pl.Series(dtype=pl.String).extend_constant(None, len(ids))
    return ids.frame["fid"].replace(["0", "NA"], None)


def _at(values: pl.Series, rows: np.ndarray) -> pl.Series:
    return values.gather(pl.Series(rows).replace(-1, None))
