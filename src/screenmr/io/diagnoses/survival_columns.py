"""Times to event that the user's tables hold ready-made: the config's `survival`."""

import re
from dataclasses import dataclass

import msgspec
import numpy as np
import polars as pl

from screenmr.contracts.disease_settings import DAYS_A_YEAR, PER_YEAR, Survival
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.diagnoses.calendar_dates import is_date
from screenmr.io.diagnoses.follow_up import ends_within_lag, fixed_day, in_years, is_fixed
from screenmr.io.diagnoses.person_columns import PersonColumns
from screenmr.io.diagnoses.record_file import OLDEST
from screenmr.io.diagnoses.survival_events import question_events, read_events
from screenmr.io.diagnoses.table_sample import Cells
from screenmr.io.findings import Findings
from screenmr.io.tables.table import Table
from screenmr.names import as_list, canonical, matching

PATTERN = "{name}"
UNKNOWN_TIME = re.compile(r"(9{2,}[789]?|8{3,}|7{3,})(\.9+)?")  # a survey's codes for no answer
ROUNDING = 1e-9  # in years: an entry plus the lag must equal the same time written out


@dataclass
class Times:
    """(n,) arrays. The times are in years, and 0 where the outcome is missing."""

    event: np.ndarray  # bool
    missing: np.ndarray  # bool
    entry: np.ndarray | None
    exit: np.ndarray
    definition: str


def expand(survival: dict[str, Survival], tables: list[Table]) -> dict[str, Survival]:
    """Make an outcome of every `{name}` for which both the time's and the event's column exist."""
    columns = dict.fromkeys(column for table in tables for column in table.columns)
    outcomes = {}
    for name, own in survival.items():
        if PATTERN not in name:
            outcomes[name] = own
            continue
        shape = re.compile("(.+)".join(map(re.escape, own.time.split(PATTERN, 1))))
        stems = [found[1] for column in columns if PATTERN in own.time and (found := shape.fullmatch(column))]
        stems = [stem for stem in stems if own.event.replace(PATTERN, stem) in columns]
        if not stems:
            raise InputError(f"survival.{name}: no pair of columns fits {own.time!r} and {own.event!r}.")
        for stem in stems:
            named = {role: getattr(own, role) for role in ("time", "event", "entry", "end")}
            outcomes[name.replace(PATTERN, stem)] = msgspec.structs.replace(
                own, **{role: text.replace(PATTERN, stem) for role, text in named.items() if text}
            )
    return outcomes


def survival_columns(key: str, survival: Survival) -> list[tuple[str, str]]:
    """Return (config key, column) for each column that it names. `key` is its place in the config."""
    end = None if survival.end and is_fixed(survival.end) else survival.end
    named = {"time": survival.time, "event": survival.event, "entry": survival.entry, "end": end}
    return [(f"{key}.{role}", column) for role, column in named.items() if column]


def read_times(name: str, key: str, survival: Survival, columns: PersonColumns, findings: Findings) -> Times:
    _refuse_unused_settings(name, key, survival, columns.settings)
    event = read_events(name, key, survival, columns)
    dated = _holds_dates(survival.time, columns)
    if dated and not survival.entry:
        raise InputError(
            f"{key}.time holds dates, so {key}.entry must name the column of the dates on which follow-up "
            "starts."
        )
    time = _times(key, "time", survival, columns, dated=dated)
    if survival.end:
        time = np.where(
            np.isnan(time) & (event == 0), _times(key, "end", survival, columns, dated=dated), time
        )
    start = _times(key, "entry", survival, columns, dated=dated) if survival.entry else np.zeros(len(time))
    question_events(name, key, survival, event, time, columns)
    known, delayed = ~np.isnan(time + start + event), bool(survival.entry) and not dated
    if count := int((np.isnan(start) & ~np.isnan(time + event)).sum()):
        say = findings.warn if count > 0.1 * len(start) else findings.note
        say(f"{count:,} people have no entry in {survival.entry!r}, and are left out of:", name)
    if dated:
        start, leaves = np.zeros(len(time)), (time - start) / DAYS_A_YEAR
    else:
        _question_longest(name, survival, time, findings)
        from_entry = delayed and _counts_from_entry(
            name, key, survival, (time < start)[known & (event == 0)], findings
        )
        leaves = start + time if from_entry else time
        _question_unit(name, key, survival, leaves[known], columns)
        per_year = PER_YEAR[survival.unit or "years"]
        start, leaves = start / per_year, leaves / per_year
    early = known & (leaves <= start)
    if count := int((early & (event == 1)).sum()):
        findings.warn(f"{count:,} people have the event at or before entry, and are left out of:", name)
    if count := int((early & (event == 0)).sum()):
        findings.warn(f"{count:,} people are censored at or before entry, and are left out of:", name)
    if count := int((~known & (event == 1)).sum()):
        findings.warn(f"{count:,} people have the event but no time, and are left out of:", name)
    missing = ~known | early
    if missing[columns.roster.analysed].all():
        raise InputError(
            f"{key}: nobody has an event or censoring in {survival.event!r} at a time in "
            f"{survival.time!r} that follows entry."
        )
    entered = f", from entry at {survival.entry}" if survival.entry else ""
    definition = f"The event in the column {survival.event}, or censoring, at {survival.time}{entered}."
    if survival.end:
        definition += f" People with neither the event nor a time are censored at {survival.end}."
    if lag := _lag(columns.settings):
        missing |= ends_within_lag(
            ~missing & (leaves <= start + lag + ROUNDING), ~missing, lag, columns, name
        )
        start, leaves = (start + lag, leaves) if delayed else (start, leaves - lag)
        definition += f" Follow-up starts {in_years(lag)} after entry."
    findings.decide("Follow-up", f"{name}: {definition}")
    start, leaves = np.where(missing, 0.0, start), np.where(missing, 0.0, leaves)
    return Times((event == 1) & ~missing, missing, start if delayed else None, leaves, definition)


def _lag(settings: Config) -> float:
    return settings.follow_up.lag_years if settings.follow_up else 0


def _refuse_unused_settings(name: str, key: str, survival: Survival, settings: Config) -> None:
    """Of a column's `traits`, a time or an event takes only the missing codes."""
    for column in map(canonical, (survival.time, survival.event)):
        own = settings.traits.get(column)
        as_exposure = any(matching(pattern, [column]) for pattern in as_list(settings.exposures))
        if own is None or (column != name and (as_exposure or column in as_list(settings.outcomes))):
            continue
        for setting in ("case", "recode", "levels", "transform"):
            if getattr(own, setting) not in (None, "none", [], {}):
                raise InputError(
                    f"traits.{column}.{setting} does not apply to the time or the event of {key}. Take it "
                    f"out. {key}.case gives the event's value, and {key}.unit the time's unit."
                )


def _question_unit(
    name: str, key: str, survival: Survival, times: np.ndarray, columns: PersonColumns
) -> None:
    named = re.search(r"(?<![a-z])(day|week|month)s?(?![a-z])", survival.time.lower())
    if survival.unit or not (named or (times > OLDEST).any()):
        return
    which = "Times in a column named after days, weeks or months" if named else f"Times of over {OLDEST}"
    if _lag(columns.settings):
        raise InputError(f"{key}: {which} are hardly years. Set {key}.unit, which follow_up.lag_years needs.")
    columns.findings.warn(
        f"{which} were taken as years, which gives wrong person-years but the same hazard ratios. Set "
        "survival.NAME.unit for:",
        name,
    )


def _question_longest(name: str, survival: Survival, time: np.ndarray, findings: Findings) -> None:
    longest = np.unique(time[~np.isnan(time)])[-2:]
    if len(longest) == 2 and UNKNOWN_TIME.fullmatch(f"{longest[1]:.15g}") and longest[1] > 1.5 * longest[0]:
        findings.warn(
            "The longest time is a number such as 999 or 9999, far from all others, and was read as a time. "
            f"If it is a code for an unknown one, list it under traits.{survival.time}.missing, for:",
            name,
        )


def _counts_from_entry(
    name: str, key: str, survival: Survival, backwards: np.ndarray, findings: Findings
) -> bool:
    """Whether the time is a length of follow-up. On entry's own scale, nobody is censored before entry."""
    if survival.time_from_entry is not None or not len(backwards) or backwards.mean() < 0.25:
        return bool(survival.time_from_entry)
    if backwards.mean() < 0.95:
        raise InputError(
            f"{key}: {backwards.sum():,} people are censored at a {survival.time!r} below their "
            f"{survival.entry!r}, which is impossible on one scale. If the time counts from entry, set "
            f"{key}.time_from_entry to true; to leave those people out, set it to false."
        )
    findings.warn(
        "The time lies below the entry for nearly everyone, so it was taken to count from entry. "
        "survival.NAME.time_from_entry settles it for:",
        name,
    )
    return True


def _holds_dates(column: str, columns: PersonColumns) -> bool:
    return any(map(is_date, columns.texts(column)[:100]))


def _times(key: str, role: str, survival: Survival, columns: PersonColumns, *, dated: bool) -> np.ndarray:
    """Return (n,) the `time`, `entry` or `end`, as days or in the file's unit. NaN where it is missing."""
    name = getattr(survival, role)
    fixed = role == "end" and is_fixed(name)
    if not dated and (fixed or _holds_dates(name, columns)):
        remedy = (
            "Take it out if the time counts from entry." if role == "entry" else "Name a column of times."
        )
        raise InputError(f"{key}.{role} gives dates, but {survival.time!r} holds numbers. {remedy}")
    if fixed:
        return np.full(columns.roster.n, fixed_day(f"{key}.end", name))
    if dated:
        days = columns.values(name, columns.calendar.days)
        return np.where(np.isfinite(days), days, np.nan)

    def read(cells: Cells, table: Table) -> np.ndarray:
        frame = pl.DataFrame(cells, schema={"cell": pl.String, "line": pl.Int64}, orient="row")
        return table.numbers(frame, "cell", name=repr(name)).to_numpy()

    return columns.values(name, read)
