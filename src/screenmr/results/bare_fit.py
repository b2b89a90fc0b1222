"""The tables of a scan from its estimates alone, as simulations and pooled cohorts have them."""

from collections.abc import Sequence

import polars as pl

from screenmr.contracts.settings import Config
from screenmr.results.fits import N_SCREEN, fit_columns
from screenmr.results.pair_table import Tested, tested_pairs
from screenmr.results.studies import as_studies, judged_studies
from screenmr.results.testing import Context
from screenmr.stats.estimates import PairEstimates


def answer_fit(
    fit: PairEstimates,
    *,
    settings: Config,
    estimator: str = "score",
    model: str = "linear",
    external: pl.DataFrame | None = None,
    exposures: Sequence[str] | None = None,
    outcomes: Sequence[str] | None = None,
    context: Context | None = None,
) -> Tested:
    """Screen and test m pairs, and keep their order. Every trait is taken to have an SD of 1.

    The names are by default "x" and each pair's position. `external` has the columns of an external table.
    """
    pairs = bare_frame(fit).with_columns(
        exposure=pl.lit("x") if exposures is None else pl.Series(exposures),
        outcome=pl.int_range(len(fit)).cast(pl.String) if outcomes is None else pl.Series(outcomes),
        estimator=pl.lit(estimator),
        model=pl.lit(model),
    )
    studies = as_studies(pl.DataFrame() if external is None else external)
    return tested_pairs(pairs, judged_studies(pairs, studies), settings, context or Context())


def bare_frame(fit: PairEstimates) -> pl.DataFrame:
    """Return what `describe_pairs` would, less each pair's names, estimator and model."""
    return pl.DataFrame(fit_columns(fit)).with_columns(
        n_screen=N_SCREEN,
        n_outcome="n",
        sd_x=1.0,
        sd_y=1.0,
        case_share=pl.lit(None, pl.Float64),
        x_binary=False,
        x_in_sds=False,
        y_in_sds=False,
    )
