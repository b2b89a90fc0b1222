"""Judge the cells of a table against limits that allow for their number."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl
from scipy import stats

# The chance that a check of correct code fails, shared among its cells by Bonferroni's rule.
FALSE_ALARM = 0.001
# A test that has no p-value for more than this share of its pairs fails, whatever it does with the rest.
MOST_UNDEFINED = 0.01

Side = Literal["equal", "at_most", "at_least"]


def binomial_limits(
    trials: np.ndarray, rate: np.ndarray, *, side: Side = "equal"
) -> tuple[np.ndarray, np.ndarray]:
    """The fewest and most events that cells of these true rates give, jointly, but for FALSE_ALARM."""
    tail = FALSE_ALARM / max(len(trials), 1) / (2 if side == "equal" else 1)
    low = np.zeros(len(trials)) if side == "at_most" else stats.binom.ppf(tail, trials, rate)
    high = trials if side == "at_least" else stats.binom.isf(tail, trials, rate)
    return np.asarray(low), np.asarray(high)


@dataclass(frozen=True)
class Rate:
    """The share of events is `target`, within exact binomial limits."""

    target: float | pl.Expr
    side: Side = "equal"

    def __call__(self, cells: pl.DataFrame) -> pl.DataFrame:
        cells = cells.filter(pl.col("trials") > 0).with_columns(target=self.target)
        trials = cells["trials"].to_numpy()
        low, high = binomial_limits(trials, cells["target"].to_numpy().clip(0, 1), side=self.side)
        observed = pl.col("events") / pl.col("trials")
        if "undefined" in cells.columns:
            lost = pl.col("undefined").fill_null(0) > MOST_UNDEFINED * pl.col("trials")
            observed = pl.when(lost).then(np.nan).otherwise(observed)
        limits = {"low": low / trials, "high": high / trials}
        if self.side != "equal":
            limits["low" if self.side == "at_most" else "high"] = np.full(len(cells), np.nan)
        return cells.with_columns(observed=observed, **limits)


@dataclass(frozen=True)
class Mean:
    """The mean in `column` is `target`, within Student's limits from its Monte Carlo error."""

    column: str
    target: pl.Expr

    def __call__(self, cells: pl.DataFrame) -> pl.DataFrame:
        quantile = stats.t.isf(FALSE_ALARM / max(len(cells), 1) / 2, cells["replications"].to_numpy() - 1)
        margin = pl.col(f"{self.column}_mc_se") * pl.Series(quantile)
        return cells.with_columns(
            observed=pl.col(self.column),
            target=self.target,
            low=self.target - margin,
            high=self.target + margin,
        )


@dataclass(frozen=True)
class Below:
    """A non-negative quantity is at most `limit`."""

    value: pl.Expr
    limit: float

    def __call__(self, cells: pl.DataFrame) -> pl.DataFrame:
        return cells.with_columns(observed=self.value, target=0.0, low=np.nan, high=self.limit)


@dataclass(frozen=True)
class Check:
    """A claim about the rows `where` of a table. `limits` gives each its `low` and `high`, NaN if open.

    A `control` applies the limits to something known to be wrong, and passes only if they catch it.
    """

    name: str
    claim: str
    table: str
    where: pl.Expr
    limits: Rate | Mean | Below
    control: bool = False

    def judge(self, table: pl.DataFrame) -> dict:
        """The verdict, with the cell that lies furthest towards or beyond its limits."""
        cells = self.limits(table.filter(self.where))
        verdict = {"check": self.name, "passed": False, "control": self.control, "claim": self.claim}
        verdict |= {"table": self.table, "cells": len(cells)}
        if cells.is_empty():
            return verdict
        observed, target, low, high = cells.select("observed", "target", "low", "high").to_numpy().T
        outside = (
            np.isnan(observed + target) | np.isnan(np.fmin(low, high)) | (observed < low) | (observed > high)
        )
        above, below = (np.maximum(room, 1e-12) for room in (high - target, target - low))
        reach = np.fmax((observed - target) / above, (target - observed) / below)
        undecided = np.isnan(reach)
        reach[undecided] = -np.inf if self.control else np.inf
        worst = cells.row(int(np.lexsort((reach, outside))[-1]), named=True)
        # A table's design comes first, up to its counts.
        design = table.columns[: table.columns.index("replications")]
        where = ", ".join(f"{name} = {_text(worst[name])}" for name in design if worst[name] is not None)
        caught = bool(np.any(outside & ~undecided))
        verdict |= {"passed": caught if self.control else not outside.any(), "outside": int(outside.sum())}
        return (
            verdict
            | {name: worst[name] for name in ("observed", "target", "low", "high")}
            | {"worst_cell": where}
        )


ALL = pl.lit(True)
NOMINAL, NOT_ABOVE = Rate(pl.col("level")), Rate(pl.col("level"), "at_most")


def measure(name: str, *tests: str) -> pl.Expr:
    """The rows that measure this of any of the tests."""
    return (pl.col("measure") == name) & pl.col("test").is_in(tests)


def rejects(*tests: str) -> pl.Expr:
    return measure("rejects", *tests)


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
