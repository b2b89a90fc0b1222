from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats

from screenmr.report.sensitivity_columns import (
    EFFECT_METHODS,
    HARMONISED_COLUMNS,
    METHODS,
    SENSITIVITY_COLUMNS,
)
from tests.report.scans import Built


def test_every_tested_pair_has_each_method_with_a_p_value_or_a_reason(built):
    table = built.table("sensitivity.tsv")
    assert table.columns == list(SENSITIVITY_COLUMNS)
    assert table["method"].to_list() == list(METHODS) * built.pairs["p"].count()
    assert (table["p"].is_null() == table["note"].is_not_null()).all()
    one_variant = table.filter(exposure="urea", outcome="sbp")
    assert one_variant.drop_nulls("p")["method"].to_list() == ["direction"]
    assert one_variant["note"][0] == "Needs two variants; this pair has 1."


def test_intervals_and_p_values_come_from_one_distribution(extended):
    table = extended.table("sensitivity.tsv").drop_nulls("estimate")
    assert set(table.filter(distribution="t")["method"]) == {"egger_slope", "egger_intercept"}
    for row in table.iter_rows(named=True):
        law = stats.t(4) if row["distribution"] == "t" else stats.norm
        null = 0.05 if row["method"] in EFFECT_METHODS else 0
        assert row["p"] == pytest.approx(2 * law.sf(abs(row["estimate"] - null) / row["se"]), rel=1e-8, abs=0)
        limits = row["estimate"] + row["se"] * law.ppf([0.05, 0.95])
        assert [row["ci_low"], row["ci_high"]] == pytest.approx(limits)


def test_heterogeneity_finds_the_pleiotropic_pair(built):
    table = built.table("sensitivity.tsv").filter(exposure="bmi", outcome="pleiotropic")
    row = {row["method"]: row for row in table.iter_rows(named=True)}
    assert row["heterogeneity"]["p"] == pytest.approx(
        stats.chi2.sf(row["heterogeneity"]["statistic"], 5), abs=0
    )
    assert row["heterogeneity"]["p"] < 1e-10
    assert row["ivw_random"]["se"] > 3 * row["ivw_fixed"]["se"]


@pytest.fixture(scope="module")
def by_ivw(tmp_path_factory):
    return Built(
        tmp_path_factory.mktemp("ivw"), estimator="ivw", binary_model="logistic", outcomes=["sbp", "disease"]
    )


@pytest.mark.parametrize("outcome", ["sbp", "disease"])
def test_harmonised_effects_reproduce_the_scans_ivw(by_ivw, outcome):
    built = by_ivw
    table = built.table("harmonised.tsv").filter(exposure="bmi", outcome=outcome)
    assert table.columns == list(HARMONISED_COLUMNS)
    x, y = (
        table[f"beta.{side}"].to_numpy() / table["se.outcome"].to_numpy() for side in ("exposure", "outcome")
    )
    pair = built.row("bmi", outcome)
    expected = pytest.approx(
        (pair["beta_mr"], pair["se_package"]), rel=1e-3 if outcome == "disease" else 1e-9
    )
    assert (x @ y / (x @ x), 1 / np.sqrt(x @ x)) == expected
    constant = table.select(
        "units.outcome", "samplesize.outcome", "effect_allele.outcome", "mr_keep"
    ).unique()
    assert constant.rows() == [("log odds" if outcome == "disease" else "mmHg", 1500, "A", True)]
    assert table.select("SNP", "ld_block").rows() == [(f"rs{i}", i + 1) for i in range(6)]


def test_results_that_screening_biases_are_labelled(diseased):
    table = diseased.table("sensitivity.tsv").drop_nulls("p")
    screened = table.filter(pl.col("outcome") != "hair")
    assert set(screened.filter("valid_after_screening")["method"]) == {"heterogeneity"}
    biased = screened.filter(pl.col("method") != "heterogeneity")
    assert biased["caveat"].str.starts_with("Not valid after screening.").all(ignore_nulls=False)
    assert table.filter(outcome="hair")["valid_after_screening"].all()
    adjusted = table.filter(exposure="tg")
    univariable = adjusted["caveat"].str.contains("Univariable").fill_null(False)
    assert univariable.to_list() == (adjusted["method"] != "heterogeneity").to_list()
    assert set(table.filter(exposure="hdl")["n_blocks"]) == {4}


def test_a_diseases_effects_are_in_its_models_units(diseased):
    table = diseased.table("harmonised.tsv").filter(exposure="ldl")
    units = dict(table.select("outcome", "units.outcome").unique().rows())
    assert (units["gout"], units["icd10_I21"]) == ("log odds", "log hazard")
    ivw = diseased.table("sensitivity.tsv").filter(exposure="ldl", outcome="icd10_I21", method="ivw_fixed")
    pair = diseased.row("ldl", "icd10_I21")
    assert ivw["estimate"].item() == pytest.approx(pair["beta_mr"], abs=pair["se_mr"] / 2)
    assert ivw["se"].item() == pytest.approx(pair["se_package"], rel=0.1)


def test_near_copies_of_one_variant_do_not_make_a_null_pair_significant(tmp_path):
    source = Path(__file__).parents[3] / "shared" / "faults" / "variants-in-ld"
    if not source.is_dir():
        pytest.skip("needs ../shared")
    files = {"bed": "g.bed", "bim": "g.bim", "fam": "../base/geno.fam"}
    config = {"genotypes": {key: str(source / name) for key, name in files.items()}, "estimator": "ivw"}
    config |= {
        "instruments": {"x": str(source / "i.txt")},
        "phenotypes": str(source / "p.tsv"),
        "outcomes": "ynull",
    }
    built = Built(tmp_path, lambda _: config)
    table = built.table("sensitivity.tsv").drop_nulls("estimate")
    assert table["se"].to_list() == pytest.approx([built.row("x", "ynull")["se_mr"]], rel=0.02)
    assert table["p"].min() > 0.05 and "correlated" in built.page("x", "ynull").text("answer")


def test_a_trait_named_na_keeps_its_rows(built):
    table = pl.read_csv(built.out / "harmonised.tsv", separator="\t", infer_schema=False)
    assert len(table.filter(exposure="bmi", outcome="NA")) == 6


def test_the_docs_give_every_column_its_meaning():
    docs = (Path(__file__).parents[2] / "docs" / "report.md").read_text(encoding="utf-8")
    for name, column in (SENSITIVITY_COLUMNS | HARMONISED_COLUMNS).items():
        assert f"| `{name}` | {column.meaning} |" in docs
