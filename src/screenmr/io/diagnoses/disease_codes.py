"""Say which of the records' codes make up each disease, and report those that make up none."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from screenmr.errors import InputError
from screenmr.io.cohort.cells import FEW
from screenmr.io.cohort.ukb.dictionary import Dictionary
from screenmr.io.diagnoses import icd
from screenmr.io.diagnoses.diagnosis_records import Records
from screenmr.io.diagnoses.icd import Code
from screenmr.io.diagnoses.phecode_map import PhecodeMap
from screenmr.io.findings import Findings
from screenmr.names import examples

ICD10_CODING = "19"  # UK Biobank's


@dataclass
class Disease:
    label: str
    category: str | None
    made_of: str  # for its definition: "an ICD-10 code in category E11"
    codes: list[int] = field(default_factory=list)  # indices into the records' codes
    related: list[str] = field(default_factory=list)  # diseases that keep a person from being a control
    male_only: bool | None = None  # None for a disease of both sexes


def icd10_categories(records: Records, dictionary: Dictionary) -> dict[str, Disease]:
    titles = records.labels | dictionary.codings.get(ICD10_CODING, {})
    diseases: dict[str, Disease] = {}
    for index, code in enumerate(records.codes):
        if category := icd.category_of(code):
            label = f"{category} {titles.get(category, '').removeprefix(category).strip()}".strip()
            made_of = f"an ICD-10 code of category {category}"
            male = icd.male_only(icd.ICD10, category, category)
            disease = Disease(label, icd.chapter_of(category), made_of, male_only=male)
            diseases.setdefault(f"icd10_{category}", disease).codes.append(index)
    return dict(sorted(diseases.items()))


def phecodes(records: Records, phecode_map: PhecodeMap, findings: Findings) -> dict[str, Disease]:
    """Return every phecode of the map, and those that the records name themselves."""
    members: dict[str, list[int]] = defaultdict(list, {name: [] for name in phecode_map.phecodes()})
    rows = np.bincount(records.code, minlength=len(records.codes))
    # Only the clinical modification has codes of six characters or more.
    unstated = icd.CM if any(v == icd.ICD10 and len(text) > 5 for v, text in records.codes) else icd.WHO
    shortened, borrowed = 0, Counter[tuple[str, str]]()
    for index, (stated, text) in enumerate(records.codes):
        found: set[str] = set()
        if stated == icd.PHECODE:
            found = {text} if icd.PHECODE_SHAPE.fullmatch(text) else set()
        else:
            own = used = unstated if stated == icd.ICD10 else stated
            if own in icd.ICD10_EDITIONS and own not in phecode_map.codes:
                used = next((other for other in icd.ICD10_EDITIONS if other in phecode_map.codes), own)
            codes = phecode_map.codes.get(used, {})
            by_who = own in icd.ICD10_EDITIONS and (own, used) != (icd.CM, icd.CM)
            spelling = next((s for s in _spellings(text, by_who) if s in codes), None)
            if spelling:
                found = codes[spelling]
                shortened += rows[index] * (spelling != text)
                borrowed[own, used] += rows[index] * (own != used and stated != icd.ICD10)
        for name in found:
            members[name].append(index)
    if shortened:
        findings.note(
            f"{shortened:,} records have a code that the map lacks, and were matched without its fifth "
            "character or its filler X."
        )
    for (own, used), count in (+borrowed).items():
        findings.warn(
            f"{count:,} records in {own} were matched to the map's {used} codes, some of which differ in "
            f"meaning. If there is a map for {own}, give it in diagnoses.phecodes."
        )
    return {
        f"phecode_{name}": Disease(
            label=phecode_map.labels.get(name, f"Phecode {name}"),
            category=phecode_map.categories.get(name),
            made_of=f"a code of phecode {name}",
            codes=members[name],
            related=[f"phecode_{other}" for other in sorted(phecode_map.related.get(name, set()) - {name})],
            male_only=phecode_map.male_only.get(name),
        )
        for name in sorted(members, key=lambda name: (len(name.split(".")[0]), name))
    }


def _spellings(text: str, who: bool) -> list[str]:
    """WHO's maps stop at four characters, and the NHS fills a code of three with X."""
    return [text, text[:4], text[:4].removesuffix("X")] if who else [text]


def report_unmatched(records: Records, diseases: dict[str, Disease], mapped: bool, findings: Findings) -> int:
    """Return how many records belong to no disease."""
    matched = np.zeros(len(records.codes), bool)
    for disease in diseases.values():
        matched[disease.codes] = True
    lost = ~matched[records.code]
    if not (total := int(lost.sum())):
        return 0
    pairs = np.unique(records.code[lost].astype(np.int64) << 32 | records.person[lost])
    people, rows = np.bincount(pairs >> 32), np.bincount(records.code[lost])
    order = [int(index) for index in np.argsort(-people, kind="stable") if people[index]]
    where = "in the phecode map" if mapped else "an ICD-10 code"
    by_vocabulary: Counter[str] = Counter()
    # What a column of vocabularies holds is published only if many people have it.
    named = {*icd.VOCABULARIES.values(), icd.READ}
    named |= {records.codes[i].vocabulary for i in order if people[i] > FEW or lost.all()}
    for index in order:
        vocabulary = records.codes[index].vocabulary
        by_vocabulary[vocabulary if vocabulary in named else icd.OTHER] += rows[index]
    shares = ", ".join(f"{count:,} in {name}" for name, count in by_vocabulary.most_common())
    if lost.all():
        remedy = (
            "If the ICD codes are in another column, set diagnoses.columns.code. If these are they, write "
            "ICD9 or ICD10 as their vocabulary."
        )
        if set(by_vocabulary) & {icd.ICD9, *(icd.ICD10_EDITIONS if mapped else ())}:
            remedy = "Give diagnoses.phecodes a map of that vocabulary, or list codes under diagnoses.define."
        raise InputError(
            f"No code of diagnoses.files is {where}: they are {shares}, such as "
            f"{examples(records.codes[index].text for index in order)}. {remedy}"
        )
    common = [records.codes[i].text for i in order if people[i] > FEW and _is_code(records.codes[i])]
    findings.warn(
        f"{total:,} of {len(lost):,} diagnosis records ({len(order):,} distinct codes) are unmatched, "
        f"not being {where}: {shares}. They count towards no disease."
        + (f" The commonest: {examples(common[:10], 10)}." if common else "")
    )
    return total


def _is_code(code: Code) -> bool:
    return re.fullmatch(r"[A-Z]{0,3}\d[\dA-Z]{0,8}", code.text) is not None
