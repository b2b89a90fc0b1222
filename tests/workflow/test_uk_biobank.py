"""docs/uk-biobank.md, with its own config and commands, on made-up files in UK Biobank's layouts."""

import re
import shlex
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from bgen import BgenWriter

from tests.workflow.study import ROOT, SCREENMR, execute

PAGE = (ROOT / "docs" / "uk-biobank.md").read_text()
N, VARIANTS, WITHDRAWN = 2500, 12, 10
DAY_0 = np.datetime64("2007-01-01")
ENDS = {"Leeds": "2022-10-31", "Edinburgh": "2022-08-31", "Glasgow": "2022-08-31"}
ENDS |= dict.fromkeys(("Cardiff", "Swansea", "Wrexham"), "2022-05-31")
# The category's title, a cell of hesin_diag, and the log hazard ratios of BMI and of a hidden confounder.
DISEASES = {
    "E11": ("Non-insulin-dependent diabetes mellitus", "E11.9 Without complications", 0.15, 0),
    "J44": ("Other chronic obstructive pulmonary disease", "J44.9 Unspecified, or other", 0, 0.7),
    "C61": ("Malignant neoplasm of prostate", "C61 Malignant neoplasm of prostate", 0, 0),
    "M10": ("Gout", "M10.99 Gout, unspecified (Site unspecified)", 0, 0),
    "R69": ("Unknown causes of morbidity", "R69 Unknown causes of morbidity", 0, 0),
}


def dates(days, known=True):
    return pl.Series(np.where(known, DAY_0 + days, np.datetime64("NaT")))


def write_genotypes(folder, rng, ids):
    """Two chromosomes, with IDs in the .sample alone. Return (N, VARIANTS) counts of allele G."""
    counts = rng.binomial(2, 0.35, (N, VARIANTS))
    for chrom in (1, 2):
        prefix = folder / f"ukb22828_c{chrom}_b0_v3"
        with BgenWriter(f"{prefix}.bgen", n_samples=N) as file:
            for j in range(chrom - 1, VARIANTS, 2):
                chances = 0.97 * np.eye(3)[counts[:, j]] + 0.01
                file.add_variant(
                    f"v{j}", f"rs{j}", f"0{chrom}", 10**7 * (j + 1), ["A", "G"], chances, bit_depth=8
                )
        rows = "".join(f"{i} {i} 0 1\n" for i in ids)
        Path(f"{prefix}.sample").write_text(f"ID_1 ID_2 missing sex\n0 0 0 D\n{rows}")
    return counts


def write_biobank(folder):
    """Return, for each disease, the people at risk, the events and the person-years."""
    rng = np.random.default_rng(14)
    for name in ("ukb", "imputed", "gwas"):
        (folder / name).mkdir()
    ids = 1_000_000 + rng.permutation(N)
    counts = write_genotypes(folder / "imputed", rng, [-1, -2, *ids[2:]])
    hidden, centre = rng.normal(size=N), rng.choice(list(ENDS), N)
    bmi = 1.5 * (counts[:, :8] - 0.7).sum(axis=1) + 2 * hidden + 2 * rng.normal(size=N)
    ldl = 3.5 + 0.3 * (counts[:, 8:] - 0.7).sum(axis=1) + 0.5 * rng.normal(size=N)
    for name, sites, beta in (("bmi", range(8), 1.5), ("ldl", range(8, VARIANTS), 0.3)):
        rows = "".join(f"rs{j}\tG\tA\t{beta}\n" for j in sites)
        (folder / "gwas" / f"{name}.tsv").write_text(f"variant\teffect_allele\tother_allele\tbeta\n{rows}")

    start = rng.integers(0, 1200, N)
    died, lost = (start + 1 + rng.exponential(mean, N).astype(int) for mean in (40_000, 400_000))
    complete = (np.array([ENDS[place] for place in centre], "datetime64[D]") - DAY_0).astype(int)
    end = np.minimum.reduce([died, lost, complete])
    analysed = np.arange(N) >= 2 + WITHDRAWN
    episodes, expected, sex = [], {}, rng.choice(["Female", "Male"], N)
    for index, (category, (_, cell, effect, confounding)) in enumerate(DISEASES.items()):
        onset = (rng.exponential(30_000, N) / np.exp(effect * bmi + confounding * hidden)).astype(int) - 500
        # The records run past the dates up to which they are complete, and one in ten lacks epistart.
        day = dates(onset).dt.to_string("%d/%m/%Y")
        episode = pl.DataFrame({"eid": ids, "ins_index": index, "diag_icd10": cell, "admidate": day})
        episode = episode.with_columns(epistart=pl.when(pl.col("eid") % 10 > 0).then("admidate"))
        prone = (sex == "Male") | (category != "C61")
        episodes.append(episode.filter(prone & (onset <= np.minimum(died, 6000))))
        at_risk = analysed & prone & (onset > start)
        years = (np.minimum(onset, end) - start)[at_risk].sum() / 365.25
        expected[f"icd10_{category}"] = at_risk.sum(), (at_risk & (onset <= end)).sum(), years
    dead, hospital = died < 6000, pl.concat(episodes)
    deaths = pl.DataFrame({"eid": ids, "ins_index": 0, "date_of_death": dates(died)}).filter(dead)
    by_death = analysed & (died <= end)
    expected["icd10_I46"] = analysed.sum(), by_death.sum(), (end - start)[analysed].sum() / 365.25

    participant = {"eid": ids, "p31": sex, "p21022": rng.integers(40, 70, N)}
    participant |= {"p53_i0": dates(start), "p54_i0": centre, "p191": dates(lost, lost < 6000)}
    participant |= {f"p22009_a{k}": rng.normal(size=N).round(3) for k in range(1, 11)}
    participant |= {"p21001_i0": (27 + bmi).round(3), "p30780_i0": ldl.round(3)}
    fields = [
        ("p31", "integer", "data_coding_9", "Sex", None),
        ("p21001_i0", "float", None, "Body mass index (BMI) | Instance 0", "Kg/m2"),
        ("p30780_i0", "float", None, "LDL direct | Instance 0", "mmol/L"),
    ]
    codings = [("data_coding_9", "0", "Female"), ("data_coding_9", "1", "Male")]
    codings += [("data_coding_19", category, f"{category} {own[0]}") for category, own in DISEASES.items()]
    tables = {
        "participant": pl.DataFrame(participant),
        "hesin": hospital.select("eid", "ins_index", "epistart", "admidate"),
        "hesin_diag": hospital.select("eid", "ins_index", "diag_icd10"),
        "death": deaths,
        "death_cause": deaths.select(
            "eid", "ins_index", cause_icd10=pl.lit("I46.9 Cardiac arrest, unspecified")
        ),
        "data_dictionary": pl.DataFrame(
            fields, ["name", "type", "coding_name", "title", "units"], orient="row"
        ),
        "codings": pl.DataFrame(codings, ["coding_name", "code", "meaning"], orient="row"),
    }
    for name, table in tables.items():
        table.write_csv(folder / "ukb" / f"{name}.csv")
    (folder / "ukb" / "withdrawn.csv").write_text("".join(f"{i}\n" for i in ids[2 : 2 + WITHDRAWN]))
    del expected["icd10_R69"]  # a symptom, which the page's `outcomes` leaves out
    return expected


def test_the_page_goes_from_the_export_to_a_report_on_incident_disease(tmp_path):
    expected = write_biobank(tmp_path)
    (tmp_path / "config.yaml").write_text(re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1])
    for command in re.search(r"```sh\n(.*?)```", PAGE, re.DOTALL)[1].splitlines():
        done = execute([*SCREENMR, *shlex.split(command)[1:]], tmp_path)
        assert "have no diagnosis record at all" in done.text

    pairs = pl.read_parquet(tmp_path / "results" / "pairs.parquet")
    assert set(pairs["model"]) == {"cox"}
    bmi = {row["outcome"]: row for row in pairs.filter(exposure="p21001_i0").iter_rows(named=True)}
    assert set(bmi) == set(expected)
    for name, counts in expected.items():
        assert (bmi[name]["n"], bmi[name]["n_cases"], bmi[name]["person_years"]) == pytest.approx(counts)
    assert bmi["icd10_C61"]["status"] == bmi["icd10_M10"]["status"]  # though sex is a covariate
    caused, confounded = bmi["icd10_E11"], bmi["icd10_J44"]
    assert caused["significant"]
    assert abs(np.log(caused["hazard_ratio"]) - 0.15) < 3 * caused["se_mr"]
    assert confounded["selected"]
    assert abs(confounded["beta_mr"]) < 3 * confounded["se_mr"] < confounded["beta_xy"]

    report = "".join(path.read_text() for path in (tmp_path / "results" / "report").rglob("*.html"))
    for text in ("E11 Non-insulin-dependent diabetes mellitus", "Body mass index (BMI)", "azard ratio"):
        assert text in report
