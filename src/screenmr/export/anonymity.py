"""Take out of a scan what speaks of the user's machine, and the messages that may quote data."""

from collections import Counter

import msgspec
import polars as pl
from msgspec.structs import replace

from screenmr.config import PATH_KEYS
from screenmr.contracts.manifest import Manifest
from screenmr.contracts.reading import InputFile
from screenmr.contracts.settings import Config

PATH = "(path withheld)"
# The checksum of a short list of IDs gives the IDs away to anyone who tries them all.
_PUBLIC_ROLES = ("instruments", "external", "phecodes", "dictionary")


class Labels:
    """Names such as `external 1` for the input files."""

    def __init__(self, manifest: Manifest) -> None:
        self.of: dict[str, str] = {}
        seen: Counter[str] = Counter()
        for one in manifest.inputs:
            if one.path not in self.of:
                seen[one.role] += 1
                self.of[one.path] = f"{one.role} {seen[one.role]}"

    def in_text(self, text: str) -> str:
        for path in sorted(self.of, key=len, reverse=True):
            text = text.replace(path, self.of[path])
        return text

    def in_table(self, table: pl.DataFrame) -> pl.DataFrame:
        for name in {"file", "study", "reason"} & set(table.columns):
            texts = {text: self.in_text(text) for text in table[name].drop_nulls().unique()}
            table = table.with_columns(pl.col(name).replace(texts)) if texts else table
        return table


def anonymous_manifest(manifest: Manifest, labels: Labels) -> Manifest:
    inputs = [
        replace(one, path=labels.of[one.path])
        if one.role in _PUBLIC_ROLES
        else InputFile(one.role, labels.of[one.path], "", 0)
        for one in manifest.inputs
    ]
    set_aside = [
        replace(one, study=labels.in_text(one.study), reason=labels.in_text(one.reason))
        for one in manifest.summary.set_aside
    ]
    count = len(manifest.warnings)
    stand_in = f"Warnings about the inputs ({count:,}) are left out of this export. See the original results."
    return replace(
        manifest,
        previous=None,
        summary=replace(manifest.summary, set_aside=set_aside),
        alerts=[labels.in_text(text) for text in manifest.alerts],
        warnings=[stand_in] if count else [],
        notes=[],
        config=_without_paths(manifest.config),
        inputs=inputs,
        skipped=[],
        cache=None,
        tables={},
        files=None,
    )


def _without_paths(config: Config) -> Config:
    def blank(value: object) -> object:
        if isinstance(value, dict):
            return {key: blank(item) if _is_path(key, item) else item for key, item in value.items()}
        return [PATH] * len(value) if isinstance(value, list) else value and PATH

    plain = msgspec.to_builtins(config)
    sources = plain["instruments"]
    for key in PATH_KEYS:
        parent, _, name = key.rpartition(".")
        if section := plain[parent] if parent else plain:
            section[name] = blank(section[name])
    if isinstance(sources, dict):
        plain["instruments"] = {name: blank(source) for name, source in sources.items()}
    return msgspec.convert(plain, Config)


def _is_path(key: str, value: object) -> bool:
    return key not in ("format", "region") and not isinstance(value, dict)


def for_spreadsheets(table: pl.DataFrame) -> pl.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula. Numbers stay as they are."""
    text = pl.col(pl.String)
    is_number = text.cast(pl.Float64, strict=False).is_not_null()
    risky = text.str.contains(r"^[\s]*[=+\-@]|^[\t\r]") & ~is_number & (text != "-")
    return table.with_columns(pl.when(risky).then(pl.lit("'") + text).otherwise(text).name.keep())
