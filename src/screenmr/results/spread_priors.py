"""Fit, for each exposure, the prior of its variants' spread over the pairs that are tested."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from screenmr.stats.estimates import PairEstimates
from screenmr.stats.inference.pooled_spread import LEAST_DF, MOST_DF, Prior, fit_prior


class Scatter(NamedTuple):
    """One exposure's `scatter_of` its variants, with a row for each of some outcomes."""

    outcomes: list[str]
    rows: np.ndarray


def spread_priors(
    fits: pl.DataFrame, pairs: PairEstimates, tested: np.ndarray, scatter: Mapping[str, list[Scatter]]
) -> tuple[list[Prior], np.ndarray]:
    """Return the priors, and each pair's place among them: -1 where it keeps Student's tail."""
    priors, prior_of, s2 = list[Prior](), np.full(len(pairs), -1), pairs.v_var / pairs.sampling_variance
    wanted = tested & (pairs.df_random >= LEAST_DF) & (pairs.df_random <= MOST_DF) & np.isfinite(s2)
    own = fits.select("exposure", "outcome").with_row_index().filter(wanted)
    for exposure, rows, outcomes in (
        own.group_by("exposure", maintain_order=True).agg("index", "outcome").rows()
    ):
        if parts := scatter.get(exposure):
            row_of = {name: row for part in parts for name, row in zip(*part, strict=True)}
            prior_of[rows] = len(priors)
            priors.append(
                fit_prior(s2[rows], pairs.df_random[rows], np.array([row_of[one] for one in outcomes]))
            )
    return priors, prior_of
