"""What the variants of a pair say, whatever its model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from screenmr.stats.sensitivity.leave_one_out import LeftOut
from screenmr.stats.sensitivity.linkage import Linkage
from screenmr.stats.sensitivity.summary_mr import Effects


class Direction(NamedTuple):
    """Shares of residual variance that the instruments explain; z is positive if the exposure's is larger."""

    r2_exposure: float
    r2_outcome: float
    z: float


class Heterogeneity(NamedTuple):
    """An over-identification statistic, chi-squared on `df` degrees of freedom."""

    statistic: float
    df: int


@dataclass(kw_only=True)
class Sensitivity:
    """Arrays have one entry for each variant in `used`; NaN marks what could not be computed."""

    n: int
    n_units: int  # clusters, or samples if there are none
    used: np.ndarray  # positions among the exposure's variants
    effects: Effects
    linkage: Linkage
    left_out: LeftOut
    heterogeneity: Heterogeneity
    direction: Direction
    correlation: float  # of the residual exposure and outcome
