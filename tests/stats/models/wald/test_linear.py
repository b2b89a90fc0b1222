from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels.iv import IV2SLS
from scipy.stats import skew

from screenmr.stats.fit.kernel import ESTIMATE_FIELDS, SCREEN_FIELDS, fit_pairs
from screenmr.stats.inference.anderson_rubin import null_omega
from screenmr.stats.models.wald import design
from screenmr.stats.models.wald import fit as wald
from tests.reference import fit_pair
from tests.stats.cohorts import cohort

NUMBERS = SCREEN_FIELDS | ESTIMATE_FIELDS
quick = settings(max_examples=15, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32 - 1)


@pytest.fixture(params=[1, 1000], ids=["buckets", "columns"])
def either_layout(request, monkeypatch):
    monkeypatch.setattr(design, "BUCKETS_FROM", request.param)


each_layout = pytest.mark.usefixtures("either_layout")


def fit(d, score=False, **changes):
    arguments = {"genotypes": d.g, "covariates": d.c, "weights": d.weights if score else None, "min_n": 20}
    return fit_pairs(d.x, d.y, **arguments | changes)


def assert_matches_reference(d, score, clusters=None, rtol=1e-9):
    found = fit(d, score, clusters=clusters)
    found["null_omega12"], found["null_omega22"] = null_omega(SimpleNamespace(**found), 0.3)
    assert set(found["status"]) == {"ok"}
    for j in range(d.y.shape[1]):
        weights = d.weights if score else None
        expected = fit_pair(
            d.x, d.y[:, j], d.g, weights=weights, covariates=d.c, clusters=clusters, gamma0=0.3
        )
        for key, value in expected.items():
            assert found[key][j] == pytest.approx(value, rel=rtol, abs=0), key
    return found


def assert_same(left, right, rtol=1e-9):
    assert set(left["status"]) == set(right["status"]) == {"ok"}
    for key in NUMBERS:
        np.testing.assert_allclose(left[key], right[key], rtol=rtol, err_msg=key)


@quick
@given(seeds, st.booleans(), st.sampled_from([0, 0.15, 0.5, 0.9]), st.booleans(), st.sampled_from([4, 9]))
def test_matches_the_reference_at_any_missingness(seed, score, missing, clustered, k):
    d = cohort(seed, n=1500, k=k, missing=missing)
    assert_matches_reference(d, score, d.families if clustered else None)


@each_layout
@pytest.mark.parametrize(("k", "covariates", "outcomes"), [(1, 1, 1), (5, 4, 9), (8, 7, 17), (70, 19, 3)])
def test_no_shape_depends_on_the_width_of_a_vector(k, covariates, outcomes):
    d = cohort(k, n=3300 + k, k=k, covariates=covariates, outcomes=outcomes)
    d.x[d.rng.random(len(d.x)) < 0.6 * (k == 8)] = np.nan
    assert_matches_reference(d, True)
    assert_matches_reference(d, False, d.families)


@each_layout
def test_a_variant_that_is_also_a_covariate_is_left_out():
    d = cohort(10)
    d.c = np.column_stack([d.c, d.g[:, 1]])
    assert_same(fit(d), fit(d, genotypes=d.g[:, [0, 2, 3]]))


@each_layout
def test_the_skewness_is_that_of_the_fitted_instrument():
    d = cohort(11)
    rows = ~np.isnan(d.x)
    w = sm.add_constant(d.c[rows])
    x, *g = (sm.OLS(values[rows], w).fit().resid for values in (d.x, *d.g.T))
    d.y = d.cases
    assert fit(d)["skewness"][0] == pytest.approx(
        skew(sum(one * (one @ x) / (one @ one) for one in g)), rel=1e-9
    )
    assert fit(d, True)["skewness"][0] == pytest.approx(skew(d.weights @ g), rel=1e-9)


@each_layout
def test_a_cluster_larger_than_a_chunk_stays_whole():
    d = cohort(1, n=6000, outcomes=40)
    assert_matches_reference(d, False, np.where(d.families < 900, 0, d.families))


@pytest.mark.parametrize("clustered", [False, True])
def test_matches_statsmodels_and_linearmodels(clustered):
    d = cohort(2)
    found = fit(d, score=True, clusters=d.families if clustered else None)
    for j, y in enumerate(d.y.T):
        rows = ~np.isnan(d.x) & ~np.isnan(y)
        n, w, x, y = rows.sum(), sm.add_constant(d.c[rows]), d.x[rows], y[rows]
        score, groups = d.g[rows] @ d.weights, d.families[rows]
        model = sm.OLS(y, np.column_stack([w, x]))
        if clustered:
            ols = model.fit(cov_type="cluster", cov_kwds={"groups": groups, "use_correction": False})
            iv = IV2SLS(y, w, x, score).fit(cov_type="clustered", clusters=groups, debiased=False)
        else:
            ols = model.fit(cov_type="HC0")
            iv = IV2SLS(y, w, x, score).fit(cov_type="robust", debiased=False)
        first = sm.OLS(x, np.column_stack([w, score])).fit()
        reduced = sm.OLS(y, np.column_stack([w, score])).fit()
        expected = {
            "beta_xy": ols.params[-1],
            "omega11": n * ols.bse[-1] ** 2,
            "omega11_classical": n * model.fit().bse[-1] ** 2,
            "beta_mr": iv.params.iloc[-1],
            "omega22": n * iv.std_errors.iloc[-1] ** 2,
            "f_stat": first.tvalues[-1] ** 2,
            "se_package": reduced.bse[-1] / abs(first.params[-1]),
        }
        assert {key: found[key][j] for key in expected} == pytest.approx(expected, rel=1e-9)


@quick
@given(seeds, st.booleans())
def test_the_counted_allele_does_not_matter(seed, score):
    d = cohort(seed)
    before, flip = fit(d, score), d.rng.random(4) < 0.5
    d.g[:, flip], d.weights[flip] = 2 - d.g[:, flip], -d.weights[flip]
    assert_same(fit(d, score), before)


@quick
@given(seeds, st.booleans())
def test_the_order_of_samples_does_not_matter(seed, score):
    d = cohort(seed)
    before, order = fit(d, score, clusters=d.families), d.rng.permutation(len(d.x))
    d.x, d.y, d.g, d.c = d.x[order], d.y[order], d.g[order], d.c[order]
    assert_same(fit(d, score, clusters=d.families[order]), before)


@quick
@given(seeds, st.booleans(), st.integers(1, 40))
def test_the_batch_size_does_not_matter(seed, score, size):
    d = cohort(seed, outcomes=40)
    before = fit(d, score)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(wald, "batch_size", lambda *_: size)
        assert_same(fit(d, score), before, rtol=1e-10)


def test_a_batch_holds_fewer_outcomes_with_many_covariates():
    assert wald.batch_size(20_000, 12) == 512
    assert wald.batch_size(20_000, 400) * 400**2 * 8 < 40e6


@quick
@given(seeds, st.booleans(), st.sampled_from("xyc"), st.sampled_from([(1e9, 1), (0, 1e-9), (0, 1e9)]))
def test_units_change_only_the_units(seed, score, which, units):
    d, (mean, sd) = cohort(seed), units
    # Both fits start from the values that survive rounding at this mean.
    stored = getattr(d, which) * sd + mean
    setattr(d, which, (stored - mean) / sd)
    before = fit(d, score)
    setattr(d, which, stored)
    unit = {"x": 1 / sd, "y": sd, "c": 1}[which]
    assert_same(fit(d, score), before | {key: before[key] * unit**power for key, power in NUMBERS.items()})


@quick
@given(seeds, st.booleans(), st.sampled_from([0.1, 0.5, 0.9]))
def test_a_one_sex_outcome_loses_rank_not_the_pair(seed, score, share):
    d = cohort(seed, n=1000)
    d.c[:, 0] = d.rng.random(1000) < share
    d.y[d.c[:, 0] == 0, :2] = np.nan
    assert_matches_reference(d, score)


@each_layout
def test_collinear_covariates_and_a_one_sex_exposure():
    d = cohort(3)
    d.c = np.column_stack([d.c, 1 - d.c[:, 0], d.c[:, 1] - 2 * d.c[:, 2], np.full(600, 0.1)])
    d.x[d.c[:, 0] == 1] = np.nan
    assert_matches_reference(d, False)


@pytest.mark.parametrize("size", [1e4, 1e8, 1e12])
@pytest.mark.parametrize("which", ["x", "y", "c"])
@each_layout
def test_an_outlier_outside_the_pair_does_not_touch_it(which, size):
    d = cohort(4, outcomes=1)
    d.x[0], d.y[0] = (np.nan, 0) if which == "y" else (0, np.nan)
    getattr(d, which)[0] = [1, size, 0] if which == "c" else size
    assert_matches_reference(d, False)


@pytest.mark.parametrize("score", [False, True])
@each_layout
def test_a_variant_constant_within_a_pair_is_left_out_of_that_pair(score):
    d = cohort(5, outcomes=2)
    d.y[d.g[:, 1] != 0, 0] = np.nan
    assert list(assert_matches_reference(d, score)["n_variants"]) == [3, 4]


@each_layout
def test_a_variant_with_one_carrier_is_counted():
    d = cohort(6, n=9000, outcomes=1, missing=0)
    d.g[:, 0] = np.arange(9000) == 4321
    assert assert_matches_reference(d, False)["n_variants"][0] == 4


@each_layout
def test_a_missing_genotype_takes_the_mean():
    d = cohort(7)
    d.g[:50, 0] = d.g[50:, 0].mean()
    before = fit(d)
    d.g[:50, 0] = np.nan
    assert_same(fit(d), before)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("score", [False, True])
@each_layout
def test_degenerate_pairs_get_a_status_and_spare_their_neighbours(score):
    d = cohort(8, n=3000, k=2, outcomes=1)
    good, index = d.y[:, 0], np.arange(3000)
    outcomes = [
        ("ok", good),
        ("too_few_samples", np.where(index < 15, good, np.nan)),
        ("too_few_samples", good * np.nan),
        ("too_few_cases", (index < 10).astype(float)),
        ("constant_trait", np.full(3000, 0.1)),
        ("constant_trait", np.where(np.isnan(d.x), index, 7.3)),
        ("constant_trait", 3 * d.c[:, 1] - d.c[:, 0] + 0.1),
        ("collinear_traits", d.x),
        ("collinear_traits", 2.2 * d.x + 1e3 + d.c[:, 1]),
        ("no_instruments", np.where((d.g == 0).all(axis=1), good, np.nan)),
    ]
    alone = fit(d, score)
    d.y = np.column_stack([y for _, y in outcomes])
    found = fit(d, score)
    assert list(found["status"]) == [status for status, _ in outcomes]
    assert_same({key: values[:1] for key, values in found.items()}, alone)
    assert np.isnan(found["beta_mr"][1:]).all()
    assert list(np.flatnonzero(np.isfinite(found["beta_xy"]))) == [0, 9]


@pytest.mark.filterwarnings("error")
def test_degenerate_exposures_get_a_status():
    d = cohort(9)
    exposures = {"constant_trait": d.c[:, 1] * 2, "too_few_samples": d.x * np.nan}
    exposures["too_few_cases"] = (np.arange(600) < 10).astype(float)
    for status, x in exposures.items():
        assert set(fit_pairs(x, d.y, genotypes=d.g, covariates=d.c)["status"]) == {status}
    assert set(fit(d, clusters=np.arange(600) % 2)["status"]) == {"too_few_clusters"}
    assert set(fit(d, genotypes=d.c[:, 0])["status"]) == {"no_instruments"}
    assert set(fit(d, covariates=d.rng.normal(size=(600, 590)))["status"]) == {"too_few_samples"}


@each_layout
def test_an_instrument_unrelated_to_the_exposure_gives_no_ratio():
    x, g = np.tile([0.0, 0, 3, 3], 50), np.tile([0.0, 1, 0, 1], 50)
    found = fit_pairs(x, np.random.default_rng(0).normal(size=200), genotypes=g)
    assert found["status"][0] == "degenerate_estimate"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"genotypes": np.ones((5, 2))}, "one row for each"),
        ({"weights": [1.0]}, "one for each variant"),
        ({"covariates": np.full(600, np.nan)}, "missing values"),
        ({"covariates": np.append(np.inf, np.ones(599))}, "infinite"),
        ({"clusters": [1, 2]}, "2 labels"),
        ({"logistic": True}, "coded 0, 1"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        fit(cohort(0), **changes)
