"""Read a config, check it against the schema, and fill in the defaults."""

import codecs
import math
import os
import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import msgspec

from screenmr.contracts.analysis_settings import PRESETS
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.gwas.listing import with_any_outcome
from screenmr.io.instruments.listing import with_any_exposure
from screenmr.io.yaml_text import read_yaml
from screenmr.key_schema import Rule, keys, kinds_of, schema
from screenmr.names import canonical, nearest, quoted, suggestion

Raw = dict[str, Any]  # a config as it was written, not yet checked

NUMBER = re.compile(r"[+-]?(\d[\d_]{0,30}\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
SPELLINGS = {"standardize": "standardise", "inverse-normal": "inverse_normal", "same-strand": "same_strand"}
KINDS = {
    "string": "text",
    "array": "a list",
    "object": "a mapping of keys to values",
    "number": "a number",
    "integer": "a whole number",
    "boolean": "true or false",
}
BOUNDS = {
    "minimum": "at least",
    "maximum": "at most",
    "exclusiveMinimum": "above",
    "exclusiveMaximum": "below",
}
PATH_KEYS = (
    *("genotypes", "phenotypes", "instruments", "external", "keep", "remove", "external_samples"),
    *("trait_table", "dictionary", "truth", "output", "work", "outcome_gwas", "screen.pairs"),
    *("covariates.file", "kinship.file", "diagnoses.files", "diagnoses.phecodes", "cis.genes"),
)
FILESETS = ({"bed", "bim", "fam"}, {"pgen", "pvar", "psam"}, {"bgen", "sample"}, {"bgen"})


def read_config(path: str | Path) -> Raw:
    """Return what the file sets, and no more. A value is a number only where the schema wants one."""
    raw = read_yaml(path)
    if not isinstance(raw, dict):
        raise InputError(f"{path} has no `key: value` lines. `screenmr init DIR` writes a config to edit.")
    return _coerce(_spelled_out(raw), schema())


def resolve_config(raw: Mapping[str, Any], *, source: str = "the config") -> Config:
    """Return a checked copy with every default filled in, or raise InputError with every problem."""
    from jsonschema import Draft202012Validator

    config = _coerce(_spelled_out(dict(raw)), schema())
    errors = list(Draft202012Validator(schema()).iter_errors(config))
    problems = [problem for error in errors for problem in _explain(error)]
    broken = {error.path[0] for error in errors if error.path}
    config = {key: value for key, value in config.items() if key not in broken}
    for key, rule in schema()["properties"].items():
        if "short_for" in rule and isinstance(config.get(key), str):
            config[key] = {rule["short_for"]: config[key]}
    for key, value in PRESETS[config.get("preset", "paper")].items():
        section, name = _place(config, key, create=True)
        section.setdefault(name, value)
    config = _with_defaults(config, schema())
    for key in PATH_KEYS:
        section, name = _place(config, key)
        if name in section:
            section[name] = _expand_home(section[name])
    config["work"] = config["work"] or default_work(config["output"])
    problems += _conflicts(config, broken)
    if problems:
        raise InputError(*(f"{source}: {problem}" for problem in dict.fromkeys(problems)))
    return msgspec.convert(config, Config)


def _spelled_out(raw: Raw) -> Raw:
    raw = with_any_outcome(with_any_exposure(raw))
    if str(raw.get("coloc")).lower() in BOOLEANS:
        return raw | {"coloc": {} if BOOLEANS[str(raw["coloc"]).lower()] else None}
    return raw


def default_work(output: str) -> str:
    """Return a folder beside the output, and outside any folder of results that holds the output."""
    path = Path(os.path.normpath(output))
    for folder in reversed(path.parents):
        above_us = Path.cwd().is_relative_to(os.path.abspath(folder))  # noqa: PTH100 - links stay links
        if not above_us and (folder.name == "results" or (folder / "pairs.tsv").exists()):
            return "-".join([str(folder), *path.relative_to(folder).parts]) + ".work"
    return f"{path}.work"


def _place(config: Raw, key: str, *, create: bool = False) -> tuple[Raw, str]:
    """Return the mapping in which a dotted key stands, and its name there."""
    parent, _, name = key.rpartition(".")
    if not parent:
        return config, name
    return (config.setdefault(parent, {}) if create else config.get(parent) or {}), name


def load_config(path: str | Path) -> Config:
    return resolve_config(read_config(path), source=str(path))


def _coerce(value: Any, rule: Any) -> Any:
    """Give each value the type that its place in the schema asks for, where nothing is lost by it."""
    if not isinstance(rule, dict):
        return value
    kinds = kinds_of(rule)
    if isinstance(value, Mapping):
        known, other = rule.get("properties", {}), rule.get("additionalProperties")
        return {canonical(str(key)): _coerce(item, known.get(key, other)) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_coerce(item, rule.get("items")) for item in value]
    if value is None:
        return {} if kinds == ["object"] else [] if kinds == ["array"] else None
    if kinds == ["array"]:
        return [_coerce(value, rule["items"])]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str):
        word = value.strip().lower().replace("\u2212", "-").replace("\u2013", "-")  # a minus from print
        if {"number", "integer"} & set(kinds) and NUMBER.fullmatch(word):
            value = float(word.replace("_", ""))
        elif "boolean" in kinds:
            return BOOLEANS.get(word, value)
        elif SPELLINGS.get(word, word) in rule.get("enum", ()):
            return SPELLINGS.get(word, word)
    if isinstance(value, float) and {"number", "integer"} & set(kinds):
        if not math.isfinite(value):
            return str(value)  # so that the schema refuses it
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if isinstance(value, bool) and {"string", "number"} <= set(kinds) and "pattern" not in rule:
        return str(value).lower()  # a cell's value, which YAML took for a boolean
    if type(value) is int and "string" in kinds and "number" not in kinds:
        return str(value)
    return value


def _with_defaults(value: Any, rule: Rule) -> Any:
    if not isinstance(value, dict) or "properties" not in rule:
        return value
    return {
        key: _with_defaults(value[key] if key in value else deepcopy(child["default"]), child)
        for key, child in rule["properties"].items()
        if key in value or "default" in child
    }


def _expand_home(value: Any) -> Any:
    if isinstance(value, dict):
        return {
            key: item if key in ("columns", "rows") else _expand_home(item) for key, item in value.items()
        }
    if isinstance(value, list):
        return [_expand_home(item) for item in value]
    return os.path.expanduser(value) if isinstance(value, str) else value  # noqa: PTH111 - Path would respell the rest


def _explain(error: Any) -> list[str]:
    place = ".".join(f"item {part + 1}" if isinstance(part, int) else part for part in error.path)
    rule, limit, value = error.validator, error.validator_value, error.instance
    if rule == "additionalProperties":
        known = list(error.schema["properties"])
        return [_unknown_key(place, key, known) for key in value if key not in known]
    if rule == "required":
        return [f"{place}{'.' * bool(place)}{key} is required." for key in limit if key not in value]
    if rule == "enum":
        return [f"{place} must be one of {', '.join(limit)}, not {quoted(value)}."]
    if rule in BOUNDS:
        return [f"{place} must be {BOUNDS[rule]} {limit}, not {value}."]
    if rule == "pattern":
        return [f"{place} must be a number or estimate, not {quoted(value)}."]
    if rule != "type" or value is None:
        return [f"{place} is empty. Give it a value, or leave it out."]
    if "enum" in error.schema:
        return []
    kinds, hint = kinds_of(error.schema), ""
    if "string" in kinds and not isinstance(value, dict | list):
        hint = " Put it in quotes."
    elif isinstance(value, str) and NUMBER.fullmatch(value.replace(",", ".")):
        hint = " Write numbers with a decimal point and no thousands separator."
    wanted = " or ".join(KINDS[kind] for kind in kinds if kind != "null")
    return [f"{place} must be {wanted}, not {quoted(value)}.{hint}"]


def _unknown_key(place: str, key: str, known: list[str]) -> str:
    elsewhere = [path for path, _ in keys(schema()) if path.rsplit(".", 1)[-1] == key]
    if elsewhere and not nearest(key, known):
        hint = f" Did you mean {' or '.join(elsewhere)}? Check the indentation."
    else:
        hint = suggestion(key, known) or f" The keys here are {', '.join(known)}."
    return f"unknown key {quoted(f'{place}.{key}' if place else key)}.{hint}"


def _conflicts(config: Raw, broken: set[str]) -> Iterator[str]:
    sources = {"external", "external_samples"}
    if config["test"]["method"] == "decorrelated" and not any(config[s] or s in broken for s in sources):
        yield "test.method is decorrelated, which needs external or external_samples. Set one, or use auto."
    if config["screen"]["pairs"] and config["test"]["method"] == "decorrelated":
        yield "screen.pairs leaves no screen to correct for, so test.method cannot be decorrelated. Use auto."
    covariates = config["covariates"]
    if covariates and not covariates["file"] and covariates["columns"] == "all":
        yield "covariates needs a file, or the columns to take from the phenotype files."
    yield from _faulty_conditions(config)
    genotypes = config.get("genotypes")
    if isinstance(genotypes, dict) and set(genotypes) not in FILESETS:
        yield "genotypes must name bed, bim and fam, or pgen, pvar and psam, or bgen and sample."
    mappings = {"instrument_columns": config["instrument_columns"]}
    for key in (key for key in ("instruments", "outcome_gwas") if isinstance(config.get(key), dict)):
        files = {name: one for name, one in config[key].items() if isinstance(one, dict)}
        mappings |= {f"{key}.{name}.columns": one.get("columns", {}) for name, one in files.items()}
    for key, mapping in mappings.items():
        if {"beta", "odds_ratio"} <= set(mapping):
            yield f"{key} names both beta and odds_ratio. Keep one."
    incident = config["diagnoses"] and config["diagnoses"]["timing"] == "incident"
    if incident and not config["follow_up"] and "follow_up" not in broken:
        yield "diagnoses.timing is incident, which needs follow_up with its start and end."
    if config["encoding"] != "auto":
        try:
            "a".encode(codecs.lookup(config["encoding"]).name)
        except (LookupError, ValueError):
            yield f"encoding {quoted(config['encoding'])} is unknown. Examples: utf-8, cp1252, shift_jis."
    output, work = (Path(os.path.abspath(config[key])) for key in ("output", "work"))  # noqa: PTH100
    if work.is_relative_to(output) or output.is_relative_to(work):
        yield "output and work must be separate folders, neither in the other: work holds individual data."


def _faulty_conditions(config: Raw) -> Iterator[str]:
    for name, limits in config["keep_if"].items():
        if not isinstance(limits, dict):
            continue
        if ("contains" in limits) == bool({"min", "max"} & set(limits)):
            yield f"keep_if.{name} needs the values to keep, or min or max, or else contains."
        elif limits.get("min", -math.inf) > limits.get("max", math.inf):
            yield f"keep_if.{name}.min is above its max, which nobody can meet."
    for name, trait in config["traits"].items():
        for pair in (("value", "contains"), ("divide", "add")) if "treated" in trait else ():
            if sum(key in trait["treated"] for key in pair) != 1:
                yield f"traits.{name}.treated needs either {pair[0]} or {pair[1]}."
