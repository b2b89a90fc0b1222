import numpy as np
import pytest
import statsmodels.api as sm
from linearmodels.iv import IVGMM
from scipy import stats

from screenmr.stats.fit.kernel import fit_pairs
from screenmr.stats.sensitivity import linear_pairs
from screenmr.stats.sensitivity.variant_analysis import VariantAnalysis
from screenmr.stats.sensitivity.variant_logistic import EachLogistic


def cohort(seed=0, n=1500, k=5, *, binary=False, missing=0.1, pleiotropy=0.0, effect=0.3, family=0.0):
    """Confounded and heteroskedastic, in awkward units, with families of three that are not side by side."""
    rng = np.random.default_rng(seed)
    clusters = rng.permutation(np.arange(n) // 3)
    g = rng.binomial(1, 0.3, (n, k)) + rng.binomial(1, 0.3, (n, k))[clusters].astype(float)
    c = rng.normal(size=(n, 2)) * [10, 1] + [55, 0]
    u, weights = rng.normal(size=n), np.linspace(0.3, 0.6, k) * (-1) ** np.arange(k)
    x = g @ weights + u + 0.02 * c[:, 0] + rng.normal(size=n)
    y = effect * x + u + pleiotropy * g[:, 0] + 0.3 * c[:, 1] + family * rng.normal(size=n)[clusters]
    y = 1.0 * (y + rng.logistic(size=n) > 2) if binary else 1e3 + 7 * (y + rng.normal(size=n) * (1 + g[:, 1]))
    x = 25 + 4 * x
    x[rng.random(n) < 0.05], y[rng.random(n) < missing] = np.nan, np.nan
    return x, y, g, c, clusters, weights


@pytest.mark.parametrize("missing", [0.1, 0.7])
@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("logistic", [False, True])
def test_effects_equal_statsmodels(missing, clustered, logistic):
    x, y, g, c, clusters, _ = cohort(binary=logistic, missing=missing, pleiotropy=1.0)
    analysis = VariantAnalysis(x, genotypes=g, covariates=c, clusters=clusters if clustered else None)
    found = analysis.analyse(y, logistic=logistic)
    rows = ~np.isnan(x + y)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": clusters[rows], "use_correction": False}}
    options = options if clustered else {}
    assert found.n == rows.sum()
    for k in range(g.shape[1]):
        design = np.column_stack([np.ones(len(x)), c, g[:, k]])[rows]
        first = sm.OLS(x[rows], design).fit(**options)
        model = sm.Logit(y[rows], design) if logistic else sm.OLS(y[rows], design)
        second = model.fit(**options, **({"disp": 0} if logistic else {}))
        assert found.effects.beta_x[k] == pytest.approx(first.params[-1], rel=1e-9)
        assert found.effects.se_x[k] == pytest.approx(first.bse[-1], rel=1e-9)
        assert found.effects.beta_y[k] == pytest.approx(second.params[-1], abs=1e-6 if logistic else 1e-9)
        assert found.effects.se_y[k] == pytest.approx(second.bse[-1], rel=1e-3 if logistic else 1e-9)


@pytest.mark.parametrize("score", [False, True])
@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("logistic", [False, True])
def test_leave_one_out_equals_the_scan_without_that_variant(score, clustered, logistic):
    x, y, g, c, clusters, weights = cohort(binary=logistic)
    shared = {"covariates": c, "clusters": clusters if clustered else None}
    analysis = VariantAnalysis(x, genotypes=g, weights=weights if score else None, **shared)
    found = analysis.analyse(y, logistic=logistic)
    for k in range(g.shape[1]):
        others = np.arange(g.shape[1]) != k
        fit = fit_pairs(
            x,
            y,
            genotypes=g[:, others],
            weights=weights[others] if score else None,
            logistic=logistic,
            **shared,
        )
        se = np.sqrt(fit["omega22"] / fit["n"])[0]
        assert found.left_out.beta[k] == pytest.approx(
            fit["beta_mr"][0], abs=se * (1e-3 if logistic else 1e-8)
        )
        assert found.left_out.se[k] == pytest.approx(se, rel=1e-3 if logistic else 1e-8)


@pytest.mark.parametrize("clustered", [False, True])
def test_j_equals_linearmodels(clustered):
    x, y, g, c, clusters, _ = cohort(pleiotropy=0.2)
    found = VariantAnalysis(x, genotypes=g, covariates=c, clusters=clusters if clustered else None).analyse(y)
    rows = ~np.isnan(x + y)
    options = {"weight_type": "clustered", "clusters": clusters[rows]} if clustered else {}
    reference = IVGMM(y[rows], sm.add_constant(c)[rows], x[rows], g[rows], **options).fit().j_stat
    assert found.heterogeneity == (pytest.approx(reference.stat, rel=1e-7), reference.df)


@pytest.mark.parametrize("logistic", [False, True])
def test_j_holds_its_size_and_finds_pleiotropy(logistic):
    def rejections(count, **design):
        total = 0
        for seed in range(count):
            x, y, g, c, clusters, _ = cohort(seed, n=900, binary=logistic, family=1.5, **design)
            found = VariantAnalysis(x, genotypes=g, covariates=c, clusters=clusters).analyse(
                y, logistic=logistic
            )
            total += stats.chi2.sf(*found.heterogeneity) < 0.1
        return total

    low, high = stats.binom.interval(0.999, 200, 0.1)
    assert low <= rejections(200) <= high
    assert rejections(10, pleiotropy=1.5) >= 9


def test_constant_and_duplicate_variants_add_nothing():
    x, y, g, c, _, _ = cohort()
    plain = VariantAnalysis(x, genotypes=g, covariates=c).analyse(y)
    varies_elsewhere = np.isnan(y).astype(float)
    more = np.column_stack([varies_elsewhere, g, 2 - g[:, 0], np.full(len(x), 2.0)])
    found = VariantAnalysis(x, genotypes=more, covariates=np.column_stack([c, varies_elsewhere * c[:, 0]]))
    found = found.analyse(y)
    assert found.used.tolist() == [1, 2, 3, 4, 5, 6]
    assert found.effects.se_y[:5] == pytest.approx(plain.effects.se_y)
    assert found.heterogeneity == (pytest.approx(plain.heterogeneity.statistic), plain.heterogeneity.df)


def test_a_variant_that_separates_is_left_out_as_in_the_scan():
    x, y, g, c, _, _ = cohort(binary=True)
    g[:, 2] = 0
    g[np.flatnonzero(y == 0)[:12], 2] = 1
    found = VariantAnalysis(x, genotypes=g, covariates=c).analyse(y, logistic=True)
    assert found.used.tolist() == [0, 1, 3, 4]
    assert found.heterogeneity.df == 3
    fit = fit_pairs(x, y, genotypes=g[:, 1:], covariates=c, logistic=True)
    assert found.left_out.beta[0] == pytest.approx(fit["beta_mr"][0], rel=1e-3)


@pytest.mark.parametrize("logistic", [False, True])
def test_one_variant_leaves_nothing_out(logistic):
    x, y, g, _, _, weights = cohort(k=2, binary=logistic)
    found = VariantAnalysis(x, genotypes=g[:, :1], weights=weights[:1]).analyse(y, logistic=logistic)
    assert np.isnan(found.left_out.beta).all() and found.heterogeneity.df == 0


@pytest.mark.parametrize("score", [False, True])
def test_direction_agrees_with_regressions_and_the_jackknife(score):
    x, y, g, _, _, weights = cohort(n=600, effect=1.5)
    found = VariantAnalysis(x, genotypes=g, weights=weights if score else None).analyse(y).direction
    rows = ~np.isnan(x + y)
    design, traits = sm.add_constant(g @ weights if score else g)[rows], np.column_stack([x, y])[rows]

    def r2(keep):
        squares = np.linalg.lstsq(design[keep], traits[keep], rcond=None)[1]
        return 1 - squares / (traits[keep].var(axis=0) * keep.sum())

    index = np.arange(rows.sum())
    assert found[:2] == pytest.approx(r2(index >= 0))
    without = np.array([np.sqrt(r2(index != i)) @ [1, -1] for i in index])
    se = np.sqrt((len(index) - 1) * without.var())
    assert found.z == pytest.approx(np.sqrt(found[:2]) @ [1, -1] / se, rel=0.03)
    reverse = VariantAnalysis(y, genotypes=g, weights=weights if score else None).analyse(x).direction
    assert reverse.z == pytest.approx(-found.z)


@pytest.mark.parametrize("logistic", [False, True])
@pytest.mark.parametrize("weights", [None, np.ones(1)])
def test_a_pair_with_no_usable_variant_gives_empty_results(logistic, weights):
    x, y, *_ = cohort(binary=logistic)
    found = VariantAnalysis(x, genotypes=1.0 * np.isnan(y)[:, None], weights=weights).analyse(
        y, logistic=logistic
    )
    assert len(found.used) == len(found.left_out.beta) == 0 and np.isnan(found.direction.z)


def test_logistic_effects_survive_a_one_sex_outcome_and_a_centre_without_cases():
    x, y, g, c, _, _ = cohort(binary=True)
    sex, centre = np.arange(len(x)) % 2, np.arange(len(x)) < 100
    y[centre], y[sex == 1] = 0, np.nan
    found = VariantAnalysis(x, genotypes=g, covariates=np.column_stack([c, sex, centre])).analyse(
        y, logistic=True
    )
    # Such a centre says nothing about the other coefficients.
    rows = ~np.isnan(x + y) & ~centre
    for k in range(g.shape[1]):
        fit = sm.Logit(y[rows], sm.add_constant(np.column_stack([c, g[:, k]])[rows])).fit(disp=0)
        assert found.effects.beta_y[k] == pytest.approx(fit.params[-1], abs=1e-6)
        assert found.effects.se_y[k] == pytest.approx(fit.bse[-1], rel=1e-3)


@pytest.mark.parametrize("clustered", [False, True])
def test_the_route_for_large_samples_keeps_j_exact_and_leave_one_out_to_four_digits(monkeypatch, clustered):
    x, y, g, c, clusters, weights = cohort(n=30_000, k=30)
    outcomes = [y * 1e-12, np.where(c[:, 1] > 0, y, np.nan) + g[:, 3]]
    shared = {
        "genotypes": g,
        "weights": weights,
        "covariates": c,
        "clusters": clusters if clustered else None,
    }
    exact = [VariantAnalysis(x, **shared).analyse(outcome) for outcome in outcomes]
    monkeypatch.setattr(linear_pairs, "FEW_CELLS", 0)
    for found, expected in zip(VariantAnalysis(x, **shared).analyse_batch(outcomes), exact, strict=True):
        assert found.heterogeneity == pytest.approx(expected.heterogeneity, rel=1e-10)
        assert found.left_out.beta == pytest.approx(expected.left_out.beta, rel=1e-10, abs=0)
        assert found.left_out.se == pytest.approx(expected.left_out.se, rel=1e-4, abs=0)
        assert (found.left_out.se != expected.left_out.se).any(), "the other route was taken"


def test_missing_calls_take_their_variants_mean():
    x, y, g, c, *_ = cohort()
    calls = np.where(np.random.default_rng(0).random(g.shape) < 0.05, np.nan, g)
    filled = np.where(np.isnan(calls), np.nanmean(calls, axis=0), calls)
    expected = VariantAnalysis(x, genotypes=filled, covariates=c).analyse(y).effects
    for stored in (calls.astype(np.float32), np.nan_to_num(calls, nan=-9).astype(np.int8)):
        found = VariantAnalysis(x, genotypes=stored, covariates=c).analyse(y).effects
        np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("clustered", [False, True])
def test_debiased_leave_one_out_follows_the_scan(clustered):
    x, y, g, c, clusters, _ = cohort(k=8)
    shared = {
        "covariates": c,
        "clusters": clusters if clustered else None,
    }
    found = VariantAnalysis(x, genotypes=g, debiased=True, **shared).analyse(y).left_out
    for k in range(g.shape[1]):
        fit = fit_pairs(x, y, genotypes=np.delete(g, k, axis=1), ivw="debiased", **shared)
        assert found.beta[k] == pytest.approx(fit["beta_mr"][0], rel=1e-8)
        assert found.se[k] == pytest.approx(np.sqrt(fit["omega22"] / fit["n"])[0], rel=0.03)


def test_j_holds_its_size_after_screening_and_ivw_does_not():
    # A strong instrument, no effect, and a slope that passes the screen only by luck.
    rng, n, heterogeneous, effective, selected = np.random.default_rng(0), 400, 0, 0, 0
    g = rng.binomial(2, 0.4, (n, 5)).astype(float)
    x = g.sum(axis=1) * 0.6 + rng.normal(size=n)
    outcomes = rng.normal(size=(12_000, n))
    outcomes = outcomes[np.abs(outcomes @ (x - x.mean())) > 1.96 * x.std() * np.sqrt(n)]
    for found in VariantAnalysis(x, genotypes=g).analyse_batch(outcomes):
        selected += 1
        heterogeneous += stats.chi2.sf(*found.heterogeneity) < 0.05
        effective += abs(found.left_out.whole[0]) > 1.96 * found.left_out.whole[1]
    low, high = stats.binom.interval(0.999, selected, 0.05)
    assert low <= heterogeneous <= high < effective / 2


@pytest.mark.parametrize("score", [False, True])
def test_quick_analyses_keep_five_digits_and_the_same_variants(monkeypatch, score):
    monkeypatch.setattr(linear_pairs, "FEW_CELLS", 0)
    x, y, g, c, _, weights = cohort(n=10_000, k=12)
    few = np.arange(len(x)) < 2000
    # Without those few, the second outcome loses a covariate and a variant. The third is in extreme units.
    g[~few, 0], outcomes = 0, [y, np.where(few, np.nan, y), y * 1e30]
    shared = {"genotypes": g, "weights": weights if score else None, "covariates": np.column_stack([c, few])}
    both = (VariantAnalysis(x, quick=quick, **shared).analyse_batch(outcomes) for quick in (True, False))
    for found, expected, count, rough in zip(*both, (12, 11, 12), (True, False, False), strict=True):
        assert len(found.used) == len(expected.used) == count
        assert np.allclose(found.effects, expected.effects, rtol=1e-11, atol=0) != rough
        np.testing.assert_allclose(found.effects, expected.effects, rtol=1e-5)
        np.testing.assert_allclose(found.left_out[1:3], expected.left_out[1:3], rtol=1e-4)
        for part in ("heterogeneity", "direction"):
            assert getattr(found, part) == pytest.approx(getattr(expected, part), rel=1e-5)


def test_a_strong_score_of_many_variants_is_left_out_without_a_fit_for_each(monkeypatch):
    rng, alone = np.random.default_rng(0), []
    g, c, weights = (
        rng.binomial(2, 0.3, (4000, 40)).astype(float),
        rng.normal(size=(4000, 3)),
        np.full(40, 0.1),
    )
    x = g @ weights + rng.normal(size=4000)
    y = 1.0 * (x + 0.5 * c[:, 0] + rng.normal(size=4000) > 4)
    monkeypatch.setattr(
        EachLogistic, "_fit_alone", lambda fit, k, own=EachLogistic._fit_alone: alone.append(own(fit, k))
    )
    found = VariantAnalysis(x, genotypes=g, weights=weights, covariates=c).analyse(y, logistic=True).left_out
    assert len(alone) < 5
    for k in range(0, 40, 8):
        fit = fit_pairs(
            x, y, genotypes=np.delete(g, k, axis=1), weights=weights[1:], covariates=c, logistic=True
        )
        se = np.sqrt(fit["omega22"] / fit["n"])[0]
        assert found.beta[k] == pytest.approx(fit["beta_mr"][0], abs=1e-3 * se)
        assert found.se[k] == pytest.approx(se, rel=1e-3)
