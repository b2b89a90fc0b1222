from types import SimpleNamespace

import numpy as np
import pytest
from linearmodels.iv import IV2SLS

from screenmr.stats.fit.kernel import OPTIONAL_FIELDS, fit_pairs
from screenmr.stats.inference.anderson_rubin import null_omega
from tests import reference
from tests.stats.cohorts import pleiotropic

each_structure = pytest.mark.parametrize(
    ("linked", "clustered"), [(False, False), (True, False), (False, True), (True, True)]
)


def fit(d, y=None, **changes):
    return fit_pairs(d.x, d.y if y is None else y, **{"genotypes": d.g, "covariates": d.c} | changes)


def defined(found, j=0):
    return {key for key in OPTIONAL_FIELDS if np.isfinite(found[key][j])}


def assert_matches(found, y, plain, *, rtol=1e-9):
    """Every optional key is either the reference's or NaN."""
    found["null_omega12"], found["null_omega22"] = null_omega(SimpleNamespace(**found), 0.3)
    assert set(found["status"]) == {"ok"}
    for j, column in enumerate(y.T):
        expected = plain(column)
        assert defined(found, j) - {"skew_product"} <= set(expected)
        assert {key: found[key][j] for key in expected} == pytest.approx(expected, rel=rtol, abs=0)


@each_structure
@pytest.mark.parametrize("multivariable", [False, True])
@pytest.mark.parametrize("logistic", [False, True])
def test_scores_match_the_reference(linked, clustered, multivariable, logistic):
    d = pleiotropic(1, linked=linked)
    y = d.cases if logistic else d.y
    shared = {"covariates": d.c, "clusters": d.families if clustered else None, "logistic": logistic}
    shared["adjust_for"] = [d.other] * multivariable
    assert_matches(
        fit(d, y, weights=d.weights, **shared),
        y,
        lambda y: reference.score_pair(d.x, y, d.g, d.weights, gamma0=0.3, **shared),
    )


@each_structure
@pytest.mark.parametrize("logistic", [False, True])
def test_classical_ivw_has_random_effects(linked, clustered, logistic):
    d = pleiotropic(2, linked=linked)
    y = d.cases if logistic else d.y
    shared = {"covariates": d.c, "clusters": d.families if clustered else None, "logistic": logistic}
    assert_matches(fit(d, y, **shared), y, lambda y: reference.ivw_pair(d.x, y, d.g, **shared))


@each_structure
def test_debiased_ivw_matches_the_reference(linked, clustered):
    d = pleiotropic(3, linked=linked, n=700)
    shared = {"covariates": d.c, "clusters": d.families if clustered else None}
    found = fit(d, ivw="debiased", **shared)
    assert_matches(found, d.y, lambda y: reference.debiased_pair(d.x, y, d.g, gamma0=0.3, **shared))
    np.testing.assert_allclose(found["se_package"], fit(d, **shared)["se_package"], rtol=1e-12)


def test_multivariable_mr_is_two_stage_least_squares():
    d = pleiotropic(4, outcomes=1)
    variant = d.rng.binomial(2, 0.3, 1500)
    third = (d.g[:, 0] - variant + d.rng.normal(size=1500), variant, None)
    found = fit(d, weights=d.weights, adjust_for=[d.other, third])
    others = [d.other, (third[0], third[1][:, None], np.ones(1))]
    assert_matches(
        found,
        d.y,
        lambda y: reference.score_pair(d.x, y, d.g, d.weights, covariates=d.c, adjust_for=others, gamma0=0.3),
    )
    traits = np.column_stack([d.x, d.other[0], third[0]])
    scores = np.column_stack([d.g @ d.weights, d.other[1] @ d.other[2], third[1]])
    rows = ~np.isnan(traits.sum(axis=1) + d.y[:, 0])
    w = np.column_stack([np.ones(1500), d.c])
    iv = IV2SLS(d.y[rows], w[rows], traits[rows], scores[rows]).fit(cov_type="robust", debiased=False)
    assert found["n"][0] == rows.sum()
    assert found["n_variants"][0] == 9
    assert found["beta_mr"][0] == pytest.approx(iv.params.iloc[-3], rel=1e-9)
    assert found["omega22"][0] / rows.sum() == pytest.approx(iv.std_errors.iloc[-3] ** 2, rel=1e-9)


@pytest.mark.parametrize("estimator", ["score", "debiased", "multivariable"])
def test_a_pair_fitted_again_on_its_own_rows_keeps_every_number(estimator):
    d = pleiotropic(5, linked=True, outcomes=1)
    options = {"ivw": "debiased"} if estimator == "debiased" else {"weights": d.weights}
    options["adjust_for"] = [d.other] * (estimator == "multivariable")
    d.x[0], d.y[0], d.other[0][0] = 0, np.nan, 0
    before = fit(d, clusters=d.families, **options)
    d.x[0] = 1e12
    after = fit(d, clusters=d.families, **options)
    for key in ["beta_mr", "omega22", *OPTIONAL_FIELDS]:
        np.testing.assert_allclose(after[key], before[key], rtol=1e-9, err_msg=key)


def test_a_variant_that_is_constant_in_a_pair_takes_no_part_in_it():
    d = pleiotropic(6, n=3000, outcomes=1)
    d.y[d.g[:, 2] != 0] = np.nan
    rest = np.arange(9) != 2
    for whole, without in (
        ({"weights": d.weights}, {"weights": d.weights[rest]}),
        ({"ivw": "debiased"},) * 2,
    ):
        found, expected = fit(d, **whole), fit(d, genotypes=d.g[:, rest], **without)
        for key in ["beta_mr", "omega22", *OPTIONAL_FIELDS]:
            np.testing.assert_allclose(found[key], expected[key], rtol=1e-9, err_msg=key)


def test_copies_of_a_variant_count_once():
    d = pleiotropic(7)
    copies = np.column_stack([d.g, d.g[:, 0], 2 - d.g[:, 0]])
    split = np.concatenate([d.weights, d.weights[:1] * [2, 2]])
    found, expected = fit(d, genotypes=copies, weights=split), fit(d, weights=d.weights)
    for key in OPTIONAL_FIELDS:
        np.testing.assert_allclose(found[key], expected[key], rtol=1e-9, err_msg=key)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("clustered", [False, True])
def test_few_variants_leave_undefined_what_needs_more(clustered):
    d = pleiotropic(8, outcomes=1)
    clusters = d.families if clustered else None
    random = {"v_var", "df_random", "kappa", "i2", "p_heterogeneity", "skew_product"}
    assert defined(fit(d, genotypes=d.g[:, 0], weights=[2], clusters=clusters)) == {"skew_product"}
    assert defined(fit(d, genotypes=d.g[:, :2], weights=[2, 1], clusters=clusters)) == random
    assert defined(fit(d, genotypes=d.g[:, [0, 0]], weights=[2, 1], clusters=clusters)) == {"skew_product"}
    assert defined(fit(d, genotypes=None)) == set()
    one = fit(d, genotypes=d.g[:, 0], ivw="debiased", clusters=clusters)
    wald = fit(d, genotypes=d.g[:, 0], clusters=clusters)
    assert defined(one) == {"skew_product"}
    for key in ("beta_mr", "omega12", "omega22", "omega33"):
        assert one[key] == pytest.approx(wald[key], rel=1e-10)


@pytest.mark.filterwarnings("error")
def test_what_identifies_nothing_gets_a_status():
    d = pleiotropic(9, outcomes=1)
    values, variants, weights = d.other

    def status(*others, y=None):
        found = fit(d, y, weights=d.weights, adjust_for=others)
        assert np.isnan(found["beta_mr"][0])
        assert np.isfinite(found["beta_xy"][0])
        return found["status"][0]

    assert status(d.other, y=values) == "collinear_traits"
    assert status((values, d.g, 2 * d.weights)) == "degenerate_estimate"
    assert status((3 * d.x, variants, weights)) == "degenerate_estimate"
    assert status((d.c[:, 1], variants, weights)) == "degenerate_estimate"
    assert status((values, np.ones(1500), None)) == "no_instruments"
    assert fit(d, genotypes=d.g[:, :0], weights=[])["status"][0] == "no_instruments"

    # These variants explain less of the exposure than chance would.
    rows = ~np.isnan(d.x + d.y[:, 0])
    d.x -= 0.99 * d.g @ np.linalg.lstsq(np.column_stack([d.g, d.c, rows])[rows], d.x[rows], rcond=None)[0][:9]
    assert fit(d)["status"][0] == "ok"
    assert fit(d, ivw="debiased")["status"][0] == "degenerate_estimate"


def test_bad_arguments_are_named():
    d = pleiotropic(0)
    values, variants, weights = d.other
    cases = {
        "'classical' or 'debiased'": {"ivw": "jackknife"},
        "^multivariable MR needs weights": {"adjust_for": [d.other], "weights": None},
        r"adjust_for\[0\]: multivariable MR needs weights": {"adjust_for": [(values, variants, None)]},
        r"adjust_for\[0\] must have one value": {"adjust_for": [(values[1:], variants, weights)]},
        "own genotypes": {"adjust_for": [d.other], "genotypes": None},
    }
    for message, changes in cases.items():
        with pytest.raises(ValueError, match=message):
            fit(d, **{"weights": d.weights} | changes)
