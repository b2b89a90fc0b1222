"""An exposure freed of the covariates, with the facts about its shape that its pairs share."""

from functools import cached_property

import numpy as np

from screenmr.stats.fit.design import EXPLAINED, is_binary
from screenmr.stats.score.score_inputs import Background

_BINS = 32


class AdjustedTrait:
    """`x` is the (n,) residual in units of `scale`: of mean square 1 where `present`, and 0 elsewhere."""

    def __init__(self, background: Background, values: np.ndarray) -> None:
        self.background, self.present = background, values == values
        self.rows, self.absent = np.flatnonzero(self.present), np.flatnonzero(~self.present)
        self.count = len(self.rows)
        self.exposed = values == 1 if is_binary(values) else None
        self.inverse, self.rank = background.inverse(self.present)
        self.x, self.scale = self.standardised(values)

    def standardised(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """Return a column's residual on these rows, and the scale taken out: 0 if nothing is left."""
        # One of the column's own values as the centre keeps the digits of a trait with a large mean.
        column = values - (values[self.rows[0]] if self.count else 0)
        column[self.absent] = 0
        if not np.isfinite(whole := column @ column):
            raise ValueError("a trait or genotype is infinite, or too large to square: use NaN if missing")
        basis = self.background.basis
        column -= (basis @ column @ self.inverse) @ basis
        column[self.absent] = 0
        left = column @ column
        scale = float(np.sqrt(left / self.count)) if left > EXPLAINED * whole else 0.0
        column *= 1 / scale if scale else 0
        return column, scale

    @cached_property
    def sharing(self) -> np.ndarray:
        return self.background.families.sharing(self.x) if self.background.families else np.empty(0)

    def law(self) -> np.ndarray:
        """Return (3, points): shares and values that stand for x, and the SD of the bin behind each.

        Bins are narrow in the bulk however long the tails are, and each gives two points with its variance.
        """
        x = self.x[self.rows] if self.scale else np.array([-1.0, 1.0])
        low, middle, high = np.quantile(x[:: len(x) // 512 + 1], (0.1, 0.5, 0.9))
        distance = x - middle
        index = (_BINS / 2 * distance / (max(high - low, 1e-3) + np.abs(distance)) + _BINS / 2 + 0.5).astype(
            np.intp
        )
        counts, first, second = (np.bincount(index, weights) for weights in (None, x, x * x))
        counts, first, second = (one[counts > 0] for one in (counts, first, second))
        means = first / counts
        sds = np.sqrt(np.maximum(second / counts - means**2, 0))
        return np.hstack([[counts / len(x) / 2, means + side * sds, sds] for side in (-1, 1)])


def skewness(standardised: np.ndarray, count: int) -> float:
    return float((standardised * standardised) @ standardised / max(count, 1))
