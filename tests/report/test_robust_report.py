"""What the pages say of diseases, and of a scan under the robust preset."""

import math

import msgspec
import polars as pl
import pytest

from screenmr.report import formats
from screenmr.report.site import page_name
from tests.report.test_pair_page import stated


@pytest.mark.parametrize(
    ("outcome", "what", "columns"),
    [
        ("icd10_I21", "hazard", ("hazard_ratio", "hr_low", "hr_high")),
        ("gout", "odds", ("odds_ratio", "or_low", "or_high")),
    ],
)
def test_a_disease_gets_its_ratio_and_its_cases(diseased, outcome, what, columns):
    page, pair = diseased.page("ldl", outcome), diseased.row("ldl", outcome)
    assert f"multiply the {what} of" in page.text("answer")
    assert stated(page.text("answer")) == pytest.approx([pair[name] for name in columns], rel=0.02)
    assert page.data["axis"] == f"{what.capitalize()} ratio per mmol/L" and page.data["ratio"]
    events = f"{pair['n_cases']} events in {pair['person_years'] or 0:,.0f} person-years"
    assert (events if what == "hazard" else f"{pair['n_cases']:,} cases") in page.text()


def test_absolute_risk_follows_from_the_ratio_and_the_cohorts_own(diseased):
    pair = diseased.row("ldl", "gout")
    odds = pair["n_cases"] / (pair["n"] - pair["n_cases"]) * pair["odds_ratio"]
    assert f"would give {1000 * odds / (1 + odds):.0f} (" in diseased.page("ldl", "gout").text("absolute")
    pair = diseased.row("ldl", "icd10_I21")
    rate = 1000 * pair["n_cases"] / pair["person_years"] * pair["hazard_ratio"]
    assert f"would give {rate:.1f} (" in diseased.page("ldl", "icd10_I21").text("absolute")


def test_each_disease_is_defined_under_its_category(diseased):
    definition = diseased.page("ldl", "icd10_I21").text("definition")
    category, _, sentence = definition.removeprefix("Outcome (").partition("). ")
    listing = diseased.index().text("definitions")
    assert "I21" in sentence and listing.index(category) < listing.index(sentence) < listing.index("Joints")


def test_the_tests_behind_the_result_are_named(diseased):
    page, pair = diseased.page("ldl", "gout"), diseased.row("ldl", "gout")
    assert pair["decided_by"] == "random" and "with random effects (p" in page.text("answer")
    assert f"{formats.p_value(pair['p_random'])}Reported" in page.text("tests")
    assert f"{formats.p_value(pair['p_conditional'])}Must also pass" in page.text("tests")
    assert (
        f"Odds ratio {math.exp(pair['beta_tukey']):.2f}.{formats.p_value(pair['p_tukey'])}A check"
        in page.text("tests")
    )


@pytest.mark.parametrize("outcome", ["gout", "hair"])
def test_outliers_are_named(diseased, outcome):
    assert diseased.page("ldl", outcome).text("outliers").startswith("1 outlier: rs0.")
    assert "no outlier" in diseased.page("ldl", "sbp").text("outliers")


def test_an_unbounded_interval_is_said_to_be_so(diseased):
    page = diseased.page("crp", "sbp")
    assert "CI \N{MINUS SIGN}∞ to ∞" in page.text("answer") and "is unbounded" in page.text("estimates")
    assert page.data["estimates"][-1]["low"] is None and "is unbounded" in diseased.index().text(
        "answer-tests"
    )


def test_the_study_that_was_set_aside_is_named_with_its_reason(diseased):
    page, listed = diseased.page("ldl", "sbp"), diseased.index().text("external")
    assert "Elsewhere: " in page.text() and "by the conditional test" in page.text("answer")
    assert "It was set aside" in page.text("external") and "which is not valid" in page.text("external")
    assert "Why Elsewhere1" in listed and "times the variance that chance gives" in listed


def test_a_multivariable_pair_says_what_is_held_fixed(diseased):
    page, pair = diseased.page("tg", "sbp"), diseased.row("tg", "sbp")
    assert "with LDL held fixed" in page.text("answer") and "univariable" in page.text("variants")
    assert f"given the other exposures{formats.number(pair['f_conditional'])}" in page.text("strength")


def test_negative_controls_are_listed_and_a_failure_reaches_the_exposures_pairs(diseased, tmp_path):
    assert diseased.page("hdl", "hair").text("answer").startswith("This negative control did not fail")
    failed = diseased.altered(
        tmp_path,
        manifest=lambda one: one["summary"].update(
            failed_controls=[{"exposure": "tg", "outcome": "hair", "p": 1e-9}]
        ),
        pairs=diseased.pairs.with_columns(flags=pl.when(exposure="tg").then(pl.lit("control_failed"))),
    )
    assert failed.page("tg", "hair").text("answer").startswith("This negative control failed")
    assert "It appears to affect hair" in failed.page("tg", "sbp").text()
    assert "1 negative control failed" in failed.index().text("answer")
    assert "Result tg → hair" in failed.index().text("controls")
    assert f"pairs/{page_name('tg', 'hair')}" in failed.index().targets()


def test_balance_and_correlation_are_shown(diseased):
    assert "p age" in diseased.page("ldl", "sbp").text("confounding")
    assert "hdl the variants are correlated" in diseased.index().text("confounding")
    assert "They form 4 independent groups" in diseased.page("hdl", "sbp").text("cautions")


def test_input_warnings_stand_above_the_answer_and_on_the_pairs_that_they_name(extended):
    text = extended.index().text()
    assert text.index("was guessed") < text.index("Doubt 6.") < text.index(extended.index().text("answer"))
    assert "was guessed" in extended.page("bmi", "disease").text()
    other = extended.page("bmi", "sbp").text()
    assert "was guessed" not in other and "raised 8 warnings" in other


def test_withheld_counts_are_shown_as_such(diseased, tmp_path):
    def edit(manifest):
        for facts in manifest["traits"].values():
            facts |= dict.fromkeys(("n_cases", "mean", "sd", "person_years"))

    analyses = msgspec.convert(msgspec.to_builtins(diseased.analyses), list[type(diseased.analyses[0])])
    for block in analyses:
        for variant in block.variants:
            variant.eaf = None
    counts = pl.col("n", "n_cases", "person_years")
    copy = diseased.altered(
        tmp_path,
        manifest=edit,
        pairs=diseased.pairs.with_columns(pl.when(False).then(counts)),
        analyses=analyses,
    )
    text = copy.page("ldl", "icd10_I21").text()
    assert "a withheld number of events" in text and "None" not in text and "In absolute terms" not in text
    assert "withheld" in copy.index().text("definitions") and "None" not in copy.index().text("diseases")
    assert copy.table("harmonised.tsv").select("eaf.exposure", "samplesize.outcome").count().row(0) == (0, 0)


def test_any_column_may_be_withheld_and_so_may_a_whole_pair(diseased, tmp_path):
    numbers = [name for name, kind in diseased.pairs.schema.items() if kind.is_numeric()]
    row = pl.int_range(pl.len())
    for shift in range(0, len(numbers), 9):
        # Each pair loses another column, and one pair loses them all.
        pairs = diseased.pairs.with_columns(
            pl.when(
                (row + shift) % len(numbers) != i, (pl.col("exposure") + pl.col("outcome")) != "ldlgout"
            ).then(name)
            for i, name in enumerate(numbers)
        )
        copy = diseased.altered(tmp_path / str(shift), pairs=pairs)
        pages = list((copy.out / "report" / "pairs").iterdir())
        assert len(pages) > 10 and not any("None" in page.read_text() for page in pages)
        assert page_name("ldl", "gout") not in {page.name for page in pages}
        assert copy.table("harmonised.tsv").filter(exposure="ldl", outcome="gout").is_empty()
        assert "are withheld" in copy.index().text("answer")
