"""Allow for correlation between variants in the estimators that take them to be independent.

The errors of two variants' effects on a trait correlate as their genotypes do.
"""

from typing import NamedTuple

import numpy as np

from screenmr.stats.ld import ld_blocks

# Faint correlations that all pull one way are ignored until they add this share to IVW's variance.
_TOLERATED = 0.1


class Linkage(NamedTuple):
    """The (K, K) correlation of residual genotypes, and (K,) numbers of blocks that are independent."""

    correlation: np.ndarray
    blocks: np.ndarray

    @property
    def n_blocks(self) -> int:
        return len(set(self.blocks.tolist()))

    @property
    def correlated(self) -> bool:
        return self.n_blocks < len(self.blocks)

    def take(self, index: np.ndarray) -> "Linkage":
        """Return the linkage of the variants at these increasing positions."""
        if len(index) == len(self.blocks):
            return self
        return Linkage(self.correlation[np.ix_(index, index)], self.blocks[index])

    def for_effects(self, strength: np.ndarray, *, n: int) -> "Linkage":
        """Return the linkage that matters to variants with these (K,) first-stage z.

        Many correlations, each too faint to make a block, can add up: unadjusted ancestry does that. Nothing
        is then independent, and all the variants are one block.
        """
        # By chance alone the ratio of the two variances is within a few sqrt(2 / n) of 1 + K / n, or lower.
        limit = 1 + _TOLERATED + 5 * np.sqrt(2 / n) + len(strength) / n
        within = strength @ (self.within() @ strength if self.correlated else strength)
        if strength @ self.correlation @ strength > limit * within:
            return Linkage(self.correlation, np.zeros_like(self.blocks))
        return self

    def leads(self, strength: np.ndarray) -> np.ndarray:
        """Return the increasing positions of each block's strongest variant."""
        order = np.argsort(-strength, kind="stable")
        return np.sort(order[np.unique(self.blocks[order], return_index=True)[1]])

    def scatter(self, x: np.ndarray, y: np.ndarray) -> tuple[float, int]:
        """Return Cochran's Q between the blocks, and its degrees of freedom.

        x and y are the effects over the error of y. A block is one instrument: its variants weighted by x.
        """
        if self.correlated:
            labels = np.unique(self.blocks, return_inverse=True)[1]
            sd = np.sqrt(np.bincount(labels, x * (self.within() @ x)))
            x, y = np.bincount(labels, x * x) / sd, np.bincount(labels, x * y) / sd
        left = y - x * (x @ y) / (x @ x)
        return float(left @ left), len(x) - 1

    def within(self) -> np.ndarray:
        """Return the correlation, with zeros between blocks."""
        return self.correlation * (self.blocks[:, None] == self.blocks)


def find_linkage(gram: np.ndarray, *, n: int) -> Linkage:
    """Return the linkage of variants with (K, K) products of residual genotypes over n samples."""
    sd = np.sqrt(np.diag(gram))
    correlation = gram / sd / sd[:, None]
    # ld_blocks links a pair of variants by chance in 1 exposure of 100. The methods change only on evidence
    # that would convince with half the samples.
    blocks = ld_blocks(gram, n // 2)
    return Linkage(correlation, blocks if len(set(blocks.tolist())) == len(blocks) else ld_blocks(gram, n))
