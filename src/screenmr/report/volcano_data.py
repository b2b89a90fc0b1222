"""The screen's slopes on scales that pairs can share, thinned to what a volcano plot can show."""

import numpy as np
import polars as pl

from screenmr.report.finished_scan import Scan
from screenmr.report.pair_row import RATIOS

_MOST_POINTS = 1000  # of one series


def with_scales(scan: Scan, pairs: pl.DataFrame) -> pl.DataFrame:
    """Add each pair's `scale`, and the factor `per_sd` that puts an effect on it.

    On `ratio` (as a log), `risk` and `sd` (of the outcome), an effect is per SD of the exposure, or for
    having a binary one. A pair that lacks an SD for that keeps its units, on `own_ratio` or `own`.
    """
    traits = scan.traits.values()
    sds = {one.name: 1.0 if one.binary else one.facts.sd or None for one in traits}
    sd_x, sd_y = (
        pl.col(side).replace_strict(sds, default=None, return_dtype=pl.Float64)
        for side in ("exposure", "outcome")
    )
    ratio, factor = pl.col("model").is_in(list(RATIOS)), pl.col("per_sd")
    scale = (
        pl.when(factor.is_null())
        .then(pl.when(ratio).then(pl.lit("own_ratio")).otherwise(pl.lit("own")))
        .when(ratio)
        .then(pl.lit("ratio"))
        .when(pl.col("outcome").is_in([one.name for one in traits if one.binary]))
        .then(pl.lit("risk"))
        .otherwise(pl.lit("sd"))
    )
    return pairs.with_columns(per_sd=sd_x / sd_y).with_columns(scale=scale, per_sd=factor.fill_null(1))


def volcano(pairs: pl.DataFrame) -> dict[str, dict]:
    """Return by scale the count of pairs, and the points of those that did and did not pass the screen.

    `pairs` has the codes of its traits, `log_p_xy`, `finding`, and the columns of `with_scales`. The page
    draws the findings from their own rows.
    """
    points = (
        pairs.lazy()
        .filter(pl.col("status") != "negative_control")
        .select(
            "exposure",
            "outcome",
            "scale",
            "finding",
            passed=pl.col("selected").fill_null(False),
            x=pl.col("beta_xy") * pl.col("per_sd"),
            y="log_p_xy",
        )
        .filter(pl.col("x").is_finite(), pl.col("y").is_finite())
        .collect()
    )
    found = {}
    for (scale,), own in sorted(points.partition_by("scale", as_dict=True).items()):
        rest = own.filter(~pl.col("finding"))
        series = {name: _thinned(rest.filter(passed=name == "passed")) for name in ("failed", "passed")}
        found[scale] = {"pairs": len(own)} | series
    return found


def _thinned(points: pl.DataFrame) -> dict[str, list]:
    """Keep a point in each cell of a grid, coarsened until few enough remain, and the outermost points."""
    kept = np.arange(len(points))
    if len(points) > _MOST_POINTS:
        # The page compresses a long axis of p-values in the same way.
        x, y = points["x"].to_numpy(), np.arcsinh(points["y"].to_numpy() / 3)
        x, y = ((values - values.min()) / (np.ptp(values) or 1) for values in (x, y))
        cells = 200
        while len(kept) > _MOST_POINTS:
            cell = (np.rint(x[kept] * cells) * (cells + 1) + np.rint(y[kept] * cells)).astype(int)
            first = np.full((cells + 1) ** 2, len(points))
            np.minimum.at(first, cell, kept)
            kept, cells = first[first < len(points)], int(cells / 1.2)
        kept = np.union1d(kept, [x.argmin(), x.argmax(), y.argmax()])
    shown = points[kept].select("exposure", "outcome", pl.col("x", "y").cast(pl.Float64).round_sig_figs(6))
    return shown.to_dict(as_series=False)
