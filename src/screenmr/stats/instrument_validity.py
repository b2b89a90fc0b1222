"""The checks of an instrument, on arrays."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.stats.diagnostics.balance import Background
from screenmr.stats.diagnostics.instrument_checks import check_exposure, with_adjusting
from screenmr.stats.from_arrays import as_exposure

__all__ = ["Background", "check_instruments", "with_adjusting"]


def check_instruments(
    cohort: Background,
    exposure: ArrayLike,
    genotypes: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    chromosomes: Sequence[str | int | None] | None = None,
    partial_scores: bool = False,
) -> InstrumentChecks:
    """Check (n, K) `genotypes` among those who have the (n,) `exposure`.

    A missing call is NaN, or negative in an array of integers. Without `weights` (K,) the instrument is
    IVW's, weighted by the exposure's slopes. With `partial_scores` a column is one chromosome's part of a
    score.
    """
    calls = np.asarray(genotypes)
    calls, count = np.where(calls < 0, np.nan, calls) if calls.dtype.kind == "i" else calls, calls[0].size
    if chromosomes is not None and len(chromosomes) != count:
        raise ValueError(f"chromosomes has {len(chromosomes)} labels for {count} variants")
    weights = np.ones(count) if partial_scores else None if weights is None else np.ravel(weights)
    return check_exposure(
        cohort, as_exposure(exposure, calls, weights, partial_scores=partial_scores), chromosomes
    )
