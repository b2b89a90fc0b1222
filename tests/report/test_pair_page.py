import math
import re

import pytest

from screenmr.contracts.columns import FLAGS, PAIR_COLUMNS
from screenmr.report import formats
from screenmr.report.cautions import SHORT_FLAGS, caution, cautions
from screenmr.report.finished_scan import Scan
from screenmr.report.pair_row import prepare_pairs


def stated(sentence):
    """Return the estimate and limits that a first sentence gives."""
    found = re.search(r" by (\S+) .*?\(\d+% CI (\S+) to (\S+)\)", sentence.replace("\N{MINUS SIGN}", "-"))
    return [float(text) for text in found.groups()]


def test_the_sentence_gives_the_valid_effect_in_its_units(built):
    sentence, pair = built.page("bmi", "sbp").text("answer"), built.row("bmi", "sbp")
    assert sentence.startswith(
        "A rise of 1 kg/m² in Body mass index is estimated to change Blood pressure by +"
    )
    assert "mmHg (95% CI" in sentence and "is significant by the decorrelated test" in sentence
    assert stated(sentence) == pytest.approx([pair["beta"], pair["ci_low"], pair["ci_high"]], abs=0.005)


def test_a_result_that_is_not_significant_is_inconclusive(built):
    page = built.page("bmi", "confounded")
    assert page.text("answer").startswith("The evidence is inconclusive")
    assert "no effect" not in page.text().lower()
    assert " SD (95% CI" in page.text("answer"), "a standardised trait is no longer in its own unit"


def test_a_discovery_of_the_ordinary_test_alone_is_pointed_out(built):
    assert built.row("bmi", "noise")["q_naive"] < 0.05 < built.row("bmi", "noise")["q"]
    assert "would have called this pair significant" in built.page("bmi", "noise").text()
    assert "would have called" not in built.page("bmi", "confounded").text()


def test_binary_outcomes_get_odds_ratios_or_risk_differences(built, extended):
    assert "change the probability of disease" in built.page("bmi", "disease").text("answer")
    sentence, pair = extended.page("bmi", "disease").text("answer"), extended.row("bmi", "disease")
    assert "multiply the odds of disease" in sentence and "90% CI" in sentence
    assert f"against a null of {math.exp(0.05):.2f}" in sentence
    assert stated(sentence) == pytest.approx([pair["odds_ratio"], pair["or_low"], pair["or_high"]], abs=0.005)


@pytest.mark.parametrize(
    ("exposure", "outcome", "words"),
    [
        ("urea", "sbp", "the instrument is weak"),
        ("bmi", "pleiotropic", "the variants give different estimates"),
    ],
)
def test_cautions_reach_the_sentence(built, exposure, outcome, words):
    assert words in built.page(exposure, outcome).text("answer").partition("; caution: ")[2]


def test_a_pairs_cautions_are_its_flags_and_every_flag_has_its_words(built):
    scan = Scan(built.results)
    pair = prepare_pairs(scan, built.pairs.filter(exposure="bmi", outcome="pleiotropic"))[
        "bmi", "pleiotropic"
    ]
    pair.flags = ";".join(FLAGS)
    assert [one.short for one in cautions(scan, pair)] == [SHORT_FLAGS[flag] for flag in FLAGS]
    assert all(one.detail for one in cautions(scan, pair))
    pair.flags = ""
    assert pair.p_heterogeneity < 0.01 and cautions(scan, pair) == []


@pytest.mark.parametrize("flag", FLAGS)
def test_a_caution_speaks_of_the_estimate_and_names_no_column(flag):
    detail = caution(flag).detail
    assert re.search(r"\b(estimate|result)\b", detail)
    assert not set(re.findall(r"\w+_\w+", detail)) & set(PAIR_COLUMNS)


def test_a_caution_quotes_the_tables_own_test(built):
    p = formats.p_value(built.row("bmi", "pleiotropic")["p_heterogeneity"])
    assert f"Heterogeneity p = {p}:" in built.page("bmi", "pleiotropic").text("cautions")


def test_over_dispersion_is_mentioned_only_for_the_decorrelated_test(extended):
    assert "Across the scan" in extended.page("bmi", "sbp").text("external")
    assert "Across the scan" not in extended.page("bmi", "disease").text("external")


def test_the_forest_and_the_ellipse_hold_the_pairs_own_numbers(built):
    data, pair = built.page("bmi", "sbp").data, built.row("bmi", "sbp")
    lines = {line["kind"]: line["beta"] for line in data["estimates"]}
    sources = {"observational": "beta_xy", "external": "beta_ext", "ordinary": "beta_mr", "valid": "beta"}
    assert lines == {kind: pair[name] for kind, name in sources.items()} | {"conditional": pair["beta_mr"]}
    assert data["geometry"] == {
        "t": pair["beta_xy"] / pair["se_xy"],
        "z": pair["beta_mr"] / pair["se_mr"],
        "rho": pair["rho"],
        "centre": pytest.approx(pair["beta_ext"] / pair["se_xy"]),
        "external": True,
        "threshold": pytest.approx(1.959964),
    }


def test_extensions_are_shown(built, extended):
    page = built.page("bmi", "sbp")
    assert "10% are also ours" in page.text("external") and "<b>Other</b>" in page.text("external")
    assert "Rubin p, decorrelated" in page.text("strength") and "bias of IVW" not in page.text("strength")
    assert page.text("sensitivity").count("not valid after screening") == 7
    assert "One-sample MR-Egger is biased under confounding" in page.text("sensitivity")
    page = extended.page("bmi", "sbp")
    assert "500 clusters" in page.text() and "bias of IVW" in page.text("strength")
