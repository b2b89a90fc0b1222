"""Tell which of a binary trait's two words is the case."""

import re
from typing import NamedTuple

CASES = {"yes", "true", "case", "cases", "affected", "positive", "pos", "present", "ever", "dead", "died"}
CASES |= {"deceased", "event", "ja", "oui", "s\u00ed", "wahr", "vrai", "verdadero"}
CONTROLS = {"no", "false", "control", "controls", "ctrl", "unaffected", "negative", "neg", "absent", "never"}
CONTROLS |= {"none", "healthy", "normal", "alive", "censored", "nein", "non", "falsch", "faux", "falso"}
FLAGS = dict.fromkeys(("1", "yes", "y", "true", "t"), True) | dict.fromkeys(
    ("0", "no", "n", "false", "f"), False
)
# Alone, such a sign may be anything: T is also an allele, and N a direction.
PAIRS = {("y", "n"), ("t", "f"), ("j", "n"), ("+", "-")}
NEGATION = re.compile(
    r"(?<![a-z])(no|non|not|never|none|without|w/o|free|negative|neg|absent|kein|keine|nicht|sans|sin)(?![a-z])"
    r"|n['\u2019]t\b"
)
# These negate a word, but often to name the disorder: infertile, abnormal.
PREFIXES = ("un", "in", "im", "ir", "a", "ab", "dis")
UNCERTAIN = re.compile(
    r"unknown|unsure|not (sure|known|applicable|stated)|know$|prefer|refused|missing|^other$"
)


class Case(NamedTuple):
    word: str
    guessed: bool


def is_yes_or_no(cell: str) -> bool | None:
    """Return what a flag says, however it is spelled, or None for any other cell."""
    return FLAGS.get(re.sub(r"^([01])[.,]0+$", r"\1", cell.casefold()))


def choose_case(first: str, second: str) -> Case:
    """Return the case among two words in lower case, and whether it is only a guess."""
    orders = ((first, second), (second, first))
    known = {case for case, other in orders if (case, other) in PAIRS or case in CASES or other in CONTROLS}
    negated = {case for case, other in orders if _negates(other, case)}
    doubtful = bool(UNCERTAIN.search(first) or UNCERTAIN.search(second))
    if len(known) == 1:
        # "Healthy" is a control, but beside "Not healthy" so is the other.
        return Case(min(known), doubtful or bool(negated - known))
    if len(negated) == 1:
        return Case(min(negated), doubtful)
    for case, other in orders:
        if any(_letters(other) == prefix + _letters(case) for prefix in PREFIXES):
            return Case(case, True)
    return Case(max(first, second, key=lambda word: (word in ("y", "t"), word != "n", word)), True)


def _negates(word: str, other: str) -> bool:
    if _letters(word) in (prefix + _letters(other) for prefix in ("non", "no", "not", "never")):
        return True
    if word.endswith("-") and other == word[:-1] + "+":
        return True
    # "Non-Hodgkin lymphoma" beside "Leukaemia" negates nothing: the two must share a word.
    shared = {part[:4] for part in _parts(word)} & {part[:4] for part in _parts(other)}
    answers = word.split()[:1] in (["no"], ["no,"]) and other.startswith("yes")
    return answers or bool(shared and NEGATION.search(word) and not NEGATION.search(other))


def _parts(word: str) -> list[str]:
    return re.findall(r"[^\W_]{2,}", word)


def _letters(word: str) -> str:
    return re.sub(r"[\W_]", "", word)
