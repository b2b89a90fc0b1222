"""The JSON schema of the config, derived from its declared type."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import msgspec
from msgspec import inspect as types

from screenmr.contracts.keys import Overrides
from screenmr.contracts.settings import REQUIRED, Config

Rule = dict[str, Any]  # a piece of JSON schema

_SIMPLE = {types.BoolType: "boolean", types.NoneType: "null"}
_BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}


@cache
def schema() -> Rule:
    rule = _rule(types.type_info(Config))
    rule["required"] = list(REQUIRED)
    for key in REQUIRED:
        del rule["properties"][key]["default"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | rule


def kinds_of(rule: Rule) -> list[str]:
    return [rule["type"]] if isinstance(rule["type"], str) else rule["type"]


def keys(rule: Rule, prefix: str = "") -> Iterator[tuple[str, Rule]]:
    """Yield the dotted name and the rule of every key; `NAME` stands for a name of the user's."""
    for key, child in rule.get("properties", {}).items():
        yield prefix + key, child
        if "like" not in child:
            yield from keys(child, f"{prefix}{key}.")
    if isinstance(rule.get("additionalProperties"), dict):
        yield from keys(rule["additionalProperties"], f"{prefix}NAME.")


def _rule(kind: types.Type) -> Rule:
    match kind:
        case types.Metadata():
            about = {key: text for key, text in (kind.extra_json_schema or {}).items() if text}
            rule = _rule(kind.type) | about | (kind.extra or {})
            if rule.pop("may_be_empty", False):
                del rule["minItems"]
            return rule
        case types.UnionType():
            return _union([_rule(one) for one in kind.types])
        case types.StrType():
            return {"type": "string", "minLength": 1}
        case types.IntType() | types.FloatType():
            bounds = {
                name: limit for key, name in _BOUNDS.items() if (limit := getattr(kind, key)) is not None
            }
            return {"type": "integer" if isinstance(kind, types.IntType) else "number"} | bounds
        case types.LiteralType():
            return {"type": "string", "enum": list(kind.values)}
        case types.ListType():
            return {"type": "array", "items": _rule(kind.item_type)}
        case types.DictType():
            return {"type": "object", "additionalProperties": _rule(kind.value_type)}
        case types.StructType():
            return _section(kind)
    return {"type": _SIMPLE[type(kind)]}


def _union(rules: list[Rule]) -> Rule:
    kinds = [kind for rule in rules for kind in kinds_of(rule)]
    merged = {key: value for rule in rules for key, value in rule.items()}
    merged["type"] = [kind for kind in kinds if kind != "integer" or "number" not in kinds]
    if "number" in kinds:
        merged.pop("minLength", None)
        if "enum" in merged:
            merged["pattern"] = f"^({'|'.join(merged.pop('enum'))})$"
    if "array" in kinds:
        merged["minItems"] = 1
    if isinstance(merged.get("additionalProperties"), dict):
        merged["minProperties"] = 1
    return merged


def _section(kind: types.StructType) -> Rule:
    properties = {}
    for field in kind.fields:
        rule = properties[field.name] = _rule(field.type)
        if "short_for" in rule:
            rule["type"] = ["string", *kinds_of(rule)]
        if issubclass(kind.cls, Overrides):
            rule["type"] = [one for one in kinds_of(rule) if one != "null"]
        elif not field.required:
            default = field.default_factory() if field.default is msgspec.NODEFAULT else field.default
            rule["default"] = {} if isinstance(default, msgspec.Struct) else default
    required = [field.name for field in kind.fields if field.required]
    section = {"type": "object", "additionalProperties": False, "properties": properties}
    return section | ({"required": required} if required else {})
