"""Figures of the remedies for real people: the size without and with each, and the power that it leaves."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from polars import col

from screenmr.validation.figures.plotting import (
    SIZE,
    STYLES,
    curves,
    finish,
    grid,
    log_x,
    nominal,
    percent,
)
from screenmr.validation.parts import Tables
from screenmr.validation.tally import LEVEL

POWER = "power given selection"


def _size(table: pl.DataFrame, *cell: str) -> pl.DataFrame:
    """Each test's largest size in each cell, over whatever else the table varies."""
    rows = table.filter(col("effect") == 0, col("level") == LEVEL, col("trials") > 0)
    return rows.filter(col("rate") == col("rate").max().over("test", *cell)).unique(
        ["test", *cell], keep="first", maintain_order=True
    )


def _power(table: pl.DataFrame) -> pl.DataFrame:
    return table.filter(col("effect") > 0, col("level") == LEVEL)


def _label(axes: np.ndarray) -> None:
    """Sizes are in the upper row, and powers in the lower."""
    for panel in axes[0]:
        nominal(panel)
        panel.set_ylim(0, None)
    for panel in axes[1]:
        panel.set_ylim(0, 1.02)
    axes[0, 0].set_ylabel(SIZE)
    axes[1, 0].set_ylabel(POWER)


def _bars(axes: Axes, table: pl.DataFrame, x: str, *tests: str) -> None:
    names, width = table[x].unique(maintain_order=True).to_list(), 0.8 / len(tests)
    for i, test in enumerate(tests):
        rows = table.filter(test=test)
        places = np.array([names.index(name) for name in rows[x]]) + (i - (len(tests) - 1) / 2) * width
        label, colour, _ = STYLES[test]
        errors = {"elinewidth": 0.6}
        axes.bar(
            places, rows["rate"], width, yerr=2 * rows["mc_se"], color=colour, label=label, error_kw=errors
        )
    axes.set_xticks(range(len(names)), [name.replace(" at ", "\nat ").replace(", ", ",\n") for name in names])
    percent(axes)


def set_aside(tables: Tables) -> Figure:
    table = tables["set_aside"].filter(study="differing")
    figure, axes = grid(2, 2, "Setting aside a study that disagrees", sharex=True, sharey="row")
    for column, ((rho,), cells) in zip(axes.T, table.group_by("rho", maintain_order=True), strict=True):
        for panel, rows in zip(column, (_size(cells, "pairs", "difference"), _power(cells)), strict=True):
            curves(panel, rows.filter(pairs=100), "difference", "u2_forced", "conditional")
            curves(panel, rows.filter(pairs=100), "difference", "auto", suffix=", 100 pairs a study")
            curves(panel, rows.filter(pairs=10), "difference", "auto", suffix=", 10 pairs", hollow=True)
        column[0].set_title(rf"$\rho$ = {rho:.2f}")
        column[1].set_xlabel("SD of the true differences, in standard errors")
        column[1].set_xscale("symlog", linthresh=2, linscale=2)
        column[1].set_xticks([0, 0.5, 1, 2, 8], ["0", "0.5", "1", "2", "8"])
    _label(axes)
    axes[0, 0].set_ylim(0, 0.3)
    return finish(figure)


def pleiotropy(tables: Tables) -> Figure:
    figure, axes = grid(
        2, 3, "Pleiotropy: random effects, and the outlier-robust score", width_ratios=[1, 1, 1.7]
    )
    for column, design in zip(axes.T, ("10 variants", "50 variants"), strict=False):
        cells = tables["pleiotropy"].filter(design=design)
        for panel, rows in zip(column, (_size(cells, "i2"), _power(cells)), strict=True):
            curves(panel, rows, "i2", "u2", "conditional", "u2_random", "conditional_random")
        column[0].set(title=f"Balanced, {design}", ylim=(0, 0.8))
        column[1].set_xlabel("$I^2$")
    outliers = tables["outliers"]
    for panel, rows in zip(axes[:, 2], (_size(outliers, "outliers"), _power(outliers)), strict=True):
        _bars(panel, rows, "outliers", "conditional", "conditional_random", "conditional_tukey")
    axes[0, 2].set_title("Outliers among 50 variants")
    axes[1, 2].set_xlabel("direct effects, in standard errors")
    _label(axes)
    return finish(figure, columns=3)


def weak_remedies(tables: Tables) -> Figure:
    figure, axes = grid(2, 3, "Anderson-Rubin in the answer, debiased IVW, and multivariable MR")
    single = tables["anderson_rubin"]
    ivw = tables["debiased"].filter(test="conditional")
    ivw = ivw.with_columns(
        test=col("ivw"),
        design=pl.format("{}, F = {}", "k", "f")
        + pl.when(col("siblings") > 1).then(pl.lit(", sibships")).otherwise(pl.lit("")),
    )
    several = tables["multivariable"].filter(i2=0)
    weak = (_size(single, "expected_f"), _power(single).filter(col("lambda") < 1))
    for panel, rows in zip(axes[:, 0], weak, strict=True):
        curves(panel, rows, "expected_f", "conditional", "conditional_ar")
        log_x(panel, [2, 10, 52])
    for panel, rows in zip(axes[:, 1], (_size(ivw, "design"), _power(ivw)), strict=True):
        _bars(panel, rows, "design", "classical", "debiased")
    for panel, rows in zip(axes[:, 2], (_size(several, "f_conditional"), _power(several)), strict=True):
        curves(panel, rows, "f_conditional", "conditional", "conditional_adjusted")
        log_x(panel, [50, 100, 200, 500])
    titles = {"One variant": "expected F", "IVW": "variants", "A second exposure": "conditional F"}
    for column, (title, x) in zip(axes.T, titles.items(), strict=True):
        column[0].set_title(title)
        column[1].set_xlabel(x)
    _label(axes)
    return finish(figure)


def structure(tables: Tables) -> Figure:
    table = tables["structure"]
    figure, axes = grid(2, 2, "Two groups among 3,000 people, with 20 variants", sharex=True, sharey="row")
    titles = {"aligned": "Differences add up in the score", "cancelling": "They cancel in the score"}
    for (size, flags), (signs, title) in zip(axes.T, titles.items(), strict=True):
        for adjusted, suffix in ((False, ""), (True, ", group a covariate")):
            rows = table.filter((col("signs") == signs) | (col("difference") == 0), adjusted=adjusted)
            curves(
                size, _size(rows, "difference"), "difference", "conditional", suffix=suffix, hollow=adjusted
            )
            curves(flags, rows, "difference", "with_map", "without_map", suffix=suffix, hollow=adjusted)
        size.set_title(title)
        flags.set_xlabel("difference in allele frequency")
    _label(axes)
    axes[1, 0].set(ylabel="cohorts flagged", ylim=(-0.03, 1.03))
    return finish(figure, columns=3)
