"""The paper's six figures, with the conditional test beside the paper's own."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from screenmr.stats.theory import NEUTRAL_FREQUENCY
from screenmr.validation.figures.plotting import (
    BLUE,
    GREY,
    VERMILION,
    curves,
    finish,
    formula,
    grid,
    log_x,
    nominal,
    percent,
)
from screenmr.validation.parts import Tables
from screenmr.validation.tally import THRESHOLD


def _estimator(k: int) -> str:
    return "Wald" if k == 1 else f"IVW, K = {k}"


def geometry(tables: Tables) -> Figure:
    figure, axes = grid(2, 3, "Selection tilts the null law of the MR statistic", sharey="row")
    t, z = np.meshgrid(np.linspace(-4, 4, 200), np.linspace(-4, 4, 200))
    for top, bottom, ((rho,), table) in zip(
        *axes, tables["geometry"].group_by("rho", maintain_order=True), strict=True
    ):
        distance = (t**2 - 2 * rho * t * z + z**2) / (1 - rho**2)
        top.contour(t, z, distance, -2 * np.log([0.5, 0.2, 0.05, 0.01]), colors=GREY, linewidths=1)
        for sign in (-1, 1):
            edge = (sign * THRESHOLD, sign * 4)
            top.axvspan(*edge, color=BLUE, alpha=0.12, linewidth=0, label="selected")
            for side in (-1, 1):
                corner = (side * THRESHOLD, side * 4)
                top.fill_between(
                    edge, *corner, color=VERMILION, alpha=0.35, linewidth=0, label="selected and rejected"
                )
            top.axvline(edge[0], color="black", linestyle=":", linewidth=1)
            top.axhline(edge[0], color="black", linestyle="--", linewidth=0.8)
        top.set(
            title=rf"$\rho$ = {rho:g}",
            xlabel=r"screen statistic $T_A$ (drawn at $\mu$ = 0)",
            xlim=(-4, 4),
            ylim=(-4, 4),
        )
        formula(bottom, table, "selection_rate", "package")
        curves(bottom, table, "selection_rate", "package", "conditional")
        nominal(bottom)
        bottom.set(xlabel=r"selection rate, as $\mu$ grows")
    axes[0, 0].set_ylabel("MR statistic $T_M$")
    axes[1, 0].set(ylabel="size given selection", ylim=(0, None))
    return finish(figure)


def _size_grid(table: pl.DataFrame, title: str, *tests: str) -> tuple[Figure, np.ndarray]:
    figure, axes = grid(2, 3, title, sharex=True, sharey="row")
    for panel, ((k, sigma2), rows) in zip(
        axes.flat, table.group_by("k", "sigma2", maintain_order=True), strict=True
    ):
        if "theory" in rows.columns:
            formula(panel, rows, "selection_rate", "package")
        curves(panel, rows, "selection_rate", *tests)
        nominal(panel)
        panel.set(title=rf"{_estimator(k)}, $\sigma^2$ = {sigma2:g}", xlabel="selection rate", ylabel="size")
        panel.label_outer()
    return figure, axes


def conditional_size(tables: Tables) -> Figure:
    tests = ("package", "u0", "u1", "u2", "conditional")
    figure, axes = _size_grid(tables["conditional_size"], "Size of 5% tests, given selection", *tests)
    for panel in axes[:, 0]:
        panel.set_ylim(bottom=0)
    return finish(figure)


def unconditional_size(tables: Tables) -> Figure:
    title = "Size of 5% tests, ignoring the screen (where the conditional test is the uncorrected one)"
    figure, axes = _size_grid(tables["unconditional_size"], title, "package", "u0", "u1", "u2")
    for panel in axes[:, 0]:
        panel.set_ylim(0, 0.1)
    return finish(figure)


def power(tables: Tables) -> Figure:
    table = tables["power"].filter(measure="rejects")
    figure, axes = grid(2, 3, "Power given selection", sharey=True)
    designs = table.drop_nulls("m").select("k", "m").unique(maintain_order=True)
    for panel, (k, m) in zip(axes.flat, designs.rows(), strict=True):
        rows = table.filter(pl.col("k") == k, pl.col("m").fill_null(m) == m)
        formula(panel, rows, "gamma", "u2")
        curves(panel, rows, "gamma", "package", "u0", "u1", "u2", "conditional")
        nominal(panel)
        panel.locator_params(axis="x", nbins=5)
        panel.set(title=f"{_estimator(k)}, m = {m:,}", xlabel=r"effect $\gamma$")
    for panel in axes[:, 0]:
        panel.set_ylabel("rejection rate")
    return finish(figure)


def omega11(tables: Tables) -> Figure:
    figure, axes = grid(3, 2, r"Robust against classical $\omega_{11}$", sharex=True)
    for column, noise in zip(axes.T, (1.0, 0.1), strict=True):
        top = column[0]
        for panel, alpha, colour, marker in zip(column[1:], (2, 3), (GREY, "black"), "os", strict=True):
            rows = tables["omega11"].filter(error_variance=noise, alpha=alpha)
            once = rows.filter(test="u2")
            top.plot(once["frequency"], once["discrepancy_formula"], color="#d4d4d4", linewidth=5, zorder=1)
            fill = "white" if alpha == 2 else colour
            top.plot(
                once["frequency"],
                once["discrepancy"],
                marker,
                color=colour,
                mfc=fill,
                ms=4,
                label=rf"$\alpha$ = {alpha}",
            )
            formula(panel, rows, "frequency", "u0_classical", "u2_classical")
            curves(panel, rows, "frequency", "u0_classical", "u2_classical", "u0", "u2", "conditional")
            nominal(panel)
            panel.set(title=rf"$\alpha$ = {alpha}, error variances {noise:g}", ylabel="size", ylim=(0, None))
        top.axvline(NEUTRAL_FREQUENCY, color=GREY, linestyle="--", linewidth=0.8, label="$p_0$")
        nominal(top, 0)
        percent(top)
        top.legend()
        top.set(title=f"Error variances {noise:g}", ylabel="robust / classical $-$ 1")
        log_x(column[-1], [0.01, 0.02, 0.05, 0.1, 0.2, 0.5])
        column[-1].set_xlabel("allele frequency")
    return finish(figure, columns=3)


def omega22(tables: Tables) -> Figure:
    figure, axes = grid(2, 4, r"Full against package-style $\omega_{22}$: power given selection")
    for row, ((k,), table) in zip(axes, tables["omega22"].group_by("k", maintain_order=True), strict=True):
        for panel, ((m,), rows) in zip(row[:3], table.group_by("m", maintain_order=True), strict=True):
            curves(panel, rows, "gamma", "u2", "u2_package", "conditional")
            nominal(panel)
            panel.set(title=f"{_estimator(k)}, m = {m:,}", ylim=(0, 1.03))
            panel.tick_params(labelleft=panel is row[0])
        row[0].set_ylabel("rejection rate")
        gaps = table.pivot("test", index=["m", "gamma"], values="rate")
        for ((m,), rows), style in zip(
            gaps.group_by("m", maintain_order=True), ("-", "--", ":"), strict=True
        ):
            row[3].plot(rows["gamma"], rows["u2_package"] - rows["u2"], style, color=GREY, label=f"m = {m:,}")
        row[3].axhline(0, color="black", linewidth=0.6)
        percent(row[3])
        row[3].set_title("Package-style minus full")
        for panel in row:
            panel.set(xlabel=r"effect $\gamma$", xticks=[-0.1, 0, 0.1])
    return finish(figure)
