"""The settings that the API shares with the config."""

import numpy as np
import polars as pl
import pytest

import screenmr
from tests.results.limit import flagged
from tests.results.test_pair_table import TRAITS, D, pair, scan

ONSET = np.random.default_rng(1).exponential(40 * np.exp(-0.3 * np.nan_to_num(D.x)))
FOLLOWED = {"x": D.x, "years": np.minimum(ONSET, 10), "died": (ONSET < 10) * 1.0}
SURVIVAL = {"death": {"time": "years", "event": "died"}}


def test_the_preset_is_its_four_keys_and_a_given_key_wins():
    keys = {
        "ivw": "debiased",
        "binary_model": "saddlepoint",
        "test": {"pleiotropy": "auto", "anderson_rubin": True},
    }
    robust = scan(weights=None, preset="robust")
    assert robust.equals(scan(weights=None, **keys))
    assert robust["strength"].is_not_null().all()
    assert robust.filter(outcome="case")["model"].item() == "saddlepoint"
    undone = {
        "ivw": "classical",
        "binary_model": "linear",
        "test": {"pleiotropy": "none", "anderson_rubin": False},
    }
    assert scan(weights=None, preset="robust", **undone).equals(scan(weights=None))


def test_debiased_ivw_falls_back_under_the_logistic_model():
    with pytest.warns(match="not_debiased"):
        table = scan(weights=None, preset="robust", binary_model="logistic")
    np.testing.assert_array_equal(flagged(table, "not_debiased"), table["outcome"] == "case")
    classical = pair("case", weights=None, binary_model="logistic")
    assert table.filter(outcome="case")["beta_mr"].item() == pytest.approx(classical["beta_mr"])


def test_a_control_is_an_outcome_whether_or_not_it_is_listed():
    table = scan(outcomes=["y0"], negative_controls=["null"])
    assert table.select("outcome", "status", "selected").rows() == [
        ("null", "negative_control", False),
        ("y0", "tested", True),
    ]


def test_an_exposure_with_no_variant_is_only_screened():
    table = scan(genotypes={"x": D.g, "y1": D.g[:, :0]}, outcomes=["y0", "case"], preset="robust")
    bare = table.filter(exposure="y1")
    assert bare.select("status", "n_variants", "selected").unique().rows() == [("no_instruments", 0, False)]
    assert bare["beta_xy"].count() == 2


def test_a_time_to_event_gives_hazard_ratios_and_takes_only_log_hazards():
    external = screenmr.screen(FOLLOWED, exposures=["x"], covariates=D.c, survival=SURVIVAL)
    assert external.select("outcome", "scale").rows() == [("death", "log_hazard")]
    row = scan(FOLLOWED, survival=SURVIVAL, external=external).row(0, named=True)
    present = ~np.isnan(D.x)
    assert (row["model"], row["test"], row["odds_ratio"]) == ("cox", "decorrelated", None)
    assert (row["n_cases"], row["person_years"]) == pytest.approx(
        (FOLLOWED["died"][present].sum(), FOLLOWED["years"][present].sum())
    )
    assert [row[key] for key in ("hazard_ratio", "hr_low", "hr_high")] == pytest.approx(
        np.exp([row[key] for key in ("beta", "ci_low", "ci_high")])
    )
    with pytest.warns(match="scale log_odds does not fit the pair's cox model"):
        scan(FOLLOWED, survival=SURVIVAL, external=external.with_columns(scale=pl.lit("log_odds")))


def test_people_who_are_never_at_risk_are_counted():
    traits = FOLLOWED | {"entry": np.ones(len(D.x))}
    with pytest.warns(match=f"{(ONSET <= 1).sum()} people leave no later than they enter"):
        scan(traits, survival={"death": SURVIVAL["death"] | {"entry": "entry"}})


@pytest.mark.parametrize(("cases", "few"), [(40, True), (120, False)])
def test_the_saddlepoint_needs_fewer_cases_but_minds_a_skewed_exposure(cases, few):
    x = np.nan_to_num(D.x)
    traits = {"x": x, "y0": (np.arange(len(x)) < cases) * 1.0}
    plain, skewed = (
        pair(traits=given, binary_model="saddlepoint", min_cases=20)["flags"]
        for given in (traits, traits | {"x": np.exp(x)})
    )
    assert ("few_cases" in plain, "skewed_traits" in plain, "skewed_traits" in skewed) == (few, False, True)


def test_population_structure_is_flagged_until_the_group_is_a_covariate():
    rng = np.random.default_rng(2)
    group = np.arange(3000) % 2
    g = rng.binomial(2, 0.3 + 0.15 * group[:, None], (3000, 20))
    traits = {"x": 0.2 * g.sum(axis=1) + rng.normal(size=3000), "y": group + rng.normal(size=3000)}
    given = {"genotypes": {"x": g}, "weights": {"x": np.ones(20)}, "chromosomes": {"x": range(1, 21)}}
    with pytest.warns(match="population structure"):
        assert flagged(screenmr.scan(traits, **given), "population_structure").all()
    assert not flagged(screenmr.scan(traits, covariates=group, **given), "population_structure").any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"adjust_for": {"x": "y0"}}, "'y0', but it has no usable instruments"),
        ({"adjust_for": {"x": "x"}}, "adjusted for itself"),
        ({"adjust_for": {"y0": "x"}}, "not one of the exposures"),
        ({"adjust_for": {"x": "y0"}, "genotypes": {"x": D.g, "y0": D.g}}, "have no weights"),
        ({"exposures": ["y0"]}, "has no genotypes"),
        ({"estimator": "score", "weights": None}, "have no weights"),
        ({"negative_controls": ["hair"]}, "'hair' is not one of the traits"),
        ({"survival": {"death": {"time": "y0", "event": "y1"}}}, "coded 0, 1 or NaN"),
        ({"preset": "sturdy"}, "preset must be one of"),
        ({"traits": TRAITS | {"y0": [1.0]}}, "of one length"),
        ({"weights": {"x": [1.0]}}, "4 finite numbers"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(screenmr.InputError, match=message):
        scan(**arguments)


@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.filterwarnings("ignore:.*within the lag")
def test_the_settings_of_a_time_to_event_equal_the_columns_that_they_stand_for(delayed):
    died, age = FOLLOWED["died"], np.linspace(40, 60, len(ONSET)) * delayed
    entry = {"entry": "entry"} if delayed else {}
    written = {
        "x": D.x,
        "days": np.where(died == 1, FOLLOWED["years"] * 365.25, np.nan),
        "alive": 1 - died,
        "last": np.full(len(died), 3652.5),
        "entry": age * 365.25,
    }
    own = {
        "time": "days",
        "event": "alive",
        "case": "0",
        "end": "last",
        "unit": "days",
        "time_from_entry": True,
    }
    found = scan(written, outcomes=["death"], survival={"death": own | entry}, follow_up={"lag_years": 2})
    later = np.where(FOLLOWED["years"] > 2, FOLLOWED["years"] + (age if delayed else -2), np.nan)
    by_hand = FOLLOWED | {"years": later, "entry": age + 2}
    expected = scan(by_hand, outcomes=["death"], survival={"death": SURVIVAL["death"] | entry})
    columns = ["n", "n_cases", "person_years", "beta_xy", "beta_mr"]
    assert found.select(columns).row(0) == pytest.approx(expected.select(columns).row(0))
    assert found["n"].item() < scan(FOLLOWED, survival=SURVIVAL)["n"].item()
