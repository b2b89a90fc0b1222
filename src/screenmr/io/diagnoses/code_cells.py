"""What a cell of diagnoses says: one code or several, each perhaps with a label or a mark of doubt."""

import re
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from screenmr.io.tables.numbers import MISSING

# ICD-10, with the D that Denmark puts before it; ICD-9; phecodeX.
CODE = re.compile(
    r"D?[A-Z]\d[\dA-Z]\.?[\dA-Z]{0,4}-?|\d{3}\.?\d{0,2}|E\d{3}\.\d|[A-Z]{2}_[A-Z]?\d{3}(\.\d+)?",
    re.IGNORECASE,
)
# In a label these are a vitamin, a vertebra, a virus or a type of diabetes.
LOOKALIKE = re.compile(r"B12|T1[012]|[A-Z]\d[A-Z].*", re.IGNORECASE)
TITLES_WITH_NUMBERS = re.compile(r"\D|76[45]|488")  # of ICD-9's diseases, only birth weights and influenza
BETWEEN_ITEMS = re.compile(r"""[|;\n]|["'] *, *["']""")
# Daggers, asterisks and exclamation marks annotate a code, and may be all that parts it from the next.
WORD = re.compile(r"""[^\s,:=/&+*\u2020!?()\[\]{}"']+|[,?]""")
CROSS_REFERENCE = re.compile(r"(?<=[a-z\]]) ?\([^()]*[A-Z]\d\d[^()]*\)")
SPLIT_CODE = re.compile(r"([A-Za-z]\d\d(?=[ ,])|\d{3}(?=,))[ ,](\d{1,2})")
DOUBT = re.compile(
    r"\b(rul(ed?|ing)[ -]?out|r o|excluded|refuted|negated|not confirmed|unconfirmed|susp(ected|icion)?\.?"
    r"|family history|possible|probable|provisional|query"
    r"|verdacht(\w*| auf)|v\. ?a\.|ausschluss|ausgeschlossen)(?!\w)|\?",
    re.IGNORECASE,
)
# These chapters have such words in their own titles: "observation for suspected tuberculosis".
TITLES_WITH_DOUBT = re.compile(r"[OPUZ]|A16|I21\.?X|T76|V\d\d|6[3-7]\d|79\d")
# German outpatient codes: confirmed (G), past (Z), suspected (V) or ruled out (A); left, right or both.
GERMAN_MARK = re.compile(r"[LRB]? ?[GZVA] ?[LRB]?|[LRB]", re.IGNORECASE)
GERMAN_JOINED = re.compile(r"([A-Z]\d\d(?:\.?\d{1,2}-?|\.-)?)([LRB]?[GZVA][LRB]?)")
# Among the injuries and the diseases of the eye, ICD-10-CM has codes of its own that end so.
JOINED_DOUBT = re.compile(r"[^HS]\d\d\.?\d\dA|[A-Z]\d\d\.?\d{0,2}V")


class Remark(Enum):
    """What became of a record that says more than its code. Each follows "N records of FILE"."""

    DOUBTED = "are marked as ruled out or suspected, and were left out."
    UNKNOWN_MARK = (
        "have a mark after the code, which was ignored. If it says that a diagnosis was ruled out or only "
        "suspected, as A and V do in Germany, take those records out of the file."
    )
    DOUBT_IN_LABEL = (
        "have words such as 'suspected' or 'ruled out' in their label, and count all the same. If they "
        "should not, take those records out of the file."
    )
    CODE_IN_LABEL = (
        "have what looks like another code in their label, which was not read. If it is one, part the "
        "diagnoses of a cell with a semicolon."
    )


class Entry(NamedTuple):
    code: str  # as written, in upper case
    remark: Remark | None = None


def is_code(text: str) -> bool:
    """Whether a cell starts with a code."""
    return any(CODE.fullmatch(word) for word, _ in _split(text)[:1])


def read_cells(cells: Sequence[str]) -> list[list[Entry]]:
    """Return the entries of each distinct cell of a file. What a letter after a code means takes them all."""
    split = [_split(cell) for cell in cells]
    joined = {word: GERMAN_JOINED.fullmatch(word) for own in split for word, _ in own}
    marks = [found[2] for found in joined.values() if found]
    # Other editions end some codes in a letter too, but not most of them.
    if 2 * len(marks) > len(joined) and any("G" in mark for mark in marks):
        split = [
            [(found[1], rest or found[2]) if (found := joined[word]) else (word, rest) for word, rest in own]
            for own in split
        ]
    german = any(GERMAN_MARK.fullmatch(rest) and "G" in rest.upper() for own in split for _, rest in own)
    return [[Entry(word.rstrip("-"), _remark(word, rest, german)) for word, rest in own] for own in split]


def _split(cell: str) -> list[tuple[str, str]]:
    """Return each code with the text that follows it. What starts with no code is kept as its first word."""
    if cell.replace(".", "").isalnum():
        return [(cell.upper(), "")]
    entries: list[list[str]] = []
    for item in BETWEEN_ITEMS.split(CROSS_REFERENCE.sub("", cell)):
        item = f"{found[1]}.{found[2]}" if (found := SPLIT_CODE.fullmatch(item.strip())) else item
        words = [word for word in WORD.findall(item.strip(" ,")) if word.lower() not in MISSING]
        if not words or item.strip(" []\"'").lower() in (*MISSING, "none"):
            continue
        if words[0] == "?" and words[1:]:
            words[:2] = words[1], "?"
        if entries and not any(map(CODE.fullmatch, words)):
            entries[-1] += words  # a label with a semicolon in it
            continue
        entries.append(words[:1])
        for i, word in enumerate(words[1:], 1):
            if _starts_entry(words[i - 1 : i + 2], entries[-1]):
                entries.append([word])
            elif word != ",":
                entries[-1].append(word)
    return [(own[0].upper(), " ".join(own[1:])) for own in entries]


def _starts_entry(around: list[str], entry: list[str]) -> bool:
    """Whether the second of three words is a further code, and no part of the last one's label."""
    before, word, *after = around
    if not CODE.fullmatch(word):
        return False
    bare = bool(CODE.fullmatch(entry[0])) and len("".join(entry[1:])) <= 2 and entry[1:] != ["r", "o"]
    if _may_be_of_label(word, entry[0]):
        return bare and not any(len(own) > 2 and not CODE.fullmatch(own) for own in after)
    return bare or before == ","


def _may_be_of_label(word: str, code: str) -> bool:
    return bool(TITLES_WITH_NUMBERS.match(code) if word.rstrip(".").isdigit() else LOOKALIKE.fullmatch(word))


def _remark(word: str, rest: str, german: bool) -> Remark | None:
    if not CODE.fullmatch(word):
        return None  # it will be counted as unmatched
    if not rest:
        return Remark.UNKNOWN_MARK if JOINED_DOUBT.fullmatch(word) else None
    if GERMAN_MARK.fullmatch(rest) and (german or rest.upper() in "LRB"):
        return Remark.DOUBTED if set(rest.upper()) & set("AV") else None
    if DOUBT.fullmatch(rest.strip(" -")) and not (word.startswith("Z") and "family" in rest.lower()):
        return Remark.DOUBTED
    if len(rest.replace(" ", "")) <= 2 and rest.strip("-."):
        return Remark.UNKNOWN_MARK
    if DOUBT.search(rest) and not TITLES_WITH_DOUBT.match(word):
        return Remark.DOUBT_IN_LABEL
    if any(CODE.fullmatch(own) and own != word and not _may_be_of_label(own, word) for own in rest.split()):
        return Remark.CODE_IN_LABEL
    return None
