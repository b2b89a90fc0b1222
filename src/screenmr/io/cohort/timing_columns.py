"""Find the columns from which times to event are made. They are no ordinary outcomes."""

from contextlib import suppress
from typing import NamedTuple

from screenmr.contracts.disease_settings import Survival
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.cohort.numeric_columns import DATE
from screenmr.io.cohort.ukb.field_names import same_field
from screenmr.io.tables.table import Table
from screenmr.names import as_list, canonical


class Timing(NamedTuple):
    outcomes: set[str]  # the names of the `survival` outcomes, which replace any column so named
    columns: set[str]
    baseline: set[str]  # those of the columns that may well be covariates, such as the age at entry


def timing_columns(settings: Config, tables: list[Table]) -> Timing:
    if not (settings.survival or settings.follow_up):
        return Timing(set(), set(), set())
    from screenmr.io.diagnoses.survival_columns import expand

    survival: dict[str, Survival] = {}
    for name, own in settings.survival.items():
        with suppress(InputError):  # a pattern's columns may be among the diagnoses' files
            survival |= expand({name: own}, tables)
    later = [name for own in survival.values() for name in (own.time, own.event, own.end) if name]
    first = [own.entry for own in survival.values()]
    if follow_up := settings.follow_up:
        later += [*as_list(follow_up.death), *as_list(follow_up.end)]
        first += [follow_up.start, follow_up.birth, follow_up.end_by.column if follow_up.end_by else None]
    names = {name for table in tables for name in table.columns}

    def found(given: list[str]) -> set[str]:
        wanted = set(map(canonical, given))
        return wanted & names | {column for name in wanted - names for column in same_field(name, names)}

    baseline = found([name for name in first if name])
    dates = {
        name
        for table in tables
        for row in table.layout.rows
        for name, cell in zip(table.columns, row, strict=False)
        if name in baseline and DATE.fullmatch(cell)
    }
    return Timing(set(survival), baseline | found(later), baseline - dates - found(later))
