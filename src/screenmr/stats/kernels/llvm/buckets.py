"""Sums over hard calls, by adding each person's values to one bucket for each group of variants."""

from contextlib import ExitStack
from functools import cache, partial

import numpy as np

from screenmr.stats.kernels.layout import GROUP, LANES, MISSING_CALL, Buckets, aligned
from screenmr.stats.kernels.llvm.builder import BYTE, INTEGER, Compiled, Routine, Value
from screenmr.stats.kernels.llvm.products import AHEAD, layout_of, list_rows, width_of

# Places for a group in the table that is being filled. Those past its buckets spread groups over the cache.
_PLACES = (MISSING_CALL + 1) ** GROUP + 17
# Groups added in straight-line code, whose places are then constants.
_UNROLLED = 16


def bucket_products(sets: np.ndarray, buckets: Buckets, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    (n, groups), layout = buckets.codes.shape, layout_of(right)
    sums = np.empty((len(sets), 2, groups * GROUP, layout.vectors * LANES))
    together = min(layout.vectors, 2)
    table, listed = aligned(groups, _PLACES, together, LANES), np.zeros(n + AHEAD, dtype=np.int64)
    table[:] = 0
    powers = np.stack([buckets.values, buckets.values**2])
    arrays = [np.ascontiguousarray(sets), buckets.codes, right, powers, buckets.edges, sums, table, listed]
    _routine(together)(arrays, [*sets.shape, groups, buckets.values.size, *layout])
    return sums[:, 0, : buckets.k, : width_of(right)], sums[:, 1, : buckets.k, : width_of(right)]


@cache
def _routine(together: int) -> Compiled:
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
                own = f.at(powers, (power, power_cells), (f.sum(first, bucket), GROUP))
                value = f.vector(places, (bucket, cells))
                return [f.fused(f.repeated(f.scalar(own, j)), value, totals[j]) for j in range(GROUP)]

            variant = f.sum((f.sum((f.sum((one, 2), power), groups), group), GROUP))
            for j, total in enumerate(f.loop(buckets, add, [f.zeros()] * GROUP)):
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
