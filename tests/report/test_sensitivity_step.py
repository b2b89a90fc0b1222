import numpy as np
import pytest

from screenmr.stats.fit.kernel import fit_pairs
from screenmr.stats.sensitivity.median_mode import bootstrap_noise
from screenmr.stats.sensitivity.pair_methods import describe_pair
from screenmr.stats.sensitivity.variant_analysis import VariantAnalysis
from screenmr.steps import assess_sensitivity
from tests.report.scans import Built, small_cohort

SEEDS = 200
NOISE = bootstrap_noise(8, names=["x"])


def analyse(columns, **options):
    traits, genotypes, _ = small_cohort()
    found = VariantAnalysis(traits["bmi"], genotypes=genotypes["bmi"][:, columns], **options).analyse(
        traits["sbp"]
    )
    return describe_pair("sbp", found, NOISE).methods


def test_two_variants_allow_heterogeneity_but_not_egger():
    methods = analyse([4, 5])
    assert methods["heterogeneity"].df == 1
    assert methods["egger_slope"].note == "Needs three variants; this pair has 2."


def test_copies_of_one_variant_get_reasons():
    methods = analyse([5, 5, 5])
    assert "copies" in methods["heterogeneity"].note and "form 1" in methods["weighted_mode"].note
    assert methods["ivw_fixed"].se == pytest.approx(analyse([5, 5])["ivw_fixed"].se)


def test_j_is_withheld_when_clusters_are_few():
    methods = analyse(slice(None), clusters=np.arange(1500) % 8)
    assert methods["heterogeneity"].note.endswith("there are 8.")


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
        for noise in (NOISE, NOISE.astype(np.float32)):
            for result in describe_pair("y", found, noise).methods.values():
                assert result.note or result.statistic is not None or result.se > 0, seed
        if options["weights"] is None:
            assert len(found.used) == fit["n_variants"][0], seed
    assert estimated > SEEDS / 2
