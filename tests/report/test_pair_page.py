import math
import re

import pytest

from screenmr.contracts.columns import FLAGS
from screenmr.report import wording
from screenmr.report.finished_scan import Scan
from screenmr.report.pair_row import prepare_pairs
from screenmr.report.sensitivity_tables import sensitivity_rows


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
    ("exposure", "outcome", "caution"),
    [
        ("urea", "sbp", "the instrument is weak"),
        ("bmi", "pleiotropic", "the variants give different estimates"),
    ],
)
def test_cautions_reach_the_sentence(built, exposure, outcome, caution):
    assert caution in built.page(exposure, outcome).text("answer").partition("; caution: ")[2]


def test_every_flag_has_its_words_and_a_reversed_direction_is_a_caution(built):
    scan = Scan(built.results)
    pair = prepare_pairs(scan, built.pairs.filter(exposure="bmi", outcome="sbp"))["bmi", "sbp"]
    analysis = next(one for block in built.analyses for one in block.pairs if one.outcome == "sbp")
    methods = {row.method: row for row in sensitivity_rows(pair, analysis, alpha=0.05, gamma0=0)}
    methods["direction"].p, methods["direction"].statistic, pair.flags = 0.001, -3.3, ";".join(FLAGS)
    *flags, direction = wording.cautions(scan, pair, methods)
    assert [caution.short for caution in flags] == [wording.SHORT_FLAGS[flag] for flag in FLAGS]
    assert all(caution.detail for caution in flags) and direction.short == "the effect may run the other way"


def test_over_dispersion_is_a_caution_only_for_the_decorrelated_test(extended):
    assert "across the scan" in extended.page("bmi", "sbp").text("answer")
    assert "across the scan" not in extended.page("bmi", "disease").text("answer")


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
