"""`screenmr.meta`: the pooled numbers, and what it does with tables that cannot be pooled as they are."""

import warnings
from functools import cache

import numpy as np
import polars as pl
import pytest

import screenmr
from screenmr import InputError
from screenmr.contracts.columns import PAIR_COLUMNS
from screenmr.stats.normal import critical_value
from tests.results.cohorts.reference import pooled_pair

WEIGHTS = np.linspace(0.2, 0.4, 8)
DIRECT = 0.08 * np.array([1, -1, 1, -1, -1, 1, 1, -1])


def people(seed, n):
    rng = np.random.default_rng(seed)
    g, u = rng.binomial(2, 0.3, (n, 8)), rng.normal(size=n)
    x = g @ WEIGHTS + 0.5 * u + 0.6 * rng.normal(size=n)
    means = {"caused": 0.3 * x, "direct": 0.3 * u + g @ DIRECT, "control": 0 * u}
    means |= {f"faint{i}": 0.08 * u for i in range(6)}
    traits = {name: mean + rng.normal(size=n) for name, mean in means.items()}
    onset = rng.exponential(np.exp(-0.4 * (x - x.mean())))
    traits |= {"ill": 1.0 * (0.3 * x + rng.normal(size=n) > 1.2), "time": np.minimum(onset, 0.4)}
    return traits | {"event": 1.0 * (onset < 0.4), "x": x}, g


def scanned(traits, g, **settings):
    settings = {"preset": "robust", "negative_controls": ["control"], "weights": {"x": WEIGHTS}} | settings
    with warnings.catch_warnings(action="ignore"):
        return screenmr.scan(
            traits, genotypes={"x": g}, survival={"onset": {"time": "time", "event": "event"}}, **settings
        )


@cache
def cohort(seed, *, measured=None, gwas=False, **settings):
    traits, g = people(seed, 1500 + 500 * seed)
    if measured:
        traits["x"][measured:] = np.nan
    if gwas:
        study = {"exposure": "x", "outcome": "caused", "beta": 0.3 * WEIGHTS, "se": 0.01}
        settings["outcome_gwas"] = pl.DataFrame(study)
    return scanned(traits, g, outcome_samples="all", **settings)


def pooled(*frames, **settings):
    """Return the tables, and the warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        tables = screenmr.meta_tables(dict(zip("ABC", frames, strict=False)), **settings)
    return tables, " ".join(str(one.message) for one in caught)


def row(table, outcome):
    return table.row(by_predicate=pl.col("outcome") == outcome, named=True)


def test_the_pooled_pairs_are_those_of_the_reference():
    frames = cohort(0), cohort(1)
    tables, _ = pooled(*frames, preset="paper")
    pairs = tables["pairs"]
    assert pairs.columns == list(PAIR_COLUMNS)
    tested = pairs.filter(status="tested")
    assert set(tested["model"]) == {"linear", "saddlepoint", "cox"}
    # Some pairs pass so narrowly that the correction matters.
    assert (tested["p_xy"] > 1e-3).any()
    for found in tested.iter_rows(named=True):
        expected, each = pooled_pair([row(one, found["outcome"]) for one in frames], critical_value(0.05))
        assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-6)
        assert tables["cohorts"].filter(outcome=found["outcome"])["p"].to_list() == pytest.approx(
            each, rel=1e-6
        )
    assert row(pairs, "onset")["hazard_ratio"] == pytest.approx(np.exp(row(pairs, "onset")["beta"]))
    assert row(pairs, "ill")["n_cases"] == sum(row(one, "ill")["n_cases"] for one in frames)
    assert row(pairs, "control")["status"] == "negative_control"


@pytest.mark.parametrize("settings", [{}, {"measured": 700}, {"weights": None}])
def test_a_pair_that_one_cohort_lacks_has_nearly_the_others_own_answer(settings):
    """The first stage's moments are rebuilt from F, so Anderson and Rubin's limits are only close."""
    own = cohort(0, **settings)
    pairs = pooled(own, cohort(1).filter(outcome="direct"))[0]["pairs"]
    fixed = pooled(own, cohort(1).filter(outcome="direct"), test={"pleiotropy": "none"})[0]["pairs"]
    traits, g = people(0, 1500)
    traits["x"][settings.get("measured", 1500) :] = np.nan
    more = {"weights": None} if "weights" in settings else {}
    alone = scanned(traits, g, outcome_samples="all", test={"pleiotropy": "none"}, **more)
    for outcome in ("caused", "ill", "onset"):
        ours, theirs = row(fixed, outcome), row(alone, outcome)
        assert ours["test"] == theirs["test"]
        assert ours["p_difference"] is None
        for key in ("beta", "ci_low", "ci_high"):
            assert ours[key] == pytest.approx(theirs[key], abs=0.1 * theirs["se_mr"])
        assert row(pairs, outcome)["answer_tests"] == row(own, outcome)["answer_tests"]


def test_others_are_pooled_as_if_everyone_were_one_cohort():
    parts = [people(seed, 1500 + 500 * seed) for seed in (0, 1)]
    for traits, _ in parts:
        traits["x"][700:] = np.nan
    everyone = {name: np.concatenate([traits[name] for traits, _ in parts]) for name in parts[0][0]}
    whole = scanned(everyone, np.vstack([g for _, g in parts]), outcome_samples="all")
    pairs = pooled(cohort(0, measured=700), cohort(1, measured=700))[0]["pairs"]
    for outcome in ("caused", "ill", "onset"):
        ours, theirs = row(pairs, outcome), row(whole, outcome)
        assert (ours["test"], ours["others_from"], ours["n_others"]) == ("carved", "cohort", 2100)
        assert ours["se_all"] == pytest.approx(theirs["se_all"], rel=0.05)
        assert ours["beta"] == pytest.approx(theirs["beta"], abs=0.3 * theirs["se_all"])
    assert not pairs["flags"].str.contains("gwas").any()


def test_one_gwas_counts_once():
    frames = cohort(0, gwas=True), cohort(1, gwas=True)
    errors = [row(one, "caused")["se_others"] for one in frames]
    tables, said = pooled(*frames)
    assert row(tables["pairs"], "caused")["se_others"] == pytest.approx(min(errors), rel=0.02)
    assert "are not used for x -> caused" in said
    apart = pooled(*frames, separate_gwas=True)[0]["pairs"]
    assert row(apart, "caused")["se_others"] < 0.8 * min(errors)


def test_a_cohort_without_a_spread_takes_the_others_and_is_flagged():
    old = cohort(1).drop("i2", "df_random", "p_heterogeneity", "answer_tests")
    tables, said = pooled(cohort(0), old)
    found, own = row(tables["pairs"], "direct"), row(cohort(0), "direct")
    excess = [one["se_mr"] ** 2 * one["i2"] / (1 - one["i2"]) for one in (found, own)]
    assert excess[0] == pytest.approx(excess[1])
    assert excess[0] > 0
    assert "no_random_effects" in found["flags"]
    assert "'B' does not record" in said


def test_flags_are_carried_by_their_kind():
    def flagged(table):
        return table.with_columns(flags=pl.lit("few_clusters;population_structure;tests_disagree"))

    small = cohort(1).with_columns(pl.col("se_xy", "se_mr", "se_package") * 3, pl.col("n", "n_screen") // 9)
    flags = [
        row(pooled(cohort(0), flagged(one))[0]["pairs"], "caused")["flags"] for one in (cohort(1), small)
    ]
    assert flags == ["few_clusters;population_structure", "population_structure"]


def test_many_weak_cohorts_are_flagged():
    rng, one = np.random.default_rng(0), cohort(0).filter(outcome="caused")
    weak = one.with_columns(f_stat=15.0, beta_xy=1.0, se_mr=0.3, se_package=0.3)
    frames = [weak.with_columns(beta_mr=pl.lit(beta)) for beta in np.linspace(-0.4, 0.4, 8)]
    frames = [frame.with_columns(pl.col("beta_xy") + rng.normal(0, 0.02)) for frame in frames]
    with pytest.warns(UserWarning, match="too weak within the cohorts"):
        assert "weak_instrument" in screenmr.meta(frames)["flags"][0]


@pytest.mark.parametrize(
    ("change", "outcome", "words"),
    [
        ({"model": pl.lit("cox")}, "ill", "The model of 'ill' is saddlepoint in 'A' and cox in 'B'"),
        ({"se_xy": pl.col("se_xy") * 10}, "caused", "differ over threefold"),
    ],
)
def test_mismatched_pairs_are_left_out_and_named(change, outcome, words):
    here = pl.col("outcome") == outcome
    other = pl.concat([cohort(1).filter(~here), cohort(1).filter(here).with_columns(**change)])
    tables, said = pooled(cohort(0), other)
    assert tables["left_out"]["outcome"].to_list() == [outcome]
    assert outcome not in tables["pairs"]["outcome"]
    assert words in said


def test_a_trait_of_another_spelling_is_pointed_out():
    said = pooled(cohort(0), cohort(1).with_columns(pl.col("outcome").replace("caused", "Caused")))[1]
    assert "'B' lacks 'caused', whose pairs use the other cohorts. Is 'caused' its 'Caused'?" in said


def test_a_replication_is_not_pooled_with_its_discovery():
    found = scanned(*people(1, 2000), screen={"pairs": cohort(0)})
    with pytest.raises(InputError, match="'B' tested the findings of 'A'"):
        pooled(cohort(0), found, independent_list=True)
    with pytest.raises(InputError, match="may have come from 'A'"):
        pooled(cohort(2), found)
    assert row(pooled(cohort(2), found, independent_list=True)[0]["pairs"], "caused")["test"] == "conditional"
    # Two replications of a third cohort's findings have no screen.
    tables, said = pooled(scanned(*people(2, 2500), screen={"pairs": cohort(0)}), found)
    caused = row(tables["pairs"], "caused")
    assert (caused["test"], caused["replicated"]) == ("unconditional", True)
    assert "Every cohort tested a list" in said


def test_a_table_of_selected_pairs_is_doubted():
    assert "Every pair of 'B' passed its screen" in pooled(cohort(0), cohort(1).filter("selected"))[1]


def test_a_screen_that_nothing_passes():
    frames = [cohort(seed).filter(pl.col("outcome").str.starts_with("faint")) for seed in (0, 1)]
    tables, _ = pooled(*frames, screen={"alpha": 1e-12})
    assert set(tables["pairs"]["status"]) == {"screened_out"}
    assert tables["cohorts"].is_empty()


@pytest.mark.parametrize(
    ("second", "settings", "words"),
    [
        (lambda: cohort(0), {}, "have the same estimates"),
        (lambda: cohort(0, weights=None), {}, "have the same estimates"),
        (lambda: cohort(1).drop("rho"), {}, "lack the columns 'rho'"),
        (lambda: pl.concat([cohort(1)] * 2), {}, "Row 1 of the pairs of 'B' repeats a pair"),
        (lambda: cohort(1).with_columns(se_mr=0.0), {}, "an estimate without its errors"),
        (lambda: cohort(1).with_columns(n=pl.lit("NA")), {}, "'n' of 'B' is not integer"),
        (lambda: cohort(1).with_columns(adjusted_for=pl.lit("z")), {}, "adjusted for nothing in 'A' and 'z'"),
        (lambda: cohort(1).with_columns(exposure=pl.lit("X")), {}, "No pair has an estimate in two"),
        (lambda: {}, {}, "as polars frames"),
        (lambda: cohort(1), {"screen": {"alpha": 2}}, "screen.alpha"),
        (lambda: cohort(1), {"test": {"spread": "pooled"}}, "no setting test.spread"),
    ],
)
def test_what_is_refused(second, settings, words):
    with pytest.raises(InputError, match=words):
        pooled(cohort(0), second(), **settings)
