"""Figures of the experiments that go past the paper: size given selection, without and with each remedy."""

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from screenmr.validation.figures.plotting import (
    BLUE,
    GREY,
    ORANGE,
    SIZE,
    curves,
    finish,
    grid,
    log_x,
    nominal,
    percent,
)
from screenmr.validation.parts import Tables


def cohorts(tables: Tables) -> Figure:
    figure, axes = grid(2, 2, "Relatives, and where the external study comes from")
    (by_correlation, by_count), (overlap, biobank) = axes
    for panel, x, rows in (
        (by_correlation, "correlation", tables["relatives"].filter(families=500)),
        (by_count, "families", tables["relatives"].filter(correlation=0.5)),
    ):
        curves(panel, rows.filter(cluster=False), x, "u2", "conditional", suffix=", no cluster", hollow=True)
        curves(panel, rows.filter(cluster=True), x, "u2", "conditional")
    by_correlation.set(title="500 sibships of 4", xlabel="correlation between siblings")
    by_count.set(title="Correlation 0.5", xlabel="sibships")
    log_x(by_count, [25, 50, 100, 200, 500])
    curves(overlap, tables["overlap"], "overlap", "u2_ignored", "u2", "conditional")
    overlap.set(title="Overlap", xlabel="share of the external study in the main sample")
    rows = tables["same_biobank"].filter(test="u2")
    names = [name.replace(", ", ",\n") for name in rows["external"]]
    colours = [BLUE if "m = " in name else ORANGE for name in names]
    biobank.bar(names, rows["rate"], yerr=2 * rows["mc_se"], color=colours, width=0.6)
    biobank.set(title="U2 with a study from the same biobank")
    percent(biobank)
    for panel in axes.flat:
        nominal(panel)
        panel.set(ylabel=SIZE, ylim=(0, None))
    return finish(figure)


def disease(tables: Tables) -> Figure:
    table = tables["disease"].filter(~pl.col("confounded"))
    table = table.filter(
        (pl.col("prevalence") == 0.001) | (pl.col("cases") >= 1000) & (pl.col("prevalence") == 0.01)
    )
    figure, axes = grid(2, 4, "Rare diseases, without confounding", sharex=True, sharey="row")
    for column, ((design,), cells) in zip(axes.T, table.group_by("design", maintain_order=True), strict=True):
        for panel, level in zip(column, (0.05, 0.001), strict=True):
            for model in ("linear", "logistic"):
                rows = cells.filter(level=level, model=model)
                curves(
                    panel, rows, "cases", "u2", "conditional", suffix=f", {model}", hollow=model == "linear"
                )
            nominal(panel, level)
            panel.set(xlabel="expected cases", ylabel=f"size of a {level:.1%} test".replace(".0", ""))
            panel.label_outer()
        column[0].set_title(design.capitalize())
        log_x(column[1], [10, 50, 200, 1000])
    _log_above(axes[0, 0], [0, 0.025, 0.05, 0.1, 0.2, 0.3])
    _log_above(axes[1, 0], [0, 0.001, 0.003, 0.01, 0.03, 0.1])
    return finish(figure)


def _log_above(axes: Axes, ticks: list[float]) -> None:
    """A rate axis that is linear up to the second tick, so that it can show zero."""
    axes.set_yscale("symlog", linthresh=ticks[1], linscale=0.3)
    axes.set_ylim(0, 1.7 * ticks[-1])
    axes.set_yticks(ticks)
    axes.yaxis.set_minor_formatter(NullFormatter())
    percent(axes)


def mismatch(tables: Tables) -> Figure:
    titles = {
        "normal": "Normal differences",
        "constant": "The same in every pair",
        "sparse": "In 5% of pairs",
    }
    figure, axes = grid(3, 3, "An external study whose true slopes differ", sharex=True, sharey="row")
    for column, (pattern, title) in zip(axes.T, titles.items(), strict=True):
        table = tables["mismatch"].filter(pattern=pattern)
        for panel, level in zip(column[:2], (0.05, 0.001), strict=True):
            tests = ("u2_ignored", "u2_given_sd", "u2_estimated_sd", "conditional")
            curves(panel, table.filter(level=level), "difference", *tests)
            nominal(panel, level)
        for flag, label, style in (
            ("external_mismatch", "selected pairs flagged", "o-"),
            ("overdispersed_scan", "scans that warn", "s--"),
        ):
            rows = table.filter(test=flag)
            column[2].plot(
                rows["difference"], rows["rate"], style, color=GREY, ms=4, linewidth=1.1, label=label
            )
        percent(column[2])
        column[0].set_title(title)
        column[2].set(xlabel="RMS difference, at n = m = 400,000", xticks=[0, 0.005, 0.01, 0.02])
    axes[0, 0].set(ylabel="size of a 5% test", ylim=(0, None))
    axes[1, 0].set_ylabel("size of a 0.1% test")
    _log_above(axes[1, 0], [0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3])
    axes[2, 0].set_ylabel("detection")
    return finish(figure)


def instruments(tables: Tables) -> Figure:
    figure, axes = grid(2, 2, "Weak and many instruments", sharey=True)
    for panel, confounding in zip(axes.flat[:3], (0.05, 1.0, 3.0), strict=True):
        rows = tables["weak"].filter(pl.col("lambda") == confounding)
        curves(panel, rows, "expected_f", "u2", "conditional", "ar_u2", "ar_conditional")
        log_x(panel, [2, 5, 10, 30, 100])
        panel.set(title=rf"One variant, $\lambda$ = {confounding:g}", xlabel="expected F")
    many = axes[1, 1]
    curves(
        many, tables["many"].filter(estimator="ivw"), "k", "u2", "conditional", suffix=", IVW", hollow=True
    )
    curves(many, tables["many"].filter(estimator="score"), "k", "u2", "conditional")
    log_x(many, [2, 5, 10, 25, 50])
    many.set(title=r"Variants of F = 11, $\lambda$ = 1: IVW and the score", xlabel="variants")
    for panel in axes.flat:
        nominal(panel)
    for panel in axes[:, 0]:
        panel.set_ylabel(SIZE)
    return finish(figure, columns=3)
