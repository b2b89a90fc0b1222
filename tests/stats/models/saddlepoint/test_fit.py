from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pytest import approx

from screenmr.stats.diagnostics.heterogeneity import cochran_p, i_squared
from screenmr.stats.from_arrays import as_exposure
from screenmr.stats.instrument import Exposure, Genotypes, Instrument
from screenmr.stats.models.disease import Disease
from screenmr.stats.models.saddlepoint import fit as saddlepoint
from screenmr.stats.models.saddlepoint import instrument_sums, instrument_terms, slope
from tests.stats.diseases import Reference, both_models, cohort, cox, fit_all, fit_one, logistic, residual

MODELS = ("binary", "timed")
VITD = Path(__file__).parents[4].parent / "shared" / "data" / "human" / "vitd"


def se_xy(one):
    return np.sqrt(one.omega11 / one.n)


def robust_error(d, predictors, model):
    """The sandwich. For Cox's model its filling is the events' squared Schoenfeld residuals."""
    if model == "binary":
        fit = logistic(d.y, predictors)
        return np.linalg.norm(fit.model.exog @ fit.cov_params()[-1] * fit.resid_response)
    fit = cox(d, predictors)
    return np.sqrt(np.nansum((fit.schoenfeld_residuals @ fit.cov_params()[-1]) ** 2))


def assert_same(first, second, rtol=1e-9):
    for key, values in first.arrays().items():
        np.testing.assert_allclose(values, getattr(second, key), rtol=rtol, atol=1e-12, err_msg=key)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("frequency", "k", "missing"), [(0.3, 6, 0), (0.3, 6, 0.5), (0.03, 1, 0.1)])
def test_statistics_equal_the_reference(model, frequency, k, missing):
    d = cohort(1, frequency=frequency, k=k)
    d.x[d.rng.random(d.n) < missing] = np.nan
    one = fit_one(as_exposure(d.x, d.g, -d.weights), both_models(d)[model], covariates=d.c)
    plain = Reference(d, d.g @ -d.weights, model)
    # Where some lack the outcome, the kernel takes the instrument's weighted mean to be its plain one.
    rel = 1e-5 if model == "binary" else 2e-3
    assert (one.t, one.f_stat) == approx((plain.t, plain.f), rel=1e-5)
    assert (one.null_unit / np.sign(one.null_unit), one.null_rho) == approx(
        (abs(plain.unit), plain.rho), rel=rel
    )
    assert one.beta_mr == approx(plain.beta_mr, rel=rel)
    assert one.omega12 / np.sqrt(one.omega11 * one.omega22) == approx(plain.rho, rel=rel)
    assert one.n_variants == k


EXPOSURES = {
    "normal": lambda d: d.x,
    "skewed": lambda d: np.exp(d.x / 1.5),
    "binary": lambda d: 1.0 * (d.x > 3),
    "uneven": lambda d: d.x * (1 + d.c[:, 1]),
    "curved": lambda d: d.x + (d.c[:, 0] - 55) ** 2 / 100,
    "tied to entry": lambda d: d.x + d.entry / 2,
    "measured in the ill": lambda d: np.where((d.rng.random(d.n) < 0.4) | d.event, d.x, np.nan),
}


@pytest.mark.parametrize("shape", EXPOSURES)
@pytest.mark.parametrize("confounding", [-0.6, 0.0, 0.3, 1.2])
def test_the_slope_is_that_of_the_full_regression(shape, confounding):
    d = cohort(2, confounding=confounding)
    x = EXPOSURES[shape](d)
    predictors = np.column_stack([d.c, x])
    for model, full in (("binary", logistic(d.y, predictors)), ("timed", cox(d, predictors))):
        one = fit_one(as_exposure(x), both_models(d)[model], covariates=d.c)
        if model == "timed" and "ill" in shape:
            assert one.control_weight == approx(1 / 0.4, rel=0.05)  # test_effect_sizes.py has its slope
            continue
        assert one.beta_xy == approx(full.params[-1], abs=0.05 * full.bse[-1])
        assert 0.98 * full.bse[-1] < se_xy(one) < 1.03 * max(full.bse[-1], robust_error(d, predictors, model))


@pytest.mark.parametrize("model", MODELS)
def test_the_slopes_error_is_robust_where_the_model_is_wrong(model):
    """Risk falls with the logarithm of a raw skewed exposure."""
    rng, n = np.random.default_rng(1), 4000
    latent = rng.normal(size=n)
    onsets = rng.exponential(10 * np.exp(0.5 * latent), (200, n))
    diseases = {
        str(i): Disease.binary(one < 1) if model == "binary" else Disease.survival(one.clip(max=1), one < 1)
        for i, one in enumerate(onsets)
    }
    fit = fit_all({"x": as_exposure(np.exp(latent))}, diseases)[0]
    errors = np.sqrt(fit.omega11 / n)
    assert np.sqrt(np.mean(errors**2)) == approx(fit.beta_xy.std(), rel=0.15)
    for i in range(8 if model == "binary" else 0):
        full = logistic(1.0 * (onsets[i] < 1), np.exp(latent)[:, None])
        assert fit.beta_xy[i] == approx(full.params[1], abs=0.05 * full.bse[1])
        assert errors[i] > 1.2 * full.bse[1]


def test_a_large_cohort_needs_no_regression_for_a_strong_slope(monkeypatch):
    d = cohort(3, n=50_000, confounding=0.6, risk=-2.7)
    monkeypatch.delattr(slope, "regress")
    one = fit_one(as_exposure(d.x), Disease.binary(d.y), covariates=d.c)
    full = logistic(d.y, np.column_stack([d.c, d.x]))
    assert one.t > 20
    assert one.beta_xy == approx(full.params[-1], abs=0.1 * full.bse[-1])


@pytest.mark.skipif(not VITD.exists(), reason="needs the shared data")
def test_cox_agrees_with_r_on_vitamin_d():
    traits = pl.read_csv(VITD / "traits.tsv", separator="\t")
    assert [line.split()[1] for line in (VITD / "cohort.fam").read_text().splitlines()] == traits[
        "IID"
    ].to_list()
    bits = np.unpackbits(np.fromfile(VITD / "cohort.bed", np.uint8, offset=3), bitorder="little")
    g, age = 1.0 * bits.reshape(-1, 2).sum(axis=1)[: len(traits)], traits["age"].to_numpy()
    expected = pl.read_csv(VITD / "expected_cox.tsv", separator="\t").filter(ties="breslow")
    for row in expected.iter_rows(named=True):
        time = traits["time"].to_numpy()
        time = np.ceil(time) if row["times"] == "ceiling_years" else time
        entry = age if row["time_scale"] == "age" else 0 * age
        disease = Disease.survival(entry + time, traits["death"], entry)
        covariates = age if row["covariate"] == "age" else None
        one = fit_one(as_exposure(traits["vitd"].to_numpy(), g), disease, covariates=covariates)
        assert one.beta_xy == approx(row["coef_vitd"], abs=0.04 * row["model_se_vitd"])
        assert 0.99 * row["model_se_vitd"] < se_xy(one) < 1.01 * row["robust_se_vitd"]
        assert one.beta_mr == approx(row["beta_mr"], abs=0.1 * row["se_mr"])
        assert np.sqrt(one.omega22 / one.n) == approx(row["se_mr"], rel=0.1)
        assert (one.n_cases, one.person_years) == approx((traits["death"].sum(), time.sum()))
    assert len(expected) == 6


def test_counts_are_those_of_the_pair():
    d = cohort(4)
    d.x[::3], d.y[::7], d.time[::5] = np.nan, np.nan, np.nan
    families = d.rng.integers(0, 1500, d.n)
    families[:300] = -1
    rows = {"binary": ~np.isnan(d.x + d.y), "timed": ~np.isnan(d.x) & (d.time > d.entry)}
    for model, cases in (("binary", d.y == 1), ("timed", d.event)):
        one, kept = fit_one(as_exposure(d.x), both_models(d)[model], clusters=families), rows[model]
        sizes = np.unique(families[kept], return_counts=True)[1]
        assert (one.n, one.n_cases, one.n_clusters) == (kept.sum(), cases[kept].sum(), len(sizes))
        assert one.cluster_share == approx(sizes.max() / kept.sum())
    assert one.person_years == approx(np.sum((d.time - d.entry)[kept]))


def test_sibling_pairs_inflate_the_variances():
    d = cohort(5)
    twin = np.arange(d.n) // 2 * 2
    alike = d.rng.random(d.n) < 0.5
    d.g[alike], d.y[alike], d.x[alike] = d.g[twin][alike], d.y[twin][alike], d.x[twin][alike]
    exposure, disease = as_exposure(d.x, d.g, d.weights), Disease.binary(d.y)
    apart, together = (fit_one(exposure, disease, clusters=labels) for labels in (None, twin))

    def correlation(v):
        v = v - v.mean()
        return 2 * v[::2] @ v[1::2] / (v @ v)

    dg, dx = (1 + correlation(v) * correlation(d.y) for v in (d.g @ d.weights, d.x))
    assert dg > 1.15
    assert (together.null_inflation, together.t) == approx((dg, apart.t / np.sqrt(dx)))
    assert together.null_rho == approx(apart.null_rho * np.sqrt(dg / dx))
    assert (together.omega11, together.beta_mr) == approx((apart.omega11 * dx, apart.beta_mr))


@pytest.mark.parametrize("model", MODELS)
def test_covariates_that_add_nothing_change_nothing(model):
    """A constant, a copy, the sex of a one-sex disease, and a centre without cases."""
    d = cohort(6)
    centre = (d.rng.random(d.n) < 0.03) & (d.y == 0) & ~d.event
    women, exposure = d.c[:, 1] == 1, as_exposure(d.x, d.g, d.weights)
    disease = both_models(d)[model].among(women)
    one = fit_one(
        exposure, disease, covariates=np.column_stack([d.c, centre, np.ones(d.n), 3 * d.c[:, 0] + 1])
    )
    d.x[~women | centre] = np.nan
    predictors = np.column_stack([d.c[:, 0], d.x])
    full = logistic(d.y, predictors) if model == "binary" else cox(d, predictors)
    alone = fit_one(as_exposure(d.x, d.g, d.weights), disease.among(~centre), covariates=d.c[:, 0])
    assert one.beta_xy == approx(full.params[-1], abs=0.05 * full.bse[-1])
    assert one.beta_mr == approx(alone.beta_mr, abs=0.1 * alone.se_package)


def test_every_failure_has_its_status():
    d = cohort(7)
    men, few = d.c[:, 1] == 0, np.arange(d.n) < 80
    never = 1.0 * ((d.y == 0) & (d.rng.random(d.n) < 0.2))
    in_women = np.where(men, 0, d.g[:, 0])
    cases = [
        ("too_few_samples", np.where(few, d.x, np.nan), d.g, d.y),
        ("too_few_samples", d.x * np.nan, d.g, d.y),
        ("too_few_samples", d.x, d.g, d.y * np.nan),
        ("too_few_cases", d.x, d.g, d.y * few),
        ("too_few_cases", d.x, d.g, 1 - d.y * few),
        ("too_few_cases", d.y * few, d.g, d.y),
        ("constant_trait", 2 * d.c[:, 0], d.g, d.y),
        ("constant_trait", np.where(men, 1.5, d.x), d.g, np.where(men, d.y, np.nan)),
        ("constant_trait", d.x, d.g, d.c[:, 1]),
        ("collinear_traits", 1 - d.y, d.g, d.y),
        ("separation", never, d.g, d.y),
        ("separation", 20 * d.y + d.x, d.g, d.y),
        ("no_instruments", d.x, np.ones(d.n), d.y),
        ("no_instruments", d.x, np.full(d.n, np.nan), d.y),
        ("no_instruments", d.x, in_women, np.where(men, d.y, np.nan)),
        ("degenerate_estimate", d.x, residual(d.g[:, 0], np.column_stack([d.c, d.x])), d.y),
    ]
    found = [
        fit_one(as_exposure(x, g), Disease.binary(y), covariates=d.c, min_cases=20) for _, x, g, y in cases
    ]
    assert [one.status for one in found] == [case[0] for case in cases]
    assert all(np.isnan(one.beta_mr) for one in found)
    assert [np.isfinite(one.t + one.beta_xy) for one in found] == [False] * 12 + [True] * 4
    assert fit_one(as_exposure(d.x), Disease.binary(d.y), clusters=d.c[:, 1]).status == "too_few_clusters"
    timed = both_models(d)["timed"]
    assert fit_one(as_exposure(1.0 * (~d.event & (never == 1))), timed).status == "separation"


def test_an_estimate_is_finite_when_no_case_carries_the_variant():
    d = cohort(8, k=1, frequency=0.02)
    d.y[d.g[:, 0] > 0] = 0
    one = fit_one(as_exposure(d.x + d.g[:, 0], d.g), Disease.binary(d.y))
    assert one.status == "ok"
    assert -5 < one.beta_mr < 0


def test_units_and_missing_calls():
    d = cohort(9)
    calls = np.where(d.rng.random(d.g.shape) < 0.05, -1, d.g).astype(np.int8)
    dosages = np.where(calls < 0, np.nan, calls)
    filled = np.where(calls < 0, np.nanmean(dosages, axis=0), calls)
    held = (Instrument(Genotypes.of(g.T), d.weights) for g in (calls, dosages, filled))
    fits = [fit_one(Exposure(d.x, one), Disease.binary(d.y)) for one in held]
    assert_same(fits[0].fit, fits[2].fit)
    assert_same(fits[1].fit, fits[2].fit)
    moved = fit_one(as_exposure(1e6 - 10 * d.x, 2 - filled, 5 * d.weights), Disease.binary(d.y))
    for key, power in {
        "beta_xy": 1,
        "beta_mr": 1,
        "beta_tukey": 1,
        "omega22": 2,
        "v_var": 2,
        "f_stat": 0,
    }.items():
        assert getattr(moved, key) * (-10) ** power == approx(getattr(fits[0], key), rel=1e-6), key


def test_ivw_is_the_score_with_first_stage_weights_and_debiasing_leaves_clusters_out():
    d = cohort(10, k=30)
    g, x = np.column_stack([residual(one, d.c) for one in d.g.T]), residual(d.x, d.c)
    disease, families, squares = Disease.binary(d.y), np.arange(d.n) // 3, (g * g).sum(axis=0)

    def beta(*instruments, **options):
        return fit_one(
            as_exposure(d.x, *instruments, **options), disease, covariates=d.c, clusters=families
        ).beta_mr

    own = np.repeat((g * x[:, None]).reshape(-1, 3, 30).sum(axis=1), 3, axis=0)
    assert beta(d.g) == approx(beta(d.g, x @ g / squares))
    assert beta(d.g, ivw="debiased") == approx(beta((g * (x @ g - own) / squares).sum(axis=1)))
    assert beta(d.g[:, 0], ivw="debiased") == approx(beta(d.g[:, 0]))


def test_multivariable_removes_the_other_traits_effect():
    d = cohort(11, n=20_000, confounding=0)
    other_weights = d.weights * [1, 1, 1, 0, 0, 0]
    other = d.g @ other_weights + d.rng.normal(size=d.n)
    y = 1.0 * (d.rng.logistic(size=d.n) < 0.8 * other - 3)
    other[::10] = np.nan
    adjusting = (other, d.g[:, :3], other_weights[:3])
    alone, one = (
        fit_one(as_exposure(d.x, d.g, d.weights, adjust_for=others), Disease.binary(y))
        for others in ((), (adjusting,))
    )
    assert alone.beta_mr > 5 * alone.se_package
    assert abs(one.beta_mr) < 2.5 * one.se_package
    assert (one.n, one.n_variants) == (0.9 * d.n, 6)
    assert 50 < one.f_conditional < one.f_stat
    assert np.isfinite(one.v_var)
    itself = as_exposure(d.x, d.g, d.weights, adjust_for=[(y, d.g[:, 0], None)])
    assert fit_one(itself, Disease.binary(y)).status == "collinear_traits"


def test_random_effects_follow_from_each_variants_sums():
    d = cohort(12, k=12)
    d.y = 1.0 * (d.rng.logistic(size=d.n) < 1.5 * d.g[:, 0] - 3)
    one = fit_one(as_exposure(d.x, d.g, d.weights), Disease.binary(d.y))
    g, x, y = d.g - d.g.mean(axis=0), d.x - d.x.mean(), (d.y - d.y.mean()) / d.y.var()
    score = g @ d.weights
    m = d.weights * ((y - score @ y / (score @ x) * x) @ g) / (score @ x)
    p = d.weights**2 * (g * g).sum(axis=0)
    p /= p.sum()
    q = p / (1 - p)
    assert (one.v_var, one.df_random) == approx(
        (np.sum(m**2 / (1 - p)), 1 / (q**2 @ (1 - 2 * p) + (q @ p) ** 2))
    )
    assert one.kappa == approx(np.corrcoef(score, x)[0, 1] ** 2)
    assert cochran_p(one.cochran_q, one.cochran_df) < 1e-10 < 0.8 < i_squared(one.cochran_q, one.cochran_df)
    assert abs(one.beta_tukey) < 2 * one.se_package < one.beta_mr
    twice = fit_one(as_exposure(d.x, np.repeat(d.g, 2, axis=1), np.repeat(d.weights, 2)), Disease.binary(d.y))
    assert (twice.v_var, twice.df_random, twice.beta_tukey) == approx(
        (one.v_var, one.df_random, one.beta_tukey)
    )


def test_a_variant_of_uneven_variance_keeps_its_own_weights(monkeypatch):
    d = cohort(13, n=20_000)
    uneven = d.g.copy()
    uneven[:, 0] *= d.c[:, 0] > 60
    fits = {}
    for enough in (20_000, 10**6):
        monkeypatch.setattr(instrument_terms, "_ENOUGH_TO_TELL", enough)
        exposures = {
            "even": as_exposure(d.x, d.g, d.weights),
            "uneven": as_exposure(d.x, uneven, d.weights),
        }
        fits[enough] = fit_all(exposures, {"y": Disease.binary(d.y)}, covariates=d.c)[0].df_random
    assert 0 < abs(fits[20_000][0] / fits[10**6][0] - 1) < 0.01
    assert fits[20_000][1] == approx(fits[10**6][1])


def test_a_pair_does_not_depend_on_its_tile(monkeypatch):
    d = cohort(14)
    diseases = {
        f"{name}{i}": disease.among(d.rng.random(d.n) >= missing)
        for name, disease in both_models(d).items()
        for i, missing in enumerate((0, 0.02, 0.05, 0.5))
    }
    exposures = {
        "score": as_exposure(d.x, d.g, d.weights),
        "sparse": as_exposure(np.where(np.arange(d.n) % 2, np.exp(d.x / 2), np.nan), d.g, ivw="debiased"),
        "adjusted": as_exposure(d.x, d.g, d.weights, adjust_for=[(d.u + d.g[:, 0], d.g[:, 0], None)]),
        "screened": as_exposure(d.u),
    }
    options = {"covariates": d.c, "clusters": np.arange(d.n) // 2, "min_cases": 10}
    monkeypatch.setattr(instrument_sums, "_WORTH_SPARSE", 2)
    whole = fit_all(exposures, diseases, **options)[0]
    monkeypatch.setattr(saddlepoint, "DISEASE_BYTES", 1)
    monkeypatch.setattr(saddlepoint, "EXPOSURE_BYTES", 1)
    assert not whole.status.any()
    assert_same(fit_all(exposures, diseases, **options)[0], whole)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: Disease.binary(d.y + 1), "coded 0, 1 or NaN"),
        (lambda d: Disease.survival(d.time[1:], d.event), "one finite value"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        change(cohort(15, n=200))
