"""The files and outcomes that `outcome_gwas` names. Runs while planning: keep it light."""

from collections.abc import Iterator, Mapping
from typing import Any

from screenmr.contracts.fitting import ModelName
from screenmr.contracts.gwas_effects import OutcomeGwas
from screenmr.contracts.instrument_files import ANY
from screenmr.contracts.reading import Trait
from screenmr.contracts.settings import Config
from screenmr.contracts.variant_settings import GwasSource
from screenmr.errors import InputError
from screenmr.io.instruments import patterns
from screenmr.names import as_list, examples, suggestion

OUTCOME = "{outcome}"


def with_any_outcome(config: dict[str, Any]) -> dict[str, Any]:
    """Spell out `outcome_gwas: {file: PATTERN, chain: ...}`, which gives settings to a pattern."""
    given = config.get("outcome_gwas")
    if isinstance(given, dict) and "file" in given and set(given) <= set(GwasSource.__struct_fields__):
        return config | {"outcome_gwas": {ANY: given}}
    return config


def gwas_files(settings: Config) -> list[str]:
    """Return every file that may be read, whatever the outcomes."""
    files = []
    for _, options in _entries(settings):
        files += [path for file in as_list(options.file) for path in _candidates(file)]
        files += as_list(options.chain)
    return list(dict.fromkeys(files))


def listed_gwas(
    settings: Config, models: Mapping[str, ModelName], traits: Mapping[str, Trait], files: list[str]
) -> tuple[list[OutcomeGwas], list[str]]:
    """Return the GWAS of each outcome in `models` that has one among the `files`, and any warnings."""
    found, warnings, known = {}, list[str](), set(files)
    entries = dict(_entries(settings))
    for name, options in entries.items():
        if name != ANY and name not in traits:
            raise InputError(
                f"outcome_gwas names {name!r}, which is not an outcome of this scan: a pair is screened in "
                f"the cohort, so it needs the outcome there too.{suggestion(name, models)} Correct or "
                "remove it."
            )
        paths: dict[str, list[str]] = {}
        for file in as_list(options.file):
            own = [path for path in _candidates(file) if path in known]
            if OUTCOME not in file:
                paths.setdefault(name, []).extend(_of_one_study(name, own, file))
                continue
            matches = _matches(file, own, *((list(traits), warnings) if name == ANY else ([name], [])))
            # An outcome's own entry overrules a pattern.
            for outcome in {one.trait for one in matches if name != ANY or one.trait not in entries}:
                own = [one.path for one in matches if one.trait == outcome]
                paths.setdefault(outcome, []).extend(_of_one_study(outcome, own, file))
        for outcome, own in sorted(paths.items()):
            if outcome in models:
                facts = traits[outcome].facts
                found[outcome] = OutcomeGwas(
                    outcome=outcome,
                    entry=name,
                    paths=own,
                    options=options,
                    model=models[outcome],
                    binary=facts.binary,
                    sd=facts.sd,
                )
            else:
                warnings.append(f"The GWAS of {outcome!r} is not read, since no pair has that outcome.")
    return [found[name] for name in sorted(found)], warnings


def _of_one_study(outcome: str, paths: list[str], pattern: str) -> list[str]:
    """Return the files that a pattern gives one outcome, which must be one study's chromosomes."""
    pattern = pattern.replace(OUTCOME, patterns.EXPOSURE)
    if len({patterns.chromosome_of(path, pattern)[1] for path in paths}) > 1:
        raise InputError(
            f"outcome_gwas gives {outcome!r} files that differ in more than their chromosome: "
            f"{examples(paths, 3, width=160)}. Narrow the pattern, write {{chrom}} in it, or list that "
            "outcome's files in an entry of its own."
        )
    return paths


def _entries(settings: Config) -> Iterator[tuple[str, GwasSource]]:
    given = {ANY: settings.outcome_gwas} if isinstance(settings.outcome_gwas, str) else settings.outcome_gwas
    for name, value in (given or {}).items():
        options = value if isinstance(value, GwasSource) else GwasSource(file=value)
        if name == ANY and not all(OUTCOME in file for file in as_list(options.file)):
            raise InputError(
                f"outcome_gwas does not say which outcome {as_list(options.file)[0]} is for. Write "
                f"outcome_gwas: {{OUTCOME: FILE}}, or a pattern with {OUTCOME}."
            )
        yield name, options


def _candidates(file: str) -> list[str]:
    pattern = file.replace(OUTCOME, patterns.EXPOSURE)
    if not patterns.is_pattern(pattern):
        return [file]
    if not (paths := patterns.candidates(pattern)):
        raise InputError(f"outcome_gwas: no file fits {file}. A * stands for part of one name, not for a /.")
    return paths


def _matches(file: str, paths: list[str], traits: list[str], warnings: list[str]) -> list[patterns.Match]:
    try:
        matches = patterns.match_traits(file.replace(OUTCOME, patterns.EXPOSURE), paths, traits)
    except InputError as error:
        raise InputError(*(as_said_of_a_gwas(problem) for problem in error.problems)) from None
    if not matches:
        raise InputError(
            f"outcome_gwas: in no file of {file} is {OUTCOME} the name of an outcome. The files are "
            f"{examples(paths, 3, width=160)}, and the traits {examples(traits)}."
        )
    if others := sorted(set(paths) - {one.path for one in matches}):
        warnings.append(
            f"{len(others):,} of the {len(paths):,} files of {file} name no outcome, and are unread: "
            f"{examples(others, 10, width=160)}."
        )
    return matches


def as_said_of_a_gwas(message: str) -> str:
    """Return a message of the instruments' readers with this key's settings in place of theirs."""
    for theirs, ours in (
        (" (for every file, instrument_columns)", ""),
        (" or instrument_columns", ""),
        ("instruments.NAME.", "outcome_gwas.NAME."),
        ("instrument_columns.", "outcome_gwas.NAME.columns."),
        ("instruments: in ", "outcome_gwas: in "),
        (patterns.EXPOSURE, OUTCOME),
    ):
        message = message.replace(theirs, ours)
    return message
