"""Say once what holds for many files or exposures."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable

MOST_APART = 5  # up to so many get a message each


def alike(messages: Iterable[tuple[str, str]]) -> Iterable[tuple[str, list[str]]]:
    """Group (subject, text) by the text less its subject and figures. Yield a text and the other subjects."""
    groups = defaultdict(list)
    for subject, text in dict.fromkeys(messages):
        groups[re.sub(r"\b\d[\d,]*\b", "", text.replace(subject, "", 1))].append((subject, text))
    for group in groups.values():
        if len({subject for subject, _ in group}) > MOST_APART and len({text for _, text in group}) > 1:
            yield group[0][1], [subject for subject, _ in group[1:]]
        else:
            yield from ((text, []) for text in dict.fromkeys(text for _, text in group))


def tell_once(say: Callable[[str, str | None], None], messages: Iterable[tuple[str, str]]) -> None:
    for text, others in alike(messages):
        if not others:
            say(text, None)
        for subject in others:
            say(f"{text} The like holds for {len(others):,} more:", subject)
