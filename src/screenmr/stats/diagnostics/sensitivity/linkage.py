"""Decide which variants count as correlated, for the estimators that take them to be independent."""

import numpy as np

from screenmr.stats.ld import Linkage, ld_blocks

# Faint correlations that all pull one way are ignored until they add this share to IVW's variance.
_TOLERATED = 0.1


def convincing(linkage: Linkage) -> Linkage:
    """Return the linkage, or none if it would not show in half as many people.

    Blocks link a pair of variants by chance in 1 exposure of 100, which should not change its methods.
    """
    halved = linkage._replace(blocks=ld_blocks(linkage.gram, linkage.n // 2))
    return Linkage.of(linkage.gram, linkage.n) if halved.correlated else halved


def add_up(linkage: Linkage, strength: np.ndarray) -> np.ndarray:
    """Return where faint correlations add up, for B pairs whose variants have these (B, K) first-stage z.

    Each may be too faint to make a block, as with unadjusted ancestry. Nothing is then independent.
    """
    # By chance alone the ratio of the two variances is within a few sqrt(2 / n) of 1 + K / n, or lower.
    limit = 1 + _TOLERATED + 5 * np.sqrt(2 / linkage.n) + len(linkage.blocks) / linkage.n
    whole, within = (
        (strength @ r * strength).sum(axis=1) for r in (linkage.correlations(), linkage.within_blocks())
    )
    return whole > limit * within


def leads(linkage: Linkage, strength: np.ndarray) -> np.ndarray:
    """Return the increasing positions of each block's strongest variant."""
    order = np.argsort(-strength, kind="stable")
    return np.sort(order[np.unique(linkage.blocks[order], return_index=True)[1]])
