"""Tell events from censoring in a ready-made time to event, and question what cannot be right."""

import re

import numpy as np

from screenmr.contracts.disease_settings import Survival
from screenmr.errors import InputError
from screenmr.io.diagnoses.person_columns import PersonColumns, level
from screenmr.io.findings import Findings
from screenmr.names import examples

# A flag's meaning depends on its column's name. The other words mean themselves.
SET, UNSET = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
EVENT_WORDS = SET | {"dead", "died", "death", "deceased", "event", "case"}
CENSORED_WORDS = UNSET | {"alive", "living", "censored", "control", "no event"}
# CNSR is the clinical trials' flag, 1 for censoring. Many a column called `cens` has 1 for the event, and so
# may one called `dead_or_alive`.
MARKS_CENSORING = re.compile(r"(?<![a-z])(cnsr|(is)?censored|(is)?alive|survived|no.?event|free$)(?![a-z])")
MAY_MARK_CENSORING = re.compile(r"cnsr|(?<![a-z])cens(?![a-z])|(?<!un)censor|zensiert|censur|alive|survivor")
MAY_MARK_EVENT = re.compile(r"dead|died|death|(?<![a-z])(not|or)(?![a-z])|event\W?\d")
MOST_EMPTY = 0.1  # of the censored, the share that may lack a time with only a note
PILE = 10  # people at the very last time, from which it is taken for the end of the study


def read_events(name: str, key: str, survival: Survival, columns: PersonColumns) -> np.ndarray:
    """Return (n,) 1 for an event, 0 for censoring, or NaN. `key` is the outcome's place in the config."""
    levels, findings = columns.levels(survival.event), columns.findings
    if survival.case is not None:
        events = {level(survival.case)}
        if not events <= set(levels):
            raise InputError(
                f"{key}.case is {survival.case!r}, but {survival.event!r} has {examples(levels)}."
            )
    elif levels == ["1", "2"]:
        events = {"2"}
        findings.warn(f"Of 1 and 2, 2 was taken as the event, as in R. {key}.case settles it for:", name)
    elif strange := [
        t for t in columns.texts(survival.event) if level(t) not in EVENT_WORDS | CENSORED_WORDS
    ]:
        raise InputError(
            f"{columns.place(survival.event, strange[0])}: {survival.event!r} has {examples(strange)}, "
            f"where 1 is an event and 0 is censoring. Set {key}.case to the event's value; any other is then "
            f"censoring, unless it is listed under traits.{survival.event}.missing."
        )
    else:
        events = EVENT_WORDS
        if levels and set(levels) <= SET | UNSET:
            _question_name(name, key, survival.event, levels, findings)
    return columns.recoded(survival.event, {own: float(own in events) for own in levels})


def _question_name(name: str, key: str, column: str, levels: list[str], findings: Findings) -> None:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", column).lower()
    on, off = (min(set(levels) & own, default=digit) for own, digit in ((SET, "1"), (UNSET, "0")))
    remedy = f"Set {key}.case to {off} if {on} means censored, or to {on} if it means the event"
    outright = MARKS_CENSORING.search(words)
    if outright and not MAY_MARK_EVENT.search(words):
        raise InputError(f"{key}.event: {column!r} is named like a flag of censoring. {remedy}.")
    if outright or MAY_MARK_CENSORING.search(words):
        findings.warn(
            f"The column of events is named like a flag of censoring, but {on} was taken as the event. "
            f"{remedy}, for:",
            name,
        )


def question_events(
    name: str, key: str, survival: Survival, event: np.ndarray, time: np.ndarray, columns: PersonColumns
) -> None:
    """Account for the people with an empty cell. The arrays are NaN there; `time` is as the file has it."""
    timed, censored, findings = ~np.isnan(time), event == 0, columns.findings
    untimed, unmarked = int((censored & ~timed).sum()), int((np.isnan(event) & timed).sum())
    known, nobody = timed & ~np.isnan(event), not (censored & timed).any()
    no_time = f"{untimed:,} people without the event have no time in {survival.time!r}"
    give_time = f"They need a time of censoring: give its column or date in {key}.end"
    if not known.any():
        return
    if nobody and untimed:
        raise InputError(f"{key}: {no_time}, so nobody is censored. {give_time}.")
    if untimed > MOST_EMPTY * censored.sum():
        findings.warn(f"{no_time}, and are left out, which overstates the rate. {give_time}, for:", name)
    elif untimed:
        findings.note(f"{no_time}, and are left out of:", name)
    if nobody:
        findings.warn(
            "Nobody is censored: everyone with a time has the event. "
            + f"{unmarked:,} people with an empty cell for it are left out. " * bool(unmarked)
            + "Give those without the event a 0, and the end of their follow-up as the time, for:",
            name,
        )
    elif 2 * (known.sum() + untimed) < (columns.listed(survival.time) | columns.listed(survival.event)).sum():
        findings.warn(
            "Over half of the people have an empty cell for the time or the event, and are left out. If that "
            "means no event, write 0 and the end of their follow-up, for:",
            name,
        )
    elif unmarked:
        findings.note("People with a time but an empty cell for the event are left out of:", name)
    last = event[known & (time == time[known].max())]
    if survival.case is None and not nobody and len(last) >= PILE and last.all():
        findings.warn(
            "Many people share the very last time, and all have the event, though those who reach the end of "
            f"a study are censored. If the column marks censoring, set {key}.case, for:",
            name,
        )
