"""Times to event that the user's tables hold ready-made: the config's `survival`."""

import re
from dataclasses import dataclass

import msgspec
import numpy as np
import polars as pl

from screenmr.contracts.disease_settings import Survival
from screenmr.errors import InputError
from screenmr.io.diagnoses.calendar_dates import DAYS_A_YEAR, is_date, read_dates
from screenmr.io.diagnoses.person_columns import Cells, PersonColumns, level
from screenmr.io.diagnoses.record_file import OLDEST
from screenmr.io.findings import Findings
from screenmr.io.tables.table import Table
from screenmr.names import examples

EVENT_WORDS = {"1", "true", "t", "yes", "y", "dead", "died", "death", "deceased", "event", "case"}
CENSORED_WORDS = {"0", "false", "f", "no", "n", "alive", "living", "censored", "control", "no event"}
PER_YEAR = {"years": 1, "months": 12, "weeks": DAYS_A_YEAR / 7, "days": DAYS_A_YEAR}
PATTERN = "{name}"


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
            time, event = (text.replace(PATTERN, stem) for text in (own.time, own.event))
            entry = own.entry and own.entry.replace(PATTERN, stem)
            outcomes[name.replace(PATTERN, stem)] = msgspec.structs.replace(
                own, time=time, event=event, entry=entry
            )
    return outcomes


def survival_columns(name: str, survival: Survival) -> list[tuple[str, str]]:
    """Return (config key, column) for each column that it names."""
    named = {"time": survival.time, "event": survival.event, "entry": survival.entry}
    return [(f"survival.{name}.{key}", column) for key, column in named.items() if column]


def read_times(name: str, survival: Survival, columns: PersonColumns, findings: Findings) -> Times:
    event = _events(name, survival, columns, findings)
    if any(map(is_date, columns.texts(survival.time)[:100])):
        entry, leaves = None, _years_between_dates(name, survival, columns)
        known, start = ~np.isnan(leaves + event), np.zeros(len(event))
    else:
        entry = _numbers(survival.entry, columns) if survival.entry else None
        leaves, start = _numbers(survival.time, columns), np.zeros(len(event)) if entry is None else entry
        known = ~np.isnan(leaves + start + event)
        if entry is not None and _counts_from_entry(
            name, survival, (leaves < entry)[known & (event == 0)], findings
        ):
            leaves = entry + leaves
        if survival.unit is None and (leaves[known] > OLDEST).any():
            findings.warn(
                f"Times of over {OLDEST} were taken as years, which gives wrong person-years but the same "
                "hazard ratios. Set survival.NAME.unit for:",
                name,
            )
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
            f"survival.{name}: nobody has an event or censoring in {survival.event!r} at a time in "
            f"{survival.time!r} that follows entry."
        )
    entered = f", from entry at {survival.entry}" if survival.entry else ""
    definition = f"The event in the column {survival.event}, or censoring, at {survival.time}{entered}."
    findings.decide("Follow-up", f"{name}: {definition}")
    start, leaves = np.where(missing, 0.0, start), np.where(missing, 0.0, leaves)
    return Times((event == 1) & ~missing, missing, None if entry is None else start, leaves, definition)


def _counts_from_entry(name: str, survival: Survival, backwards: np.ndarray, findings: Findings) -> bool:
    """Whether the time is a length of follow-up. On entry's own scale, nobody is censored before entry."""
    if survival.time_from_entry is not None or not len(backwards) or backwards.mean() < 0.25:
        return bool(survival.time_from_entry)
    if backwards.mean() < 0.95:
        raise InputError(
            f"survival.{name}: {backwards.sum():,} people are censored at a {survival.time!r} below their "
            f"{survival.entry!r}, which is impossible on one scale. If the time counts from entry, set "
            f"survival.{name}.time_from_entry to true; to leave those people out, set it to false."
        )
    findings.warn(
        "The time lies below the entry for nearly everyone, so it was taken to count from entry. "
        "survival.NAME.time_from_entry settles it for:",
        name,
    )
    return True


def _events(name: str, survival: Survival, columns: PersonColumns, findings: Findings) -> np.ndarray:
    """Return (n,) 1 for an event, 0 for censoring, or NaN."""
    levels = columns.levels(survival.event)
    if survival.case is not None:
        events = {level(survival.case)}
        if not events <= set(levels):
            raise InputError(
                f"survival.{name}.case is {survival.case!r}, but {survival.event!r} has {examples(levels)}."
            )
    elif levels == ["1", "2"]:
        events = {"2"}
        findings.warn(
            "Of 1 and 2, 2 was taken as the event, as in R. survival.NAME.case settles it for:", name
        )
    elif strange := [
        t for t in columns.texts(survival.event) if level(t) not in EVENT_WORDS | CENSORED_WORDS
    ]:
        raise InputError(
            f"{columns.place(survival.event, strange[0])}: {survival.event!r} has {examples(strange)}, "
            f"where 1 is an event and 0 is censoring. Set survival.{name}.case to the event's value; any "
            "other is then censoring."
        )
    else:
        events = EVENT_WORDS
    return columns.recoded(survival.event, {own: float(own in events) for own in levels})


def _numbers(name: str, columns: PersonColumns) -> np.ndarray:
    codes = [code for code in columns.settings.missing if not isinstance(code, str)]

    def read(cells: Cells, table: Table) -> np.ndarray:
        frame = pl.DataFrame(cells, schema={"cell": pl.String, "line": pl.Int64}, orient="row")
        said = pl.when(~pl.col("cell").str.to_lowercase().is_in(columns.absent)).then("cell")
        numbers = table.numbers(frame.with_columns(said), "cell", name=repr(name)).to_numpy()
        return np.where(np.isin(numbers, codes), np.nan, numbers)

    return columns.values(name, read)


def _years_between_dates(name: str, survival: Survival, columns: PersonColumns) -> np.ndarray:
    if not survival.entry:
        raise InputError(
            f"survival.{name}.time holds dates, so survival.{name}.entry must name the column of the dates "
            "on which follow-up starts."
        )
    start, end = (
        columns.values(column, lambda cells, table: read_dates(cells, table, columns.settings))
        for column in (survival.entry, survival.time)
    )
    start, end = (np.where(np.isfinite(days), days, np.nan) for days in (start, end))
    return (end - start) / DAYS_A_YEAR
