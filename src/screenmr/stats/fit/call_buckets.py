"""Sums over genotypes that are whole calls, by look-up.

A few variants together take few values. So a sum of g y adds each y to one bucket for each group of variants,
and a weighted sum of variants reads one entry for each group: a quarter of the arithmetic of a product.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import cache, partial
from itertools import pairwise

import numpy as np

from screenmr.stats.fit.imputed import Imputed
from screenmr.stats.fit.row_sets import AHEAD, layout_of, list_rows
from screenmr.stats.fit.simd import BYTE, INTEGER, LANES, Routine, Value, aligned

# Variants in a group. With more, the buckets outgrow the processor's first cache.
_GROUP = 4
_MISSING = 3
_CHUNK_ROWS = 512
# Places for a group in the table that is being filled. Those past its buckets spread groups over the cache.
_PLACES = (_MISSING + 1) ** _GROUP + 17
# Groups added in straight-line code, whose places are then constants.
_UNROLLED = 16


class Buckets:
    """Variants in groups, with a bucket for each combination of a group's calls.

    `codes` (n, groups) are each sample's buckets, counted from the group's first in `edges`. `values`
    (buckets, _GROUP) are the dosages that they stand for, less each variant's usual call.
    """

    def __init__(self, variants: Sequence[Imputed]) -> None:
        calls = [row.view(np.uint8) for one in variants for row in one.stored]
        means = np.concatenate([one.means for one in variants])
        self.k, groups = len(calls), -(-len(calls) // _GROUP)
        codes, values = np.zeros((groups, len(calls[0])), dtype=np.uint8), []
        for group, code in enumerate(codes):
            levels = [np.zeros(1)] * _GROUP
            for place, j in enumerate(range(group * _GROUP, min((group + 1) * _GROUP, self.k))):
                incomplete = calls[j].max() >= _MISSING
                levels[place] = np.array([0, 1, 2, means[j]][: _MISSING + incomplete]) - np.rint(means[j])
                code *= len(levels[place])
                code += np.minimum(calls[j], _MISSING) if incomplete else calls[j]
            values.append(np.stack(np.meshgrid(*levels, indexing="ij"), axis=-1).reshape(-1, _GROUP))
        self.codes, self.values = np.ascontiguousarray(codes.T), np.concatenate(values)
        self.edges = np.cumsum([0, *map(len, values)], dtype=np.int64)

    def chunks(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the variants' values in these rows, (some rows, K) at a time."""
        for start in range(0, len(rows), _CHUNK_ROWS):
            buckets = self.codes.take(rows[start : start + _CHUNK_ROWS], axis=0) + self.edges[:-1]
            yield self.values.take(buckets, axis=0).reshape(len(buckets), -1)[:, : self.k]

    def products(self, sets: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (S, K, columns) sums of g, and of g^2, times `right` over each of (S, words) sets."""
        (n, groups), layout = self.codes.shape, layout_of(right)
        sums = np.empty((len(sets), 2, groups * _GROUP, layout.vectors * LANES))
        together = min(layout.vectors, 2)
        table, listed = aligned(groups, _PLACES, together, LANES), np.zeros(n + AHEAD, dtype=np.int64)
        table[:] = 0
        powers = np.stack([self.values, self.values**2])
        arrays = [np.ascontiguousarray(sets), self.codes, right, powers, self.edges, sums, table, listed]
        _routine(together)(arrays, [*sets.shape, groups, self.values.size, *layout])
        return sums[:, 0, : self.k], sums[:, 1, : self.k]

    def tables(self, weights: np.ndarray) -> np.ndarray:
        """Return each bucket's (P, buckets, LANES) sum of its variants, under (P, K, LANES) weights."""
        tables = aligned(len(weights), len(self.values), LANES)
        for group, (first, last) in enumerate(pairwise(self.edges)):
            own = weights[:, group * _GROUP : (group + 1) * _GROUP]
            tables[:, first:last] = self.values[first:last, : own.shape[1]] @ own
        return tables


@cache
def _routine(together: int) -> Callable[[Sequence[np.ndarray], Sequence[int]], None]:
    """A bucket holds `together` vectors, which share the cost of finding it."""
    f = Routine(arrays=8, integers=7)
    sets, codes, right, powers, edges, sums, table, listed = f.arrays
    count, words, groups, power_cells, vectors, right_vector, right_row = f.integers
    emit, width, cells = f.emit, f.sum((vectors, LANES)), together * LANES

    def fill_buckets(found: Value, chosen: list[Value], first: Value) -> None:
        columns = [f.at(right, (vector, right_vector)) for vector in chosen]
        places, left = f.at(table, (first, _PLACES * cells)), emit.sub(groups, first)

        def add_row(i: Value) -> None:
            row, later = (f.scalar(listed, i, ahead, kind=INTEGER) for ahead in (0, AHEAD))
            for column, lane in [*((column, 0) for column in columns), (columns[-1], LANES - 1)]:
                f.prefetch(f.at(column, (later, right_row), lane))
            f.prefetch(f.at(codes, (later, groups), first, kind=BYTE))
            values = [f.vector(column, (row, right_row)) for column in columns]
            own = f.at(codes, (row, groups), first, kind=BYTE)
            with ExitStack() as nested:
                for group in range(_UNROLLED):
                    nested.enter_context(emit.if_then(emit.icmp_signed(">", left, INTEGER(group))))
                    bucket = f.at(f.at(places, (f.byte(own, group), cells)), group * _PLACES * cells)
                    for j, value in enumerate(values):
                        f.store(emit.fadd(f.vector(bucket, j * LANES), value), bucket, j * LANES)

        f.loop((0, found, 1), add_row)

    def empty_buckets(one: Value, vector: Value, half: int, group: Value) -> None:
        first = f.scalar(edges, group, kind=INTEGER)
        buckets = (0, emit.sub(f.scalar(edges, group, 1, kind=INTEGER), first), 1)
        places = f.at(table, (group, _PLACES * cells), half * LANES)

        def weigh(power: Value) -> None:
            def add(bucket: Value, *totals: Value) -> list[Value]:
                own = f.at(powers, (power, power_cells), (f.sum(first, bucket), _GROUP))
                value = f.vector(places, (bucket, cells))
                return [f.fused(f.repeated(f.scalar(own, j)), value, totals[j]) for j in range(_GROUP)]

            variant = f.sum((f.sum((f.sum((one, 2), power), groups), group), _GROUP))
            for j, total in enumerate(f.loop(buckets, add, [f.zeros()] * _GROUP)):
                f.store(total, sums, (f.sum(variant, j), width), (vector, LANES))

        f.loop((0, 2, 1), weigh)
        f.loop(buckets, lambda bucket: f.store(f.zeros(), places, (bucket, cells)))

    def add_set(one: Value) -> None:
        found = list_rows(f, f.at(sets, (one, words), kind=INTEGER), 0, words, listed)

        def add_vectors(vector: Value) -> None:
            # An odd last vector is summed twice.
            chosen = [f.least(f.sum(vector, j), f.sum(vectors, -1)) for j in range(together)]
            f.loop((0, groups, _UNROLLED), partial(fill_buckets, found, chosen))
            for half, own in enumerate(chosen):
                f.loop((0, groups, 1), partial(empty_buckets, one, own, half))

        f.loop((0, vectors, together), add_vectors)

    f.loop((0, count, 1), add_set)
    return f.compile()
