"""Random effects, the answer that several forms make, and negative controls."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.results.summary import alerts, summarise
from screenmr.results.testing import Context
from screenmr.stats.estimates import Status
from tests.results.limit import N, answer, flagged, null_fit, size, study

C = stats.norm.isf(0.025)
ROBUST = {"pleiotropy": "auto", "anderson_rubin": True}


def given_selection(z, t, rho):
    """P(|Z| >= |z|) for a normal Z outside the gap in which the screen fails."""
    low, high = sorted(z + (side * C - t) / rho for side in (-1, 1)) if rho else (0, 0)

    def allowed(a, b):
        return (
            stats.norm.cdf(b)
            - stats.norm.cdf(a)
            - max(stats.norm.cdf(min(b, high)) - stats.norm.cdf(max(a, low)), 0)
        )

    return (allowed(-np.inf, -abs(z)) + allowed(abs(z), np.inf)) / allowed(-np.inf, np.inf)


def plain_random(row, beta, v12, v22, v_var, df, kappa, gamma0):
    v11, variance, covariance = row["se_xy"] ** 2, v22, v12
    if row["test"] == "decorrelated":
        r = v12 / v11
        beta -= r * (row["beta_xy"] - row["beta_ext"])
        variance, covariance = v22 - r * v12 + r**2 * row["se_ext"] ** 2, 0
    u = abs(beta - gamma0) / np.sqrt(v_var)
    excess = max(0, v_var * (u / stats.norm.ppf(stats.t.cdf(-u, df))) ** 2 - v22)
    se = np.sqrt(variance + excess)
    return given_selection(
        (beta - gamma0) / se, row["beta_xy"] / row["se_xy"], (covariance + kappa * excess) / se / row["se_xy"]
    )


def pleiotropic(seed, pairs, **arguments):
    """Return a fit, and a study of its first half."""
    rng = np.random.default_rng(seed)
    fit, truth = null_fit(rng, pairs, **{"variants": 12, "i2": 0.6, "slope": 2} | arguments)
    return fit, study("other", (truth + rng.normal(size=pairs))[: pairs // 2])


def test_the_random_effects_and_tukey_tests_follow_their_formulas():
    fit, other = pleiotropic(1, 60)
    fit |= {
        "beta_tukey": fit["beta_mr"] - 0.4,
        "tukey_v_var": fit["v_var"] * 0.7,
        "tukey_df": fit["df_random"] - 2,
    }
    fit |= {
        "tukey_omega12": fit["omega12"] * 0.9,
        "tukey_omega22": fit["omega22"] * 1.1,
        "tukey_kappa": fit["kappa"] / 2,
    }
    tested = answer(fit, other, test={"gamma0": 0.3}).pairs.filter("selected")
    assert tested["test"].n_unique() == 2
    for row in tested.iter_rows(named=True):
        one = {key: values[int(row["outcome"])] for key, values in fit.items()}
        random = (one["beta_mr"], 0.3, 1, one["v_var"], 11, 0.3)
        tukey = (one["beta_tukey"], 0.27, 1.1, one["tukey_v_var"], 9, 0.15)
        assert row["p_random"] == pytest.approx(plain_random(row, *random, 0.3), rel=1e-8)
        assert row["p_tukey"] == pytest.approx(plain_random(row, *tukey, 0.3), rel=1e-8)
        assert row["p"] == (row["p_u2"] or row["p_conditional"])


def test_the_robust_answer_keeps_its_size_under_pleiotropy():
    fit, other = pleiotropic(2, 16_000, variants=40)
    fixed, robust = (answer(fit, other, test=test).pairs for test in ({}, ROBUST))
    for test in ("decorrelated", "conditional"):
        assert size(fixed.filter(test=test)["p"]) > 0.15
        assert 0.035 < size(robust.filter(test=test)["p"]) < 0.062
    assert robust.select(((pl.col("ci_low") > 0) | (pl.col("ci_high") < 0)).mean()).item() < 0.06
    assert flagged(fixed, "heterogeneity").mean() > 0.9


def test_the_answer_is_the_least_significant_form_with_the_hull_of_the_intervals():
    fit, other = pleiotropic(3, 400, i2=0.2)
    fit["omega33"] = N / np.random.default_rng(3).uniform(2, 30, 400)
    fit["omega23"] = np.sqrt(fit["omega33"] * N) / 2
    fixed, random, rubin, robust = (
        answer(fit, other, test=test).pairs.filter("selected")
        for test in ({}, {"pleiotropy": "random"}, {"anderson_rubin": True}, ROBUST)
    )
    own_ar = robust["p_ar_u2"].fill_null(robust["p_ar_conditional"])
    forms = {"fixed": fixed["p"], "random": robust["p_random"], "anderson_rubin": own_ar}
    np.testing.assert_array_equal(robust["p"], np.max(list(forms.values()), axis=0))
    assert robust["decided_by"].to_list() == [list(forms)[i] for i in np.argmax(list(forms.values()), axis=0)]
    assert robust["decided_by"].n_unique() == 3
    assert set(robust["answer_tests"]) == {"fixed;random;anderson_rubin"}
    assert set(rubin["answer_tests"]) == {"fixed;anderson_rubin"}
    np.testing.assert_array_equal(robust["ci_low"], np.minimum(random["ci_low"], rubin["ci_low"]))
    np.testing.assert_array_equal(robust["ci_high"], np.maximum(random["ci_high"], rubin["ci_high"]))
    assert (robust["ci_low"] <= fixed["ci_low"]).all()
    assert 0 < robust["ci_high"].is_infinite().sum() < robust.height
    np.testing.assert_allclose(robust["q"], stats.false_discovery_control(robust["p"]))
    unchanged = ["beta", "p_u2", "p_conditional", "p_naive", "q_naive", "se_mr"]
    assert robust.select(unchanged).equals(fixed.select(unchanged))


def test_far_from_the_screen_the_random_interval_is_students():
    fit, _ = pleiotropic(4, 20, slope=200, i2=0.99)
    pairs = answer(fit, test={"pleiotropy": "random", "alpha": 0.1}).pairs
    np.testing.assert_allclose(
        pairs["ci_high"], fit["beta_mr"] + stats.t.isf(0.05, 11) * np.sqrt(fit["v_var"])
    )


@pytest.mark.parametrize("df", [4, 300, 3000])
def test_extreme_random_effects_stay_finite_and_ordered(df):
    fit, _ = pleiotropic(5, 6, slope=1e4)
    fit |= {
        "beta_mr": np.array([0, 30, 70, 100, 300, 1e3]),
        "v_var": np.full(6, 4.0),
        "df_random": np.full(6, df),
    }
    found = answer(fit, test={"pleiotropy": "random"}).pairs["neg_log10_p"].to_numpy()
    assert found[0] == 0
    assert (np.diff(found) > 0).all()
    assert found[1] == pytest.approx(-np.log10(2 * stats.t.sf(15, df)))
    # The tail falls as the power (df + 1) / 2 - 1 / 2 of 1 + u^2 / df, over u.
    fall = (df - 1) / 2 * np.log10((df + 500**2) / (df + 150**2)) + np.log10(500 / 150)
    assert found[5] - found[4] == pytest.approx(fall, abs=1e-3)


def test_auto_chooses_by_degrees_of_freedom_and_a_missing_form_is_flagged():
    fit, _ = pleiotropic(6, 3, slope=50, i2=0.95)
    fit["df_random"] = np.array([4.9, 5, np.nan])
    auto, always, never = (answer(fit, test={"pleiotropy": key}).pairs for key in ("auto", "random", "none"))
    assert auto["answer_tests"].to_list() == ["fixed", "fixed;random", "fixed"]
    assert always["answer_tests"].to_list() == ["fixed;random", "fixed;random", "fixed"]
    assert flagged(auto, "no_random_effects").tolist() == [True, False, True]
    agreeing = answer(fit | {"cochran_q": np.zeros(3)}, test={"pleiotropy": "auto"}).pairs
    assert agreeing["p"].equals(auto["p"])
    for pairs in (agreeing, always):
        assert flagged(pairs, "no_random_effects").tolist() == [False, False, True]
    assert not flagged(never, "no_random_effects").any()


def test_ivw_has_an_anderson_rubin_form_and_no_bias_only_when_debiased():
    fit, _ = pleiotropic(7, 3, slope=50, i2=0)
    fit |= {"strength": np.array([np.nan, 14, 16]), "f_stat": np.array([11.0, 11, 5])}
    pairs = answer(fit, estimator="ivw", test=ROBUST, context=Context(debiased=["x"])).pairs
    for flag in ("no_anderson_rubin", "not_debiased", "ivw_bias"):
        assert flagged(pairs, flag).tolist() == [True, False, False]
    assert pairs["p_ar_conditional"].is_null().to_list() == [True, False, False]
    assert flagged(pairs, "weak_instrument").tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("flag", "key", "bad", "good"),
    [("weak_instrument", "f_conditional", 49, 51), ("skewed_traits", "skew_product", 0.06, 0.04)],
)
def test_a_flag_follows_its_limit(flag, key, bad, good):
    fit, _ = pleiotropic(8, 2)
    assert flagged(answer(fit | {key: np.array([bad, good])}).pairs, flag).tolist() == [True, False]


def test_controls_are_tested_without_the_screen_and_leave_the_other_pairs_alone():
    fit, other = pleiotropic(9, 40, variants=1, i2=0)
    controls = [str(i) for i in range(10)]
    settings = {"screen": {"alpha": 0.9, "correction": "bonferroni"}, "test": {"gamma0": 1}}
    scan = answer(fit, other, context=Context(negative_controls=controls), **settings)
    own, rest = scan.pairs[:10], scan.pairs[10:]
    assert 0 < own["selected"].sum() < 10
    assert own.select("status", "test", "q", "q_naive", "significant").unique().rows() == [
        ("negative_control", "unconditional", None, None, False)
    ]
    np.testing.assert_allclose(own["p"], 2 * stats.norm.sf(np.abs(fit["beta_mr"][:10])))
    np.testing.assert_allclose(own["ci_low"], fit["beta_mr"][:10] - C)
    assert own["p_conditional"].is_not_null().equals(own["selected"], check_names=False)
    without = answer({k: v[10:] for k, v in fit.items()}, other, outcomes=rest["outcome"], **settings)
    assert rest.equals(without.pairs)
    summary = summarise(scan, alpha=0.05)
    assert (summary.controls, summary.tested) == (10, rest["selected"].sum())


def test_a_control_fails_only_beyond_its_multiplicity():
    fit, _ = pleiotropic(10, 9, variants=1, i2=0)
    fit["beta_mr"] = stats.norm.isf(np.array([0.024, 1, 1, 0.026, 1, 1, 1, 1, 1]) / 2)
    fit["status"] = np.where(np.arange(9) == 6, Status.TOO_FEW_CASES, Status.OK)
    names = {"exposures": np.repeat(["a", "b", "c"], 3), "outcomes": ["hair", "y", "z"] * 3}
    scan = answer(fit, context=Context(negative_controls=["hair"]), **names)
    assert [(one.exposure, one.outcome) for one in scan.failed_controls] == [("a", "hair")]
    assert flagged(scan.pairs, "control_failed").tolist() == [True] * 3 + [False] * 6
    failed, untested = alerts(scan, ["hair"])
    assert "the 2 tested: a -> hair (p = 0.024)" in failed
    assert "could not be tested for c -> hair" in untested


def test_an_exposures_checks_flag_all_its_pairs():
    fit, _ = pleiotropic(11, 4, variants=1, i2=0)
    checks = {
        "a": InstrumentChecks(population_structure=True),
        "b": InstrumentChecks(correlated_variants=True),
    }
    scan = answer(fit, exposures=list("aabc"), context=Context(checks=checks))
    assert scan.pairs["flags"].to_list() == ["population_structure"] * 2 + ["correlated_variants", ""]
    assert "variants of 'a' show population structure" in alerts(scan, [])[0]
