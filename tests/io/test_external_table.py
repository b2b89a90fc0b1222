import math

import pytest

from screenmr.contracts.settings import Config
from screenmr.io.external_table import read_external
from tests.io.helpers import SHARED, needs_shared, refusal, write


def read(*texts, paths=None):
    paths = paths or [write(f"e{i}.txt", text) for i, text in enumerate(texts)]
    settings = Config(external=paths)
    return read_external(settings, exposures=["bmi", "NA"], outcomes=["bmi", "glucose", "007"])


@pytest.mark.parametrize(
    ("columns", "cells", "beta", "se", "scale"),
    [
        ("beta se n", "0.5 0.1 1e3", 0.5, 0.1, None),
        ("Beta N Scale", "0.5 1000 Standardized", 0.5, None, "standardised"),
        ("beta ci_low ci_high scale", '0.5 0.304 0.696 "per SD"', 0.5, 0.1, "per_sd"),
        ("OR ci_low ci_high", "2 1 4", math.log(2), math.log(2) / 1.96, "log_odds"),
        ("beta se scale", "2 0.1 odds_ratio", math.log(2), 0.1, "log_odds"),
        ("beta se scale", "2 0.1 log_odds", 2, 0.1, "log_odds"),
    ],
)
def test_estimates(cohort, columns, cells, beta, se, scale):
    table = read(f"exposure outcome {columns}\nNA 007 {cells}\n")
    assert table.rows.select("beta", "scale", "problem").row(0) == (pytest.approx(beta), scale, None)
    assert table.rows["se"][0] == (se and pytest.approx(se, rel=1e-4))  # 1.96 is rounded
    assert not table.warnings


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("beta se", "1 0", "se must be positive"),
        ("beta se n", "1 NA NA", "needs se, n"),
        ("beta se", "1 inf", "se is 'inf'"),
        ("beta n", "1 10.5", "whole number"),
        ("beta se n_overlap", "1 1 5", "n_overlap needs n"),
        ("beta n n_overlap", "1 4 5", "between 0 and n"),
        ("beta se scale", "1 1 percent", "scale must be"),
        ("beta ci_low ci_high", "0.7 1 4", "outside its interval"),
        ("beta ci_low ci_high", "2 3 1", "below ci_high"),
        ("odds_ratio se", "-1 1", "must be positive"),
        ("beta se sd_exposure", "1 1 0", "SD must be positive"),
    ],
)
def test_bad_rows(cohort, columns, cells, message):
    found = refusal(read, f"exposure outcome {columns}\n\nbmi glucose {cells}\n")
    assert found.startswith("e0.txt, line 3")
    assert message in found


def test_studies_stay_apart_and_a_copy_is_refused(cohort):
    first = "exposure,outcome,beta,se,study\nbmi,glucose,1,0.1,a\n"
    assert read(first, first.replace("1,0.1,a", "2,0.2,b")).rows["beta"].to_list() == [1, 2]
    assert "e1.txt, line 2: a duplicate of e0.txt, line 2" in refusal(
        read, first, first.replace(",1,", ",1.0,")
    )
    assert "same people" in read(first, first.replace(",a", ",b")).warnings[0]


def test_rows_that_serve_no_pair(cohort):
    rows = [
        "bmi glucose 1 1",
        "BMI glucose 1 1",
        "bmi glucos 1 1",
        "glucose bmi 1 1",
        "bmi bmi 1 1",
        "bmi 007 NA NA",
    ]
    table = read("\n".join(["exposure outcome beta se", *rows]))
    first, *problems = table.rows["problem"]
    assert first is None
    expected = ["nearest: 'bmi'", "nearest: 'glucose'", "reversed", "same trait", "beta is missing"]
    assert all(part in problem for part, problem in zip(expected, problems, strict=True))
    assert table.warnings[0].startswith("5 of 6")
    assert read("exposure outcome beta se\n").rows.is_empty()


def test_other_kinds_of_result_are_explained(cohort):
    assert "section 4.2" in refusal(read, "exposure outcome SNP beta se\nbmi glucose rs1 1 1\n")
    assert "MR estimates" in refusal(read, "exposure outcome method nsnp b se\nbmi glucose IVW 3 1 1\n")


@needs_shared
@pytest.mark.parametrize("file", ["gwas_ssf.tsv", "regenie.regenie", "bolt.tsv", "plink2.glm.logistic.tsv"])
def test_real_gwas_files_are_explained(file):
    assert "SNP-level" in refusal(read, paths=[str(SHARED / "formats" / file)])
