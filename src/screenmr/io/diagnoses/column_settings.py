"""The part of the config's `traits` that bears on diseases. Runs while planning: keep it light."""

from fnmatch import fnmatchcase

from msgspec.structs import replace

from screenmr.contracts.settings import Config
from screenmr.contracts.trait_settings import TraitSettings
from screenmr.names import as_list, canonical


def rules_for_follow_up(config: Config) -> dict[str, TraitSettings]:
    """Return the rules that may be of a column of time, event or sex, and how they read its values.

    Any other rule, and any label, can then change without the records being read again.
    """
    named = [name for own in config.survival.values() for name in (own.time, own.event, own.entry, own.end)]
    if follow_up := config.follow_up:
        named += [follow_up.start, follow_up.birth, follow_up.end_by.column if follow_up.end_by else None]
        named += [*as_list(follow_up.death), *as_list(follow_up.end)]
    if config.diagnoses and config.diagnoses.sex:
        named.append(config.diagnoses.sex.column)
    columns = [canonical(name) for name in named if name]

    def concerns(pattern: str) -> bool:
        return any(
            pattern == column
            or fnmatchcase(column, pattern)
            or ("{name}" in column and fnmatchcase(pattern, column.replace("{name}", "*")))
            for column in columns
        )

    rules = {
        pattern: replace(own, type=None, label=None, unit=None, category=None)
        for pattern, own in config.traits.items()
        if concerns(pattern)
    }
    return {pattern: own for pattern, own in rules.items() if own != TraitSettings()}
