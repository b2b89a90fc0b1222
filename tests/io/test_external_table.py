import math

import numpy as np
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
        ("HR ci_low ci_high", "2 1 4", math.log(2), math.log(2) / 1.96, "log_hazard"),
        ("beta se scale", "2 0.1 hazard_ratio", math.log(2), 0.1, "log_hazard"),
        ("beta se scale", "2 0.1 log_hazard", 2, 0.1, "log_hazard"),
        ("beta OR se scale", "0.693 2.00 0.1 odds_ratio", 0.693, 0.1, "log_odds"),
        ("beta OR ci_low ci_high", "0.693 2.00 1.00 4.00", 0.693, math.log(2) / 1.96, "log_odds"),
        ("beta se ci_low ci_high", "1.95 0.1 1.75 2.15", 1.95, 0.1, None),
        ("beta se ci_low ci_high statistic", "3.000 0.600 2.000 4.400 t", 3, 0.6, None),
        ("beta se ci_low ci_high", "10.2 0.35 9.53 10.9", 10.2, 0.35, None),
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
        ("beta se ci_low ci_high scale", "1.95 0.1 1.60 2.37 raw", "symmetric only on the log scale"),
        ("beta OR se", "0.5 2.00 0.1", "not the log"),
        ("OR se scale", "2 0.1 hazard_ratio", "both as odds and as hazards"),
        ("beta se", "1,234 0.5", "set decimal"),
        ("beta se", "(0.5) 0.1", "beta is '(0.5)'"),
        ("beta se", "0.5* 0.1", "beta is '0.5*'"),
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
    assert "no rows" in read("exposure outcome beta se\n").warnings[0]


@pytest.mark.parametrize(
    ("columns", "cells", "ratio", "se", "scale"),
    [
        ("beta se ci_low ci_high", "1.95 0.1 1.60 2.37", 1.95, 0.1, "log_ratio"),
        ("beta se ci_low ci_high", "1.95 0.02 1.88 2.03", 1.95, 0.02, "log_ratio"),
        ("beta se ci_low ci_high", "1.95 0.195 1.603 2.372", 1.95, 0.1, "log_ratio"),
        ("beta ci_low ci_high", "1.5 1.2 1.88", 1.5, 0.11453, "log_ratio"),
        ("beta ci_low ci_high scale", "0.5 0.25 1 log_odds", 0.5, 0.35365, "log_odds"),
        ("estimate std.error statistic", "1.95 0.1 6.68", 1.95, 0.1, "log_ratio"),
        ("estimate std.error conf.low conf.high", "1.95 0.1 1.606012 2.378133", 1.95, 0.1, "log_ratio"),
    ],
)
def test_a_ratio_is_told_by_its_own_numbers(cohort, columns, cells, ratio, se, scale):
    table = read(f"exposure outcome {columns}\nbmi glucose {cells}\n")
    assert table.rows.select("beta", "se", "scale").row(0) == (
        pytest.approx(math.log(ratio)),
        pytest.approx(se, rel=1e-4),
        scale,
    )
    assert "line 2: estimates were read as odds or hazard ratios" in table.warnings[0]


def test_a_narrow_interval_goes_with_its_neighbours(cohort):
    header, narrow = "exposure outcome beta ci_low ci_high\n", "NA glucose 1.02 1.01 1.03\n"
    assert read(header + narrow + "bmi glucose 2 1 4\n").rows["beta"][0] == pytest.approx(math.log(1.02))
    slopes = read(header + narrow + "bmi glucose 0.1 -0.1 0.3\n")
    assert (slopes.rows["beta"][0], slopes.warnings) == (1.02, [])
    assert "would fit ratios too" in read(header + narrow).warnings[0]


@pytest.mark.parametrize("digits", [".2f", ".3f", ".3g", ".15g"])
def test_rounding_never_makes_a_slope_a_ratio(cohort, digits):
    rng = np.random.default_rng(0)
    beta = np.exp(rng.uniform(-1, 4, 500))
    se = np.maximum(beta * np.exp(rng.uniform(-4, -0.5, 500)), 0.01)
    rows = (
        " ".join(f"{v:{digits}}" for v in (b, s, b - 1.96 * s, b + 1.96 * s))
        for b, s in zip(beta, se, strict=True)
    )
    text = "".join(f"bmi glucose s{i} {row}\n" for i, row in enumerate(rows))
    table = read("exposure outcome study beta se ci_low ci_high\n" + text)
    assert table.rows["scale"].null_count() == 500
    assert not any("e0.txt" in warning for warning in table.warnings)


def tidy(*terms, named=True):
    rows = "".join(f'{"bmi " * named}glucose "{term}" {i + 1} 0.5\n' for i, term in enumerate(terms))
    return read(f"{'exposure ' * named}outcome term estimate std.error\n{rows}")


@pytest.mark.parametrize("term", ["bmi", "`bmi`", "bmiTRUE", "exposure"])
def test_only_the_exposures_term_is_a_study(cohort, term):
    table = tidy("(Intercept)", term, "age", "age:sex")
    assert (table.rows.select("beta", "problem").rows(), table.warnings) == ([(2, None)], [])
    assert "'term'" not in table.decisions["e0.txt"][-1]


def test_terms_name_the_exposure_where_no_column_does(cohort):
    table = tidy("(Intercept)", "age", "bmi", named=False)
    assert (table.rows.select("exposure", "beta").rows(), table.warnings) == ([("bmi", 3)], [])
    assert "several exposures" in tidy("bmi", "NA", named=False).warnings[0]
    assert "serve no pair" in tidy("(Intercept)", "age", named=False).warnings[0]


@pytest.mark.parametrize(
    "terms",
    [("(Intercept)", "age"), ("(Intercept)", "scale(bmi)"), ("(Intercept)", "bmiNo"), ("(Intercept)",),
     ("bmi", "sex", "bmi:sex"), ("bmi", "I(bmi^2)")],
)  # fmt: skip
def test_no_other_term_becomes_the_slope(cohort, terms):
    table = tidy(*terms)
    assert table.rows["problem"].null_count() == 0
    assert "serve no pair" in table.warnings[0]


def test_models_of_one_pair_are_questioned(cohort):
    assert (
        "several models"
        in read("exposure outcome model beta se\nbmi glucose a 1 1\nbmi glucose b 2 1\n").warnings[0]
    )


def test_other_kinds_of_result_are_explained(cohort):
    assert "section 4.2" in refusal(read, "exposure outcome SNP beta se\nbmi glucose rs1 1 1\n")
    assert "MR estimates" in refusal(read, "exposure outcome method nsnp b se\nbmi glucose IVW 3 1 1\n")


@needs_shared
@pytest.mark.parametrize("file", ["gwas_ssf.tsv", "regenie.regenie", "bolt.tsv", "plink2.glm.logistic.tsv"])
def test_real_gwas_files_are_explained(file):
    assert "SNP-level" in refusal(read, paths=[str(SHARED / "formats" / file)])
