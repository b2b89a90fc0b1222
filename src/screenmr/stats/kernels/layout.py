"""The data of the inner loops: aligned matrices, sets of people as bits, and hard calls in buckets."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from screenmr.stats.clusters import Rows
from screenmr.stats.instrument import Genotypes

# The float64 values in a vector. Outcomes lie in (B / LANES, n, LANES) "panels", a vector for each person.
LANES = 8
# Variants in a group of buckets. With more, the buckets outgrow the processor's first cache.
GROUP = 4
MISSING_CALL = 3
# The influence functions are, in order: the screen's, the estimate's, that of the estimate's denominator, and
# that of the outlier-robust estimate. A fit has the first, the first three, or all, and needs these products.
PRODUCTS = ((0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2), (0, 3), (3, 3))


def products_of(functions: int) -> list[tuple[int, int]]:
    return [pair for pair in PRODUCTS if pair[1] < functions]


def aligned(*shape: int) -> np.ndarray:
    """Return an unfilled array that starts a cache line. Zeros follow, so a vector may start anywhere."""
    size = math.prod(shape)
    cells = np.empty(size + 2 * LANES)
    first = -cells.ctypes.data // 8 % LANES
    cells[first + size :] = 0
    return cells[first : first + size].reshape(shape)


def pack(rows: np.ndarray) -> np.ndarray:
    """Return (n,) booleans as a set: words of 64 bits."""
    octets = np.zeros(-(-len(rows) // 64) * 8, dtype=np.uint8)
    octets[: -(-len(rows) // 8)] = np.packbits(rows, bitorder="little")
    return octets.view("<u8")


def unpack(sets: np.ndarray, n: int) -> np.ndarray:
    return np.unpackbits(sets.view(np.uint8), axis=-1, count=n, bitorder="little").view(bool)


class Buckets:
    """Hard calls in groups of variants, with a bucket for each combination of a group's calls.

    A sum of g y then adds each y to one bucket for each group, and a weighted sum of variants reads one entry
    for each group: a quarter of the arithmetic of a product. `codes` (n, groups) are each person's buckets,
    counted from the group's first in `edges`. `values` (buckets, GROUP) are the dosages that they stand for,
    less each variant's usual call.
    """

    def __init__(self, variants: Sequence[Genotypes]) -> None:
        calls = [row.view(np.uint8) for one in variants for row in one.stored]
        means = np.concatenate([one.means for one in variants])
        self.k, groups = len(calls), -(-len(calls) // GROUP)
        codes, values = np.zeros((groups, len(calls[0])), dtype=np.uint8), []
        for group, code in enumerate(codes):
            levels = [np.zeros(1)] * GROUP
            for place, j in enumerate(range(group * GROUP, min((group + 1) * GROUP, self.k))):
                incomplete = calls[j].max() >= MISSING_CALL
                levels[place] = np.array([0, 1, 2, means[j]][: MISSING_CALL + incomplete]) - np.rint(means[j])
                code *= len(levels[place])
                code += np.minimum(calls[j], MISSING_CALL) if incomplete else calls[j]
            values.append(np.stack(np.meshgrid(*levels, indexing="ij"), axis=-1).reshape(-1, GROUP))
        self.codes, self.values = np.ascontiguousarray(codes.T), np.concatenate(values)
        self.edges = np.cumsum([0, *map(len, values)], dtype=np.int64)

    def at(self, rows: Rows) -> np.ndarray:
        """Return the variants' (rows, K) values."""
        buckets = self.codes[rows] + self.edges[:-1]
        return self.values.take(buckets, axis=0).reshape(len(buckets), buckets.shape[1] * GROUP)[:, : self.k]

    def tables(self, weights: np.ndarray) -> np.ndarray:
        """Return each bucket's (P, buckets, LANES) sum of its variants, under (P, K, LANES) weights."""
        tables = aligned(len(weights), len(self.values), LANES)
        for group, (first, last) in enumerate(pairwise(self.edges)):
            own = weights[:, group * GROUP : (group + 1) * GROUP]
            tables[:, first:last] = self.values[first:last, : own.shape[1]] @ own
        return tables


class Term(NamedTuple):
    """An influence function: factor * (the traits times `slopes`, plus y if `with_y`) - mean."""

    factor: int  # a position among the residuals
    with_y: bool
    slopes: np.ndarray  # (B, traits)
    mean: np.ndarray


class LinearInfluence(NamedTuple):
    """The influence functions of B linear pairs of one exposure, as recipes.

    The residuals are those of y, of the traits and of the instruments, in that order. Each is the first
    columns of `z` times its (B, columns) `coefficients`; y's adds the outcome, and the last instrument's may
    run on into the variants in `buckets`.
    """

    z: np.ndarray
    buckets: Buckets | None
    present: np.ndarray  # (n,) who has the exposure
    panels: np.ndarray
    flags: np.ndarray  # (B / LANES, n) bytes, with a bit for each outcome of a panel that a person has
    lanes: np.ndarray  # (B,) the pairs' outcomes among the panels' lanes
    coefficients: list[np.ndarray]
    terms: list[Term]

    @property
    def traits(self) -> int:
        return self.terms[0].slopes.shape[1]

    @property
    def instruments(self) -> int:
        return len(self.coefficients) - 1 - self.traits
