"""Linkage disequilibrium: group the variants that are correlated, so that the groups are independent."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

# Weaker correlations than this do no harm, however certain a large cohort makes them.
_MATERIAL = 0.05


class Linkage(NamedTuple):
    """K variants among the n people who have an exposure, once the covariates are removed."""

    gram: np.ndarray  # (K, K) sums of their products
    blocks: np.ndarray  # (K,) numbers from 0. Variants in different blocks are taken to be independent
    n: int

    @staticmethod
    def of(gram: np.ndarray, n: int) -> "Linkage":
        return Linkage(gram, ld_blocks(gram, n), n)

    @property
    def n_blocks(self) -> int:
        return int(self.blocks.max(initial=-1)) + 1

    @property
    def correlated(self) -> bool:
        return self.n_blocks < len(self.blocks)

    def correlations(self) -> np.ndarray:
        """Return the (K, K) correlations, 0 for a variant that does not vary."""
        scale = np.sqrt(np.where(self.gram.diagonal() > 0, self.gram.diagonal(), np.inf))
        return self.gram / scale / scale[:, None]

    def within_blocks(self) -> np.ndarray:
        """Return the correlations of variants that share a block, and zero for those that do not."""
        return self.correlations() * (self.blocks == self.blocks[:, None])

    def take(self, index: np.ndarray) -> "Linkage":
        """Return the linkage of the variants at these increasing positions, which keep their blocks."""
        if len(index) == len(self.blocks):
            return self
        blocks = np.unique(self.blocks[index], return_inverse=True)[1]
        return Linkage(self.gram[np.ix_(index, index)], blocks, self.n)


def ld_blocks(gram: np.ndarray, n: int) -> np.ndarray:
    """Return (K,) block numbers from 0, given the (K, K) products of residual genotypes over n samples.

    Two variants share a block if a chain of material correlations, each beyond chance, links them.
    """
    k = len(gram)
    scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
    chance = -NormalDist().inv_cdf(0.01 / max(k * (k - 1), 1)) / np.sqrt(max(n, 1))
    linked = np.abs(gram / scale / scale[:, None]) > max(_MATERIAL, chance)
    labels = np.arange(k)
    while (lowest := np.where(linked, labels, labels[:, None]).min(axis=1, initial=k)).sum() < labels.sum():
        labels = lowest[lowest]
    return np.unique(labels, return_inverse=True)[1]


def block_sums(values: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Sum (B, K, ...) values within the (K,) blocks, giving (B, blocks, ...)."""
    order = np.argsort(blocks, kind="stable")
    return np.add.reduceat(values[:, order], np.flatnonzero(np.diff(blocks[order], prepend=-1)), axis=1)
