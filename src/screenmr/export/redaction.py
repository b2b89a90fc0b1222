"""Take out of an export's text the user's paths, the numbers that may count people, and formulas."""

import re
from collections import Counter

import polars as pl

from screenmr.contracts.manifest import Manifest
from screenmr.names import quoted

PATH = "(path withheld)"
NUMBER = "(withheld)"
# A number is kept only where the words beside it show that it counts something else. Quotes hold names.
_NOT_PEOPLE = (
    r"(?<!\w)'[^']*'(?!\w)",
    r"(?:this pair has|phecode|these \d+ form) [\d.,]*\d(?= ?[.,;]| or | on | during |$)",
    r"\d[\d,]* (?:pairs?\b(?! of)|variants?|groups|dates|studies|tested:|is expected|more were set aside)",
    r"and [\d,]+ more(?=[:.]| show )",
    r"(?:z\^2 is|SD of|p =) [\d.e+-]*\d|[\d.e+]+ (?:standard errors|times the variance)",
)
_NUMBER = r"(?<![\w.:^/])(?<!\w-)\d++(?:[.,/-]\d++)*+(?!\w|:\d)"  # but not within a name or a position
_TOKEN = re.compile(f"{'|'.join(_NOT_PEOPLE)}|(?P<number>{_NUMBER})")


class Redaction:
    """Calls the input files `external 1` and the like."""

    def __init__(self, manifest: Manifest) -> None:
        self._labels: dict[str, str] = {}
        seen: Counter[str] = Counter()
        for one in manifest.inputs:
            if one.path not in self._labels:
                seen[one.role] += 1
                self._labels[one.path] = f"{one.role} {seen[one.role]}"
        for path in list(self._labels):
            # A message may quote a path escaped, or cut so short that it could be any of several.
            self._labels.setdefault(quoted(path)[1:-1], PATH)
        longest_first = sorted(self._labels, key=len, reverse=True)
        self._paths = re.compile(f"({'|'.join(map(re.escape, longest_first)) or '(?!)'})")
        self._traits = manifest.traits.keys()

    def without_paths(self, text: str) -> str:
        return self._paths.sub(lambda found: self._labels[found[0]], text)

    def without_counts(self, text: str) -> str:
        """Return a sentence with neither paths nor any number that may count people."""

        def masked(found: re.Match[str]) -> str:
            return NUMBER if found["number"] and found[0] not in self._traits else found[0]

        parts = self._paths.split(text)
        return "".join(
            self._labels[part] if i % 2 else _TOKEN.sub(masked, part) for i, part in enumerate(parts)
        )


def for_spreadsheets(table: pl.DataFrame) -> pl.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula. Numbers stay as they are."""
    text = pl.col(pl.String)
    is_number = text.cast(pl.Float64, strict=False).is_not_null()
    risky = text.str.contains(r"^[\s]*[=+\-@]|^[\t\r]") & ~is_number & (text != "-")
    return table.with_columns(pl.when(risky).then(pl.lit("'") + text).otherwise(text).name.keep())
