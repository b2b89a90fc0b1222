"""What the files' own descriptions, the trait table and the config say about each column."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from msgspec import convert

from screenmr.contracts.keys import Code
from screenmr.contracts.settings import Config
from screenmr.contracts.trait_settings import TraitSettings, Treated
from screenmr.errors import InputError
from screenmr.io.cohort.cells import value_of
from screenmr.io.findings import Findings
from screenmr.io.tables.layout import column_key
from screenmr.io.tables.numbers import MISSING
from screenmr.io.tables.table import Table, unless_missing
from screenmr.names import canonical, examples, matching, suggestion

NAME_COLUMNS = ("trait", "name", "column", "phenotype")
DESCRIPTIONS = {"label": ("label", "description"), "unit": ("unit", "units"), "category": ("category",)}


@dataclass
class Rule:
    """The keys of `traits.NAME`, and below them what the files say."""

    type: str = "auto"
    case: str | None = None
    missing: list[Code] = field(default_factory=list)  # the column's own, and those of every column
    own_missing: list[Code] = field(default_factory=list)
    not_missing: list[Code] = field(default_factory=list)
    recode: dict[str, float] = field(default_factory=dict)
    own_recode: list[str] = field(default_factory=list)  # keys given under its exact name, so expected in it
    levels: list[str] = field(default_factory=list)
    treated: Treated | None = None
    transform: str | None = None
    label: str | None = None
    unit: str | None = None
    category: str | None = None

    biobank: bool = False  # a field of UK Biobank, whose labels are known
    kind: str | None = None  # as in a dictionary's Field
    coding: dict[float, str] = field(default_factory=dict)
    categorical: bool = False
    unfit: str | None = None  # why it is no trait, unless the config says how to read it

    @property
    def reason_to_skip(self) -> str | None:
        if self.type == "skip":
            return "its type is skip"
        return None if self.type != "auto" or self.case or self.levels or self.own_recode else self.unfit


def complete_rules(
    rules: Mapping[str, Rule], settings: Config, findings: Findings
) -> dict[str, TraitSettings]:
    """Add to each column's rule the trait table's, then those of globs in order, then its own.

    Later rules replace earlier ones, except that missing codes and `recode` add up. Return the trait
    table's descriptions of what is no column, if that may be a disease.
    """
    others: dict[str, TraitSettings] = {}
    if settings.trait_table:
        with findings.attempt():
            others = _describe(rules, settings.trait_table, settings, findings)
    for pattern, given in sorted(settings.traits.items(), key=lambda item: item[0] in rules):
        chosen = [pattern] if pattern in rules else matching(pattern, rules)
        if not chosen and not (settings.diagnoses or settings.survival):
            findings.problems.append(f"traits: no column is named {pattern!r}.{suggestion(pattern, rules)}")
        findings.problems += [f"traits.{pattern}: {fault}" for fault in _faults(given)]
        for name in chosen:
            _apply(given, rules[name], exact=name == pattern)
    for rule in rules.values():
        real = set(map(value_of, rule.not_missing))
        codes = [*settings.missing, *rule.missing, *rule.own_missing]
        rule.missing = [code for code in codes if value_of(code) not in real]
    return others


def _apply(given: TraitSettings, rule: Rule, *, exact: bool) -> None:
    rule.own_missing = rule.own_missing + given.missing
    rule.not_missing = rule.not_missing + given.not_missing
    rule.recode = rule.recode | given.recode
    rule.own_recode = list(given.recode) if exact else []
    for key in ("type", "case", "levels", "treated", "transform", "label", "unit", "category"):
        if getattr(given, key) not in (None, []):
            setattr(rule, key, getattr(given, key))


def _faults(given: TraitSettings) -> list[str]:
    values = [value_of(value) for value in (*given.levels, *given.recode)]
    faults = {
        "case makes a trait binary, but its type is continuous. Keep one.": given.type == "continuous"
        and given.case is not None,
        "levels needs at least two, from the lowest.": len(given.levels) == 1,
        "a value is given twice under levels and recode. Keep one.": len(set(values)) < len(values),
        "an empty cell, NA and the like are always missing. Write the number in the table instead.": any(
            value.strip().lower() in MISSING for value in (*given.levels, *given.recode)
        ),
    }
    return [fault for fault, found in faults.items() if found]


def _describe(
    rules: Mapping[str, Rule], path: str, settings: Config, findings: Findings
) -> dict[str, TraitSettings]:
    keys = {key for aliases in DESCRIPTIONS.values() for key in aliases}
    table = Table(
        path,
        settings=settings,
        findings=findings,
        recognise=lambda fields: all(
            set(map(column_key, fields)) & set(wanted) for wanted in (NAME_COLUMNS, keys)
        ),
        expected="trait, and any of label, unit and category",
    )
    found = {key: table.find(*aliases) for key, aliases in {"trait": NAME_COLUMNS, **DESCRIPTIONS}.items()}
    columns = {key: name for key, name in found.items() if name}
    findings.decide(path, f"{table.format}: descriptions of traits, from {examples(columns.values())}")
    frame = table.read(columns).with_columns(unless_missing(key) for key in columns if key != "trait")
    descriptions: dict[str, dict[str, str]] = {}
    for row in frame.drop_nulls("trait").iter_rows(named=True):
        name = canonical(row["trait"])
        description = {key: row[key] for key in DESCRIPTIONS if row.get(key)}
        if descriptions.setdefault(name, description) != description and name in rules:
            raise InputError(f"{table.place(row['line'])}: {name!r} is described twice. Keep one row.")
    given = {name: convert(description, TraitSettings) for name, description in descriptions.items()}
    for name in given.keys() & rules.keys() - settings.survival.keys():
        _apply(given.pop(name), rules[name], exact=False)
    if given and not (settings.diagnoses or settings.survival):
        # Given the wrong file, these would be people's names, so only `screenmr check` shows them.
        findings.note(f"{len(given):,} rows of {path} describe traits that are in no phenotype file.")
        findings.decide(path, f"in no phenotype file: {examples(given, 20)}")
        return {}
    return given
