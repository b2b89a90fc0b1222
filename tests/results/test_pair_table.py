"""The pairs table, through the Python API."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import screenmr
from screenmr.contracts.columns import PAIR_COLUMNS
from screenmr.stats.inference.mismatch import between_study_sd
from tests.stats.cohorts import cohort

D = cohort(21, n=4000, outcomes=6)
TRAITS = {"x": D.x, "case": D.cases[:, 0], "null": D.rng.normal(size=4000)}
TRAITS |= {f"y{j}": y + 0.3 * D.x for j, y in enumerate(D.y.T)}
SD_X, SD_Y = (np.nanstd(TRAITS[name], ddof=1) for name in ("x", "y0"))


def scan(traits=TRAITS, **arguments):
    usual = {"genotypes": {"x": D.g}, "weights": {"x": D.weights}, "covariates": D.c}
    return screenmr.scan(traits, **usual | arguments)


def pair(outcome="y0", external=None, **arguments):
    if external is not None:
        arguments["external"] = pl.DataFrame(external).with_columns(
            exposure=pl.lit("x"), outcome=pl.lit(outcome)
        )
    return scan(outcomes=[outcome], **arguments).row(0, named=True)


PLAIN = pair()
SLOPE, SE = PLAIN["beta_xy"] + 0.01, PLAIN["se_xy"] * 0.8


def test_every_column_is_there_and_the_answer_follows_the_external_table():
    table = scan(external=pl.DataFrame({"exposure": ["x"], "outcome": "y0", "beta": SLOPE, "se": SE}))
    assert table.columns == list(PAIR_COLUMNS)
    tested = table.filter(status="tested")
    assert tested["test"].to_list() == [
        "decorrelated" if y == "y0" else "conditional" for y in tested["outcome"]
    ]
    np.testing.assert_array_equal(tested["p"], tested["p_u2"].fill_null(tested["p_conditional"]))
    np.testing.assert_allclose(tested["q"], stats.false_discovery_control(tested["p"]))
    null = table.filter(outcome="null").row(0, named=True)
    assert (null["status"], null["selected"], null["p"], null["test"]) == ("screened_out", False, None, None)
    assert null["beta_mr"] is not None


def test_u2_is_the_papers_statistic():
    p = pair(external={"beta": [SLOPE], "n": 9000}, test={"gamma0": 0.2})
    r = p["omega12"] / p["omega11"]
    v1 = p["omega22"] + (p["n"] / 9000 - 1) * p["omega12"] ** 2 / p["omega11"]
    numerator = p["beta_mr"] - 0.2 - r * (p["beta_xy"] - SLOPE)
    assert p["u2"] == pytest.approx(numerator / np.sqrt(v1 / p["n"]), rel=1e-12)
    assert p["relative_efficiency"] == pytest.approx(p["omega22"] / v1, rel=1e-12)
    assert p["u2_package"] == pytest.approx(
        numerator / np.sqrt((v1 - p["omega22"]) / p["n"] + p["se_package"] ** 2)
    )
    assert p["p_naive"] == pytest.approx(2 * stats.norm.sf(abs(p["beta_mr"] - 0.2) / p["se_package"]))


def test_overlap_follows_its_formula():
    p = pair(external={"beta": [SLOPE], "n": 5000, "n_overlap": 2000})
    r = p["omega12"] / (0.6 * p["omega11"])
    variance = (p["omega22"] - 1.2 * r * p["omega12"] + r**2 * p["omega11"] * 0.2) / p["n"] + r**2 * p[
        "se_ext"
    ] ** 2
    assert p["u2"] == pytest.approx(
        (p["beta_mr"] - r * (p["beta_xy"] - SLOPE)) / np.sqrt(variance), rel=1e-12
    )
    capped = pair(external={"beta": [SLOPE], "n": 9000, "n_overlap": 4000})
    assert (capped["overlap"], capped["flags"]) == (p["n"] / 9000, "overlap_capped")


@pytest.mark.parametrize("external", [None, {"beta": [SLOPE], "se": SE}])
@pytest.mark.parametrize("limit", ["ci_low", "ci_high"])
def test_the_interval_ends_where_the_test_starts_to_reject(external, limit):
    # A screen that the pair barely passes, so that conditioning matters.
    screen = {"alpha": 2 * stats.norm.sf(abs(PLAIN["beta_xy"] / PLAIN["se_xy"]) - 0.1)}
    end = pair(external=external, screen=screen, test={"alpha": 0.1})[limit]
    assert pair(external=external, screen=screen, test={"gamma0": end})["p"] == pytest.approx(0.1, rel=1e-8)


def test_anderson_rubin_is_the_robust_test_of_the_instruments_covariance():
    rows = ~np.isnan(D.x + TRAITS["y0"])
    score, y = (D.g @ D.weights)[rows], TRAITS["y0"][rows] - 0.1 * D.x[rows]
    product = (score - score.mean()) * (y - y.mean())
    expected = 2 * stats.norm.sf(abs(product.mean()) / product.std() * np.sqrt(rows.sum()))
    found = pair(covariates=None, screen={"alpha": 1}, test={"gamma0": 0.1})
    assert found["p_ar_conditional"] == pytest.approx(expected, rel=1e-8)
    assert pair(weights=None)["p_ar_conditional"] is None


def test_neg_log10_p_outlives_p():
    p = pair(
        test={"gamma0": PLAIN["beta_mr"] + 60 * PLAIN["se_mr"] * np.sign(PLAIN["rho"] * PLAIN["beta_xy"])}
    )
    assert p["p"] == 0
    assert p["neg_log10_p"] == pytest.approx(-stats.norm.logsf(60) / np.log(10), abs=0.31)


def test_bonferroni_counts_only_the_pairs_that_could_be_estimated():
    traits = {"x": D.x, "y0": TRAITS["y0"], "y1": TRAITS["y1"], "empty": D.x * np.nan}
    for factor, selected in ((2.01, True), (1.99, False)):
        table = scan(traits, screen={"alpha": factor * PLAIN["p_xy"], "correction": "bonferroni"})
        assert table.filter(outcome="y0")["selected"].item() is selected


def test_a_fixed_method_is_obeyed():
    external = pl.DataFrame({"exposure": ["x"], "outcome": "y0", "beta": SLOPE, "se": SE})
    table = scan(external=external, test={"method": "decorrelated"}).filter("selected")
    assert table["status"].to_list() == ["tested" if y == "y0" else "no_external" for y in table["outcome"]]
    p = pair(external={"beta": [SLOPE], "se": SE}, test={"method": "conditional"})
    assert (p["test"], p["p"], p["beta"]) == ("conditional", PLAIN["p"], PLAIN["beta_mr"])


def test_studies_are_pooled_by_inverse_variance():
    p = pair(external={"beta": [SLOPE, SLOPE + 0.01], "se": [SE, 2 * SE]})
    assert (p["beta_ext"], p["se_ext"], p["n_studies"]) == pytest.approx(
        (SLOPE + 0.002, SE / np.sqrt(1.25), 2)
    )


@pytest.mark.parametrize(
    ("described", "factor", "flags"),
    [
        ({"scale": "raw"}, 1, ""),
        ({"scale": "per_sd", "sd_exposure": 2.0}, 2, ""),
        ({"scale": "standardised", "sd_exposure": 2.0, "sd_outcome": 5.0}, 0.4, ""),
        ({"scale": "per_sd"}, SD_X, "external_rescaled"),
        ({"scale": "standardised"}, SD_X / SD_Y, "external_rescaled"),
    ],
)
def test_scales_are_converted(described, factor, flags):
    p = pair(external={"beta": [SLOPE * factor], "se": SE * factor} | described)
    assert (p["beta_ext"], p["se_ext"], p["flags"]) == pytest.approx((SLOPE, SE, flags))


@pytest.mark.parametrize(
    ("outcome", "row", "reason"),
    [
        ("y0", {"scale": "log_odds"}, "does not fit"),
        ("case", {"scale": "raw"}, "does not fit"),
        ("y0", {"n": 1000, "n_overlap": 1000}, "wholly within"),
        ("y0", {"n": 1000, "n_overlap": 900, "se": SE / 2}, "too small"),
    ],
)
def test_a_row_that_cannot_serve_is_flagged_and_not_used(outcome, row, reason):
    with pytest.warns(match=reason):
        p = pair(outcome, {"beta": [SLOPE], "se": SE} | row, binary_model="logistic", screen={"alpha": 1})
    assert (p["test"], p["beta_ext"], p["flags"]) == ("conditional", None, "external_unused")


@pytest.mark.parametrize("factor", [0.001, 1 / 2.2, 2.2, 1000, -1])
@pytest.mark.parametrize("sd", [0, "estimate"])
def test_wrong_units_never_pass_quietly(factor, sd):
    with pytest.warns(match="external") as caught:
        p = pair(
            external={"beta": [SLOPE * factor], "se": SE * abs(factor)}, mismatch={"between_study_sd": sd}
        )
    assert "differ from ours" in str(caught[0].message)
    assert "external_mismatch" in p["flags"]
    # An SD estimated from this one pair takes up the whole difference.
    assert p["test"] == ("decorrelated" if sd else "conditional")


def test_wrong_units_show_in_the_error_even_where_the_slope_is_null():
    with pytest.warns(match="does not fit the study's size"):
        assert (
            pair("null", {"beta": [0.0], "se": 10 * pair("null")["se_xy"], "n": 3000})["flags"]
            == "external_units"
        )


def test_the_between_study_sd_is_in_standardised_units():
    p = pair(external={"beta": [SLOPE], "se": SE}, mismatch={"between_study_sd": 0.03})
    assert p["se_ext"] == pytest.approx(np.hypot(SE, 0.03 * SD_Y / SD_X))
    assert between_study_sd(np.array([5.0, -5.0]), np.array([9.0, 9.0])) == pytest.approx(4)
    assert between_study_sd(np.array([1.0, -1.0]), np.array([9.0, 9.0])) == 0


@pytest.mark.parametrize(
    ("flag", "arguments"),
    [
        ("weak_instrument", {"genotypes": {"x": D.g[::-1]}}),
        (
            "ivw_bias",
            {
                "genotypes": {"x": np.column_stack([D.g, D.rng.binomial(2, 0.3, (4000, 300))])},
                "weights": None,
            },
        ),
        ("few_clusters", {"clusters": np.arange(4000) % 30}),
        ("dominant_cluster", {"clusters": np.maximum(np.arange(4000), 1000)}),
        ("few_cases", {"traits": TRAITS | {"y0": (np.arange(4000) < 120).astype(float)}}),
    ],
)
def test_cautions_are_flagged(flag, arguments):
    assert PLAIN["flags"] == ""
    assert flag in pair(**arguments)["flags"].split(";")


@pytest.mark.parametrize(
    "row", [{"se": 0.0}, {}, {"se": 1.0, "n_overlap": 5}, {"se": [1.0, 1.0], "beta": [1.0, 1.0]}]
)
def test_a_bad_external_frame_is_refused(row):
    with pytest.raises(screenmr.InputError, match="Row 0 of external"):
        pair(external={"beta": [1.0]} | row)
