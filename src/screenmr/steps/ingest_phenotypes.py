"""Choose the analysed samples, and store their covariates and each trait as an array."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
from msgspec import structs

from screenmr.contracts.phenotype_catalogue import Cohort, PhenotypeCatalogue
from screenmr.contracts.reading import Skipped, Trait
from screenmr.contracts.requests import IngestPhenotypes
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.files import remove, write_json
from screenmr.io.cohort.clusters import cluster_codes, question_families, question_giant, relate
from screenmr.io.cohort.cohort_tables import CohortTables, Source
from screenmr.io.cohort.conditions import apply_filters, read_filters
from screenmr.io.cohort.covariates import Covariate, design_matrix, read_covariate, screen_design
from screenmr.io.cohort.id_lists import read_id_list
from screenmr.io.cohort.ids import Ids
from screenmr.io.cohort.kinship import RelatedPairs, joined
from screenmr.io.cohort.people import (
    Group,
    count_listed,
    external_people,
    genotyped,
    listed,
    refuse_overlap,
    withdrawn,
)
from screenmr.io.cohort.spill import Spill
from screenmr.io.cohort.stored_traits import store_traits
from screenmr.io.cohort.strata import read_strata
from screenmr.io.cohort.traits import UNORDERED
from screenmr.io.cohort.treatment import Treatments
from screenmr.io.cohort.unapplied import unapplied_settings
from screenmr.io.findings import Findings, start_checksums
from screenmr.io.genotypes.filesets import read_samples
from screenmr.io.genotypes.locate import find_filesets
from screenmr.io.sources import phenotype_files
from screenmr.names import as_list, canonical
from screenmr.store import Store

ID_LISTS = ("keep", "remove", "external_samples")


def run(request: IngestPhenotypes, store: Store, out: Path) -> None:
    settings = request.settings
    checksums = start_checksums(phenotype_files(settings))
    catalogue = PhenotypeIngest(settings, store).catalogue()
    write_json(out, structs.replace(catalogue, inputs=checksums()))


class PhenotypeIngest:
    """After an InputError, `groups` and `findings` hold what had been learnt by then."""

    def __init__(self, settings: Config, store: Store) -> None:
        self.settings, self.store, self.findings = settings, store, Findings()
        self.groups: list[Group] = []  # the analysed samples, then any external ones

    def catalogue(self) -> PhenotypeCatalogue:
        findings = self.findings
        with ExitStack() as cleanup:
            scratch = self.store.scratch()
            cleanup.callback(remove, scratch)
            spill = Spill(scratch)
            cleanup.callback(spill.close)
            complete = self._read(spill)
            models: list[Cohort] = []
            self.treatments = Treatments(self.tables, findings)
            filters, covariates = read_filters(self.tables, findings), self._covariates()
            with findings.attempt():
                if not complete:
                    raise InputError  # its causes are among the findings
                self._choose_people()
                for group in self.groups:
                    apply_filters(filters, group, self.tables)
                models = [self._model(group, covariates) for group in self.groups]
                if len(self.groups) > 1:
                    refuse_overlap(*self.groups)
            # With a problem in hand the traits are still judged, to report theirs too, but not stored.
            groups = [] if findings.problems else self.groups
            traits = store_traits(self.tables, groups, self.treatments, self.store, findings)
            findings.problems += unapplied_settings(self.tables)
        outcomes = self._outcomes(traits)
        findings.stop_if_problems()
        if len(models) > 1:
            counts = "; ".join(f"{step.n:,} {step.step}" for step in self.groups[1].flow)
            findings.note(f"External samples: {counts}.")
        rules = [f"Samples were kept if {', and '.join(own.text for own in filters)}."] if filters else []
        rules += [self.related.described()] if self.related else []
        return PhenotypeCatalogue(
            cohort=models[0],
            external=models[1] if len(models) > 1 else None,
            traits=traits,
            outcomes=outcomes,
            skipped=[Skipped(name, reason) for name, reason in self.tables.skipped.items()],
            n_removed=count_listed(self.lists["remove"]) if self.lists["remove"] else None,
            cohort_rules=rules + self.treatments.described(),
            described=self.tables.described,
            warnings=findings.warnings,
            notes=findings.notes,
            decisions=findings.decisions,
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
                    ids = read_id_list(path, key=key, settings=settings, findings=findings)
                    by_iid = "iid" in map(str.lower, as_list(settings.id_column)) and ids.unique_iids
                    self.lists[key].append(ids.without_fid() if by_iid and key == "keep" else ids)
        self.related: RelatedPairs | None = None
        if settings.kinship:
            with findings.attempt():
                self.related = RelatedPairs(settings.kinship, settings=settings, findings=findings)
        unreadable = bool(findings.problems)
        self.tables = CohortTables(settings, spill, findings)
        self.tables.parse()
        return not unreadable and len(self.tables.parsed) == len(self.tables.tables)

    def _choose_people(self) -> None:
        findings, tables = self.findings, {path: self.tables.parsed[path].ids for path in self.tables.tables}
        analysed = genotyped(self.samples, findings)
        self.groups.append(analysed)
        known = len(findings.problems)
        analysed.locate(tables, findings, required=not self.lists["external_samples"])
        if self.related:
            with findings.attempt():
                self.related.require_known(analysed.ids)
        kept = listed(analysed, self.lists["keep"], findings)
        if self.lists["external_samples"]:
            self.groups.append(external_people(self.lists["external_samples"], findings))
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

        removed = withdrawn([group.ids for group in self.groups], self.lists["remove"], findings)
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
                column, rule = self.tables.column(source), self.tables.rules[source.name]
                categorical = source.name in self.tables.categorical
                covariate = read_covariate(column, rule, categorical=categorical, findings=self.findings)
                kind = "categorical" if covariate.categorical else "numeric"
                use = " of the screen" * (source.name in self.tables.screen_only)
                column.steps += self.treatments.step(source.name, continuous=not covariate.categorical)
                self.tables.decisions[source.name] = "; ".join([f"{kind} covariate{use}", *column.steps])
                covariates.append((source, covariate))
        return covariates

    def _model(self, group: Group, covariates: list[tuple[Source, Covariate]]) -> Cohort:
        """Drop the people who lack a covariate, then any relatives, and store the design of the rest."""
        own = [replace(c, values=self.tables.gather(source, c.values, group)[0]) for source, c in covariates]
        complete = np.ones(len(group), bool)
        screen_only = self.tables.screen_only
        for covariate in (c for c in own if c.name not in screen_only):
            absent = np.isnan(covariate.values)
            complete &= ~absent
            text = f"The covariate {covariate.name!r} is missing for {absent.sum():,} of {group.who}"
            if absent.all():
                self.findings.problems.append(f"{text}. Leave it out of covariates.columns.")
            elif absent.any():
                say = self.findings.warn if absent.mean() > 0.1 else self.findings.note
                say(f"{text}, who are left out.")
        if len(own) > len(screen_only):
            group.restrict(complete, "complete covariates")
        pairs = np.empty((0, 2), int)
        if self.related:
            # Last, so that nobody is dropped for a relative who is not analysed.
            kept, pairs = relate(group, self.groups[0], self.related, cluster=self.settings.cluster)
            complete[np.flatnonzero(complete)[~kept]] = False
        elif group is self.groups[0] and not self.settings.cluster:
            question_families(group, self.findings)
        own = [
            replace(c, values=self.treatments.corrected(c.name, c.values[complete], group, self.findings))
            for c in own
        ]
        shared, further = ([c for c in own if (c.name in screen_only) == side] for side in (False, True))
        design = design_matrix(shared, len(group), who=group.who, findings=self.findings)
        clusters = self.store.put_array(self._clusters(group, pairs)) if self.settings.clustered_by else None
        cohort = Cohort(
            n=len(group),
            samples=self.store.put(group.ids.labels()),
            covariates=self.store.put_array(design.matrix),
            covariate_names=design.names,
            covariate_levels=design.levels,
            clusters=clusters,
            sample_flow=group.flow,
        )
        if self.tables.strata and group is self.groups[0]:
            masks = read_strata(self.tables.strata, group, self.tables, self.findings)
            cohort.strata = {name: self.store.put_array(mask) for name, mask in masks.items()}
            cohort.strata_levels = self.store.put_array(np.column_stack(list(masks.values())).astype(float))
        if further:
            more = screen_design(further, len(group), who=group.who, findings=self.findings)
            if more.names:
                cohort.screen_covariates = self.store.put_array(np.hstack([design.matrix, more.matrix]))
                cohort.screen_names = more.names
        return cohort

    def _clusters(self, group: Group, pairs: np.ndarray) -> np.ndarray:
        """Return (n,) codes: those of `cluster`, or one for each person, joined by the related `pairs`."""
        codes = np.arange(len(group))
        if name := self.settings.cluster:
            samples = None if group is self.groups[0] else self.samples[0]
            codes = cluster_codes(name, group, self.tables, samples=samples, findings=self.findings)
        if len(pairs):
            codes = joined(codes, pairs)
            question_giant(codes, group.who, self.findings)
        return codes

    def _outcomes(self, traits: dict[str, Trait]) -> list[str]:
        settings, problems, skipped = self.settings, self.findings.problems, self.tables.skipped
        for name in map(canonical, as_list(settings.outcomes)) if settings.outcomes != "all" else ():
            if name in skipped and name not in self.tables.timing.outcomes:
                remedy = " If its values have an order, list them under traits.NAME.levels."
                problems.append(
                    f"outcomes: {name!r} cannot be an outcome ({skipped[name]})."
                    + remedy * (skipped[name] in ("text", UNORDERED))
                )
        outcomes = [name for name in self.tables.outcomes if name in traits]
        if not (outcomes or problems or settings.diagnoses or settings.survival):
            reasons = "; ".join(f"{name}: {reason}" for name, reason in list(skipped.items())[:10])
            paths = ", ".join(self.tables.phenotype_paths)
            problems.append(f"No column of {paths} can be an outcome. {reasons}".strip())
        return outcomes
