"""Strata, others' outcomes, GWAS and regions leave an export without a small count, or a path."""

import re

import numpy as np
import polars as pl
import pytest

from screenmr.errors import InputError
from screenmr.simulation.plink import write_plink
from tests.export.scans import export, manifest, publish, table
from tests.workflow.study import Study, snapshot

LIMIT, N, ROW = 20, 1200, pl.int_range(pl.len())
STATISTICS = ("beta_mr", "se_mr", "rho", "beta", "ci_low", "ci_high", "p")
OF_OTHERS = ("n_others", "n_cases_others", "beta_others", "se_others", "beta_all", "se_all")


def cohort(folder, **config):
    """bmi against a quantity, and against any diseases that a test adds. Every pair passes the screen."""
    study = Study(folder, n=N, exposures="bmi", screen={"alpha": 1}, min_cases=5, min_n=10, **config)
    del study.config["external"]
    study.traits = study.traits.select("IID", "bmi", "caused").fill_null(0)
    study.instruments = study.instruments[:3]
    return study


def ill(*spans):
    return pl.any_horizontal(ROW.is_between(start, start + count - 1) for start, count in spans).cast(int)


def exported(study, *, report=False):
    return export(publish(study, report=report), min_count=LIMIT)


def listed(folder, name, outcome):
    return set(table(folder, "withheld").filter(table=name, outcome=outcome)["withheld"])


def gwas(study, name="gwas.tsv", variants=(1, 2, 3)):
    rows = {"SNP": [f"v{j}" for j in variants], "CHR": 1, "BP": [1000 * j for j in variants]}
    rows |= {"EA": "A", "NEA": "G", "BETA": 0.3, "SE": 0.01}
    rows["EAF"] = [study.g[:, j - 1].mean() / 2 for j in variants]
    pl.DataFrame(rows).write_csv(study.folder / name, separator="\t")
    return str(study.folder / name)


@pytest.fixture(scope="module")
def stratified(tmp_path_factory):
    """The strata a, b and c start at rows 0, 500 and 900. The last 100 people are in none.

    The end of each, and of those, lacks the exposure.
    """
    study = cohort(tmp_path_factory.mktemp("strata"), strata="site", outcome_samples="all")
    site = pl.Series(["a"] * 500 + ["b"] * 400 + ["c"] * 200 + [None] * 100)
    study.covariates = study.covariates.with_columns(site=site)
    lacking = ROW.is_between(400, 499) | ROW.is_between(800, 899) | ROW.is_between(1060, 1099) | (ROW >= 1160)
    others = (400, 40), (800, 40)
    study.traits = study.traits.with_columns(
        pl.when(~lacking).then("bmi"),
        plenty=ill((0, 90), (500, 80), (900, 60), (1100, 30), *others),
        few_cases=ill((0, 90), (500, 80), (900, 9), *others),
        few_controls=1 - ill((0, 90), (500, 80), (900, 9)),
        two_small=ill((0, 90), (500, 15), (900, 15)),
        hidden_by_the_rest=ill((0, 90), (500, 80), (900, 9), (1100, 30), *others),
        few_in_none=ill((0, 90), (500, 80), (900, 60), (1100, 7), *others),
        few_others=ill((0, 90), (500, 80), (900, 60), (400, 50), (800, 6)),
        few_people=pl.when((ROW < 912) | ROW.is_between(1060, 1099)).then("caused"),
    )
    return study, exported(study, report=True)


@pytest.mark.parametrize(
    "outcome, withheld, uncounted",
    [
        ("plenty", "", ""),
        ("few_cases", "bc", ""),
        ("few_controls", "bc", ""),
        ("few_people", "bc", ""),
        ("two_small", "bc", ""),
        ("hidden_by_the_rest", "c", ""),
        ("few_in_none", "", "c"),
    ],
)
def test_a_small_stratum_is_withheld_with_what_would_give_it_away(stratified, outcome, withheld, uncounted):
    study, folder = stratified
    rows = table(folder, "strata").filter(outcome=outcome)
    assert rows["stratum"].to_list() == ["a", "b", "c"]
    for row in rows.rows(named=True):
        gone = row["stratum"] in withheld
        assert (row["status"] == "withheld") == gone
        assert {row[name] is None for name in STATISTICS} == {gone}
        assert (row["n"] is None) == (gone or row["stratum"] in uncounted)
        assert row["n"] is not None or row["n_cases"] is None
    said = listed(folder, "strata", outcome)
    assert {f"every count and statistic of stratum {name}" for name in withheld} <= said
    assert {f"n, n_cases of stratum {name}" for name in uncounted} <= said
    assert study.pairs().filter(outcome=outcome)["p_difference"].item() is not None
    assert (table(folder, "pairs").filter(outcome=outcome)["p_difference"].item() is None) == bool(withheld)


def test_no_count_that_is_shown_or_that_they_leave_of_a_total_is_small(stratified):
    study, folder = stratified
    exact, shown = table(study.results, "strata"), table(folder, "strata")
    for people, cases in (("n", "n_cases"), ("n_others", "n_cases_others")):
        sizes = ["outcome", people, cases, (pl.col(people) - pl.col(cases)).alias("controls")]
        parts, totals = exact.filter(shown[people].is_not_null()).select(sizes), study.pairs().select(sizes)
        summed = totals.select("outcome").join(
            parts.group_by("outcome").sum(), on="outcome", how="left", maintain_order="left"
        )
        counts = np.vstack([parts[:, 1:].to_numpy(), totals[:, 1:].to_numpy() - summed[:, 1:].to_numpy()])
        assert len(parts) > 10 and not ((counts > 0) & (counts <= LIMIT)).any()
        assert set(shown[people].drop_nulls() % 25) == {0}
    assert shown.filter(outcome="few_others")["n_others"].to_list() == [None, None, None]
    assert shown.filter(outcome="few_others")["p"].count() == 3


def test_an_export_without_a_limit_has_every_stratum(stratified):
    study, _ = stratified
    assert table(export(study, "exact"), "strata").equals(table(study.results, "strata"))


def test_few_others_cost_a_pair_only_their_own_counts_and_estimate(tmp_path):
    study = cohort(tmp_path, outcome_samples="all", keep_if={"age": {"max": 69}})
    study.traits = study.traits.with_columns(
        pl.when(ROW < 1000).then("bmi"),
        many=ill((0, 200), (1000, 60)),
        few_cases=ill((0, 200), (1000, 12)),
        few_controls=ill((0, 200), (1000, 188)),
        few_people=pl.when(ROW < 1019).then("caused"),
    )
    folder = exported(study, report=True)
    assert study.pairs()["beta_others"].null_count() == 0
    assert "69" in manifest(folder)["cohort_rules"][0]  # a setting, which counts nobody
    findings = table(folder, "findings")
    for row in table(folder, "pairs").rows(named=True):
        few = row["outcome"].startswith("few")
        assert row["status"] == "tested" and None not in [row[name] for name in (*STATISTICS, "f_stat", "i2")]
        assert {row[name] is None for name in OF_OTHERS if "cases" not in name} == {few}
        assert listed(folder, "pairs", row["outcome"]) == ({", ".join(OF_OTHERS)} if few else set())
        shown = findings.filter(outcome=row["outcome"]).row(0, named=True)
        assert (shown["causal"], shown["n"], shown["n_others"]) == (row["beta"], row["n"], row["n_others"])
        assert (shown["others"] is None) == few


@pytest.mark.parametrize("includes_cohort", [True, False])
def test_the_exact_size_of_a_gwas_does_not_narrow_a_rounded_count(tmp_path, includes_cohort):
    found = []
    for n in (995, 1005):
        study = cohort(tmp_path / str(n), outcome_samples="all")
        study.traits = study.traits.with_columns(pl.when(n > ROW).then("bmi"))
        source = {"file": gwas(study), "n": 50_012, "scale": "raw", "includes_cohort": includes_cohort}
        study.config["outcome_gwas"] = {"caused": source}
        found.append(table(exported(study), "pairs").select("n", "n_others").row(0))
        assert study.pairs()["n_others"].item() == 50_012 - n + N * (not includes_cohort)
    assert found[0] == found[1] == (1000, 49_000 if includes_cohort else 50_200)


def test_a_region_loses_the_variants_that_few_people_or_few_cases_carry(tmp_path):
    study = cohort(tmp_path, coloc={"kb": 100}, test={"alpha": 0.5})
    rng = np.random.default_rng(1)
    cases = study.traits["bmi"].to_numpy() + rng.normal(size=N) > 2.5
    study.traits = study.traits.with_columns(disease=pl.Series(1 * cases))
    study.g[:, 3] = np.arange(N) < 15
    study.g[:, 4] = np.where(cases, np.cumsum(cases) <= 5, study.g[:, 4])
    assert study.g[:, 4].mean() * cases.sum() > 3 * LIMIT
    write_plink(study.folder / "cohort", study.g, samples=study.ids)
    folder = exported(study, report=True)
    for outcome, rare in (("caused", {"v4"}), ("disease", {"v4", "v5"})):
        before, after = (
            set(table(one, "regions").filter(outcome=outcome)["variant"]) for one in (study.results, folder)
        )
        assert before - after == rare and "v6" in after
        assert listed(folder, "regions", outcome) == {"the variants with few carriers"}
    exact, shown = (table(one, "coloc") for one in (study.results, folder))
    assert shown["pp_h4"].to_list() == exact["pp_h4"].round(3).to_list()


def test_a_rare_variants_proxy_has_no_r2_or_effect(tmp_path):
    study = cohort(tmp_path)
    study.g[:, 2], study.g[:, 3] = np.arange(N) < 12, np.arange(N) < 13
    write_plink(study.folder / "cohort", study.g, samples=study.ids)
    study.config["outcome_gwas"] = {"caused": {"file": gwas(study, variants=(1, 2, 4)), "scale": "raw"}}
    shown = table(exported(study), "outcome_gwas")
    assert table(study.results, "outcome_gwas")["r2"][2] == pytest.approx(12 / 13, abs=0.01)
    assert shown["beta", "r2"].rows() == [(0.3, None), (0.3, None), (None, None)]


@pytest.mark.parametrize(
    "form",
    [
        lambda path: path.replace("caused", "{outcome}"),
        lambda path: {"file": path.replace("caused", "{outcome}"), "scale": "raw"},
        lambda path: {"caused": path},
        lambda path: {"caused": [path]},
        lambda path: {"caused": {"file": [path], "chain": path.replace(".tsv", ".chain")}},
    ],
)
def test_the_gwas_and_the_listed_pairs_leave_no_path_and_are_watched_for_changes(tmp_path, form):
    study = cohort(tmp_path / "secret_place")
    (study.folder / "secret_pairs.tsv").write_text("exposure\toutcome\tbeta\nbmi\tcaused\t0.512345678\n")
    (study.folder / "secret_caused.chain").write_text("chain 1 1 9000 + 0 9000 1 9000 + 0 9000 1\n9000\n\n")
    study.config["outcome_gwas"] = form(gwas(study, "secret_caused.tsv"))
    study.config["screen"] = {"pairs": str(study.folder / "secret_pairs.tsv")}
    folder = exported(study)
    assert not [path for path, text in snapshot(folder).items() if re.search(b"secret|0.5123", text)]
    assert "Warning" not in study.printed and table(folder, "outcome_gwas")["beta"].count() == 3
    assert {"outcome_gwas", "screen.pairs"} < {one["role"] for one in manifest(folder)["inputs"]}
    assert table(folder, "findings")["replicated"].to_list() == [True]

    gwas(study, "secret_caused.tsv", variants=(1, 2))
    (study.folder / "secret_pairs.tsv").write_text("exposure\toutcome\nbmi\tcaused\n")
    with pytest.raises(InputError, match="out of date") as refusal:
        export(study, "later")
    assert "secret_caused.tsv" in str(refusal.value) and "secret_pairs.tsv" in str(refusal.value)
