import numpy as np
import pytest

from screenmr.steps import sensitivity
from screenmr.store import Store
from tests.report.scans import Built, small_cohort, stored_exposure, stored_trait


@pytest.fixture
def analyse(tmp_path):
    store, (traits, genotypes, _) = Store(tmp_path).create(), small_cohort()

    def analyse(columns, **options):
        exposure = stored_exposure(store, "bmi", traits["bmi"], genotypes["bmi"][:, columns], **options)
        return sensitivity.analyse_block(store, exposure, [stored_trait(store, "sbp", traits["sbp"])])[
            "pairs"
        ][0]

    return analyse


def test_two_variants_allow_heterogeneity_but_not_egger(analyse):
    methods = analyse([4, 5])["methods"]
    assert methods["heterogeneity"]["df"] == 1
    assert methods["egger_slope"] == {"note": "Needs three variants; this pair has 2."}


def test_copies_of_one_variant_get_reasons(analyse):
    methods = analyse([5, 5, 5])["methods"]
    assert "copies" in methods["heterogeneity"]["note"] and "differ" in methods["egger_slope"]["note"]
    assert methods["weighted_mode"]["estimate"] == pytest.approx(methods["ivw_fixed"]["estimate"])


def test_j_is_withheld_when_clusters_are_few(analyse):
    methods = analyse(slice(None), clusters=np.arange(1500) % 8)["methods"]
    assert methods["heterogeneity"]["note"].endswith("there are 8.")


@pytest.mark.parametrize("estimator", ["auto", "ivw"])
def test_too_many_variants_give_a_reason_and_a_score_keeps_its_direction(
    built, tmp_path, monkeypatch, estimator
):
    monkeypatch.setattr(sensitivity, "MAX_GENOTYPES", 2000)
    large = Built(tmp_path, estimator=estimator)
    assert "6 variants in 1,500 samples are too many" in large.page("bmi", "sbp").text("variants")
    assert set(large.table("harmonised.tsv")["exposure"]) == {"urea"}
    rows = [one.table("sensitivity.tsv").filter(exposure="bmi", outcome="sbp") for one in (large, built)]
    assert rows[0]["note"].count() == (7 if estimator == "auto" else 8)
    if estimator == "auto":
        assert rows[0]["statistic"][-1] == pytest.approx(rows[1]["statistic"][-1])
