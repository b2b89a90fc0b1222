"""The remedies for wrong effect sizes, each against a plain reference."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import optimize, special, stats

import screenmr
from screenmr.stats.from_arrays import as_exposure, as_samples, fit_outcomes
from screenmr.stats.inference.mismatch import only_significant
from screenmr.stats.inference.pooled_spread import repeats, scatter_of
from screenmr.stats.models.disease import Disease
from screenmr.validation.experiments.effect_sizes import Cohort
from tests.results.limit import flagged
from tests.stats.diseases import fit_one

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def case_cohort(seed=0, n=30_000):
    rng = np.random.default_rng(seed)
    g, age = rng.binomial(2, 0.3, (n, 3)).astype(float), rng.normal(size=n)
    x = g @ [0.4, 0.3, 0.2] + 0.3 * age + rng.normal(size=n)
    onset = rng.exponential(size=n) * np.exp(-0.4 * x - 0.5 * age)
    end = np.quantile(onset, 0.04)
    ill = onset < end
    return g, age, x, np.minimum(onset, end), ill, ill | (rng.random(n) < 0.05)


def test_an_oversampled_pair_equals_its_formulas():
    g, age, x, _, ill, measured = case_cohort()
    weights = np.array([0.4, 0.3, 0.2])
    exposure = as_exposure(np.where(measured, x, np.nan), g, weights)
    found = fit_one(exposure, Disease.binary(ill), covariates=age)

    z = sm.add_constant(age)
    residuals = sm.Logit(ill, z).fit(disp=0).resid_response
    r, t, own = (sm.OLS(one[measured], z[measured]).fit().resid for one in (residuals, g @ weights, x))
    k = 1 / measured[~ill].mean()
    first = sm.WLS(own, sm.add_constant(t), weights=np.where(ill[measured], 1, k)).fit(cov_type="HC0")
    assert found.control_weight == approx(k)
    assert found.t == approx(np.corrcoef(own, r)[0, 1] * np.sqrt(len(r)), rel=1e-6)
    assert found.null_unit == approx(first.params[1] * np.sqrt(t @ t * np.mean(r * r)), rel=1e-6)
    assert found.null_rho == approx(np.corrcoef(t, own)[0, 1], rel=1e-6)
    assert found.f_stat == approx(first.tvalues[1] ** 2, rel=0.005)
    assert found.beta_mr == approx(t @ r / (t @ t * np.mean(r * r)) / first.params[1], rel=0.01)
    full = sm.Logit(ill[measured], np.c_[z, x][measured]).fit(disp=0)
    assert found.beta_xy == approx(full.params[-1], abs=0.01 * full.bse[-1])


def test_an_oversampled_slope_is_coxs_with_the_others_offset():
    g, age, x, time, ill, measured = case_cohort()
    found = fit_one(
        as_exposure(np.where(measured, x, np.nan), g[:, 0]), Disease.survival(time, ill), covariates=age
    )
    offset = np.where(ill, 0, -np.log(measured[~ill].mean()))[measured]
    full = sm.PHReg(time[measured], np.c_[age, x][measured], ill[measured], offset=offset).fit()
    assert found.beta_xy == approx(full.params[-1], abs=0.01 * full.bse[-1])
    assert np.sqrt(found.omega11 / found.n) > full.bse[-1]


@pytest.mark.parametrize("model", ["linear", "logistic", "saddlepoint"])
def test_oversampling_is_flagged_under_every_model_and_a_random_subset_is_not(model):
    g, _, x, _, ill, measured = case_cohort()
    traits = {
        "x": np.where(measured, x, np.nan),
        "fair": np.where(np.arange(len(x)) % 4, np.nan, x),
        "ill": ill,
    }
    external = screenmr.screen({"x": x, "fair": x, "ill": ill}, exposures=["x", "fair"], binary_model=model)
    table = screenmr.scan(
        traits, genotypes={"x": g, "fair": g}, outcomes=["ill"], binary_model=model, external=external
    )
    assert dict(zip(table["exposure"], flagged(table, "cases_oversampled"), strict=True)) == {
        "fair": False,
        "x": True,
    }
    if model == "saddlepoint":
        assert table["test"].to_list() == ["decorrelated", "conditional"]


@pytest.mark.parametrize("model", ["logistic", "saddlepoint"])
@pytest.mark.parametrize("kind", ["normal", "log-normal", "binary"])
def test_the_distortion_is_that_of_a_regression_on_the_true_risks(model, kind):
    rng, n = np.random.default_rng(0), 60_000
    g = rng.binomial(2, 0.3, n)
    latent = 0.7 * (g - 0.6) + 0.9 * rng.normal(size=n)
    x = {"normal": latent, "log-normal": np.exp(0.6 * latent), "binary": 1.0 * (latent > 1.28)}[kind]
    ill = 1.0 * (rng.random(n) < special.expit(-3.5 + 0.8 * x))
    exposure = as_exposure(x, g)
    if model == "logistic":
        fit = fit_outcomes(as_samples(n), exposure, ill, logistic=True).pairs
    else:
        fit = fit_one(exposure, Disease.binary(ill)).fit
    slope = fit.beta_xy[0]
    baseline = optimize.brentq(lambda a: special.expit(a + slope * x).mean() - ill.mean(), -10, 0)
    reduced = sm.GLM(special.expit(baseline + slope * x), sm.add_constant(g), sm.families.Binomial()).fit()
    assert fit.distortion[0] == approx(reduced.params[1] / np.polyfit(g, x, 1)[0] / slope, rel=0.03)


@pytest.mark.parametrize(("power", "strong"), [(1.5, True), (0.3, False)])
def test_a_strong_markers_answer_includes_the_conditional_test(power, strong):
    def draw(seed, n):
        cohort = Cohort(np.random.default_rng(seed), "plain", n)
        cohort.add_disease("d", power * cohort.rest, 0.2)
        return cohort

    ours, theirs = draw(1, 4000), draw(2, 12_000)
    external = theirs.slopes(theirs.x)
    for row in ours.scan(ours.x, external=external, test={"method": "decorrelated"}).rows(named=True):
        alone = ours.scan(ours.x, row["model"], test={"method": "conditional"}).row(0, named=True)
        assert ("conditional" in row["answer_tests"]) == strong
        assert row["p"] == approx(max(row["p_u2"], alone["p"]) if strong else row["p_u2"])
        assert (row["beta"] == row["beta_mr"]) == strong
        assert (
            not strong or row["ci_low"] - 1e-12 < alone["ci_low"] < alone["ci_high"] < row["ci_high"] + 1e-12
        )


def many_outcomes(seed=0, *, count=60, k=8, spread=1.0, copies=1, n=3000):
    rng = np.random.default_rng(seed)
    g, u = rng.binomial(2, 0.5, (n, k)).astype(float), rng.normal(size=n)
    x = 0.3 * g.sum(axis=1) + u + rng.normal(size=n)
    y = rng.normal(size=(n, count)) + g @ rng.normal(0, np.sqrt((spread - 1) * 2 / n), (k, count))
    y = y.repeat(copies, axis=1) + 0.1 * rng.normal(size=(n, count * copies)) + 0.2 * u[:, None]
    y[:, 0] += 0.25 * x
    return g, x, y


def scanned(g, x, y, **settings):
    traits = {"x": x} | {f"y{i:03}": one for i, one in enumerate(y.T)}
    return screenmr.scan(traits, genotypes={"x": g}, weights={"x": np.ones(g.shape[1])}, **settings)


@pytest.mark.parametrize("spread", [1, 3])
def test_the_pooled_tail_equals_its_formulas(spread):
    g, x, y = many_outcomes(spread=spread)
    table = scanned(g, x, y, screen={"alpha": 1}, test={"pleiotropy": "auto", "spread": "pooled"})
    fit = fit_outcomes(as_samples(len(x)), as_exposure(x, g, np.ones(8)), y)
    pairs, worth = fit.pairs, 1 / repeats(scatter_of(fit.variants))
    s2, df = pairs.v_var / pairs.se_mr**2, pairs.df_random[:, None]
    grid = np.exp(np.arange(0, np.log(1e4) + 0.25, 0.25))
    likelihood, prior = stats.chi2.pdf(df * s2[:, None] / grid, df) / grid, np.ones(len(grid))
    for _ in range(3000):
        posterior = likelihood * prior / (likelihood @ prior)[:, None]
        prior = worth @ posterior + df.mean() / len(grid)

    def tail(z):
        return (posterior * 2 * stats.norm.sf(np.abs(z)[:, None] / np.sqrt(grid))).sum(axis=1)

    assert table["p_random"].to_numpy() == approx(tail(pairs.beta_mr / pairs.se_mr), rel=0.01)
    assert tail((table["ci_high"] - table["beta"]).to_numpy() / pairs.se_mr) == approx(0.05, rel=0.01)


@pytest.mark.parametrize("copies", [1, 20])
def test_copies_of_an_outcome_count_once(copies):
    g, x, y = many_outcomes(count=200 // copies, copies=copies, k=20)
    found = repeats(scatter_of(fit_outcomes(as_samples(len(x)), as_exposure(x, g, np.ones(20)), y).variants))
    assert np.sum(1 / found) == approx(200 / copies, rel=0.3)


def test_the_table_says_what_took_each_finding():
    g, x, y = many_outcomes(spread=8)
    table = scanned(g, x, y, test={"pleiotropy": "auto"})
    lost, plain = table.filter(pl.col("q_naive") <= 0.05, ~pl.col("significant")), scanned(g, x, y)
    kept = plain.filter("significant")["outcome"]
    assert table["lost_to"].count() == lost.height
    assert 0 < lost["outcome"].is_in(kept.implode()).sum() == (lost["lost_to"] == "spread").sum()
    assert set(plain["lost_to"]) <= {"screen", None}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("binary", [False, True])
def test_the_outcomes_own_variants_are_flagged_and_the_exposures_are_not(weighted, binary):
    rng, n = np.random.default_rng(0), 60_000
    g = rng.binomial(2, 0.3, (n, 10))
    liability = 0.15 * g.sum(axis=1) + rng.normal(size=n)
    cause = 1.0 * (liability > np.quantile(liability, 0.97)) if binary else liability
    traits = {"cause": cause, "effect": 0.5 * liability + rng.normal(size=n)}
    weights = dict.fromkeys(traits, np.ones(10)) if weighted else None
    table = screenmr.scan(traits, genotypes=dict.fromkeys(traits, g), weights=weights, preset="robust")
    assert flagged(table, "reverse_direction").tolist() == [False, True]


def test_a_mediator_among_the_covariates_is_named_and_sound_ones_are_not():
    rng, n = np.random.default_rng(0), 20_000
    g, u = rng.binomial(2, 0.3, (100, n)), rng.normal(size=n)
    proteins = 0.8 * g + 0.3 * u + rng.normal(size=g.shape)
    covariates = np.c_[0.3 * proteins[0] + u + rng.normal(size=n), u[:, None] + rng.normal(size=(n, 10))]
    traits = {f"p{i:02}": one for i, one in enumerate(proteins)} | {"y": u + rng.normal(size=n)}
    genotypes = {f"p{i:02}": one for i, one in enumerate(g)}
    with pytest.warns(match="The instrument of 'p00' predicts 'covariate_1'. If"):
        table = screenmr.scan(traits, genotypes=genotypes, outcomes=["y"], covariates=covariates)
    assert np.flatnonzero(flagged(table, "covariate_predicted")).tolist() == [0]


@pytest.mark.parametrize("rows", [5, 30, 300])
@pytest.mark.parametrize("spread", [0, 2])
def test_a_whole_table_of_strong_slopes_is_seldom_taken_for_hits(rows, spread):
    rng = np.random.default_rng(rows)
    tables = rng.normal(7 + 2 * spread, np.hypot(1, spread), (2000, rows))
    assert sum(map(only_significant, tables)) <= stats.binom.isf(0.001, 2000, 0.03)


@pytest.mark.parametrize("cut", [1.96, 4.5])
def test_a_table_of_hits_shows_its_cut(cut):
    z = np.random.default_rng(0).normal(0, cut, (50, 1000))
    assert np.mean([only_significant(one[np.abs(one) > cut]) for one in z]) > 0.9


def test_a_trait_in_other_units_costs_a_study_its_own_rows_alone():
    def cohort(seed, unit):
        g, x, y = many_outcomes(seed, count=20)
        traits = {"bmi": x, "ldl": unit * (x + np.random.default_rng(seed).normal(size=len(x)))}
        return g, traits | {f"y{i}": one for i, one in enumerate(y.T)}

    (g, ours), (_, theirs), outcomes = cohort(1, 1), cohort(2, 38.7), [f"y{i}" for i in range(20)]
    external = screenmr.screen(theirs, exposures=["bmi", "ldl"], outcomes=outcomes)
    with pytest.warns(match="20 external rows were not used: the study's SD of 'ldl' is over twice ours"):
        table = screenmr.scan(ours, genotypes={"bmi": g, "ldl": g}, outcomes=outcomes, external=external)
    assert set(table.filter("selected").select("exposure", "test").rows()) == {
        ("bmi", "decorrelated"),
        ("ldl", "conditional"),
    }
