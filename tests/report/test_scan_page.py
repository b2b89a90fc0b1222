import base64
import json

import numpy as np
import polars as pl
import pytest

from screenmr.report.site import page_name
from tests.report.scans import Built


def test_the_answer_counts_what_the_table_holds(built):
    pairs, answer = built.pairs, built.index().text("answer")
    naive = pairs.filter(pl.col("q_naive") <= 0.05)
    assert answer.startswith(f"{pairs['significant'].sum()} of the {pairs['p'].count()} tested pairs")
    lost = naive.filter(~pl.col("significant"))["lost_to"].to_list()
    assert lost == ["screen"]
    assert f"called {len(naive)} significant; allowing for the screen removes 1." in answer


def test_alerts_stand_above_the_answer(extended):
    text = extended.index().text()
    assert text.index("The external slopes differ from ours.") < text.index(extended.index().text("answer"))
    assert "over-dispersed" in extended.index().text("external")


def test_changes_and_fates(built, extended):
    assert "first scan" in built.index().text("changes")
    assert "Newly significant (1) Body mass index → Blood pressure" in extended.index().text("changes")
    assert f"pairs/{page_name('bmi', 'sbp')}" in extended.index().targets()
    assert "absent for Body mass index: " in built.index().text("instruments")


def test_the_qq_plot_holds_both_tests(built):
    qq, tested = built.index().data["qq"], built.pairs.filter(status="tested")
    assert qq["valid"] == pytest.approx(sorted(tested["neg_log10_p"], reverse=True), abs=1e-4)
    assert qq["ordinary"] == pytest.approx(-np.log10(np.sort(tested["p_naive"].to_numpy())), abs=1e-4)
    # The smallest of m uniform p-values is below u with probability 1 - (1 - u)^m.
    assert qq["high"][0] == pytest.approx(-np.log10(1 - 0.975 ** (1 / len(tested))), abs=1e-4)


def test_packed_columns_are_the_pairs_table(built):
    script = (built.out / "report" / "assets" / "pair-data.js").read_text()
    columns = json.loads(script.partition(" = ")[2].rstrip(";\n"))["columns"]

    def unpacked(name):
        values = np.frombuffer(base64.b64decode(columns[name]["data"]), columns[name]["type"])
        return [columns[name]["levels"][code] for code in values] if "levels" in columns[name] else values

    keys = pl.DataFrame({name: unpacked(name) for name in ("exposure", "outcome")})
    expected = keys.join(built.pairs, on=keys.columns, maintain_order="left")
    assert len(expected) == len(built.pairs) and unpacked("status") == expected["status"].to_list()
    assert unpacked("beta").tolist() == expected["beta"].drop_nulls().cast(pl.Float32).to_list()
    assert np.all(np.diff(unpacked("neg_log10_p")) <= 0)
    np.testing.assert_allclose(10.0 ** -unpacked("log_p_naive").astype(float), expected["p_naive"], rtol=1e-4)


def test_a_scan_with_no_pair_screened_in(tmp_path):
    built = Built(tmp_path, outcomes=["noise"], screen={"alpha": 1e-6})
    assert built.index().text("answer") == "No pair passed the screen, so none was tested."
    assert built.table("sensitivity.tsv").is_empty() and built.table("harmonised.tsv").is_empty()


def test_a_limit_on_pages_is_stated(tmp_path):
    built = Built(tmp_path, report={"pages": "top", "top": 2})
    assert len(list((built.out / "report" / "pairs").iterdir())) == 2
    assert "Pages were written for 2 of the tested pairs" in built.index().text("all-pairs")
