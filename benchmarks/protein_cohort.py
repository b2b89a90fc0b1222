"""A simulated biobank with proteins in some of its people, and diseases in all."""

from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
import polars as pl
import yaml

from benchmarks.cohort import COVARIATES, write_fam
from screenmr.simulation.plink import BED_MAGIC, pack_genotypes

VARIANTS = 2  # for each protein
_WEIGHT, _EFFECT, _FAILED = 0.35, 0.25, 0.03
_FIRST_DAY, _DAYS = np.datetime64("1997-01-01"), 9400


@dataclass(frozen=True)
class Study:
    people: int
    measured: int  # each protein then fails in 3% of them
    proteins: int
    diseases: int  # in 0.2% to 10% of the people. Every fifth has a protein as a cause
    records: bool = False  # dated records and incident diseases, or else a table of cases


def make_study(root: Path, study: Study) -> Path:
    """Write the cohort, unless it is already there, and return its folder."""
    folder = root / "-".join(["study", *(str(int(value)) for value in astuple(study))])
    if (folder / "config.yaml").exists():
        return folder
    folder.mkdir(parents=True, exist_ok=True)
    rng, n = np.random.default_rng(1), study.people
    ids = write_fam(folder, n)
    covariates, (bmi, hidden) = rng.normal(size=(COVARIATES, n)), rng.normal(size=(2, n))
    smoking = (rng.random(n) < 0.2).astype(np.int8)
    table = ids.hstack(pl.DataFrame({f"c{j}": column for j, column in enumerate(covariates)}))
    table.write_csv(folder / "covariates.tsv", separator="\t", float_precision=4)

    # What proteins and diseases share: an age, the screen's two covariates, and something unmeasured.
    shared = np.array([covariates[0], bmi, smoking, hidden])
    causes = _write_proteins(folder, study, ids, shared, rng)
    cases = []
    for j, prevalence in enumerate(np.geomspace(0.002, 0.1, study.diseases)):
        linear = rng.normal([0.4, 0.15, 0.3, 0], [0.2, 0.1, 0.2, 0.2]) @ shared
        odds = np.exp(linear + _EFFECT * causes[j // 5] if j % 5 == 0 else linear)
        odds *= prevalence / (1 - prevalence) / odds.mean()
        cases.append(rng.random(n) < odds / (1 + odds))

    people = ids.with_columns(bmi=27 + 4 * bmi, smoking=smoking)
    config = {
        "genotypes": "cohort",
        "phenotypes": ["people.parquet", "proteins.parquet"],
        "covariates": {"file": "covariates.tsv", "columns": ["c*"]},
        "instruments": "instruments.tsv",
        "preset": "robust",
        "screen": {"covariates": ["bmi", "smoking"], "correction": "fdr"},
        "outcome_samples": "all",
        "report": {"pages": "significant"},
    }
    if study.records:
        people = _write_records(folder, people, cases, rng)
        config["diagnoses"] = {"files": "records.parquet", "timing": "incident", "min_count": 1}
        config["follow_up"] = {"start": "assessed", "death": "died", "end": "2022-10-31"}
        config["outcomes"] = ["icd10_*"]
    else:
        people = people.with_columns(pl.Series(f"d{j}", one.view(np.int8)) for j, one in enumerate(cases))
        config["outcomes"] = ["d*"]
    people.write_parquet(folder / "people.parquet")
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return folder


def _write_proteins(
    folder: Path, study: Study, ids: pl.DataFrame, shared: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """Write the proteins, their variants and their instruments. Return the causal ones, in everyone."""
    measured = np.sort(rng.choice(study.people, study.measured, replace=False))
    proteins, causes, among = {}, [], shared[:, measured]
    with (folder / "cohort.bed").open("wb") as bed:
        bed.write(BED_MAGIC)
        for j in range(study.proteins):
            alleles = rng.integers(0, 256, (2, VARIANTS, study.people), dtype=np.uint8)
            calls = (alleles < rng.integers(26, 128, (VARIANTS, 1), dtype=np.uint8)).sum(
                axis=0, dtype=np.int8
            )
            bed.write(pack_genotypes(calls.T))
            causal = 5 * j < study.diseases
            own = calls if causal else calls[:, measured]
            values = rng.normal(0, 0.2, len(shared)) @ (shared if causal else among)
            values += _WEIGHT * own.sum(axis=0) + rng.normal(size=len(values))
            if causal:
                causes.append(values)
                values = values[measured]
            proteins[f"x{j}"] = np.where(rng.random(len(values)) < _FAILED, np.nan, values).astype(np.float32)
    ids[measured].hstack(pl.DataFrame(proteins, nan_to_null=True)).write_parquet(folder / "proteins.parquet")
    variants = [(j // VARIANTS, j) for j in range(VARIANTS * study.proteins)]
    (folder / "cohort.bim").write_text(
        "".join(f"{1 + 22 * x // study.proteins}\trs{j}\t0\t{1000 * (j + 1)}\tA\tG\n" for x, j in variants)
    )
    rows = "".join(f"x{x}\trs{j}\tA\tG\t{_WEIGHT}\n" for x, j in variants)
    (folder / "instruments.tsv").write_text("exposure\tvariant\teffect_allele\tother_allele\tbeta\n" + rows)
    return causes


def _write_records(
    folder: Path, people: pl.DataFrame, cases: list[np.ndarray], rng: np.random.Generator
) -> pl.DataFrame:
    """Write a record for each case, and return the people with their follow-up. A fifth are prevalent."""
    n, rows = len(people), [np.flatnonzero(one) for one in cases]
    last = np.where(rng.random(n) < 0.09, rng.integers(5100, _DAYS, n), _DAYS)
    codes = pl.Series([f"{'ABCDEFGIJKLM'[j // 90]}{j % 90:02d}0" for j in range(len(cases))])
    person, disease = np.concatenate(rows), np.repeat(np.arange(len(rows)), [len(one) for one in rows])
    order = np.argsort(person, kind="stable")
    person, disease = person[order], disease[order]
    day = (np.sqrt(rng.random(len(person))) * last[person]).astype(int)
    records = {"IID": people["IID"][person], "icd10": codes[disease], "date": _FIRST_DAY + day}
    pl.DataFrame(records).write_parquet(folder / "records.parquet")
    return people.with_columns(
        assessed=pl.Series(_FIRST_DAY + rng.integers(3400, 4900, n)),
        died=pl.when(pl.Series(last < _DAYS)).then(pl.Series(_FIRST_DAY + last)),
    )
