"""Read a config, check it against the schema, and fill in the defaults."""

import codecs
import math
import os
import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from screenmr.bundle import bundled
from screenmr.errors import InputError
from screenmr.io.yaml_text import LOADER, read_yaml
from screenmr.names import canonical, nearest, quoted, suggestion

Config = dict[str, Any]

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
    *("trait_table", "truth", "output", "work"),
)


@cache
def schema() -> Config:
    return yaml.load(bundled("workflow/schemas/config.schema.yaml").read_bytes(), Loader=LOADER)


def read_config(path: str | Path) -> Config:
    """Return what the file sets, and no more. A value is a number only where the schema wants one."""
    raw = read_yaml(path)
    if not isinstance(raw, dict):
        raise InputError(f"{path} has no `key: value` lines. `screenmr init DIR` writes a config to edit.")
    return _coerce(raw, schema())


def resolve_config(raw: Mapping[str, Any], *, source: str = "the config") -> Config:
    """Return a checked copy with every default filled in, or raise InputError with every problem."""
    from jsonschema import Draft202012Validator

    config = _coerce(dict(raw), schema())
    errors = list(Draft202012Validator(schema()).iter_errors(config))
    problems = [problem for error in errors for problem in _explain(error)]
    broken = {error.path[0] for error in errors if error.path}
    config = {key: value for key, value in config.items() if key not in broken}
    if isinstance(config.get("covariates"), str):
        config["covariates"] = {"file": config["covariates"]}
    config = _with_defaults(config, schema())
    for key in set(PATH_KEYS) & set(config):
        config[key] = _expand_home(config[key])
    if config["covariates"]:
        config["covariates"]["file"] = _expand_home(config["covariates"]["file"])
    config["work"] = config["work"] or os.path.normpath(config["output"]) + ".work"
    problems += _conflicts(config, broken)
    if problems:
        raise InputError(*(f"{source}: {problem}" for problem in dict.fromkeys(problems)))
    return config


def load_config(path: str | Path) -> Config:
    return resolve_config(read_config(path), source=str(path))


def _coerce(value: Any, rule: Any) -> Any:
    """Give each value the type that its place in the schema asks for, where nothing is lost by it."""
    if not isinstance(rule, dict):
        return value
    kinds = _kinds(rule)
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
        word = value.strip().lower()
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
    if type(value) is int and "string" in kinds and "number" not in kinds:
        return str(value)
    return value


def _kinds(rule: Config) -> list[str]:
    return [rule["type"]] if isinstance(rule["type"], str) else rule["type"]


def _with_defaults(value: Any, rule: Config) -> Any:
    if not isinstance(value, dict) or "properties" not in rule:
        return value
    return {
        key: _with_defaults(value[key] if key in value else deepcopy(child["default"]), child)
        for key, child in rule["properties"].items()
        if key in value or "default" in child
    }


def _expand_home(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _expand_home(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_expand_home(item) for item in value]
    return os.path.expanduser(value) if value else value  # noqa: PTH111 - Path would respell the rest


def key_paths(rule: Config, prefix: str = "") -> Iterator[str]:
    """Yield the dotted name of every key; `NAME` stands for a trait's."""
    for key, child in rule.get("properties", {}).items():
        yield prefix + key
        yield from key_paths(child, f"{prefix}{key}.")
    if isinstance(rule.get("additionalProperties"), dict):
        yield from key_paths(rule["additionalProperties"], f"{prefix}NAME.")


def _explain(error: Any) -> list[str]:
    place = ".".join(f"item {part + 1}" if isinstance(part, int) else part for part in error.path)
    rule, limit, value = error.validator, error.validator_value, error.instance
    if rule == "additionalProperties":
        known = list(error.schema["properties"])
        return [_unknown_key(place, key, known) for key in value if key not in known]
    if rule == "required":
        return [f"{key} is required." for key in limit if key not in value]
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
    kinds, hint = _kinds(error.schema), ""
    if "string" in kinds and not isinstance(value, dict | list):
        hint = " Put it in quotes."
    elif isinstance(value, str) and NUMBER.fullmatch(value.replace(",", ".")):
        hint = " Write numbers with a decimal point and no thousands separator."
    wanted = " or ".join(KINDS[kind] for kind in kinds if kind != "null")
    return [f"{place} must be {wanted}, not {quoted(value)}.{hint}"]


def _unknown_key(place: str, key: str, known: list[str]) -> str:
    elsewhere = [path for path in key_paths(schema()) if path.rsplit(".", 1)[-1] == key]
    if elsewhere and not nearest(key, known):
        hint = f" Did you mean {' or '.join(elsewhere)}? Check the indentation."
    else:
        hint = suggestion(key, known) or f" The keys here are {', '.join(known)}."
    return f"unknown key {quoted(f'{place}.{key}' if place else key)}.{hint}"


def _conflicts(config: Config, broken: set[str]) -> Iterator[str]:
    sources = {"external", "external_samples"}
    if config["test"]["method"] == "decorrelated" and not any(config[s] or s in broken for s in sources):
        yield "test.method is decorrelated, which needs external or external_samples. Set one, or use auto."
    covariates = config["covariates"]
    if covariates and not covariates["file"] and covariates["columns"] == "all":
        yield "covariates needs a file, or the columns to take from the phenotype files."
    genotypes = config.get("genotypes")
    if isinstance(genotypes, dict) and set(genotypes) not in (
        {"bed", "bim", "fam"},
        {"pgen", "pvar", "psam"},
    ):
        yield "genotypes must name bed, bim and fam, or pgen, pvar and psam."
    if {"beta", "odds_ratio"} <= set(config["instrument_columns"]):
        yield "instrument_columns names both beta and odds_ratio. Keep one."
    if config["encoding"] != "auto":
        try:
            "a".encode(codecs.lookup(config["encoding"]).name)
        except (LookupError, ValueError):
            yield f"encoding {quoted(config['encoding'])} is unknown. Examples: utf-8, cp1252, shift_jis."
    output, work = (Path(os.path.abspath(config[key])) for key in ("output", "work"))  # noqa: PTH100
    if work.is_relative_to(output) or output.is_relative_to(work):
        yield "output and work must be separate folders, neither in the other: work holds individual data."
