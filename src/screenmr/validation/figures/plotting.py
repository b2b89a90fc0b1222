"""The look that the validation figures share. A test has one colour and one marker throughout."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

# Okabe and Ito's palette, which colour-blind readers can tell apart.
VERMILION, BLUE, GREEN, ORANGE, SKY, PURPLE = "#D55E00", "#0072B2", "#009E73", "#E69F00", "#56B4E9", "#CC79A7"
GREY = "#555555"
SIZE = "size given selection"

# test: label, colour, marker
STYLES = {
    "package": ("uncorrected", VERMILION, "s"),
    "u0": ("U0 (oracle)", GREY, "x"),
    "u1": ("U1", SKY, "+"),
    "u2": ("U2", BLUE, "o"),
    "conditional": ("conditional", GREEN, "^"),
    "u0_classical": (r"U0, classical $\omega_{11}$", PURPLE, "v"),
    "u2_classical": (r"U2, classical $\omega_{11}$", ORANGE, "D"),
    "u2_package": (r"U2, package-style $\omega_{22}$", ORANGE, "D"),
    "u2_ignored": ("U2, no allowance", ORANGE, "D"),
    "u2_given_sd": ("U2, SD given", SKY, "+"),
    "u2_estimated_sd": ("U2, SD estimated", BLUE, "o"),
    "ar_u2": ("Anderson-Rubin U2", SKY, "P"),
    "ar_conditional": ("Anderson-Rubin conditional", PURPLE, "v"),
    "auto": ("auto", BLUE, "o"),
    "u2_forced": ("U2, forced", ORANGE, "D"),
    "u2_random": ("U2, random effects", SKY, "P"),
    "conditional_random": ("conditional, random effects", PURPLE, "v"),
    "conditional_tukey": ("conditional, Tukey", GREY, "x"),
    "conditional_ar": ("with Anderson-Rubin", PURPLE, "v"),
    "conditional_adjusted": ("multivariable", GREY, "x"),
    "classical": ("classical IVW", ORANGE, "D"),
    "debiased": ("debiased IVW", SKY, "P"),
    "with_map": ("flag", BLUE, "o"),
    "without_map": ("flag without chromosomes", ORANGE, "D"),
}
# Curves that coincide stay visible if the one drawn first has the larger marker.
MARKER_SIZES = {"u1": 9, "u2_given_sd": 10, "u2": 5.5, "u2_estimated_sd": 5.5, "ar_u2": 7, "u2_package": 5}


def grid(rows: int, columns: int, title: str, **sharing: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(10, 0.9 + 2.7 * rows), layout="constrained")
    figure.suptitle(title, fontweight="bold")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def curves(
    axes: Axes, table: pl.DataFrame, x: str, *tests: str, suffix: str = "", hollow: bool = False
) -> None:
    """Each test's rate against `x`, with bars of two Monte Carlo errors."""
    for test in tests:
        label, colour, marker = STYLES[test]
        rows = table.filter(pl.col("test") == test, pl.col("trials") > 0).sort(x)
        axes.errorbar(
            rows[x].to_numpy(),
            rows["rate"].to_numpy(),
            2 * rows["mc_se"].to_numpy(),
            label=label + suffix,
            color=colour,
            marker=marker,
            markersize=MARKER_SIZES.get(test, 4),
            markerfacecolor="white" if hollow else colour,
            linestyle="--" if hollow else "-",
            linewidth=1.1,
            elinewidth=0.6,
        )
    percent(axes)


def formula(axes: Axes, table: pl.DataFrame, x: str, *tests: str) -> None:
    """What the Gaussian limit predicts, as a pale band beneath the simulated curve."""
    for test in tests:
        rows = table.filter(test=test).sort(x)
        axes.plot(rows[x], rows["theory"], color="#d4d4d4", linewidth=5, zorder=1, label="Gaussian limit")


def percent(axes: Axes) -> None:
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:.4g}%"))


def nominal(axes: Axes, level: float = 0.05) -> None:
    axes.axhline(level, color="black", linestyle=":", linewidth=1, zorder=1.5)


def log_x(axes: Axes, ticks: list[float]) -> None:
    axes.set_xscale("log")
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_formatter(NullFormatter())


def finish(figure: Figure, *, columns: int = 6) -> Figure:
    """One legend for the panels that have none of their own."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        if axes.get_legend() is None:
            entries |= {
                label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
            }
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)
    return figure
