import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats

from screenmr.stats.models.disease import Disease
from tests.stats.diagnostics.sensitivity.pairs import analysed, analyses, fitted, numbers

MODELS = ("linear", "logistic", "saddlepoint")


def cohort(seed=0, n=1500, k=5, *, binary=False, missing=0.1, pleiotropy=0.0, effect=0.3, family=0.0):
    """Confounded, in awkward units, with families of three that are not side by side."""
    rng = np.random.default_rng(seed)
    clusters = rng.permutation(np.arange(n) // 3)
    g = rng.binomial(1, 0.3, (n, k)) + rng.binomial(1, 0.3, (n, k))[clusters].astype(float)
    c = rng.normal(size=(n, 2)) * [10, 1] + [55, 0]
    u, weights = rng.normal(size=n), np.linspace(0.3, 0.6, k) * (-1) ** np.arange(k)
    x = g @ weights + u + 0.02 * c[:, 0] + rng.normal(size=n) + family * rng.normal(size=n)[clusters]
    y = effect * x + u + pleiotropy * g[:, 0] + 0.3 * c[:, 1] + family * rng.normal(size=n)[clusters]
    y = 1.0 * (y + rng.logistic(size=n) > 2) if binary else 1e3 + 7 * (y + rng.normal(size=n))
    x = 25 + 4 * x
    x[rng.random(n) < 0.05], y[rng.random(n) < missing] = np.nan, np.nan
    return x, y, g, c, clusters, weights


def regressions(x, y, g, c, model, **options):
    rows = ~np.isnan(x + y)
    for variant in g.T:
        design = np.column_stack([np.ones(len(x)), c, variant])[rows]
        second = sm.OLS(y[rows], design) if model == "linear" else sm.Logit(y[rows], design)
        quiet = {} if model == "linear" else {"disp": 0}
        yield sm.OLS(x[rows], design).fit(**options), second.fit(**options, **quiet)


@pytest.mark.parametrize("missing", [0.1, 0.7])
@pytest.mark.parametrize("model", ["linear", "logistic"])
def test_effects_equal_statsmodels(missing, model):
    x, y, g, c, *_ = cohort(binary=model != "linear", missing=missing, pleiotropy=1.0)
    found = analysed(x, y, g, covariates=c, model=model).effects
    for k, (first, second) in enumerate(regressions(x, y, g, c, model)):
        assert (found.beta_x[k], found.se_x[k]) == approx((first.params[-1], first.bse[-1]), rel=1e-9)
        assert (found.beta_y[k], found.se_y[k]) == approx((second.params[-1], second.bse[-1]), rel=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_the_errors_allow_for_relatives(model):
    x, y, g, c, clusters, weights = cohort(n=30_000, binary=model != "linear", family=2.5, effect=0)
    together, apart = (
        analysed(x, y, g, weights, covariates=c, clusters=labels, model=model) for labels in (clusters, None)
    )
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": clusters[~np.isnan(x + y)]}}
    expected = np.array([[one.bse[-1] for one in both] for both in regressions(x, y, g, c, model, **robust)])
    for name, errors in zip(("se_x", "se_y"), expected.T, strict=True):
        assert numbers(together, name) == approx(errors, rel=0.05)
        assert (numbers(apart, name) < 0.9 * errors).all()


@pytest.mark.parametrize("estimator", ["score", "classical", "debiased"])
@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_leave_one_out_is_within_two_percent_of_the_scan_without_that_variant(estimator, clustered, model):
    x, y, g, c, clusters, weights = cohort(n=20_000, k=8, binary=model != "linear", effect=0.05)
    score = estimator == "score"
    options = {"covariates": c, "clusters": clusters if clustered else None, "model": model}
    options |= {} if score else {"ivw": estimator}
    found = analysed(x, y, g, weights if score else None, **options)
    assert found.left_out_of == {"score": "score", "classical": "IVW"}.get(
        estimator, "IVW" if model == "logistic" else "debiased IVW"
    )
    exact = model == "linear" and not (clustered and estimator == "debiased")
    for k in range(0, 8, 3):
        without = fitted(
            x, y, np.delete(g, k, axis=1), np.delete(weights, k) if score else None, **options
        ).pairs
        se = without.se_mr[0]
        assert found.effects.loo_beta[k] == approx(without.beta_mr[0], abs=(1e-8 if exact else 0.02) * se)
        assert found.effects.loo_se[k] == approx(se, rel=0.02)


@pytest.mark.parametrize("model", MODELS)
def test_the_heterogeneity_test_is_that_of_the_table(model):
    x, y, g, c, clusters, weights = cohort(binary=model != "linear", pleiotropy=0.3)
    fit = fitted(x, y, g, weights, covariates=c, clusters=clusters, model=model)
    found = analyses(fit, weights)[0].methods["heterogeneity"]
    assert (found.statistic, found.df) == (fit.pairs.cochran_q[0], fit.pairs.cochran_df[0])


@pytest.mark.parametrize("timed", [False, True])
def test_heterogeneity_of_rare_diseases_holds_its_size_after_screening_and_finds_pleiotropy(timed):
    rng, n = np.random.default_rng(0), 6000
    g, u = rng.binomial(2, 0.3, (n, 8)).astype(float), rng.normal(size=n)
    g[:, 1] = np.where(rng.random(n) < 0.1, g[:, 1], g[:, 0])
    weights = np.linspace(0.1, 0.3, 8)
    x = g @ weights + u + rng.normal(size=n)

    def rejections(count, direct):
        times = rng.exponential(size=(count, n)) * np.exp(4 - 0.3 * u - direct * g[:, 2])
        diseases = [
            Disease.survival(np.minimum(time, 1), time < 1) if timed else Disease.binary(time < 1)
            for time in times
        ]
        pairs = fitted(x, diseases, g, weights, model="saddlepoint").pairs
        return stats.chi2.sf(pairs.cochran_q, pairs.cochran_df)[np.abs(pairs.t) > 1.96] < 0.1

    null = rejections(400, 0)
    low, high = stats.binom.interval(0.999, len(null), 0.1)
    assert len(null) > 150 and low <= null.sum() <= high
    assert rejections(10, 0.8).all()


def test_heterogeneity_holds_its_size_after_screening_and_ivw_does_not():
    # A strong instrument, no effect, and a slope that passes the screen only by luck.
    rng, n = np.random.default_rng(0), 400
    g = rng.binomial(2, 0.4, (n, 5)).astype(float)
    x = g.sum(axis=1) * 0.6 + rng.normal(size=n)
    outcomes = rng.normal(size=(12_000, n))
    outcomes = outcomes[np.abs(outcomes @ (x - x.mean())) > 1.96 * x.std() * np.sqrt(n)]
    pairs = fitted(x, outcomes.T, g).pairs
    heterogeneous = np.sum(stats.chi2.sf(pairs.cochran_q, pairs.cochran_df) < 0.05)
    low, high = stats.binom.interval(0.999, len(pairs), 0.05)
    assert low <= heterogeneous <= high < np.sum(np.abs(pairs.beta_mr) > 1.96 * pairs.se_mr) / 2


def test_constant_and_duplicate_variants_add_nothing():
    x, y, g, c, _, _ = cohort()
    varies_elsewhere = np.isnan(y).astype(float)
    c = np.column_stack([c, varies_elsewhere * c[:, 0]])
    plain = analysed(x, y, g, covariates=c)
    more = np.column_stack([varies_elsewhere, g, 2 - g[:, 0], np.full(len(x), 2.0)])
    found = analysed(x, y, more, covariates=c)
    assert found.effects.used == [1, 2, 3, 4, 5, 6]
    assert found.effects.se_y[:5] == approx(plain.effects.se_y)
    assert found.methods["heterogeneity"].df == plain.methods["heterogeneity"].df
    assert found.methods["direction"].r2_exposure == approx(plain.methods["direction"].r2_exposure)


def test_a_variant_that_separates_is_left_out_as_in_the_scan():
    x, y, g, c, _, _ = cohort(binary=True)
    g[:, 2] = 0
    g[np.flatnonzero(y == 0)[:12], 2] = 1
    found = analysed(x, y, g, covariates=c, model="logistic")
    assert found.effects.used == [0, 1, 3, 4]
    others = analysed(x, y, np.delete(g, 2, axis=1), covariates=c, model="logistic")
    assert found.methods["heterogeneity"].df == others.methods["heterogeneity"].df
    without = fitted(x, y, g[:, 1:], covariates=c, model="logistic").pairs
    assert found.effects.loo_beta[0] == approx(without.beta_mr[0])


@pytest.mark.parametrize("model", MODELS)
def test_one_variant_leaves_nothing_out(model):
    x, y, g, _, _, weights = cohort(k=2, binary=model != "linear")
    found = analysed(x, y, g[:, :1], weights[:1], model=model)
    assert found.effects.loo_beta == [None]
    assert found.methods["heterogeneity"].note == "Needs two variants; this pair has 1."


def test_few_variants_and_copies_get_reasons():
    x, y, g, *_ = cohort()
    two, copies = (analysed(x, y, g[:, columns]).methods for columns in ([3, 4], [4, 4, 4]))
    assert two["heterogeneity"].df == 1
    assert two["egger_slope"].note == "Needs three variants; this pair has 2."
    assert "copies" in copies["heterogeneity"].note and "form 1" in copies["weighted_mode"].note
    assert copies["ivw_fixed"].se == approx(analysed(x, y, g[:, [4, 4]]).methods["ivw_fixed"].se)


@pytest.mark.parametrize("score", [False, True])
def test_direction_agrees_with_regressions_and_the_jackknife(score):
    x, y, g, _, _, weights = cohort(n=3000, effect=1.5, missing=0)
    y[np.isnan(x)], weights = np.nan, weights if score else None
    found = analysed(x, y, g, weights).methods["direction"]
    rows = ~np.isnan(x)
    design, traits = sm.add_constant(g @ weights if score else g)[rows], np.column_stack([x, y])[rows]

    def r2(keep):
        fitted = design[keep] @ np.linalg.lstsq(design[keep], traits[keep, 0], rcond=None)[0]
        return np.corrcoef(fitted, traits[keep].T)[0, 1:] ** 2

    index = np.arange(rows.sum())
    assert (found.r2_exposure, found.r2_outcome) == approx(tuple(r2(index >= 0)))
    without = np.array([np.sqrt(r2(index != i)) @ [1, -1] for i in index])
    se = np.sqrt((len(index) - 1) * without.var())
    assert found.statistic == approx(np.sqrt(r2(index >= 0)) @ [1, -1] / se, rel=0.05)
    if score:
        assert analysed(y, x, g, weights).methods["direction"].statistic == approx(-found.statistic)


@pytest.mark.parametrize("score", [False, True])
def test_the_two_models_of_a_disease_agree_on_the_direction(score):
    x, y, g, c, _, weights = cohort(n=6000, binary=True, effect=0.1)
    logistic, saddlepoint = (
        analysed(x, y, g, weights if score else None, covariates=c, model=model).methods["direction"]
        for model in MODELS[1:]
    )
    assert saddlepoint.r2_exposure == approx(logistic.r2_exposure, rel=0.01)
    assert saddlepoint.statistic == approx(logistic.statistic, rel=0.05)


def awkward_pair(seed):
    """A small pair with rare variants, a one-sex outcome, and a centre that may have no case."""
    rng = np.random.default_rng(seed)
    n, k = int(rng.choice([40, 150])), int(rng.choice([1, 2, 3, 8]))
    g = rng.binomial(2, rng.choice([0.005, 0.02, 0.3], k), (n, k)).astype(float)
    covariates = np.column_stack([rng.random(n) < 0.5, rng.random(n) < 0.06, rng.normal(size=n)])
    x = (g.sum(axis=1) + rng.normal(size=n)) * rng.choice([1e-9, 1]) + rng.choice([0, 1e3])
    model = MODELS[seed % 3]
    y = rng.normal(size=n) * rng.choice([1e-9, 1e6]) if model == "linear" else 1.0 * (rng.random(n) < 0.25)
    y[covariates[:, 0] > rng.choice([0.5, 2])] = np.nan
    weights = rng.choice([0, 1.0, -0.3], k) if rng.random() < 0.5 else None
    clusters = rng.integers(rng.choice([4, 60]), size=n) if rng.random() < 0.3 else None
    return fitted(x, y, g, weights, model=model, covariates=covariates, clusters=clusters), weights


@pytest.mark.filterwarnings("error")
def test_any_pair_that_the_scan_estimates_gets_numbers_or_reasons():
    estimated = [(fit, weights) for fit, weights in map(awkward_pair, range(200)) if not fit.pairs.status[0]]
    for fit, weights in estimated:
        (found,) = analyses(fit, weights)
        assert all(one.note or one.statistic is not None or one.se > 0 for one in found.methods.values())
        assert weights is not None or len(found.effects.used) == fit.pairs.n_variants[0]
    assert len(estimated) > 100
