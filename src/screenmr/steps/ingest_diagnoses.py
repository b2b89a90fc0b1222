"""Make outcomes of diagnosis records and of ready-made times to event, and store each one sparsely."""

from pathlib import Path

import numpy as np
from msgspec.structs import replace

from screenmr.contracts.diagnosis_catalogue import DiagnosisCatalogue, RecordFacts
from screenmr.contracts.disease_settings import Diagnoses, FollowUp, Survival
from screenmr.contracts.reading import Skipped, Trait, TraitFacts
from screenmr.contracts.requests import IngestDiagnoses
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.files import write_json
from screenmr.io.cohort.cells import FEW
from screenmr.io.cohort.ids import Ids, open_people
from screenmr.io.cohort.ukb.dictionary import read_dictionary
from screenmr.io.diagnoses.defined_diseases import PREFIXES
from screenmr.io.diagnoses.diagnosis_records import open_records
from screenmr.io.diagnoses.disease_traits import DiseaseTraits, as_events
from screenmr.io.diagnoses.follow_up import follow_up_columns
from screenmr.io.diagnoses.person_columns import PersonColumns
from screenmr.io.diagnoses.roster import Roster
from screenmr.io.diagnoses.survival_columns import expand, read_times, survival_columns
from screenmr.io.findings import Findings, start_checksums
from screenmr.io.instruments.gathering import exposure_names
from screenmr.io.sources import diagnosis_files
from screenmr.io.tables.table import Table
from screenmr.names import as_list, canonical, select
from screenmr.store import Store
from screenmr.trait_store import put_cases

SURVIVAL_CELLS = 40_000_000  # people times outcomes, read in one pass
NO_CASE = "no case among the analysed samples"


def run(request: IngestDiagnoses, store: Store, out: Path) -> None:
    # The cohort's tables are hashed by ingest_phenotypes.
    own = [
        (role, path) for role, path in diagnosis_files(request.settings) if role in ("diagnoses", "phecodes")
    ]
    checksums = start_checksums(own)
    catalogue = DiagnosisIngest(request.settings, store).catalogue(request.samples, request.external_samples)
    catalogue.inputs = checksums()
    write_json(out, catalogue)


class DiagnosisIngest:
    """After an InputError, `findings` holds what had been learnt by then."""

    def __init__(self, settings: Config, store: Store) -> None:
        self.settings, self.store, self.findings = settings, store, Findings()

    def catalogue(self, samples: str, external_samples: str | None) -> DiagnosisCatalogue:
        """`samples` and `external_samples` name lists of IDs in the store."""
        settings, findings = self.settings, self.findings
        names = filter(None, (samples, external_samples))
        self.roster = Roster([Ids.from_labels(self.store.get(name, list[str])) for name in names])
        for_diseases = self._disease_columns()
        records, others = self._open_tables()
        dictionary = read_dictionary(settings, Findings())  # ingest_phenotypes reports on it
        survival = {
            name: (f"survival.{key}", own)
            for key, given in settings.survival.items()
            for name, own in expand({key: given}, [*others, *records]).items()
        }
        columns = PersonColumns([*others, *records], settings, self.roster, dictionary, findings)

        catalogue = DiagnosisCatalogue(traits={}, records=RecordFacts())
        chosen, step = self._chosen(list(survival), timed=True), max(SURVIVAL_CELLS // self.roster.n, 1)
        for start in range(0, max(len(chosen), 1), step):
            batch = chosen[start : start + step]
            columns.load([*(c for name in batch for c in survival_columns(*survival[name])), *for_diseases])
            for name in batch:
                with findings.attempt():
                    self._add(catalogue, name, self._survival_trait(name, *survival[name], columns))
        if records:
            with findings.attempt():
                self._add_diseases(catalogue, DiseaseTraits(settings, records, columns, findings))
                self._question_definitions(catalogue, others)
        outcomes = set(select(settings.outcomes, list(catalogue.traits))[0])
        catalogue.exposures_only = [name for name in catalogue.traits if name not in outcomes]
        if settings.follow_up and any(t.facts.person_years is not None for t in catalogue.traits.values()):
            catalogue.records.lag_years = settings.follow_up.lag_years
        findings.stop_if_problems()
        catalogue.warnings, catalogue.notes = findings.warnings, findings.notes
        catalogue.decisions = findings.decisions
        return catalogue

    def _open_tables(self) -> tuple[list[Table], list[Table]]:
        """Return the tables of records, and the other tables in which a column may be."""
        records: dict[Path, Table] = {}
        others: dict[Path, Table] = {}
        for role, path in diagnosis_files(self.settings):
            with self.findings.attempt():
                if role == "diagnoses":
                    records[Path(path).resolve()] = open_records(path, self.settings, self.findings)
                elif role in ("phenotypes", "covariates"):
                    # ingest_phenotypes says how these are written, and whose IDs they hold.
                    others[Path(path).resolve()] = open_people(
                        path, settings=self.settings, findings=Findings()
                    )
        self.findings.stop_if_problems()
        return list(records.values()), [table for path, table in others.items() if path not in records]

    def _disease_columns(self) -> list[tuple[str, str]]:
        """Return (config key, column) for the columns of sex and follow-up, if those keys go together."""
        settings, wanted = self.settings, []
        rules, follow_up = settings.diagnoses or Diagnoses(), settings.follow_up or FollowUp()
        only_dates = replace(rules, date_order="auto", date_order_of={}) == Diagnoses()
        if settings.diagnoses and not rules.files and not (only_dates and settings.survival):
            raise InputError(
                "diagnoses.files is required. Only the order of dates for survival can be set without it."
            )
        if rules.sex:
            wanted.append(("diagnoses.sex.column", rules.sex.column))
        if rules.timing == "incident":
            if not (follow_up.start and follow_up.end):
                raise InputError(
                    "diagnoses.timing is incident, which needs follow_up.start and follow_up.end."
                )
            wanted += follow_up_columns(follow_up)
        elif follow_up.lag_years and not settings.survival:
            raise InputError(
                "follow_up.lag_years applies to times to event, and there is none. Set diagnoses.timing to "
                "incident, or take it out."
            )
        elif replace(follow_up, lag_years=0) != FollowUp():
            but = ", but for its lag_years" * bool(follow_up.lag_years)
            self.findings.warn(f"follow_up is not used{but}, because diagnoses.timing is not incident.")
        return wanted

    def _chosen(self, names: list[str], *, timed: bool) -> list[str]:
        """Return those that are outcomes, or may be exposures. A time to event is one only to be refused."""
        settings = self.settings
        wanted = set(select(settings.outcomes, names)[0])
        if timed:
            wanted.update(map(canonical, as_list(settings.exposures)))
        elif settings.exposures != "all":
            wanted.update(select(settings.exposures, names)[0])
        elif settings.outcomes != "all":
            wanted.update(exposure_names(settings, names))
        return [name for name in names if name in wanted]

    def _question_definitions(self, catalogue: DiagnosisCatalogue, others: list[Table]) -> None:
        assert self.settings.diagnoses is not None
        skipped = {own.name for own in catalogue.skipped}
        for name in self.settings.diagnoses.define:
            if name in skipped:
                self.findings.warn(f"Left out of diagnoses.define, having {NO_CASE}:", name)
            elif name not in catalogue.traits:
                self.findings.warn("Defined in diagnoses.define, but not selected by outcomes:", name)
            elif catalogue.traits[name].facts.person_years and any(name in own.columns for own in others):
                self.findings.warn("The outcome is that of diagnoses.define, and not the column named:", name)

    def _add(self, catalogue: DiagnosisCatalogue, name: str, trait: Trait | None) -> None:
        if name in catalogue.traits:
            raise InputError(f"survival.{name} has the name of a disease of diagnoses. Rename it.")
        if trait:
            catalogue.traits[name] = trait
        else:
            catalogue.skipped.append(Skipped(name, NO_CASE))

    def _add_diseases(self, catalogue: DiagnosisCatalogue, diseases: DiseaseTraits) -> None:
        named = map(canonical, [*as_list(self.settings.outcomes), *as_list(self.settings.exposures)])
        asked = {*(name for name in named if name.startswith(PREFIXES)), *diseases.definitions}
        chosen = self._chosen(diseases.names, timed=diseases.observation is not None)
        without_cases = rare = 0
        # A disease's name is published, and is itself a cell of its cases.
        least = min(self.settings.min_cases, FEW + 1)
        for name, trait in diseases.traits(chosen, self.store):
            without_cases += trait is None
            if name in asked or (trait and (trait.facts.n_cases or 0) >= least):
                self._add(catalogue, name, trait)
            elif trait:
                rare += 1
        if rare:
            (self.findings.warn if rare + without_cases == len(chosen) else self.findings.note)(
                f"{rare:,} of the {len(chosen):,} diseases have fewer than {least} cases. They are left out, "
                "and not named."
            )
        if without_cases:
            (self.findings.warn if without_cases == len(chosen) else self.findings.note)(
                f"{without_cases:,} of the {len(chosen):,} diseases have {NO_CASE}, and are left out."
            )
        kept = [name for name in chosen if name in catalogue.traits]
        outcomes = select(self.settings.outcomes, kept)[0]
        self.findings.decide("Diagnoses", f"{len(outcomes):,} diseases with cases are outcomes")
        diseases.describe_stored(kept)
        catalogue.records = diseases.facts

    def _survival_trait(
        self, name: str, key: str, survival: Survival, columns: PersonColumns
    ) -> Trait | None:
        times, analysed, put = (
            read_times(name, key, survival, columns, self.findings),
            self.roster.analysed,
            self.store.put_array,
        )
        if not times.event[analysed].any():
            self.findings.warn("Left out, since no analysed person has the event:", name)
            return None
        stored = [
            as_events(
                put_cases(self.store, np.flatnonzero(times.event[span]), times.missing[span]),
                put(times.exit[span][times.event[span]]),
                put(times.exit[span]),
                None if times.entry is None else put(times.entry[span]),
            )
            for span in self.roster.spans
        ]
        at_risk = times.exit if times.entry is None else times.exit - times.entry
        facts = TraitFacts(
            binary=True,
            case_level="event",
            n=int((~times.missing[analysed]).sum()),
            label=name,
            n_cases=int(times.event[analysed].sum()),
            person_years=float(at_risk[analysed].sum()),
            definition=times.definition,
        )
        return Trait(facts=facts, values=stored[0], external_values=stored[1] if stored[1:] else None)
