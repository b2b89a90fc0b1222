"""Turn the config's `diagnoses` into stored outcomes, and say how each was defined."""

from collections.abc import Iterator

import numpy as np

from screenmr.contracts.diagnosis_catalogue import RecordFacts
from screenmr.contracts.disease_settings import DAYS_A_YEAR
from screenmr.contracts.reading import Trait, TraitFacts
from screenmr.contracts.settings import Config
from screenmr.contracts.stored import Cases, Events
from screenmr.errors import InputError
from screenmr.io.cohort.ukb.dictionary import Dictionary
from screenmr.io.diagnoses import icd
from screenmr.io.diagnoses.calendar_dates import year_of
from screenmr.io.diagnoses.defined_diseases import defined_diseases, read_definitions
from screenmr.io.diagnoses.diagnosis_records import read_records
from screenmr.io.diagnoses.disease_codes import Disease, icd10_categories, phecodes, report_unmatched
from screenmr.io.diagnoses.disease_status import Classifier, Status
from screenmr.io.diagnoses.follow_up import end_records, in_years, observe
from screenmr.io.diagnoses.person_columns import PersonColumns
from screenmr.io.diagnoses.phecode_map import PhecodeMap, read_map
from screenmr.io.diagnoses.sex_restriction import read_sex, restricts
from screenmr.io.findings import Findings
from screenmr.io.tables.table import Table
from screenmr.names import as_list
from screenmr.progress import progress
from screenmr.store import Store
from screenmr.trait_store import put_cases


class DiseaseTraits:
    """Reads the records at once. `names` are the diseases that they can define."""

    def __init__(
        self, settings: Config, tables: list[Table], columns: PersonColumns, findings: Findings
    ) -> None:
        assert settings.diagnoses is not None
        self.rules, self.roster, self.findings = settings.diagnoses, columns.roster, findings
        # What is quick to read comes first, so that a slip in it is reported at once.
        self.map, self.observation, male = PhecodeMap(), None, None
        with findings.attempt():
            self.definitions = read_definitions(self.rules.define)
        with findings.attempt():
            self.map = read_map(as_list(self.rules.phecodes), settings, findings)
        with findings.attempt():
            male = read_sex(columns, self.rules.sex) if self.rules.sex else None
        with findings.attempt():
            if settings.follow_up and self.rules.timing == "incident":
                self.observation = observe(settings.follow_up, columns, findings)
        findings.stop_if_problems()
        ages = bool(self.observation and self.observation.ages)
        self.records = read_records(
            tables,
            settings,
            self.roster,
            columns.calendar,
            findings,
            ages=ages,
            mapped_icd9=self.map.codes.get(icd.ICD9, {}),
        )
        if not len(self.records.code):
            raise InputError(
                f"{', '.join(table.path for table in tables)} has no code of an analysed person."
            )
        self.min_count = self.rules.min_count or (2 if self.records.repeats else 1)
        self.facts = RecordFacts(min_count=self.min_count, records=len(self.records.code))
        self.lag = settings.follow_up.lag_years if settings.follow_up and self.observation else 0
        self.diseases = self._define(columns.dictionary)
        self.names = list(self.diseases)
        self._count_people_without_records()
        self._question_count()
        if male is not None:
            self.facts.sex_restricted = restricts(male, self.map, self.diseases, self.records, findings)
        if self.observation:
            end_records(self.records, self.observation, findings)
            self._describe_follow_up()
        self.classifier = Classifier(
            self.records,
            self.diseases,
            n=self.roster.n,
            min_count=self.min_count,
            male=male,
            observation=self.observation,
        )

    def _define(self, dictionary: Dictionary) -> dict[str, Disease]:
        records, facts = self.records, self.facts
        ready_made = any(code.vocabulary == icd.PHECODE for code in records.codes)
        if self.rules.phecodes and not self.map.codes and not ready_made:
            raise InputError(
                f"diagnoses.phecodes: none of {', '.join(as_list(self.rules.phecodes))} maps ICD codes to "
                "phecodes. Add the map itself."
            )
        diseases = {} if self.map.codes else icd10_categories(records, dictionary)
        codings = ["ICD-10 categories"] * bool(diseases)
        if self.map.codes or ready_made:
            made = phecodes(records, self.map, self.findings)
            codings += sorted(
                {f"phecodes {'1.2' if name[len('phecode_')].isdigit() else 'X'}" for name in made}
            )
            diseases |= made
        diseases |= defined_diseases(self.definitions, records, diseases, self.findings)
        facts.coding = " and ".join(codings) or "lists of codes"
        facts.unmatched_records = report_unmatched(records, diseases, bool(self.map.codes), self.findings)
        if not self.rules.exclusions:
            for disease in diseases.values():
                disease.related = []
        elif "1.2" in facts.coding and self.rules.phecodes and not self.map.related:
            self.findings.warn(
                "The phecode map lists no exclusions, so people with a related disease are controls. Add its "
                "table of exclusions to diagnoses.phecodes, or set diagnoses.exclusions to false."
            )
        facts.exclusions = any(disease.related for disease in diseases.values())
        return diseases

    def _count_people_without_records(self) -> None:
        recorded = np.bincount(self.records.person, minlength=self.roster.n) > 0
        counts = [int((~recorded[span]).sum()) for span in self.roster.spans]
        self.facts.people_without_records = counts[0]
        for count, group, who in zip(counts, self.roster.groups, ("analysed", "external"), strict=False):
            if count:
                self.findings.warn(
                    f"{count:,} of the {len(group):,} {who} people have no diagnosis record at all, and are "
                    "controls for every disease. If their records were never linked, list them under remove."
                )

    def _question_count(self) -> None:
        records = self.records
        self.findings.decide(
            "Diagnoses",
            f"{len(records.code):,} records make {self.facts.coding}; min_count {self.min_count}; "
            f"timing {self.rules.timing}",
        )
        if self.min_count > 1 and not records.shows_a_repeat():
            self.findings.warn(
                f"A case needs records on {self.min_count} dates, but nobody has one code on two, as when "
                "only first diagnoses are given. Most cases are then left out: set diagnoses.min_count to 1."
            )
        elif self.min_count > 1 and records.wide and self.rules.min_count is None:
            self.findings.warn(
                "A case needs records on 2 dates, but UK Biobank's fields give only a code's first, so "
                "people known from those alone are mostly left out. diagnoses.min_count settles it."
            )

    def _describe_follow_up(self) -> None:
        observation = self.observation
        assert observation is not None
        seen = np.flatnonzero(~observation.unobserved[self.roster.analysed])
        self.facts.median_years = float(np.median((observation.exit - observation.entry)[seen]))
        if not observation.ages:
            self.facts.first_year = year_of(round(observation.start[seen].min() - self.lag * DAYS_A_YEAR))
            self.facts.last_year = year_of(observation.end[seen].max())

    def describe_stored(self, names: list[str]) -> None:
        """Record the definitions of the diseases that are kept, and question the controls of any."""
        self.facts.defined = {name: str(own) for name, own in self.definitions.items() if name in names}
        of_one_sex = [name for name in names if self.diseases[name].male_only is not None]
        if of_one_sex and not self.rules.sex:
            self.findings.warn(
                f"{len(of_one_sex):,} diseases are of one sex, but have controls of both. Set diagnoses.sex."
            )

    def traits(self, names: list[str], store: Store) -> Iterator[tuple[str, Trait | None]]:
        """Store each disease. One with no case among the analysed samples gives None."""
        observation, analysed = self.observation, self.roster.analysed
        prevalent = doubtful = 0
        if observation:
            years = (observation.exit - observation.entry)[analysed]
            delayed = observation.origin is not None
            shared = [
                (
                    store.put_array(observation.exit[span]),
                    store.put_array(observation.entry[span]) if delayed else None,
                )
                for span in self.roster.spans
            ]
        for name in progress(names, "Diseases stored"):
            disease = self.diseases[name]
            status = self.classifier.status(name) if disease.codes else None
            if status is None or not (n_cases := int((status.cases < analysed.stop).sum())):
                yield name, None
                continue
            doubtful += int((status.doubtful < analysed.stop).sum())
            stored = [_put_status(store, status, span) for span in self.roster.spans]
            facts = TraitFacts(
                binary=True,
                case_level="case",
                n=int(analysed.stop - np.count_nonzero(status.missing[analysed])),
                label=disease.label,
                category=disease.category,
                n_cases=n_cases,
                definition=self._definition(disease),
            )
            if observation:
                times = observation.years(status.days, status.cases)
                cut_short = (observation.exit[status.cases] - times)[:n_cases].sum()
                facts.person_years = float(years @ ~status.missing[analysed] - cut_short)
                prevalent += int((status.prevalent < analysed.stop).sum())
                stored = [
                    as_events(cases, store.put_array(times[_within(status.cases, span)]), leaves, entry)
                    for cases, span, (leaves, entry) in zip(stored, self.roster.spans, shared, strict=True)
                ]
            yield (
                name,
                Trait(facts=facts, values=stored[0], external_values=stored[1] if stored[1:] else None),
            )
        if doubtful:
            self.findings.note(
                f"{doubtful:,} people, summed over the diseases, have its codes on fewer than "
                f"{self.min_count} dates, and are neither cases nor controls."
            )
        if prevalent:
            who = "prevalent cases" + " and cases within the lag" * bool(self.lag)
            self.findings.note(
                f"{prevalent:,} {who}, summed over the diseases, are left out of their disease."
            )

    def _definition(self, disease: Disease) -> str:
        several = self.min_count > 1
        rule = f"{disease.made_of} on at least {self.min_count} dates" if several else disease.made_of
        left_out = ["with such a code on fewer dates"] * several
        if self.observation:
            scale = "years since its start" if self.observation.origin is None else "age"
            text = f"An event is {rule} during follow-up, dated by the first record; time is {scale}."
            if self.lag:
                text += f" Follow-up starts {in_years(self.lag)} after baseline."
            left_out.append("with such a code from before follow-up or of unknown date")
        else:
            text = f"A case has {rule}."
        left_out += ["who are not cases but have a related phecode"] * bool(disease.related)
        if left_out:
            text += f" Left out are people {', and those '.join(left_out)}."
        if self.facts.sex_restricted and disease.male_only is not None:
            text += f" {'Males' if disease.male_only else 'Females'} only."
        return text


def as_events(cases: Cases, times: str, leaves: str, entry: str | None) -> Events:
    return Events(n=cases.n, cases=cases.cases, missing=cases.missing, times=times, exit=leaves, entry=entry)


def _within(people: np.ndarray, span: slice) -> np.ndarray:
    return (people >= span.start) & (people < span.stop)


def _put_status(store: Store, status: Status, span: slice) -> Cases:
    return put_cases(store, status.cases[_within(status.cases, span)] - span.start, status.missing[span])
