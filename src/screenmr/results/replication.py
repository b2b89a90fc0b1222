"""Compare the pairs of `screen.pairs` with the effects that another study found for them."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from msgspec.structs import astuple
from scipy.special import ndtr

from screenmr.contracts.analysis_settings import Inference
from screenmr.contracts.fitting import ListedPair
from screenmr.results.fits import PAIR, RATIO_SCALES
from screenmr.stats.normal import critical_value

# Estimates this many standard errors apart, as an export's rounding may leave them, are the same.
ROUNDING = 0.06


def with_replication(pairs: pl.DataFrame, listed: Sequence[ListedPair], test: Inference) -> pl.DataFrame:
    """Fill in `beta_discovery`, `same_sign`, `replicated` and `power`.

    The power is at the p-value that significance took in this scan, with the error that the interval implies.
    """
    theirs = _beside(pairs, listed)
    discovery, beta = theirs["beta"].to_numpy() - test.gamma0, pairs["beta"].to_numpy() - test.gamma0
    level = test.alpha * max(int(pairs["significant"].sum()), 1) / max(pairs["q"].count(), 1)
    se = (pairs["ci_high"] - pairs["ci_low"]).to_numpy() / (2 * critical_value(test.alpha))
    # A difference in risk and a ratio have one sign, but not one size.
    ratios = [one["model"].is_in(list(RATIO_SCALES)) for one in (theirs, pairs)]
    comparable = (ratios[0] == ratios[1]).fill_null(True).to_numpy()
    power = np.where(comparable, ndtr(np.abs(discovery) / se - critical_value(level)), np.nan)
    same = pl.Series(discovery * beta, nan_to_null=True) > 0
    return pairs.with_columns(
        beta_discovery=theirs["beta"],
        same_sign=same,
        replicated=pl.when(same.is_not_null()).then(same & pairs["significant"]),
        power=pl.Series(power, nan_to_null=True),
    )


def of_these_people(pairs: pl.DataFrame, listed: Sequence[ListedPair]) -> bool:
    """Return whether the list's own estimates are ours, so that it cannot be another cohort's."""
    return are_copies(_beside(pairs, listed)["beta_mr"], pairs["beta_mr"], pairs["se_mr"])


def are_copies(listed: pl.Series, own: pl.Series, se: pl.Series) -> bool:
    """Return whether nearly all of a list's estimates are a scan's own, but for rounding."""
    gaps = ((listed - own).abs() / se).drop_nulls()
    return len(gaps) > 0 and (gaps < (ROUNDING if len(gaps) > 2 else 1e-6)).sum() > 0.8 * len(gaps)


def _beside(pairs: pl.DataFrame, listed: Sequence[ListedPair]) -> pl.DataFrame:
    kinds = (pl.String, pl.String, pl.Float64, pl.String, pl.Float64)
    schema = dict(zip(ListedPair.__struct_fields__, kinds, strict=True))
    rows = pl.DataFrame(list(map(astuple, listed)), schema, orient="row")
    return pairs.select(PAIR).join(rows, on=PAIR, how="left", maintain_order="left")
