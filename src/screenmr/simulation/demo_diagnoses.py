"""The demo's hospital records and follow-up. The codes are real; every risk and effect is invented."""

from typing import NamedTuple

import numpy as np
import polars as pl

FIRST_VISIT, LAST_RECORD = np.datetime64("2006-04-01"), np.datetime64("2022-10-31")
ENROLMENT_DAYS = 1_500
# Records start this long before the first visit, so some cases are prevalent.
EARLIER_DAYS = 1_500
DAYS_A_YEAR = 365.25


class Disease(NamedTuple):
    code: str
    label: str
    rate: float  # first diagnoses in 1,000 person-years, for an average person
    causes: dict[str, float]  # log hazard ratios for an SD of an exposure or of a hidden confounder


DISEASES = {
    f"icd10_{disease.code[:3]}": disease
    for disease in (
        Disease("A41.9", "Sepsis", 3, {"inflammation": 0.4}),
        Disease("C18.7", "Colon cancer", 1.5, {}),
        Disease("C44.3", "Skin cancer other than melanoma", 5, {}),
        Disease("D50.9", "Iron deficiency anaemia", 4, {"il6_receptor": -0.25}),
        Disease("E03.9", "Hypothyroidism", 4, {}),
        Disease("E11.9", "Type 2 diabetes", 6, {"bmi": 0.8, "lifestyle": 0.2}),
        Disease("E78.0", "Disorders of lipids", 10, {"ldl": 0.7, "lipoprotein_a": 0.2}),
        Disease("F32.9", "Depressive episode", 5, {"lifestyle": 0.4}),
        Disease("G35", "Multiple sclerosis", 0.3, {}),  # too rare to be tested
        Disease("G47.3", "Sleep disorders", 2, {"bmi": 0.6}),
        Disease("H26.9", "Cataract", 7, {}),
        Disease("I10", "Essential hypertension", 20, {"ace_activity": 0.3, "bmi": 0.4}),
        Disease("I21.9", "Myocardial infarction", 3, {"ldl": 0.5, "lipoprotein_a": 0.4, "lifestyle": 0.3}),
        Disease("I26.9", "Pulmonary embolism", 1.5, {"factor_vii": 0.6}),
        Disease("I35.0", "Aortic valve disorders", 1.2, {"lipoprotein_a": 0.6}),
        Disease("I48.9", "Atrial fibrillation", 6, {"il6_receptor": -0.2, "inflammation": 0.2}),
        Disease("J18.9", "Pneumonia", 5, {"inflammation": 0.4}),
        Disease("J44.9", "Chronic obstructive lung disease", 3, {"lifestyle": 0.6}),
        Disease("J45.9", "Asthma", 6, {"il6_receptor": 0.25}),
        Disease("K21.9", "Gastro-oesophageal reflux", 9, {"lifestyle": 0.3}),
        Disease("K57.3", "Diverticular disease", 9, {}),
        Disease("K80.2", "Cholelithiasis", 4, {"bilirubin": 0.45, "lifestyle": 0.3}),
        Disease("M17.9", "Arthrosis of the knee", 6, {"bmi": 0.5}),
        Disease("M81.99", "Osteoporosis", 3, {}),
        Disease("N18.3", "Chronic kidney disease", 4, {"inflammation": 0.6}),
        Disease("N20.0", "Kidney stones", 2, {"urate": 0.7}),
    )
}


def draw_records(
    rng: np.random.Generator, samples: list[str], causes: dict[str, np.ndarray], *, age: np.ndarray
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return a row a person with the dates of enrolment and death, and a row a diagnosis. `age` is in SDs."""
    n, people = len(samples), np.array(samples)
    last = (LAST_RECORD - FIRST_VISIT).astype(int)

    def waits(rate: float, log_ratio: np.ndarray) -> np.ndarray:
        return np.ceil(rng.exponential(1000 * DAYS_A_YEAR / rate / np.exp(log_ratio))).astype(int)

    enrolled = rng.integers(0, ENROLMENT_DAYS, n)
    # Death depends on age alone: an exposure that killed would bias the other diseases of its survivors.
    died = enrolled + waits(5, 0.7 * age)
    tables = []
    for disease in DISEASES.values():
        log_ratio = sum((effect * causes[name] for name, effect in disease.causes.items()), 0.3 * age)
        onset = waits(disease.rate, log_ratio) - EARLIER_DAYS
        again = np.repeat(np.arange(n), rng.poisson(1, n))
        rows = np.concatenate([np.arange(n), again])
        days = np.concatenate([onset, onset[again] + rng.integers(1, 2_000, len(again))])
        seen = days <= np.minimum(died, last)[rows]
        table = pl.DataFrame({"IID": people[rows[seen]], "date": FIRST_VISIT + days[seen]})
        tables.append(table.with_columns(icd10=pl.lit(disease.code)))
    follow_up = pl.DataFrame({"IID": samples, "enrolled": FIRST_VISIT + enrolled, "died": FIRST_VISIT + died})
    follow_up = follow_up.with_columns(pl.when(pl.Series(died <= last)).then("died").alias("died"))
    return follow_up, pl.concat(tables).sort("IID", "date", "icd10")
