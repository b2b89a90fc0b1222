import base64
import json

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from screenmr.report.finished_scan import Scan
from screenmr.report.pairs_data import naive_log_p
from screenmr.report.scan_flow import why_not_significant
from screenmr.report.site import page_name
from screenmr.report.volcano_data import volcano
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


def test_changes_and_dropped_variants(built, extended):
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


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({}, "no_evidence"),
        ({"p_naive": 0.01}, "screen"),
        ({"p_naive": 0.01, "test": "unconditional"}, "robust_error"),
        ({"p_naive": 0.01, "decided_by": "random"}, "screen"),
        ({"p_conditional": 0.01, "decided_by": "random"}, "spread"),
        ({"p_conditional": 0.01, "decided_by": "anderson_rubin"}, "weak_instrument"),
        ({"p_conditional": 0.01, "decided_by": "random", "test": "decorrelated"}, "no_evidence"),
        ({"p_fixed": 0.3, "p_conditional": 0.01, "decided_by": "random", "test": "carved"}, "no_evidence"),
        ({"p": 0.04}, "fdr"),
        ({"p": 0.04, "lost_to": "spread"}, "spread"),
        ({"p": 0.001, "significant": True}, None),
        ({"p_naive": 0.01, "status": "negative_control"}, None),
    ],
)
def test_why_a_pair_is_not_significant(changes, reason):
    row = dict.fromkeys(("p", "p_naive", "p_u2", "p_conditional", "neg_log10_p"), 0.3)
    row |= {"status": "tested", "significant": False, "test": "conditional", "decided_by": "fixed"}
    absent = {"lost_to": pl.String, "p_fixed": pl.Float64}
    pairs = pl.DataFrame([row | dict.fromkeys(absent) | changes], schema_overrides=absent)
    assert pairs.select(why_not_significant(0.05)).item() == reason


def test_the_flow_accounts_for_every_pair(built, diseased):
    for scan in (built, diseased):
        stages, pairs = scan.index().data["flow"], scan.pairs
        expected = [len(pairs), pairs["beta_mr"].count(), pairs["q"].count(), pairs["significant"].sum()]
        assert [stage["pairs"] for stage in stages] == expected
        left = [stage["pairs"] - sum(count for _, count in stage["leaving"]) for stage in stages[:-1]]
        assert left == expected[1:]
    assert stages[1]["leaving"] == [["negative controls, tested apart", 4]]
    assert "the variants' spread (1 significant by the ordinary test)" in stages[2]["leaving"][1][0]


def test_an_ordinary_p_that_underflows_comes_from_all_the_outcomes(built):
    pairs = pl.DataFrame(
        {"p_naive": 0.0, "beta_mr": 4.0, "se_package": 0.1, "beta_all": [None, 5.0], "se_all": [None, 0.05]}
    )
    expected = -(np.log(2) + norm.logsf([40, 100])) / np.log(10)
    assert naive_log_p(Scan(built.results), pairs) == pytest.approx(expected)


def test_the_volcano_is_thinned_but_keeps_its_extremes():
    z = np.random.default_rng(0).standard_t(3, (2, 50_000))
    pairs = pl.DataFrame({"beta_xy": z[0], "log_p_xy": z[1] ** 2}).with_columns(
        exposure=0,
        outcome=0,
        per_sd=2,
        finding=False,
        selected=True,
        scale=pl.lit("sd"),
        status=pl.lit("tested"),
    )
    drawn = volcano(pairs)["sd"]
    x, y = drawn["passed"]["x"], drawn["passed"]["y"]
    assert drawn["pairs"] == 50_000 and 500 < len(x) <= 1003 and not drawn["failed"]["x"]
    assert [min(x), max(x), max(y)] == pytest.approx(
        [2 * z[0].min(), 2 * z[0].max(), max(z[1] ** 2)], rel=1e-5
    )


def test_a_replication_is_counted_and_claims_no_screen(built, tmp_path):
    listed = built.pairs.filter(status="tested", exposure="bmi").select("exposure", "outcome", "beta")
    listed = listed.with_columns(beta=pl.when(outcome="sbp").then(-pl.col("beta")).otherwise("beta"))
    listed.write_csv(tmp_path / "listed.tsv", separator="\t")
    scan = Built(tmp_path, screen={"pairs": str(tmp_path / "listed.tsv")})
    page, found = scan.index(), scan.pairs["significant"].sum()
    assert f"{found - 1} replicated" in page.text("answer") and "not screened" in page.text("answer")
    assert f"{len(listed) - 1} of {len(listed)} have that direction" in page.text("answer")
    assert "allowing for the screen" not in page.text("answer") and page.data["threshold"] == 0
    *_, significant, replicated = page.data["flow"]
    assert significant["leaving"] == [["in the other direction", 1]] and replicated["pairs"] == found - 1


def test_colocalisation_outcome_gwas_and_pooled_cohorts_are_shown(diseased, tmp_path):
    def edit(manifest):
        manifest["summary"] |= {"coloc": {"pairs": 1, "shared": 1, "distinct": 0}, "carved": 7}
        manifest["outcome_gwas"] = {"gout": {"scale": "raw", "usable": False, "proxies": 2}}
        manifest["cohorts"] = [{"name": "North", "n": 3000, "pairs": 39}, {"name": "South", "pairs": 12}]
        for name in ("instruments.tsv", "external.tsv", "changes.tsv"):
            (tmp_path / "results" / name).unlink()

    pairs = diseased.pairs.with_columns(pp_h4=pl.when(exposure="ldl", outcome="sbp").then(0.9))
    page = diseased.altered(tmp_path, manifest=edit, pairs=pairs).index()
    assert "supports 1 of the 2 significant pairs" in page.text("answer")
    *_, significant, colocalised = page.data["flow"]
    assert significant["leaving"] == [["not assessed for colocalisation", 1]] and colocalised["pairs"] == 1
    assert "in 7 by the carved test" in page.text("answer-tests")
    assert "goutthe outcome's unitNot used" in page.text("outcome-gwas")
    assert "North3,00039 Southwithheld12" in page.text("cohorts") and page.data["parts"] == "cohorts"
