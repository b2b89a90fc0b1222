"""The config's keys about diagnosis records and time to event."""

from typing import Annotated, Literal

from msgspec import field

from screenmr.contracts.keys import Names, Overrides, Section, doc

DateOrder = Literal["day_first", "month_first"]
DAYS_A_YEAR = 365.25
PER_YEAR = {"years": 1, "months": 12, "weeks": DAYS_A_YEAR / 7, "days": DAYS_A_YEAR}


class Sex(Section, kw_only=True):
    column: Annotated[str, doc("The column of sex, in any input table.")]
    male: Annotated[str | None, doc("Its value for a male. Not needed if it holds words.")] = None
    female: Annotated[str | None, doc("Its value for a female, if it has more than two.")] = None


class RecordColumns(Overrides, kw_only=True):
    code: Annotated[Names | None, doc("The ICD codes. A list names all the columns to be read.")] = None
    vocabulary: Annotated[str | None, doc("Whether the code is of ICD-9 or ICD-10.")] = None
    date: Annotated[str | None, doc("The record's date.")] = None
    count: Annotated[str | None, doc("On how many dates the person had the code.")] = None


class Diagnoses(Section, kw_only=True):
    files: Annotated[
        Names | None,
        doc("Long tables of records, or tables with UK Biobank's wide fields. Only date orders need none."),
    ] = None
    rows: Annotated[
        dict[str, Names], doc("A mapping of columns to values. Only the records with one of them are read.")
    ] = {}
    define: Annotated[
        dict[str, Names], doc("Further diseases: a mapping of names to codes and ranges, such as `I20-I25`.")
    ] = {}
    phecodes: Annotated[
        Names | None, doc("A phecode map's files. Without them, outcomes are ICD-10 categories.")
    ] = None
    min_count: Annotated[
        Annotated[int, doc("", ge=1)] | None,
        doc("Distinct dates that make a case. By default 2 where the records can show repeats, else 1."),
    ] = None
    exclusions: Annotated[bool, doc("Whether a related phecode keeps a person from being a control.")] = True
    sex: Annotated[Sex | None, doc("Restricts the diseases of one sex to it.")] = None
    timing: Annotated[
        Literal["ever", "incident"], doc("`ever` gives binary outcomes, and `incident` times to event.")
    ] = "ever"
    columns: Annotated[RecordColumns, doc("The columns of a long table, if they are not recognised.")] = (
        field(default_factory=RecordColumns)
    )
    date_order: Annotated[
        Literal["auto", "day_first", "month_first"],
        doc("`day_first` or `month_first`, for any table in which no date such as 25/03/2015 shows it."),
    ] = "auto"
    date_order_of: Annotated[dict[str, DateOrder], doc("The same for single tables, by their paths.")] = {}


class EndByGroup(Section, kw_only=True):
    column: Annotated[str, doc("The column of each person's centre or region.")]
    dates: Annotated[dict[str, str], doc("A mapping of some of its values to their earlier ends.")]


class FollowUp(Section, kw_only=True):
    start: Annotated[str | None, doc("The column of the date, or of the age, at which follow-up starts.")] = (
        None
    )
    death: Annotated[Names | None, doc("The column of the date of death, or a list of them.")] = None
    end: Annotated[
        Names | None,
        doc("The date on which follow-up ends, a column of such dates, or a list: the earliest counts."),
    ] = None
    end_by: Annotated[EndByGroup | None, doc("For records that stop sooner in some places.")] = None
    birth: Annotated[
        str | None, doc("The column of the date or year of birth. Time is then age, with delayed entry.")
    ] = None
    lag_years: Annotated[
        float, doc("The first years of follow-up, to be left out of every time to event.", ge=0, lt=100)
    ] = 0


class Survival(Section, kw_only=True):
    time: Annotated[str, doc("The column of the time of the event, or of censoring.")]
    event: Annotated[str, doc("The column that tells an event from censoring.")]
    entry: Annotated[str | None, doc("The column of the time of entry, on the same scale.")] = None
    end: Annotated[
        str | None, doc("A column or a date: when those with neither the event nor a `time` are censored.")
    ] = None
    case: Annotated[str | None, doc("The event's value, if it is not 1 or a word such as `yes`.")] = None
    unit: Annotated[
        Literal["years", "months", "weeks", "days"] | None,
        doc("`years`, `months`, `weeks` or `days`. By default, years."),
    ] = None
    time_from_entry: Annotated[
        bool | None, doc("Whether `time` is a length of follow-up, to be added to `entry`.")
    ] = None
