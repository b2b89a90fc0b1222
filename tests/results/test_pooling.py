"""Setting aside an external study that disagrees with the cohort."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from screenmr.results.summary import alerts
from tests.results.limit import answer, flagged, null_fit, size, study

FIT, _ = null_fit(np.random.default_rng(0), 200, slope=3)


def differing(name, z, outcomes=None):
    """Return a study whose mismatch statistics are exactly `z`."""
    outcomes = range(len(z)) if outcomes is None else outcomes
    return study(name, FIT["beta_xy"][list(outcomes)] - np.sqrt(2) * np.asarray(z), outcomes=outcomes)


def names(scan):
    return [one.study for one in scan.set_aside]


def test_each_study_is_judged_by_the_plain_rule():
    rng = np.random.default_rng(1)
    zs = {f"s{i:03}": rng.normal(size=rng.integers(10, 200)) * rng.uniform(0.9, 1.5) for i in range(150)}
    for z in list(zs.values())[::10]:
        z[0] = rng.uniform(3.5, 5.5)
    dispersed = {k for k, z in zs.items() if np.mean(z**2) > 1.25 and stats.chi2.sf(z @ z, len(z)) < 0.001}
    outlying = {k for k, z in zs.items() if 2 * stats.norm.sf(np.abs(z).max()) < 0.001 / len(z)}
    assert dispersed - outlying
    assert outlying - dispersed
    assert names(answer(FIT, *(differing(k, z) for k, z in zs.items()))) == sorted(dispersed | outlying)


def test_pairs_use_their_other_studies_or_else_the_conditional_test():
    good, bad = differing("good", np.full(100, 0.5)), differing("bad", np.full(150, 3.0), range(50, 200))
    scan, only_good = answer(FIT, good, bad), answer(FIT, good).pairs
    assert names(scan) == ["bad"]
    assert scan.pairs.select("test", "p", "beta", "ci_low", "q").equals(
        only_good.select("test", "p", "beta", "ci_low", "q")
    )
    assert set(scan.pairs["test"].drop_nulls()) == {"decorrelated", "conditional"}
    np.testing.assert_array_equal(flagged(scan.pairs, "external_set_aside"), np.arange(200) >= 50)
    assert scan.external["fate"].to_list() == ["used"] * 100 + ["set_aside"] * 150
    assert "9 times the variance that chance gives, over 150 pairs" in scan.external["reason"][-1]
    assert scan.external["reason"][0] is None
    (alert,) = alerts(scan, [])
    assert "'bad' was set aside" in alert


def test_a_pair_with_no_study_left_still_shows_what_u2_would_have_said():
    bad = differing("bad", np.full(200, 3.0))
    scan, forced = answer(FIT, bad), answer(FIT, bad, test={"method": "decorrelated"})
    shown = ["beta_ext", "se_ext", "u2", "p_u2", "z_mismatch"]
    assert scan.pairs.select(shown).equals(forced.pairs.select(shown))
    assert scan.pairs["p"].equals(forced.pairs["p_conditional"], check_names=False)
    assert len(alerts(scan, [])) == 1
    assert (names(forced), set(forced.pairs["test"].drop_nulls())) == ([], {"decorrelated"})
    assert "may not be valid" in alerts(forced, [])[0]


def test_a_study_without_a_label_is_its_file():
    rows = [
        differing("", z).with_columns(study=pl.lit(None, pl.String), file=pl.lit(name))
        for name, z in (("a.tsv", np.ones(20)), ("b.tsv", np.full(20, 3.0)))
    ]
    assert names(answer(FIT, *rows)) == ["b.tsv"]


def test_small_studies_are_also_judged_together():
    small = [differing(f"s{i}", [2.0, -2.0], [2 * i, 2 * i + 1]) for i in range(8)]
    large = differing("large", np.ones(10))
    assert names(answer(FIT, small[0], large)) == []
    assert names(answer(FIT, *small, large)) == [f"s{i}" for i in range(8)]
    assert names(answer(FIT, small[0], differing("wild", [30.0]))) == ["wild"]


def test_the_between_study_sd_counts_for_a_study():
    z = np.random.default_rng(2).normal(size=(2, 200))
    wide, wider = differing("wide", 2 * z[0]), differing("wider", 20 * z[1])
    assert names(answer(FIT, wide)) == ["wide"]
    assert names(answer(FIT, wide, sd=np.sqrt(6))) == []
    both, alone = answer(FIT, wide, wider, sd="estimate"), answer(FIT, wide, sd="estimate")
    assert (names(both), names(alone)) == (["wider"], [])
    assert both.agreement == alone.agreement
    assert both.agreement.between_study_sd_used == pytest.approx(np.sqrt(8 * np.mean(z[0] ** 2) - 2))


def test_a_study_that_differs_no_longer_inflates_the_size():
    rng = np.random.default_rng(3)
    fit, truth = null_fit(rng, 12_000, slope=2)
    other = study("other", truth + rng.normal(size=12_000) * 4)
    assert size(answer(fit, other, test={"method": "decorrelated"}).pairs["p"]) > 0.15
    assert 0.04 < size(answer(fit, other).pairs["p"]) < 0.06


def test_a_strong_instrument_with_a_study_of_few_pairs_is_counted():
    few = differing("few", np.zeros(9))
    assert answer(FIT, few).thinly_checked == (np.abs(FIT["beta_xy"][:9]) > 1.96).sum() > 0
    assert answer(FIT, differing("more", np.zeros(10))).thinly_checked == 0
    assert answer(FIT | {"omega12": FIT["omega12"] / 3}, few).thinly_checked == 0
