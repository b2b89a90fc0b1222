"""Others' outcomes, a GWAS, strata and listed pairs, through the API and against plain fits."""

from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats
from scipy.special import expit

import screenmr
from tests import reference
from tests.workflow.study import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N, WEIGHTS = 8000, np.array([0.5, -0.4, 0.3, 0.3, 0.2, 0.3, 0.25, 0.3])
OWN = ["n", "beta_mr", "se_mr", "rho", "beta_xy", "selected", "p_conditional"]


@pytest.fixture(scope="module")
def d():
    rng = np.random.default_rng(7)
    g, (age, u), sex = rng.binomial(2, 0.3, (N, 8)), rng.normal(size=(2, N)), rng.integers(0, 2, N)
    x = g @ WEIGHTS + 0.3 * age + 0.6 * u + 0.5 * rng.normal(size=N)
    onset = rng.exponential(8 * np.exp(-0.3 * x - 0.3 * age))
    traits = {
        "x": np.where(np.arange(N) < 2000, x, np.nan),
        "caused": 0.3 * x + age + rng.normal(size=N),
        "confounded": np.where(rng.random(N) < 0.1, np.nan, 0.3 * u + rng.normal(size=N)),
        "ill": 1.0 * (rng.random(N) < expit(-2 + 0.3 * x + 0.3 * age)),
        "years": np.minimum(onset, 1),
        "event": 1.0 * (onset < 1),
    }
    return SimpleNamespace(g=g, age=age, sex=sex, x=x, traits=traits, rng=rng)


def tables(d, traits=None, k=8, **more):
    more = {"weights": {"x": WEIGHTS[:k]}, "covariates": d.age, "preset": "robust"} | more
    survival = {"stroke": {"time": "years", "event": "event"}}
    return screenmr.scan_tables(
        d.traits | (traits or {}), genotypes={"x": d.g[:, :k]}, survival=survival, **more
    )


def scan(d, *args, **more):
    return tables(d, *args, **more)["pairs"]


def row(pairs, outcome):
    return SimpleNamespace(**pairs.filter(outcome=outcome).row(0, named=True))


def gwas(d, outcome, people, **columns):
    model = sm.Logit if outcome == "ill" else sm.OLS
    fits = [model(d.traits[outcome][people], np.c_[np.ones(N), d.age, g][people]) for g in d.g.T]
    fits = [one.fit(**{"disp": 0} if model is sm.Logit else {}) for one in fits]
    rows = pl.DataFrame({"beta": [one.params[-1] for one in fits], "se": [one.bse[-1] for one in fits]})
    return rows.with_columns(exposure=pl.lit("x"), outcome=pl.lit(outcome), **columns)


def test_the_complete_cases_keep_their_numbers_and_the_others_equal_the_reference(d):
    alone, found = scan(d), scan(d, outcome_samples="all")
    assert_close(found.select(OWN), alone.select(OWN))
    assert set(found["test"]) == {"carved"} and alone["n_others"].count() == 0
    assert ((found["ci_high"] - found["ci_low"]) < 0.75 * (alone["ci_high"] - alone["ci_low"])).all()
    for outcome, exact in (("caused", True), ("confounded", False)):
        pair, y = row(found, outcome), d.traits[outcome]
        ratio, se = reference.others_ratio(d.traits["x"], y, d.g @ WEIGHTS, d.age)
        assert pair.n_others == np.isfinite(y[2000:]).sum()
        assert pair.beta_others == approx(ratio, abs=se * (1e-8 if exact else 0.03))
        assert pair.se_others == approx(np.hypot(se, ratio / np.sqrt(pair.f_stat)), rel=0.04)


def test_a_disease_in_the_others_agrees_with_the_full_regression(d):
    found, score, rest = scan(d, outcome_samples="all"), d.g @ WEIGHTS, slice(2000, None)
    stage = sm.OLS(d.x[:2000], np.c_[np.ones(N), d.age, score][:2000]).fit().params[-1]
    fits = {
        "ill": sm.Logit(d.traits["ill"][rest], np.c_[np.ones(N), d.age, score][rest]).fit(disp=0),
        "stroke": sm.PHReg(d.traits["years"][rest], np.c_[d.age, score][rest], d.traits["event"][rest]).fit(),
    }
    for outcome, fit in fits.items():
        pair, se = row(found, outcome), fit.bse[-1] / stage
        # The variants' correlations are not weighted by risk, which at this size moves a ratio by 1% or 2%.
        assert pair.beta_others == approx(fit.params[-1] / stage, rel=0.03)
        assert pair.se_others == approx(se, rel=0.05)
        assert pair.n_cases_others == d.traits["ill" if outcome == "ill" else "event"][rest].sum()


def test_a_pair_that_barely_passes_takes_the_carved_test(d):
    options = {"k": 1, "outcome_samples": "all", "preset": "paper", "outcomes": ["confounded"]}
    level = 1.5 * row(scan(d, **options), "confounded").p_xy
    pair = row(scan(d, **options, screen={"alpha": level}), "confounded")
    se_others = np.sqrt(pair.se_others**2 - pair.beta_others**2 / pair.f_stat)
    w, r = pair.beta_mr / pair.se_mr, se_others / np.hypot(se_others, pair.se_mr)
    z = r * w + np.sqrt(1 - r**2) * pair.beta_others / se_others
    given = (z, w, r, pair.beta_xy / pair.se_xy, pair.rho, stats.norm.isf(level / 2))
    assert pair.p == approx(
        2 * np.exp(min(reference.carved_tail(*given, upper=side) for side in (0, 1))), rel=1e-4
    )
    assert abs(np.log(pair.p / (2 * stats.norm.sf(abs(z))))) > 0.2


@pytest.mark.parametrize("outcome", ["caused", "confounded", "ill", "stroke"])
def test_the_interval_and_the_estimate_invert_the_test(d, outcome):
    options = {"k": 1, "outcome_samples": "all", "outcomes": [outcome]}
    options["screen"] = {"alpha": min(3 * row(scan(d, **options), outcome).p_xy, 1)}
    pair = row(scan(d, **options, test={"anderson_rubin": False}), outcome)
    for effect, p in ((pair.ci_low, 0.05), (pair.beta, 1), (pair.ci_high, 0.05)):
        at = scan(d, **options, test={"gamma0": effect, "anderson_rubin": False})
        assert at["p"].item() == approx(p, rel=1e-5)


def test_a_weak_instrument_leaves_the_interval_open(d):
    noise = np.where(np.isnan(d.traits["x"]), np.nan, d.traits["caused"] - 0.3 * d.x + d.traits["ill"])
    found = scan(d, {"x": noise}, outcome_samples="all", outcomes=["caused", "ill"])
    assert (found["f_stat"] < 3.8).all() and found["ci_high"].is_infinite().all()


@pytest.mark.parametrize("options", [{}, {"weights": {}}, {"weights": {}, "ivw": "classical"}])
@pytest.mark.parametrize("outcome", ["caused", "ill"])
def test_a_gwas_of_the_others_or_of_everyone_gives_what_their_own_data_do(d, outcome, options):
    own = row(scan(d, outcome_samples="all", **options), outcome)
    for people, inside in ((slice(2000, None), False), (slice(None), True)):
        study = gwas(d, outcome, people, includes_cohort=inside, n=N - 2000 * (not inside))
        pair = row(
            scan(d, outcome_gwas=study, outcome_samples="all" if inside else "complete", **options), outcome
        )
        assert (pair.others_from, pair.n_others, pair.test) == ("gwas", 6000, "carved")
        assert pair.beta_all == approx(own.beta_all, abs=0.4 * own.se_all)
        assert pair.se_all == approx(own.se_all, rel=0.06)
        assert pair.p_heterogeneity > 0.01 and "gwas" not in pair.flags


def test_a_gwas_and_the_cohorts_others_are_both_used(d):
    study = gwas(d, "caused", slice(2000, None), n=6000)
    own, both = (row(scan(d, outcome_samples="all", outcome_gwas=one), "caused") for one in (None, study))
    assert (both.others_from, both.n_others) == ("cohort;gwas", 12_000)
    assert both.se_all == approx(own.se_all * np.sqrt(8 / 14), rel=0.03)


def test_a_gwas_that_lacks_variants_or_disagrees_is_flagged(d):
    study = gwas(d, "caused", slice(2000, None))

    def lacking(count):
        return row(
            scan(d, outcome_gwas=study.with_columns(pl.when(pl.int_range(8) >= count).then("beta"))), "caused"
        )

    assert lacking(1).ci_low < 0.3 < lacking(1).ci_high and lacking(1).se_others > lacking(0).se_others
    assert (lacking(4).flags, lacking(4).test) == ("gwas_unused", "conditional")
    with pytest.warns(UserWarning, match="GWAS is far from the cohort"):
        assert (
            "gwas_mismatch" in row(scan(d, outcome_gwas=study.with_columns(-pl.col("beta"))), "caused").flags
        )


def test_everyones_outcomes_show_an_outlier_that_the_complete_cases_hide(d):
    traits = {"caused": d.traits["caused"] + 0.13 * d.g[:, 4]}
    alone, found = (row(scan(d, traits, outcome_samples=one), "caused") for one in ("complete", "all"))
    assert found.p_heterogeneity < 1e-4 < alone.p_heterogeneity
    assert abs(found.beta_tukey - 0.3) < abs(found.beta_all - 0.3) and found.decided_by == "random"


def test_relatives_among_the_others_add_less_than_strangers(d):
    """Each other is the twin of a measured person, with the same genotypes and outcome."""
    twice = SimpleNamespace(g=np.tile(d.g[:2000], (2, 1)), age=np.tile(d.age[:2000], 2))
    twice.traits = {name: np.tile(values[:2000], 2) for name, values in d.traits.items()}
    twice.traits["x"][2000:] = np.nan
    twice.traits["caused"] = twice.traits["caused"] + d.rng.normal(size=4000)
    found = (scan(twice, outcome_samples="all", clusters=one) for one in (None, np.arange(4000) % 2000))
    strangers, twins = (row(one, "caused") for one in found)
    assert twins.se_all == approx(strangers.se_all * np.sqrt(1.5), rel=0.06)


@pytest.mark.parametrize("options", [{"binary_model": "logistic"}, {"adjust_for": {"x": "caused"}}])
def test_what_cannot_use_the_others_says_so(d, options):
    with pytest.warns(UserWarning, match="cannot add"):
        found = screenmr.scan(
            d.traits,
            genotypes={"x": d.g[:, :4], "caused": d.g[:, 4:]},
            weights={"x": WEIGHTS[:4], "caused": WEIGHTS[4:]},
            exposures=["x"],
            outcomes=["ill"],
            outcome_samples="all",
            **options,
        )
    assert "complete_cases_only" in found["flags"].item() and found["n_others"].item() is None


@pytest.mark.parametrize("samples", ["complete", "all"])
def test_a_stratum_is_the_scan_of_its_own_people_but_for_the_screen(d, samples):
    options = {"outcome_samples": samples, "covariates": np.c_[d.age, d.sex], "screen": {"alpha": 1}}
    found = tables(d, strata=np.where(d.sex, "men", "women"), **options)
    assert_close(found["pairs"].drop("p_difference"), scan(d, **options).drop("p_difference"))
    men = SimpleNamespace(g=d.g[d.sex == 1], age=d.age[d.sex == 1])
    men.traits = {name: values[d.sex == 1] for name, values in d.traits.items()}
    alone = scan(men, **options | {"covariates": men.age})
    for name in ("n", "n_cases", "n_others", "beta_mr", "se_mr", "beta", "ci_low", "p"):
        own = found["strata"].filter(stratum="men")[name].to_numpy()
        assert own == approx(alone[name].to_numpy(), rel=1e-5, nan_ok=True), name
    assert (found["strata"].filter(stratum="men")["rho"] < 0.8 * alone["rho"]).all()


def test_strata_that_differ_are_small_or_are_predicted(d):
    labels = np.where(np.arange(N) < 30, 2, d.sex)
    found = tables(d, {"caused": d.traits["caused"] + 0.8 * d.sex * d.x}, strata=labels)
    assert row(found["pairs"], "caused").p_difference < 1e-6 < row(found["pairs"], "confounded").p_difference
    small = found["strata"].filter(stratum="2")
    assert set(small["status"]) == {"too_few_samples"} and small["beta"].count() == 0
    with pytest.warns(UserWarning, match="collider"):
        tables(d, strata=d.x > 0.5)
    assert tables(d, strata=d.sex, screen={"alpha": 1e-300})["strata"].is_empty()


def test_listed_pairs_are_tested_with_no_screen_and_no_other_is_fitted(d):
    listed = pl.DataFrame({"exposure": "x", "outcome": ["caused", "ill", "nothing"], "beta": [0.3, -0.3, 1]})
    with pytest.warns(UserWarning, match="1 of the 3 pairs of screen.pairs"):
        found = scan(d, screen={"pairs": listed, "alpha": 1e-300})
    unscreened = scan(d, screen={"alpha": 1}, outcomes=["caused", "ill"])
    assert_close(*(one.select("outcome", "beta", "ci_low", "p", "q") for one in (found, unscreened)))
    assert found.select("test", "same_sign", "replicated").rows() == [
        ("unconditional", True, True),
        ("unconditional", False, False),
    ]
    pair = row(found, "ill")
    level, se = 0.05 * found["significant"].sum() / 2, (pair.ci_high - pair.ci_low) / 3.92
    assert pair.power == approx(stats.norm.cdf(0.3 / se - stats.norm.isf(level / 2)), rel=1e-3)
    with pytest.warns(UserWarning, match="this cohort's own"):
        scan(d, screen={"pairs": scan(d)})
