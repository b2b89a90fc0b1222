import numpy as np
import polars as pl
import pytest
from scipy import stats

from screenmr.validation.limits import FALSE_ALARM, Check, Mean, Rate, binomial_limits


def verdict(events, *, side="equal", control=False, undefined=0, trials=10_000):
    table = pl.DataFrame({"cell": range(len(events))}).with_columns(
        replications=trials, trials=trials, events=pl.Series(events, dtype=pl.Int64), undefined=undefined
    )
    return Check("name", "claim", "table", pl.lit(True), Rate(0.05, side), control).judge(table)


@pytest.mark.parametrize("cells", [1, 200])
def test_limits_share_the_false_alarm_rate_among_cells(cells):
    low, high = binomial_limits(np.full(cells, 10_000), np.full(cells, 0.05))
    outside = stats.binom.cdf(low - 1, 10_000, 0.05) + stats.binom.sf(high, 10_000, 0.05)
    assert FALSE_ALARM / 2 < outside.sum() <= FALSE_ALARM


def test_one_cell_outside_fails_and_is_named():
    assert verdict([500, 530, 470])["passed"]
    failed = verdict([500, 620, 470])
    assert (failed["passed"], failed["outside"], failed["worst_cell"]) == (False, 1, "cell = 1")


def test_sides():
    assert [verdict([380], side=side)["passed"] for side in ("equal", "at_most", "at_least")] == [0, 1, 0]
    assert [verdict([620], side=side)["passed"] for side in ("equal", "at_most", "at_least")] == [0, 0, 1]


def test_a_one_sided_check_names_the_cell_nearest_its_limit():
    assert verdict([100, 480, 300], side="at_most")["worst_cell"] == "cell = 1"


def test_a_control_passes_only_if_it_is_caught():
    assert verdict([500, 900], control=True)["passed"]
    assert not verdict([500, 510], control=True)["passed"]


@pytest.mark.parametrize("control", [False, True])
def test_nothing_passes_for_want_of_evidence(control):
    assert not verdict([], control=control)["passed"]
    assert not verdict([0], trials=0, control=control)["passed"]
    assert not verdict([500], undefined=500, control=control)["passed"]


@pytest.mark.parametrize(("estimate", "passed"), [(1.02, True), (1.05, False), (float("nan"), False)])
def test_a_mean_is_judged_by_its_monte_carlo_error(estimate, passed):
    table = pl.DataFrame({"replications": [200], "x": [estimate], "x_mc_se": [0.01], "truth": [1.0]})
    assert (
        Check("name", "claim", "t", pl.lit(True), Mean("x", pl.col("truth"))).judge(table)["passed"] == passed
    )
