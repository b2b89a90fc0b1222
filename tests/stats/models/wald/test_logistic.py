import numpy as np
import pytest
import statsmodels.api as sm

from screenmr.stats.fit.kernel import fit_pairs
from screenmr.stats.models import regression
from tests.stats.cohorts import cohort


def logit(y, terms):
    """Return the last coefficient, its classical variance and its influence on each sample."""
    fit = sm.Logit(y, terms).fit(disp=0, tol=1e-13)
    covariance = fit.cov_params()
    return fit.params[-1], covariance[-1, -1], fit.model.score_obs(fit.params) @ covariance[-1]


def stacked(x, y, instruments, covariates, clusters):
    rows = ~np.isnan(x) & ~np.isnan(y)
    x, y, w = x[rows], y[rows], np.column_stack([np.ones(rows.sum()), covariates[rows]])
    beta_xy, _, screen = logit(y, np.column_stack([w, x]))
    parts = []
    for g in instruments[rows].T:
        terms = np.column_stack([w, g])
        first = sm.OLS(x, terms).fit()
        parts.append(
            (*logit(y, terms), first.params[-1], terms @ first.normalized_cov_params[-1] * first.resid)
        )
    by, variance, on_y, bx, on_x = (np.array(part) for part in zip(*parts, strict=True))
    precision = np.sum(bx**2 / variance)
    beta_mr = np.sum(bx * by / variance) / precision
    phi = np.array([screen, bx / variance / precision @ (on_y - beta_mr * on_x)])
    if clusters is not None:
        phi = np.array([np.bincount(clusters[rows], row) for row in phi])
    omega = len(x) * phi @ phi.T
    return {
        "beta_xy": beta_xy,
        "beta_mr": beta_mr,
        "se_package": precision**-0.5,
        "omega11": omega[0, 0],
        "omega12": omega[0, 1],
        "omega22": omega[1, 1],
        "n_cases": y.sum(),
    }


def first(found, keys, j=0):
    return {key: found[key][j] for key in keys}


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("score", [False, True])
def test_matches_statsmodels(score, clustered):
    d = cohort(1, n=2000)
    clusters, weights = d.families if clustered else None, d.weights if score else None
    found = fit_pairs(
        d.x, d.cases, genotypes=d.g, weights=weights, covariates=d.c, clusters=clusters, logistic=True
    )
    for j, y in enumerate(d.cases.T):
        expected = stacked(d.x, y, (d.g @ d.weights)[:, None] if score else d.g, d.c, clusters)
        assert first(found, expected, j) == pytest.approx(expected, rel=1e-6)


def test_models_mix_in_a_batch_and_do_not_depend_on_it():
    d = cohort(2, n=1500)
    both = np.column_stack([d.y[:, 0], d.cases])
    found = fit_pairs(d.x, both, genotypes=d.g, covariates=d.c, logistic=np.arange(6) > 0)
    for j in range(6):
        alone = fit_pairs(d.x, both[:, j], genotypes=d.g, covariates=d.c, logistic=j > 0)
        keys = ["beta_xy", "beta_mr", "omega11", "omega12", "omega22"]
        assert first(found, keys, j) == pytest.approx(first(alone, keys), rel=1e-10)


@pytest.mark.parametrize("code", [0, np.nan])
def test_a_disease_of_one_sex_is_fitted_in_that_sex(code):
    d = cohort(3, n=3000, outcomes=1)
    men, y = d.c[:, 0] == 1, d.cases[:, 0]
    found = fit_pairs(
        d.x, np.where(men, y, code), genotypes=d.g, weights=d.weights, covariates=d.c, logistic=True
    )
    expected = stacked(d.x, np.where(men, y, np.nan), (d.g @ d.weights)[:, None], d.c[:, 1:], None)
    assert found["status"][0] == "ok"
    assert found["beta_xy"][0] == pytest.approx(expected["beta_xy"], rel=1e-6)
    assert found["omega11"][0] / found["n"][0] == pytest.approx(
        expected["omega11"] / np.sum(men & ~np.isnan(d.x + y)), rel=1e-6
    )


def test_a_strong_effect_on_a_rare_disease_converges():
    rng = np.random.default_rng(4)
    x = rng.lognormal(size=20_000)
    y = (rng.logistic(size=20_000) + 0.6 * x > 10).astype(float)
    expected = sm.GLM(y, sm.add_constant(x), family=sm.families.Binomial()).fit(tol=1e-12).params[1]
    assert fit_pairs(x, y, logistic=True, min_cases=20)["beta_xy"][0] == pytest.approx(expected, rel=1e-7)


@pytest.mark.filterwarnings("error")
def test_separation_is_a_status():
    d = cohort(5, n=1500, k=1, missing=0)
    y = np.column_stack([d.x > 1, d.c[:, 1] > 0, d.cases[:, 0] * (d.g[:, 0] == 0), d.cases[:, 0]])
    found = fit_pairs(d.x, y, genotypes=d.g, covariates=d.c, logistic=True)
    assert list(found["status"]) == ["separation", "separation", "separation", "ok"]
    assert list(np.isfinite(found["beta_xy"])) == [False, False, True, True]
    assert list(np.isfinite(found["beta_mr"])) == [False, False, False, True]


def test_ivw_leaves_out_a_variant_that_separates():
    d = cohort(6, n=1500, outcomes=1, missing=0)
    rare = (d.cases[:, 0] == 0) & (np.arange(1500) < 9)
    found = fit_pairs(d.x, d.cases, genotypes=np.column_stack([d.g, rare]), covariates=d.c, logistic=True)
    expected = stacked(d.x, d.cases[:, 0], d.g, d.c, None)
    assert first(found, expected) == pytest.approx(expected, rel=1e-6)
    assert found["n_variants"][0] == 4


def test_running_out_of_iterations_is_a_status(monkeypatch):
    monkeypatch.setattr(regression, "_ITERATIONS", 1)
    d = cohort(7)
    found = fit_pairs(d.x, d.cases, genotypes=d.g, logistic=True)
    assert set(found["status"]) == {"not_converged"}
    assert np.isnan(found["beta_xy"]).all()
