"""When each person's follow-up starts and ends, and which records fall outside it."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from screenmr.contracts.disease_settings import DAYS_A_YEAR, FollowUp
from screenmr.errors import InputError
from screenmr.io.diagnoses.calendar_dates import PLACEHOLDER, is_date, iso_day
from screenmr.io.diagnoses.diagnosis_records import Records
from screenmr.io.diagnoses.person_columns import PersonColumns, level
from screenmr.io.diagnoses.record_file import PLACEHOLDER_DAY, TICKS_A_YEAR, age_of, read_ages
from screenmr.io.diagnoses.table_sample import Cells
from screenmr.io.findings import Findings
from screenmr.io.tables.table import Table
from screenmr.names import as_list, examples, suggestion


@dataclass
class Observation:
    """(n,) arrays in the records' days. A person is at risk on (start, end], and `start` follows any lag."""

    start: np.ndarray
    end: np.ndarray
    death: np.ndarray  # NaN for the living
    origin: np.ndarray | None  # the day of birth, if time is age; else time runs from `start`
    unobserved: np.ndarray  # bool: those who have no follow-up
    ages: bool  # whether the days are really parts of a year of age

    def years(self, days: np.ndarray, people: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the times of these people's days, on the model's scale; 0 for the unobserved."""
        origin = (self.start if self.origin is None else self.origin)[people]
        with np.errstate(invalid="ignore"):
            years = (days - origin) / (TICKS_A_YEAR if self.ages else DAYS_A_YEAR)
        return np.where(self.unobserved[people], 0.0, years)

    @cached_property
    def entry(self) -> np.ndarray:
        return self.years(self.start)

    @cached_property
    def exit(self) -> np.ndarray:
        return self.years(self.end)


def follow_up_columns(follow_up: FollowUp) -> list[tuple[str, str]]:
    """Return (config key, column) for each column that it names."""
    named = {
        "start": follow_up.start,
        "death": follow_up.death,
        "end": [name for name in as_list(follow_up.end) if not is_fixed(name)],
        "birth": follow_up.birth,
        "end_by.column": follow_up.end_by.column if follow_up.end_by else None,
    }
    return [(f"follow_up.{key}", name) for key, names in named.items() for name in as_list(names)]


def is_fixed(end: str) -> bool:
    """Whether the config gives a date here, and not a column."""
    return is_date(end) or re.fullmatch(r"\d+[-/]\d+[-/]\d+", end) is not None


def fixed_day(key: str, text: str) -> float:
    try:
        return iso_day(text)
    except ValueError:
        raise InputError(f"{key}: {text!r} is not a date written as 2022-10-31.") from None


def observe(follow_up: FollowUp, columns: PersonColumns, findings: Findings) -> Observation:
    assert follow_up.start is not None
    starts, n, settings = columns.texts(follow_up.start), columns.roster.n, columns.settings
    ages = bool(starts) and not np.isnan([age_of(text) for text in starts[:100]]).any()

    def read(cells: Cells, table: Table) -> np.ndarray:
        if ages:
            return np.rint(read_ages(cells, table, settings) * TICKS_A_YEAR)
        return columns.calendar.days(cells, table)

    def earliest(days: list[np.ndarray]) -> np.ndarray:
        return np.fmin.reduce([np.full(n, np.nan), *days])

    if ages and (follow_up.birth or follow_up.end_by or any(map(is_fixed, as_list(follow_up.end)))):
        raise InputError(
            f"follow_up.start: {follow_up.start!r} holds ages, so follow_up.end must name a column of ages, "
            "with no birth and no end_by."
        )
    start = columns.values(follow_up.start, read)
    death = earliest([columns.values(name, read, earliest=True) for name in as_list(follow_up.death)])
    ends = [
        np.full(n, fixed_day("follow_up.end", name)) if is_fixed(name) else columns.values(name, read)
        for name in as_list(follow_up.end)
    ]
    ends = [np.where(days == PLACEHOLDER, np.nan, days) for days in ends]
    end = earliest([*ends, death, *_ends_by_group(follow_up, columns)])
    origin = np.zeros(n) if ages else _births(follow_up.birth, columns) if follow_up.birth else None

    faults = {
        f"have no start of follow-up in {follow_up.start!r}": ~np.isfinite(start),
        "died on a date that is a placeholder (if it means alive, list it under missing)": death
        == PLACEHOLDER,
        "have no end of follow-up": ~np.isfinite(end),
        "died before their follow-up starts, which is impossible": death < start,
        "have an end of follow-up before its start, which is impossible": end < start,
        "have follow-up that ends on the day it starts": end == start,
    }
    if origin is not None and not ages:
        faults[f"have no date of birth in {follow_up.birth!r}"] = ~np.isfinite(origin)
        faults["were born after their follow-up starts, which is impossible"] = origin > start
    unobserved, said = np.zeros(n, bool), []
    for fault, people in faults.items():
        if count := int((people & ~unobserved).sum()):
            said.append(f"{count:,} people {fault}")
        unobserved |= people
    if unobserved[columns.roster.analysed].all():
        raise InputError(f"follow_up leaves nobody at risk: {'; '.join(said)}. Check its start and its end.")
    for text in said:
        findings.warn(f"{text}. They are left out of every incident disease.")
    if follow_up.lag_years:
        start = start + follow_up.lag_years * (TICKS_A_YEAR if ages else DAYS_A_YEAR)
        unobserved |= ends_within_lag(~unobserved & (end <= start), ~unobserved, follow_up.lag_years, columns)
    if not follow_up.death and all(map(is_fixed, as_list(follow_up.end))):
        findings.warn("follow_up.death is not set, so people who died are taken to be at risk to the end.")
    scale = "age" if origin is not None else "years since the start"
    ending = ", ".join([*as_list(follow_up.end), *as_list(follow_up.death)])
    lag = f"{in_years(follow_up.lag_years)} after " * bool(follow_up.lag_years)
    findings.decide("Follow-up", f"from {lag}{follow_up.start} to the earliest of {ending}; time is {scale}")
    return Observation(start, end, death, origin, unobserved, ages)


def in_years(lag: float) -> str:
    return f"{lag:g} year{'s' * (lag != 1)}"


def ends_within_lag(
    short: np.ndarray, followed: np.ndarray, lag: float, columns: PersonColumns, name: str | None = None
) -> np.ndarray:
    """Count the `short` among the `followed`, and return them. `name` is that of a ready-made time."""
    if (short | ~followed)[columns.roster.analysed].all():
        raise InputError(
            f"follow_up.lag_years leaves nobody at risk{f' of {name!r}' * bool(name)}: no follow-up is "
            f"longer than {in_years(lag)}. Shorten it."
        )
    if short.any():
        columns.findings.note(
            f"{short.sum():,} people are followed for no more than the lag of {in_years(lag)}, and are left "
            f"out of{':' if name else ' every incident disease.'}",
            name,
        )
    return short


def _ends_by_group(follow_up: FollowUp, columns: PersonColumns) -> list[np.ndarray]:
    if follow_up.end_by is None:
        return []
    name, dates = follow_up.end_by.column, follow_up.end_by.dates
    levels = columns.levels(name)
    if unknown := [value for value in dates if level(value) not in levels]:
        raise InputError(
            f"follow_up.end_by.dates: {examples(unknown)} is no value of {name!r}."
            + (suggestion(unknown[0], columns.texts(name)) or f" It has {examples(columns.texts(name))}.")
        )
    return [
        columns.recoded(
            name, {level(v): fixed_day("follow_up.end_by.dates", day) for v, day in dates.items()}
        )
    ]


def _births(name: str, columns: PersonColumns) -> np.ndarray:
    """A year alone, as in UK Biobank's field 34, stands for its middle."""

    def read(cells: Cells, table: Table) -> np.ndarray:
        dated = [(re.sub(r"^(\d{4})(\.0)?$", r"\1-07-01", text), line) for text, line in cells]
        return columns.calendar.days(dated, table)

    return columns.values(name, read)


def end_records(records: Records, observation: Observation, findings: Findings) -> None:
    """Take out the records from after each person's follow-up, and say how many there were."""
    dated = records.day[records.day > PLACEHOLDER_DAY]
    last_end = observation.end[~observation.unobserved].max()
    if len(dated) and not observation.ages and last_end - dated.max() > 2 * DAYS_A_YEAR:
        findings.warn(
            "Follow-up ends more than two years after the last diagnosis record. If the records stop sooner, "
            "person-years are overstated: set follow_up.end to the date up to which they are complete."
        )
    if observation.origin is not None and not observation.ages:
        unborn = (records.day > PLACEHOLDER_DAY) & (
            records.day < observation.origin[records.person] - DAYS_A_YEAR
        )
        if unborn.any():
            findings.warn(
                f"{unborn.sum():,} diagnosis records are dated over a year before birth, which is "
                "impossible. They count as prevalent."
            )
    late = records.day > np.where(observation.unobserved, np.inf, observation.end)[records.person]
    after_death = records.day[late] > observation.death[records.person[late]]
    if after_death.any():
        people = len(np.unique(records.person[late][after_death]))
        findings.warn(
            f"{after_death.sum():,} diagnosis records of {people:,} people are dated after their death, "
            "which is impossible. They do not count, and those people are censored at death."
        )
    if not after_death.all():
        findings.note(
            f"{(~after_death).sum():,} diagnosis records follow the end of follow-up, and do not count."
        )
    if late.any():
        records.keep(~late)
