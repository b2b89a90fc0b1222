"""Read YAML with every value left as the user's text, so that `007`, `no` and `1.10` can be names."""

import re
from pathlib import Path
from typing import Any

import yaml

from screenmr.errors import InputError
from screenmr.io.tables.encoding import decode_mixed, marked_encoding

MAX_BYTES = 4 * 2**20
MAX_DEPTH = 20
MAX_VALUES = 500_000  # counted with aliases expanded
LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def read_yaml(path: str | Path) -> Any:
    """Return nested dicts and lists whose leaves are text or None."""
    text, _ = _decode(path)
    try:
        _check_limits(text, path)
        documents = [node for node in yaml.compose_all(text, Loader=LOADER) if node.value != ""]
    except yaml.YAMLError as error:
        raise InputError(_explain(error, text, path)) from None
    if len(documents) > 1:
        raise InputError(f"{path} holds several YAML documents. Remove the --- lines between them.")
    problems: list[str] = []
    value = _build(documents[0], path, problems) if documents else None
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return value


def encoding_warnings(path: str | Path) -> list[str]:
    """Return the warning that a config's code page was guessed, if it was."""
    _, guessed = _decode(path)
    return [
        f"{path} is not UTF-8, so it was read as Windows-1252. If accents or other scripts look wrong in "
        "labels, save it as UTF-8, or set encoding."
    ] * guessed


def _decode(path: str | Path) -> tuple[str, bool]:
    """Return the text, and whether its code page is a guess. The key `encoding` speaks for the config too."""
    try:
        with Path(path).open("rb") as handle:
            data = handle.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the config {path}: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over the config limit of 4 MB. Describe traits in a trait_table.")
    encoding = marked_encoding(data) or _declared_encoding(data)
    try:
        text = data.decode(encoding) if encoding else decode_mixed(data)
    except (UnicodeError, LookupError):
        raise InputError(f"{path} is not valid {encoding or 'UTF-8'}. Save it as UTF-8.") from None
    # Text copied from a web page has no-break spaces, which YAML does not take for spaces.
    return text.lstrip("\ufeff").replace("\u00a0", " "), not encoding and text.encode() != data


def _declared_encoding(data: bytes) -> str | None:
    declared = re.search(rb"""(?m)^encoding: *["']?(?!auto\b|utf)([\w-]+)""", data, re.IGNORECASE)
    return declared[1].decode() if declared and data.decode(errors="ignore").encode() != data else None


def _check_limits(text: str, path: str | Path) -> None:
    """Measure the expanded document from the parser's events, before anything recurses over it."""
    anchors: dict[str | None, tuple[int, int]] = {}  # values, height
    parents: list[list[Any]] = []  # anchor, values before it, greatest depth within it
    values = 0
    for event in yaml.parse(text, Loader=LOADER):
        depth = len(parents)
        if isinstance(event, yaml.CollectionStartEvent):
            parents.append([event.anchor, values, depth + 1])
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, depth = parents.pop()
            anchors[anchor] = (values - before, depth - len(parents))
        elif isinstance(event, yaml.AliasEvent):
            if any(parent[0] == event.anchor for parent in parents):
                raise InputError(f"{path}: the alias *{event.anchor} refers to itself.")
            size, height = anchors.get(event.anchor, (1, 0))
            values, depth = values + size, depth + height
        elif isinstance(event, yaml.ScalarEvent):
            values += 1
        if parents:
            parents[-1][2] = max(parents[-1][2], depth)
        if depth > MAX_DEPTH:
            raise InputError(f"{path} is nested more than {MAX_DEPTH} levels deep. A config needs four.")
        if values > MAX_VALUES:
            raise InputError(f"{path} has more than {MAX_VALUES:,} values once its aliases are expanded.")


def _build(node: yaml.Node, path: str | Path, problems: list[str]) -> Any:
    if isinstance(node, yaml.ScalarNode):
        return None if node.tag.endswith(":null") else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_build(item, path, problems) for item in node.value]
    own: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    lines: dict[str, int] = {}
    for key, child in node.value:
        line, value = key.start_mark.line + 1, _build(child, path, problems)
        if not isinstance(key, yaml.ScalarNode):
            problems.append(f"{path}, line {line}: a key must be a name. Put it in quotes.")
        elif key.tag.endswith(":merge"):
            for source in value if isinstance(value, list) else [value]:
                if isinstance(source, dict):
                    merged = source | merged
                else:
                    problems.append(f"{path}, line {line}: << must be given a mapping.")
        elif key.value in own:
            problems.append(
                f"{path}, line {line}: {key.value!r} is already set on line {lines[key.value]}. Keep one."
            )
        else:
            own[key.value], lines[key.value] = value, line
    return merged | own


def _explain(error: yaml.YAMLError, text: str, path: str | Path) -> str:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"{path} is not a YAML text file: {str(error).splitlines()[0]}."
    line = "".join(text.splitlines()[mark.line : mark.line + 1])
    hint = "Check the indentation, and put quotes around text that has any of * { } [ ] : # in it."
    if "\t" in line:
        hint = "Indent with spaces, not tabs."
    elif "\\" in line:
        hint = "Write paths with / or in single quotes."
    return f"{path}, line {mark.line + 1}: {getattr(error, 'problem', 'not valid YAML')}. {hint}"
