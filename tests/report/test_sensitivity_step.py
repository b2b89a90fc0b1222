import json

import numpy as np
import pytest

from screenmr.report.sensitivity_tables import sensitivity_rows
from screenmr.stats.fit.kernel import fit_pairs
from screenmr.stats.sensitivity.variant_analysis import VariantAnalysis
from screenmr.steps import assess_sensitivity
from screenmr.store import Store
from tests.report.scans import Built, small_cohort, stored_exposure, stored_trait

SEEDS = 200


@pytest.fixture
def analyse(tmp_path):
    store, (traits, genotypes, _) = Store(tmp_path).create(), small_cohort()

    def analyse(columns, **options):
        exposure = stored_exposure(store, "bmi", traits["bmi"], genotypes["bmi"][:, columns], **options)
        return assess_sensitivity.analyse_block(store, exposure, [stored_trait(store, "sbp", traits["sbp"])])[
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
    monkeypatch.setattr(assess_sensitivity, "MAX_GENOTYPES", 2000)
    large = Built(tmp_path, estimator=estimator)
    assert "6 variants in 1,500 samples are too many" in large.page("bmi", "sbp").text("variants")
    assert set(large.table("harmonised.tsv")["exposure"]) == {"urea"}
    rows = [one.table("sensitivity.tsv").filter(exposure="bmi", outcome="sbp") for one in (large, built)]
    assert rows[0]["note"].count() == (7 if estimator == "auto" else 8)
    if estimator == "auto":
        assert rows[0]["statistic"][-1] == pytest.approx(rows[1]["statistic"][-1])


def awkward_pair(seed):
    """A small pair with rare variants, a one-sex outcome, and a centre that may have no case."""
    rng = np.random.default_rng(seed)
    n, k = int(rng.choice([40, 150])), int(rng.choice([1, 2, 3, 8]))
    g = rng.binomial(2, rng.choice([0.005, 0.02, 0.3], k), (n, k)).astype(float)
    covariates = np.column_stack([rng.random(n) < 0.5, rng.random(n) < 0.06, rng.normal(size=n)]).astype(
        float
    )
    x = (g.sum(axis=1) + rng.normal(size=n)) * rng.choice([1e-9, 1]) + rng.choice([0, 1e3])
    logistic = bool(seed % 2)
    y = 1.0 * (rng.random(n) < 0.25) if logistic else rng.normal(size=n) * rng.choice([1e-9, 1e6])
    y[covariates[:, 0] > rng.choice([0.5, 2])] = np.nan
    options = {
        "genotypes": g,
        "weights": rng.choice([0, 1.0, -0.3], k) if rng.random() < 0.5 else None,
        "covariates": covariates,
        "clusters": rng.integers(rng.choice([4, 60]), size=n) if rng.random() < 0.3 else None,
    }
    return x, y, options, logistic


@pytest.mark.filterwarnings("error")
def test_any_pair_that_the_scan_estimates_gets_numbers_or_reasons():
    estimated = 0
    for seed in range(SEEDS):
        x, y, options, logistic = awkward_pair(seed)
        fit = fit_pairs(x, y, logistic=logistic, min_n=10, min_cases=3, **options)
        if fit["status"][0] != "ok":
            continue
        estimated += 1
        found = VariantAnalysis(x, **options).analyse(y, logistic=logistic)
        analysis = json.loads(json.dumps(assess_sensitivity.describe_pair("x", "y", found), allow_nan=False))
        pair = {"exposure": "x", "outcome": "y", "model": "any"}
        for row in sensitivity_rows(pair, analysis, alpha=0.05, gamma0=0):
            assert row["note"] or 0 <= row["p"] <= 1, seed
        if options["weights"] is None:
            assert len(found.used) == fit["n_variants"][0], seed
    assert estimated > SEEDS / 2
