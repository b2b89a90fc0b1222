"""Choose names by name or glob, and word the messages about them."""

import difflib
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from unicodedata import normalize


def canonical(name: str) -> str:
    """Return one spelling for names that look the same: macOS writes an accent as two code points."""
    return normalize("NFC", name).replace("\u00a0", " ").strip()


def matching(pattern: str, names: Iterable[str]) -> list[str]:
    """Return the names that `pattern` means. An exact name is never a glob, so `weight [kg]` is itself."""
    pattern, names = canonical(pattern), list(names)
    if pattern in names:
        return [pattern]
    if not any(sign in pattern for sign in "*?["):
        return []
    return [name for name in names if fnmatchcase(name, pattern)]


def select(patterns: str | Sequence[str], names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the chosen names, in the order of `names`, and the patterns that chose none."""
    if patterns == "all":
        return list(names), []
    found = {pattern: matching(pattern, names) for pattern in as_list(patterns)}
    chosen = {name for hits in found.values() for name in hits}
    return [name for name in names if name in chosen], [pattern for pattern in found if not found[pattern]]


def as_list(value: str | Sequence[str] | None) -> list[str]:
    return [] if value is None else [value] if isinstance(value, str) else list(value)


def nearest(name: str, names: Iterable[str]) -> list[str]:
    """Return up to three similar names, ignoring case."""
    folded: dict[str, list[str]] = {}
    for candidate in names:
        folded.setdefault(candidate.casefold(), []).append(candidate)
    key = name.casefold()
    close = [key] if key in folded else difflib.get_close_matches(key[:200], folded, n=3)
    return [candidate for match in close for candidate in folded[match]][:3]


def suggestion(name: str, names: Iterable[str]) -> str:
    """Return " Did you mean ...?", or nothing."""
    close = nearest(name, names)
    return f" Did you mean {' or '.join(map(repr, close))}?" if close else ""


def examples(values: Iterable[object], limit: int = 5, *, width: int = 60) -> str:
    """Quote the first few values, and count the rest."""
    values = list(values)
    shown = ", ".join(quoted(value, width) for value in values[:limit])
    return shown + (f" and {len(values) - limit:,} more" if len(values) > limit else "")


def quoted(value: object, width: int = 60) -> str:
    text = str(value)
    return repr(text if len(text) <= width else text[: width - 3] + "...")
