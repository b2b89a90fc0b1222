"""The kernel's arrays as a frame with one row a pair."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from screenmr.contracts.columns import STATUSES
from screenmr.contracts.reading import TraitFacts
from screenmr.errors import InputError

PAIR = ["exposure", "outcome"]
_SCREEN = ["n", "n_cases", "n_clusters", "cluster_share", "beta_xy", "omega11", "omega11_classical"]


def fit_frame(exposures: pl.Series, outcomes: pl.Series, fit: Mapping[str, np.ndarray]) -> pl.DataFrame:
    columns = {key: np.ascontiguousarray(values) for key, values in fit.items()}
    frame = pl.DataFrame({"exposure": exposures, "outcome": outcomes} | columns)
    frame = frame.filter(pl.col("exposure") != pl.col("outcome"))
    return frame.with_columns(pl.col("status").cast(pl.String)).fill_nan(None)


def combine_fits(screens: pl.DataFrame, estimates: pl.DataFrame) -> pl.DataFrame:
    """Put each pair's estimate beside its screen. A screened pair that has none had no instruments."""
    joined = screens.select(*PAIR, *_SCREEN, screen_status="status").join(
        estimates.drop(_SCREEN), on=PAIR, how="left", validate="1:1"
    )
    status = pl.when(pl.col("screen_status") == "ok").then(pl.col("status").fill_null("no_instruments"))
    return joined.with_columns(
        status=status.otherwise("screen_status"), n_variants=pl.col("n_variants").fill_null(0)
    ).drop("screen_status")


def require_estimates(fits: pl.DataFrame) -> None:
    """Refuse a scan in which no pair could be estimated, saying why not."""
    if not (fits["status"] == "ok").any():
        counts = sorted(fits["status"].value_counts().rows())
        raise InputError(
            f"None of the {fits.height:,} pairs can be estimated:",
            *(f"  {count:,} {status}: {STATUSES[status]}" for status, count in counts),
            f"The largest has {max(fits['n']):,} samples. `screenmr check` shows the samples and variants "
            "left by each filter; the limits are min_n and min_cases.",
        )


def describe_pairs(
    fits: pl.DataFrame,
    *,
    traits: Mapping[str, TraitFacts],
    estimators: Mapping[str, str],
    models: Mapping[str, str],
) -> pl.DataFrame:
    """Add each pair's estimator and model, and what converting an external slope needs of its traits."""

    def of(side: str, values: Mapping, kind: type[pl.DataType]) -> pl.Expr:
        return pl.col(side).replace_strict(dict(values), return_dtype=kind)

    sds = {name: trait.sd for name, trait in traits.items()}
    in_sds = {name: trait.transform not in (None, "none", "log") for name, trait in traits.items()}
    return fits.with_columns(
        estimator=of("exposure", estimators, pl.String),
        model=of("outcome", models, pl.String),
        sd_x=of("exposure", sds, pl.Float64),
        sd_y=of("outcome", sds, pl.Float64),
        x_in_sds=of("exposure", in_sds, pl.Boolean),
        y_in_sds=of("outcome", in_sds, pl.Boolean),
    ).sort(PAIR)


def associations(pairs: pl.DataFrame) -> pl.DataFrame:
    """Return every pair's screen in the format of an external table."""
    return pairs.filter(pl.col("beta_xy").is_not_null()).select(
        *PAIR,
        beta="beta_xy",
        se=(pl.col("omega11") / pl.col("n")).sqrt(),
        n="n",
        scale=pl.col("model").replace({"linear": "raw", "logistic": "log_odds"}),
    )
