"""Diseases that the config defines by lists of codes and ranges: `diagnoses.define`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from screenmr.contracts.keys import Names
from screenmr.errors import InputError
from screenmr.io.diagnoses import icd
from screenmr.io.diagnoses.diagnosis_records import Records
from screenmr.io.diagnoses.disease_codes import Disease
from screenmr.io.findings import Findings
from screenmr.names import as_list, examples, quoted, suggestion

PREFIXES = ("icd10_", "phecode_")  # of the diseases that need no definition
SHAPES = {
    icd.ICD10: re.compile(r"[A-Z]\d[\dA-Z](\.?[\dA-Z]{1,4})?"),
    icd.ICD9: re.compile(r"(\d{3}|V\d\d|E\d{3})(\.?\d{1,2})?"),
}
ITEM = re.compile(
    r"(?:ICD-?(?P<edition>9|10)[:_ ] *)?(?P<first>[\w.]+)\*?(?: *[-\u2010-\u2014] *(?P<last>[\w.]+))?"
)


class Span(NamedTuple):
    """The codes from `first` to `last`, without dots, and all that lie under them. Or one phecode."""

    vocabulary: str
    first: str
    last: str
    written: str

    def holds(self, code: icd.Code) -> bool:
        vocabulary = icd.ICD10 if icd.category_of(code) else code.vocabulary
        return (
            vocabulary == self.vocabulary
            and self.first <= code.text
            and code.text[: len(self.last)] <= self.last
        )


@dataclass
class Definition:
    spans: list[Span]

    def __str__(self) -> str:
        """Such as "ICD-10 I20-I25, I46 or ICD-9 410-414"."""
        written: dict[str, list[str]] = {}
        for span in self.spans:
            written.setdefault(span.vocabulary, []).append(span.written)
        return " or ".join(f"{vocabulary} {', '.join(own)}" for vocabulary, own in written.items())


def read_definitions(given: Mapping[str, Names]) -> dict[str, Definition]:
    findings, definitions = Findings(), {}
    for name, items in given.items():
        with findings.attempt():
            if name.startswith(PREFIXES) or name in ("", "all"):
                raise InputError(f"diagnoses.define: the name {name!r} is taken. Choose one such as cad.")
            texts = [text.strip() for item in as_list(items) for text in re.split("[,;]", item)]
            definitions[name] = Definition([_span(text, f"diagnoses.define.{name}") for text in texts])
    findings.stop_if_problems()
    return definitions


def _span(text: str, key: str) -> Span:
    if text.startswith("phecode_"):
        return Span(icd.PHECODE, text, text, text.removeprefix("phecode_"))
    found = ITEM.fullmatch(text.upper())
    first, last = (found["first"], found["last"] or found["first"]) if found else ("", "")
    if first[:1].isalpha() and re.fullmatch(r"\d\d(\.\d+)?", last):
        last = first[0] + last  # I20-25
    ninth = found["edition"] == "9" if found and found["edition"] else re.match(r"\d|E\d{3}\.", first)
    vocabulary = icd.ICD9 if ninth else icd.ICD10
    if not all(map(SHAPES[vocabulary].fullmatch, (first, last))):
        raise InputError(
            f"{key}: {quoted(text)} is neither a code nor a range. Write I21, I21.4 or I20-I25 for ICD-10; "
            "038, 410-414 or ICD9:V45.81 for ICD-9; or phecode_411.2."
        )
    span = Span(
        vocabulary, first.replace(".", ""), last.replace(".", ""), first + f"-{last}" * (last != first)
    )
    if span.first[: len(span.last)] > span.last:
        raise InputError(f"{key}: the range {quoted(text)} runs backwards. Write {last}-{first}.")
    return span


def defined_diseases(
    definitions: dict[str, Definition], records: Records, known: dict[str, Disease], findings: Findings
) -> dict[str, Disease]:
    """Gather the records' codes of each definition. `known` has the phecodes that one may name."""
    diseases = {}
    for name, definition in definitions.items():
        codes: set[int] = set()
        sexes, unused = set[bool | None](), []
        for span in definition.spans:
            if span.vocabulary != icd.PHECODE:
                own = [index for index, code in enumerate(records.codes) if span.holds(code)]
                sexes.add(icd.male_only(span.vocabulary, span.first, span.last))
            elif span.first in known:
                own = known[span.first].codes
                sexes.add(known[span.first].male_only)
            else:
                raise InputError(
                    f"diagnoses.define.{name}: {span.first!r} is in neither the records nor the map of "
                    f"diagnoses.phecodes.{suggestion(span.first, known)}"
                )
            codes.update(own)
            unused += [span.written] * (not own)
        if unused:
            findings.warn(
                f"diagnoses.define.{name}: no record has {examples(unused, 20)}. Check the codes, and that "
                "the records are written to as many characters."
            )
        findings.decide("Diagnoses", f"{name}: {definition}, which is {len(codes):,} of the records' codes")
        chapters = {icd.chapter_of(s.first[:3]) for s in definition.spans if s.vocabulary == icd.ICD10}
        diseases[name] = Disease(
            label=name,
            category=chapters.pop() if len(chapters) == 1 else None,
            made_of=f"a code of {definition}",
            codes=sorted(codes),
            male_only=sexes.pop() if len(sexes) == 1 else None,
        )
    return diseases
