"""ICD codes: their vocabularies, their spellings, and the categories and chapters of ICD-10."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

ICD9, WHO, CM = "ICD-9", "WHO ICD-10", "ICD-10-CM"
ICD10 = "ICD-10"  # of an unstated edition
PHECODE, OTHER = "phecode", "another vocabulary"
ICD10_EDITIONS = (WHO, CM, ICD10)
VOCABULARIES = {
    **dict.fromkeys(("9", "ICD9", "ICD9CM"), ICD9),
    **dict.fromkeys(("ICD10", "ICD10WHO"), WHO),
    **{"10": ICD10, "ICD10CM": CM, "PHECODE": PHECODE},
}
ICD10_SHAPE = re.compile(r"[A-Z]\d[0-9A-Z][0-9A-Z]{0,4}")
PHECODE_SHAPE = re.compile(r"\d{3,4}(\.\d{1,3})?|[A-Z]{2}_\d{3}(\.\d{1,4})?")
# ICD-9's supplementary codes, which ICD-10 spells alike: E850 is a poisoning in one and E85.0 in the other.
EITHER_SHAPE = re.compile(r"V\d\d(\.?\d{1,2})?|E[089]\d\d\d?")

# The first category of each chapter.
CHAPTERS = {
    "A00": "Infections",
    "C00": "Neoplasms",
    "D50": "Blood and immune",
    "E00": "Endocrine and metabolic",
    "F00": "Mental and behavioural",
    "G00": "Nervous system",
    "H00": "Eye",
    "H60": "Ear",
    "I00": "Circulatory",
    "J00": "Respiratory",
    "K00": "Digestive",
    "L00": "Skin",
    "M00": "Musculoskeletal",
    "N00": "Genitourinary",
    "O00": "Pregnancy and childbirth",
    "P00": "Perinatal",
    "Q00": "Congenital",
    "R00": "Symptoms and signs",
    "S00": "Injury and poisoning",
    "U00": "Special purposes",
    "V00": "External causes",
    "Z00": "Health status and services",
}
# UK Biobank gives each of WHO's categories two field numbers in turn, for the date of its first occurrence
# and for the source. These are the categories that follow each starting number.
FIRST_OCCURRENCE_RUNS = {
    130000: "A00-09 15-28 30-44 46 48-60 63-71 74-75 77-99 B00-09 15-27 30 33-60 64-83 85-92 94-99",
    130622: (
        "D50-53 55-77 80-84 86 89 E00-07 10-16 20-32 34-35 40-46 50-56 58-61 63-68 70-80 83-90 "
        "F00-07 09-25 28-34 38-45 48 50-55 59-66 68-73 78-84 88-95 98-99 "
        "G00-14 20-26 30-32 35-37 40-41 43-47 50-64 70-73 80-83 90-99 "
        "H00-06 10-11 13 15-22 25-28 30-36 40 42-55 57-62 65-75 80-83 90-95 "
        "I00-02 05-13 15 20-28 30-52 60-74 77-89 95 97-99 J00-06 09-18 20-22 30-47 60-70 80-82 84-86 90-96 "
        "98-99 K00-14 20-23 25-31 35-38 40-46 50-52 55-67 70-77 80-83 85-87 90-93 "
        "L00-05 08 10-14 20-30 40-45 50-60 62-68 70-75 80-95 97-99 "
        "M00-03 05-25 30-36 40-43 45-51 53-54 60-63 65-68 70-73 75-77 79-96 99 "
        "N00-08 10-23 25-37 39-51 60-64 70-77 80-99 O00-08 10-16 20-26 28-36 40-48 60-75 80-92 94-99 "
        "P00-05 07-08 10-15 20-29 35-39 50-61 70-72 74-78 80-81 83 90-96 "
        "Q00-07 10-18 20-28 30-45 50-56 60-87 89-93 95-99"
    ),
}


class Code(NamedTuple):
    """Dots are removed, which is safe within one vocabulary and not across them."""

    vocabulary: str
    text: str


def vocabulary_of(name: str) -> str:
    return VOCABULARIES.get(re.sub(r"[\W_]", "", name.upper().removesuffix(".0")), OTHER)


def spelled(vocabulary: str, cell: str) -> Code:
    """Return the code that a cell starts with: `E11.9 Without complications` is E119."""
    text = _first_word(cell)
    if vocabulary == PHECODE:
        return Code(PHECODE, phecode_name(text))
    # 81.54 is a procedure, or 081.54 after a spreadsheet: it must not become the disease 815.4.
    if vocabulary == ICD9 and re.match(r"\d{0,2}\.", text):
        return Code(OTHER, text)
    return Code(vocabulary, text.replace(".", ""))


def _first_word(cell: str) -> str:
    """Daggers, asterisks and dashes annotate a code, and are no part of it."""
    return (cell.split() or [""])[0].upper().rstrip("\u2020*+-")


def phecode_name(text: str) -> str:
    """Restore what a spreadsheet does to a phecode: 8.5 is 008.5, and 250.20 is 250.2."""
    if found := re.fullmatch(r"(\d+)(?:\.(\d*?)0*)?", text):
        return found[1].zfill(3) + (f".{found[2]}" if found[2] else "")
    return text


def infer_vocabularies(cells: Sequence[str]) -> tuple[list[str], list[int]]:
    """Tell ICD-9 from ICD-10 by shape. Also return which cells could be either, in a file that has both."""
    words = [_first_word(cell) for cell in cells]
    either = [i for i, word in enumerate(words) if EITHER_SHAPE.fullmatch(word)]
    found = [
        ICD9
        if re.fullmatch(r"\d{3}\.?\d{0,2}|E\d{3}\.\d", word)
        else ICD10
        if ICD10_SHAPE.fullmatch(word.replace(".", ""))
        else OTHER
        for word in words
    ]
    clear = {vocabulary for i, vocabulary in enumerate(found) if not EITHER_SHAPE.fullmatch(words[i])}
    if ICD9 in clear and ICD10 not in clear:
        for i in either:
            found[i] = ICD9
    return found, either if {ICD9, ICD10} <= clear else []


def category_of(code: Code) -> str | None:
    """Return the three-character category of an ICD-10 code."""
    if code.vocabulary in ICD10_EDITIONS and ICD10_SHAPE.fullmatch(code.text):
        return code.text[:3]
    return None


def chapter_of(category: str) -> str:
    starts = list(CHAPTERS)
    return CHAPTERS[starts[bisect_right(starts, category) - 1]]


@cache
def first_occurrence_fields() -> dict[int, str]:
    """Return the category of each field that holds the date of a first occurrence."""
    fields: dict[int, str] = {}
    for field, runs in FIRST_OCCURRENCE_RUNS.items():
        categories, letter = [], ""
        for given, first, last in re.findall(r"([A-Z]?)(\d\d)(?:-(\d\d))?", runs):
            letter = given or letter
            categories += [f"{letter}{number:02d}" for number in range(int(first), int(last or first) + 1)]
        fields |= {field + 2 * i: category for i, category in enumerate(categories)}
    return fields
