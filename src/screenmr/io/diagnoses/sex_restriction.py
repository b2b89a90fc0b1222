"""Read each person's sex, for the diseases of one sex, and check it against their records."""

import numpy as np

from screenmr.contracts.disease_settings import Sex
from screenmr.errors import InputError
from screenmr.io.diagnoses.diagnosis_records import Records
from screenmr.io.diagnoses.disease_codes import Disease
from screenmr.io.diagnoses.person_columns import PersonColumns, level
from screenmr.io.diagnoses.phecode_map import PhecodeMap
from screenmr.io.findings import Findings
from screenmr.names import examples

MALE_WORDS, FEMALE_WORDS = {"male", "m", "man", "men"}, {"female", "f", "woman", "women"}


def read_sex(columns: PersonColumns, sex: Sex) -> np.ndarray:
    """Return (n,) 1 for a male, 0 for a female, and NaN for anyone else."""
    levels = columns.levels(sex.column)
    male, female = (level(own) if own else None for own in (sex.male, sex.female))
    males, females = (set(levels) & words for words in (MALE_WORDS, FEMALE_WORDS))
    # Words mean themselves, so one config serves an export of codes and one of labels.
    if male in levels or not (males or females):
        males = {male} & set(levels) if male else set()
        others = set(levels) - males
        females = {female} if female else (others & FEMALE_WORDS) or others
        if male is None or (not males and len(levels) != 1):
            raise InputError(
                f"diagnoses.sex.male must be the value of {sex.column!r} for a male. Its values are "
                f"{examples(levels) or 'all missing'}."
            )
        if (len(females) > 1 and not females <= FEMALE_WORDS) or (female and others and female not in others):
            raise InputError(
                f"{sex.column!r} has the values {examples(levels)}. Set diagnoses.sex.female to that for a "
                "female."
            )
    return columns.recoded(sex.column, dict.fromkeys(females, 0.0) | dict.fromkeys(males, 1.0))


def restricts(
    male: np.ndarray,
    phecode_map: PhecodeMap,
    diseases: dict[str, Disease],
    records: Records,
    findings: Findings,
) -> bool:
    """Return whether any disease is restricted to one sex, having checked the sexes against the records."""
    of_one_sex = [disease for disease in diseases.values() if disease.male_only is not None and disease.codes]
    if not phecode_map.knows_sex and any(name.startswith("phecode_") for name in diseases):
        findings.warn(
            "diagnoses.sex restricts no phecode: add a table of their sexes to diagnoses.phecodes. That of "
            "phecodeX is phecodeX_R_sex.csv."
        )
    if of_one_sex:
        if unknown := int(np.isnan(male).sum()):
            findings.note(f"{unknown:,} people of unknown sex are left out of the diseases of one sex.")
        _refuse_swapped_sexes(male, of_one_sex, records, findings)
    return bool(of_one_sex)


def _refuse_swapped_sexes(
    male: np.ndarray, diseases: list[Disease], records: Records, findings: Findings
) -> None:
    expected = np.full(len(records.codes), np.nan, np.float32)
    for disease in diseases:
        expected[disease.codes] = disease.male_only
    rows = np.flatnonzero(~np.isnan(expected)[records.code])
    gap = np.abs(expected[records.code[rows]] - male[records.person[rows]])
    wrong, right = int((gap == 1).sum()), int((gap == 0).sum())
    found = f"{wrong:,} of the {wrong + right:,} records of diseases of one sex are of people of the other"
    if wrong > max(4 * right, 20):
        raise InputError(f"diagnoses.sex: {found}. Is diagnoses.sex.male the value for a female?")
    if wrong:
        (findings.warn if wrong > right / 4 else findings.note)(
            f"{found}, who are left out of those diseases."
        )
