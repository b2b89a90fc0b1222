"""Refuse a setting under `traits` that was given and not applied, where that could change a result."""

from collections.abc import Iterator

from msgspec.structs import astuple

from screenmr.contracts.settings import Config
from screenmr.io.cohort.cohort_tables import CohortTables
from screenmr.names import as_list, examples, matching, suggestion

KEYS = ("case", "missing", "recode", "levels", "transform", "treated")
IN_THE_TABLE = "Make the change in the table, or take the key out."


def unapplied_settings(tables: CohortTables) -> Iterator[str]:
    """Yield a problem for each, once the columns are read. A glob may match some that it does not suit."""
    settings = tables.settings
    for pattern, given in settings.traits.items():
        keys = [key for key in KEYS if getattr(given, key) not in (None, [], {}, "none")]
        if pattern in tables.rules:
            faults = {key: _why_not(pattern, key, tables) for key in keys}
            yield from (
                f"traits.{pattern}.{key} cannot be applied, since {pattern!r} {fault}"
                for key, fault in faults.items()
                if fault
            )
        elif (settings.diagnoses or settings.survival) and not matching(pattern, tables.rules):
            if settings.diagnoses and matching(pattern, _follow_up_names(settings)):
                keys = [key for key in keys if key != "missing"]  # of a column among the records
            if keys := keys + ["type"] * (given.type == "skip"):
                yield (
                    f"traits.{pattern}: {examples(keys)} cannot be applied, since no column of the "
                    f"phenotypes or covariates has that name.{suggestion(pattern, tables.rules)} A disease "
                    "or a time to event takes only label, unit and category; outcomes chooses among them."
                )


def _why_not(name: str, key: str, tables: CohortTables) -> str | None:
    if key == "missing":
        return None
    if key == "recode" and name in tables.timing.baseline:
        return f"is read as it stands by survival or follow_up. {IN_THE_TABLE}"
    if any(source.name == name for source in tables.covariates):
        return (
            f"is a covariate, and those are not transformed. {IN_THE_TABLE}" if key == "transform" else None
        )
    if tables.cluster and name == tables.cluster.name:
        return f"is the cluster label. {IN_THE_TABLE}"
    if name in tables.timing.columns | tables.timing.outcomes and name not in tables.decisions:
        # The reader of times to event answers for the other keys of a time or an event.
        unused = key == "treated" or (key == "transform" and name in tables.timing.baseline)
        return f"is a time or an event of follow-up. {IN_THE_TABLE}" if unused else None
    if key in ("transform", "treated") and name in tables.skipped and tables.rules[name].type != "skip":
        return f"is skipped ({tables.skipped[name]}). Give it levels or recode, or take the key out."
    return None


def _follow_up_names(settings: Config) -> list[str]:
    """Return all that the config says of times, events and sex, and so the names of their columns."""
    sections = [
        *settings.survival.values(),
        settings.follow_up,
        settings.diagnoses and settings.diagnoses.sex,
    ]
    values = (value for section in sections if section for value in astuple(section))
    return [name for value in values if isinstance(value, str | list) for name in as_list(value)]
