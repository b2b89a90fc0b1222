"""A pair's page and the methods text of `screenmr meta`."""

import polars as pl
import pytest

from screenmr.commands.pool_cohorts import run_meta
from screenmr.report import formats
from screenmr.report.site import page_name
from tests.report.designs import protein_config
from tests.report.scans import Built, Page


@pytest.fixture(scope="module")
def pooled(protein, tmp_path_factory):
    """The second cohort has no `stroke`."""
    folder = tmp_path_factory.mktemp("pooled")
    plain = {
        "outcomes": ["caused", "gout"],
        "survival": {},
        "outcome_gwas": None,
        "coloc": None,
        "strata": None,
    }
    second = Built(folder / "second", protein_config, seed=12, **plain)
    run_meta([protein.results, second.results], folder / "out", names=["one", "<i>two"])
    return folder / "out"


def page_of(pooled, outcome):
    return Page(pooled / "report" / "pairs" / page_name("protein", outcome))


def test_each_cohort_has_its_line_and_their_heterogeneity_is_given(pooled):
    page = page_of(pooled, "gout")
    table = pl.read_csv(pooled / "cohorts.tsv", separator="\t", null_values="NA").filter(outcome="gout")
    shown = [tuple(line[key] for key in ("label", "beta", "low", "high")) for line in page.data["groups"]]
    assert shown == table["cohort", "beta", "ci_low", "ci_high"].rows() and len(shown) == 2
    p = pl.read_parquet(pooled / "pairs.parquet").filter(outcome="gout")["p_difference"].item()
    assert f"heterogeneity between the cohorts has p = {formats.p_value(p)}" in page.text("difference")
    assert "in 2 cohorts" in page.text("design")
    assert not any(words in page.text() for words in ("this cohort", "score test", "Sensitivity"))


def test_a_cohort_that_lacks_the_pair_says_so(pooled):
    page = page_of(pooled, "stroke")
    assert page.data["groups"][1]["text"] == "No estimate" and "in 1 cohort " in page.text("design")
    assert page.text("difference").startswith("Fewer than two cohorts")


def test_the_methods_describe_the_pooling(pooled):
    text = Page(pooled / "report" / "index.html").text("methods-text")
    for phrase in (
        "one (4,500 samples) and <i>two (4,500 samples)",
        "inverse variance, and so were their uncorrected MR estimates, before any pair was selected",
        "screen of the pooled observational association",
        "For 2 pairs, we tested for heterogeneity between the cohorts",
    ):
        assert phrase in text
    assert not any(words in text for words in ("saddlepoint", "clumping", "this cohort", "Sensitivity"))
