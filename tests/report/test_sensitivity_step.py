import numpy as np
import pytest

from screenmr.stats.diagnostics.limits import HETEROGENEITY_LEVEL
from tests.report.scans import Built


def test_the_heterogeneity_of_every_page_is_that_of_the_table(built):
    rows = built.table("sensitivity.tsv").filter(method="heterogeneity").drop_nulls("p")
    both = rows.join(built.pairs, on=["exposure", "outcome"], suffix="_pair")
    assert len(both) > 5
    np.testing.assert_allclose(both["p"], both["p_heterogeneity"], rtol=1e-12)
    assert (both["p"] < HETEROGENEITY_LEVEL).to_list() == both["flags"].str.contains(
        "heterogeneity"
    ).to_list()
    assert both["flags"].str.contains("heterogeneity").any()


def test_too_many_variants_give_a_reason_and_the_score_keeps_its_direction(built, tmp_path, monkeypatch):
    monkeypatch.setattr("screenmr.io.instruments.extraction.MAX_HELD_VARIANTS", 3)
    large = Built(tmp_path)
    assert "6 variants are too many" in large.page("bmi", "sbp").text("variants")
    assert set(large.table("harmonised.tsv")["exposure"]) == {"urea"}
    rows = [one.table("sensitivity.tsv").filter(exposure="bmi", outcome="sbp") for one in (large, built)]
    assert (
        rows[0].filter(method="weighted_median")["note"].item()
        == "6 variants are too many to hold one by one."
    )
    assert rows[0]["statistic"][-1] == pytest.approx(rows[1]["statistic"][-1])
