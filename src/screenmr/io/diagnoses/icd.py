"""ICD codes: their vocabularies, their spellings, and the categories and chapters of ICD-10."""

import re
from bisect import bisect_right
from collections.abc import Collection, Sequence
from functools import cache
from typing import NamedTuple

ICD9, WHO, CM = "ICD-9", "WHO ICD-10", "ICD-10-CM"
ICD10 = "ICD-10"  # of an unstated edition
NATIONAL = "a national edition of ICD-10"
PHECODE, READ, OTHER = "phecode", "Read codes", "another vocabulary"
ICD10_EDITIONS = (WHO, CM, NATIONAL, ICD10)
# By a name's letters and digits, in upper case. The first that fits counts.
VOCABULARIES = {
    r".*(PCS|PROC|OPER|VOL3).*|ICD(9|10)(CM)?(PR?|PX|OP|SG)": OTHER,
    r"0?9|(ICD|CIM|CIE|CID)0?9(?!\d).*": ICD9,
    r"(WHO)?ICD10(WHO)?": WHO,
    r"10|ICD10(DX|DIAG.*|CODES?|V?\d+)": ICD10,
    r"(ICD)?10CM.*": CM,
    r"(ICD|CIM|CIE|CID|MKB|MKN)10.*|KCD\d?": NATIONAL,
    r"PHECODES?(X|12)?": PHECODE,
}
# Codes of operations, drugs and primary care, many of which are spelled as diseases are.
OTHER_SYSTEMS = re.compile(
    r"(OPCS|OPS|CCAM|ACHI|NOMESCO|NCSP|CPT|HCPCS|READ|CTV|SNOMED|ICPC|ATC|BNF|NDC|RXNORM|LOINC|ICDO?)"
    r"(V?\d.{0,8}|CODES?|CT)?"
)
ICD10_SHAPE = re.compile(r"[A-Z]\d[0-9A-Z][0-9A-Z]{0,4}")
DANISH_SHAPE = re.compile(r"D[A-Z]\d\d[0-9A-Z.]{0,5}")
# A drug in ATC and a procedure in ICD-10-PCS, which no diagnosis looks like.
NO_DIAGNOSIS_SHAPE = re.compile(r"[A-Z][01]\d[A-WYZ][A-Z](\d\d)?|\w{6}Z")
READ_SHAPE = re.compile(r"(?=.{5}$)\w+\.+")  # filled to five characters with dots
PHECODE_SHAPE = re.compile(r"\d{3,4}(\.\d{1,3})?|[A-Z]{2}_[A-Za-z]?\d{3}(\.\d{1,4})?")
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
# The categories whose every code is of one sex. Those of the breast are of both.
OF_MALES = {
    ICD10: "C60-C63 D29 D40 E29 N40-N53 Q53-Q55 R86",
    ICD9: "185-187 222 257 600-608",
}
OF_FEMALES = {
    ICD10: "A34 C51-C58 D06 D25-D28 D39 E28 F53 N70-N98 O00-O9A Q50-Q52 R87 Z32-Z37 Z39 Z3A",
    ICD9: "179-184 218-221 256 614-679",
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
    key = _letters_and_digits(name)
    return next((own for names, own in VOCABULARIES.items() if re.fullmatch(names, key)), OTHER)


def names_a_vocabulary(text: str) -> bool:
    """Whether a cell names a system of codes in words, as ICD10 and OPCS4 do, and 10 does not."""
    key = _letters_and_digits(text)
    return bool(OTHER_SYSTEMS.fullmatch(key)) or (vocabulary_of(text) != OTHER and not key.isdigit())


def _letters_and_digits(name: str) -> str:
    return re.sub(r"[\W_]", "", name.upper().removesuffix(".0"))


def spelled(vocabulary: str, word: str) -> Code:
    """Return the one spelling of a code that is written in upper case."""
    if vocabulary == PHECODE:
        return Code(PHECODE, phecode_name(word))
    # 81.54 is a procedure, or 081.54 after a spreadsheet: it must not become the disease 815.4.
    if vocabulary == ICD9 and re.match(r"\d{0,2}\.", word):
        return Code(OTHER, word)
    if vocabulary in ICD10_EDITIONS and DANISH_SHAPE.fullmatch(word):
        vocabulary, word = NATIONAL, word[1:]
    return Code(vocabulary, word.replace(".", ""))


def phecode_name(text: str) -> str:
    """Restore what a spreadsheet does to a phecode: 8.5 is 008.5, and 250.20 is 250.2."""
    if found := re.fullmatch(r"(\d+)(?:[.,](\d*?)0*)?", text):
        return found[1].zfill(3) + (f".{found[2]}" if found[2] else "")
    return text.replace("_X", "_x")  # phecodeX's one letter in lower case, as in ID_x098


def infer_vocabularies(words: Sequence[str]) -> tuple[list[str], dict[str, int]]:
    """Tell the vocabularies of a file's codes by their shapes.

    Also return, for a vocabulary that the file mixes with ICD-10, how many of its codes could be of either.
    They are taken as ICD-10.
    """
    danish = 2 * sum(bool(DANISH_SHAPE.fullmatch(word)) for word in words) > len(words)
    found = [NATIONAL if danish and DANISH_SHAPE.fullmatch(word) else _by_shape(word) for word in words]
    doubtful = {}
    for rival, shape in ((READ, re.compile(r"[A-Z]\w{4}")), (ICD9, EITHER_SHAPE)):
        either = {i for i, word in enumerate(words) if found[i] == ICD10 and shape.fullmatch(word)}
        clear = {vocabulary for i, vocabulary in enumerate(found) if i not in either}
        if rival in clear and ICD10 not in clear:
            found = [rival if i in either else own for i, own in enumerate(found)]
        elif rival in clear and either:
            doubtful[rival] = len(either)
    return found, doubtful


def _by_shape(word: str) -> str:
    if re.fullmatch(r"\d{3}\.?\d{0,2}|E\d{3}\.\d", word):
        return ICD9
    if READ_SHAPE.fullmatch(word):
        return READ
    undotted = word.replace(".", "")
    return ICD10 if ICD10_SHAPE.fullmatch(undotted) and not NO_DIAGNOSIS_SHAPE.fullmatch(word) else OTHER


def lost_zeros(words: Collection[str], mapped: Collection[str]) -> bool:
    """Whether a file's ICD-9 codes were once read as numbers. `mapped` are a map's codes, without dots."""
    numbers = [word for word in words if re.fullmatch(r"\d+(\.\d+)?", word) and float(word)]
    if any(word.startswith("0") for word in numbers):
        return False
    if any(re.fullmatch(r"\d\d?(\.\d+)?|\d{4,5}\.0", word) for word in numbers):
        return True
    # Among full codes, 389 is less likely a category without its subdivision than 038.9.
    subdivided = {code[:3] for code in mapped if len(code) > 3}
    return (
        all(map(str.isdigit, numbers))
        and any(len(word) > 3 for word in numbers)
        and any(word in subdivided and (f"0{word}" in mapped or f"00{word}" in mapped) for word in numbers)
    )


def male_only(vocabulary: str, first: str, last: str) -> bool | None:
    """Return whether the categories from `first` to `last` are all of males or of females; else None."""
    for male, spans in ((True, OF_MALES), (False, OF_FEMALES)):
        if any(span[:3] <= first[:3] and last[:3] <= span[-3:] for span in spans[vocabulary].split()):
            return male
    return None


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
