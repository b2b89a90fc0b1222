"""The kernels' arrays as a frame with one row a pair."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from screenmr.contracts.columns import STATUSES
from screenmr.contracts.reading import TraitFacts
from screenmr.errors import InputError

PAIR = ["exposure", "outcome"]
# The scale, in an external table, of each model that gives ratios.
RATIO_SCALES = {"logistic": "log_odds", "saddlepoint": "log_odds", "cox": "log_hazard"}


def fit_frame(
    exposures: Sequence[str], outcomes: Sequence[str], fit: Mapping[str, np.ndarray]
) -> pl.DataFrame:
    """Return the rows of a fit that runs over each exposure's outcomes in turn, less each trait's own."""
    exposure, outcome = np.divmod(np.arange(len(exposures) * len(outcomes)), max(len(outcomes), 1))
    columns = {
        "exposure": pl.Series(exposures, dtype=pl.String).gather(exposure),
        "outcome": pl.Series(outcomes, dtype=pl.String).gather(outcome),
    }
    return pl.DataFrame(columns | fit_columns(fit)).filter(pl.col("exposure") != pl.col("outcome"))


def fit_columns(fit: Mapping[str, np.ndarray]) -> dict[str, pl.Series]:
    return {
        key: pl.Series(np.ascontiguousarray(values), nan_to_null=True).cast(
            pl.String if key == "status" else pl.Float64
        )
        for key, values in fit.items()
    }


def combine_fits(screens: Sequence[pl.DataFrame], estimates: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Return the estimated pairs, and those that were only screened, for want of instruments.

    An estimate brings its own screen, since a multivariable one has fewer rows than the pair alone.
    """
    parts = list(estimates)
    if screens:
        rest = pl.concat(screens, how="diagonal")
        if estimates:
            rest = rest.join(pl.concat(one.select(PAIR) for one in estimates), on=PAIR, how="anti")
        parts.append(rest.with_columns(pl.col("status").replace("ok", "no_instruments"), n_variants=0.0))
    return pl.concat(parts, how="diagonal")


def require_estimates(fits: pl.DataFrame) -> None:
    """Refuse a scan in which no pair could be estimated, saying why not."""
    if not (fits["status"] == "ok").any():
        counts = sorted(fits["status"].value_counts().rows())
        raise InputError(
            f"None of the {fits.height:,} pairs can be estimated:",
            *(f"  {count:,} {status}: {STATUSES[status]}" for status, count in counts),
            f"The largest has {max(fits['n']):,.0f} samples. `screenmr check` shows the samples and variants "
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

    def of(side: str, values: Mapping[str, object], kind: type[pl.DataType]) -> pl.Expr:
        return pl.col(side).replace_strict(dict(values), return_dtype=kind)

    sds = {name: trait.sd for name, trait in traits.items()}
    in_sds = {name: trait.transform not in (None, "none", "log") for name, trait in traits.items()}
    return fits.sort(PAIR).with_columns(
        estimator=of("exposure", estimators, pl.String),
        model=of("outcome", models, pl.String),
        sd_x=of("exposure", sds, pl.Float64),
        sd_y=of("outcome", sds, pl.Float64),
        x_in_sds=of("exposure", in_sds, pl.Boolean),
        y_in_sds=of("outcome", in_sds, pl.Boolean),
    )


def associations(pairs: pl.DataFrame) -> pl.DataFrame:
    """Return every pair's screen in the format of an external table."""
    return pairs.filter(pl.col("beta_xy").is_not_null()).select(
        *PAIR,
        beta="beta_xy",
        se=(pl.col("omega11") / pl.col("n")).sqrt(),
        n=pl.col("n").cast(pl.Int64),
        scale=pl.col("model").replace_strict(RATIO_SCALES, default="raw"),
    )
