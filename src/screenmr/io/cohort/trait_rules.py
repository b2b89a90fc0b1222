"""What the config and the trait table say about each column."""

from collections.abc import Sequence
from typing import Any

from msgspec import to_builtins

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.tables.layout import column_key
from screenmr.io.tables.table import Table, unless_missing
from screenmr.names import canonical, matching, suggestion

NAME_COLUMNS = ("trait", "name", "column", "phenotype")
DESCRIPTIONS = {"label": ("label", "description"), "unit": ("unit", "units"), "category": ("category",)}


def trait_rules(names: Sequence[str], settings: Config, findings: Findings) -> dict[str, dict[str, Any]]:
    """Return each column's rules: the trait table's, then those of globs in order, then its own.

    Later rules replace earlier ones, except that missing codes add up.
    """
    rules: dict[str, dict[str, Any]] = {name: {"own_missing": [], "not_missing": []} for name in names}
    if settings.trait_table:
        with findings.attempt():
            for name, description in _read_descriptions(
                settings.trait_table, settings, names, findings
            ).items():
                rules[name] |= description
    for pattern, given in sorted(to_builtins(settings.traits).items(), key=lambda item: item[0] in rules):
        chosen = [pattern] if pattern in rules else matching(pattern, names)
        if not chosen:
            findings.problems.append(f"traits: no column is named {pattern!r}.{suggestion(pattern, names)}")
        for name in chosen:
            rule = rules[name]
            rule["own_missing"] += given.get("missing", [])
            rule["not_missing"] += given.get("not_missing", [])
            rule |= {key: value for key, value in given.items() if not key.endswith("missing")}
    for rule in rules.values():
        codes = [*settings.missing, *rule["own_missing"]]
        rule["missing"] = [code for code in codes if code not in rule["not_missing"]]
    return rules


def _read_descriptions(
    path: str, settings: Config, names: Sequence[str], findings: Findings
) -> dict[str, dict[str, str]]:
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
    frame = table.read(columns).with_columns(unless_missing(key) for key in columns if key != "trait")
    descriptions: dict[str, dict[str, str]] = {}
    known = set(names)
    for row in frame.drop_nulls("trait").iter_rows(named=True):
        name = canonical(row["trait"])
        description = {key: row[key] for key in DESCRIPTIONS if row.get(key)}
        if name not in known:
            findings.note(f"{table.path} describes traits that are in no phenotype file:", name)
        elif descriptions.setdefault(name, description) != description:
            raise InputError(f"{table.place(row['line'])}: {name!r} is described twice. Keep one row.")
    return descriptions
