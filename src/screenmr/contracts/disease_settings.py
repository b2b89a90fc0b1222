"""The config's keys about diagnosis records and time to event."""

from typing import Annotated, Literal

from screenmr.contracts.keys import Names, Section, doc


class Sex(Section, kw_only=True):
    column: Annotated[str, doc("The column of sex, in any input table.")]
    male: Annotated[str, doc("Its value for a male.")]


class Diagnoses(Section, kw_only=True):
    files: Annotated[Names, doc("Long tables of records, or tables with UK Biobank's wide fields.")]
    phecodes: Annotated[
        Names | None, doc("A phecode map's files. Without them, outcomes are ICD-10 categories.")
    ] = None
    min_count: Annotated[
        Annotated[int, doc("", ge=1)] | None,
        doc("Distinct dates that make a case. By default 2 where the records can show repeats, else 1."),
    ] = None
    exclusions: Annotated[bool, doc("Whether a related phecode keeps a person from being a control.")] = True
    sex: Annotated[Sex | None, doc("Restricts the phecodes of one sex to it.")] = None
    timing: Annotated[
        Literal["ever", "incident"], doc("`ever` gives binary outcomes, and `incident` times to event.")
    ] = "ever"


class FollowUp(Section, kw_only=True):
    start: Annotated[str, doc("The column of the date on which follow-up starts.")]
    death: Annotated[str | None, doc("The column of the date of death.")] = None
    end: Annotated[str, doc("The date on which follow-up ends, or a column of such dates.")]


class Survival(Section, kw_only=True):
    time: Annotated[str, doc("The column of the time of the event, or of censoring.")]
    event: Annotated[str, doc("The column that tells an event from censoring.")]
    entry: Annotated[str | None, doc("The column of the time of entry, on the same scale.")] = None
