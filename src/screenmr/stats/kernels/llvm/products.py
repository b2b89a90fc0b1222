"""Sums of products over each of many sets of people, without copying any row."""

from functools import cache
from typing import NamedTuple

import numpy as np

from screenmr.stats.kernels.layout import LANES
from screenmr.stats.kernels.llvm.builder import INTEGER, TRUE, Compiled, Routine, Value

# Columns multiplied into one vector at a time: ten running sums fill the processor's two FMA pipelines.
_TILE = 5
# Rows are requested from memory this far ahead of their use.
AHEAD = 32
# Bytes of rows that all the sets visit before any moves on, so that those rows stay in the cache.
_CACHED = 2**18


class Layout(NamedTuple):
    """How a matrix's columns lie in vectors: their number, and the cells between vectors and between rows."""

    vectors: int
    between_vectors: int
    between_rows: int


def layout_of(matrix: np.ndarray) -> Layout:
    """Describe a run of columns of an `aligned` matrix, or (vectors, n, LANES) panels."""
    if matrix.ndim == 3:
        return Layout(len(matrix), matrix[0].size, LANES)
    return Layout(-(-matrix.shape[1] // LANES), LANES, matrix.strides[0] // 8)


def width_of(matrix: np.ndarray) -> int:
    return matrix.shape[-1] * (len(matrix) if matrix.ndim == 3 else 1)


def sizes(sets: np.ndarray) -> np.ndarray:
    counts = np.empty(len(sets), dtype=np.int64)
    _counter()([np.ascontiguousarray(sets), counts], sets.shape)
    return counts


@cache
def _counter() -> Compiled:
    """NumPy 1 cannot count bits, and unpacking them is far slower than this."""
    f = Routine(arrays=2, integers=2)
    (sets, counts), (count, words) = f.arrays, f.integers

    def count_set(one: Value) -> None:
        def add(word: Value, total: Value) -> list[Value]:
            return [f.sum(total, f.emit.ctpop(f.scalar(sets, (one, words), word, kind=INTEGER)))]

        f.store(f.loop((0, words, 1), add, [0])[0], counts, one)

    f.loop((0, count, 1), count_set)
    return f.compile()


def list_rows(f: Routine, one: Value, first: Value, last: Value, listed: Value) -> Value:
    """Emit code that writes the rows in a range of a set's words to `listed`, and return their number."""

    def word(w: Value, found: Value) -> list[Value]:
        def bit(bits: Value, found: Value) -> list[Value]:
            f.store(f.sum((w, 64), f.emit.cttz(bits, TRUE)), listed, found)
            return [f.emit.and_(bits, f.sum(bits, -1)), f.sum(found, 1)]

        state = [f.scalar(one, w, kind=INTEGER), found]
        return f.repeat(lambda bits, _: f.emit.icmp_unsigned("!=", bits, INTEGER(0)), bit, state)[1:]

    return f.loop((first, last, 1), word, [0])[0]


def set_products(sets: np.ndarray, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    layout, words = layout_of(right), max(_CACHED // 64 // max(left.strides[0], 64), 1)
    # The last place of the last tile holds the squares.
    tiles = left.shape[1] // _TILE + 1
    sums = np.zeros((len(sets), tiles * _TILE, layout.vectors * LANES))
    arrays = [np.ascontiguousarray(sets), left, right, sums, np.zeros(64 * words + AHEAD, dtype=np.int64)]
    _routine()(arrays, [*sets.shape, words, tiles, left.strides[0] // 8, *layout])
    return sums[:, : left.shape[1], : width_of(right)], sums[:, -1, : width_of(right)]


@cache
def _routine() -> Compiled:
    f = Routine(arrays=5, integers=8)
    sets, left, right, sums, listed = f.arrays
    count, words, step, tiles, left_row, vectors, right_vector, right_row = f.integers
    emit, width = f.emit, f.sum((vectors, LANES))

    def add_tile(one: Value, found: Value, vector: Value, tile: Value, *, last: bool) -> None:
        columns, values = f.at(left, (tile, _TILE)), f.at(right, (vector, right_vector))

        def add_row(i: Value, *running: Value) -> list[Value]:
            row, later = (f.scalar(listed, i, ahead, kind=INTEGER) for ahead in (0, AHEAD))
            if last:
                f.prefetch(f.at(values, (later, right_row)))
            value, cells = f.vector(values, (row, right_row)), f.at(columns, (row, left_row))
            factors = [f.repeated(f.scalar(cells, j)) for j in range(_TILE - last)] + [value] * last
            return [f.fused(factor, value, total) for factor, total in zip(factors, running, strict=True)]

        place = f.at(sums, (f.sum((one, tiles), tile), f.sum((width, _TILE))), (vector, LANES))
        for j, total in enumerate(f.loop((0, found, 1), add_row, [f.zeros()] * _TILE)):
            f.store(emit.fadd(total, f.vector(place, (width, j))), place, (width, j))

    def add_set(one: Value, first: Value) -> None:
        own, last = f.at(sets, (one, words), kind=INTEGER), f.sum(tiles, -1)
        found = list_rows(f, own, first, f.least(f.sum(first, step), words), listed)

        def add_vector(vector: Value) -> None:
            add_tile(one, found, vector, last, last=True)
            f.loop((0, last, 1), lambda tile: add_tile(one, found, vector, tile, last=False))

        with emit.if_then(emit.icmp_signed(">", found, INTEGER(0))):
            f.loop((0, vectors, 1), add_vector)

    f.loop((0, words, step), lambda first: f.loop((0, count, 1), lambda one: add_set(one, first)))
    return f.compile()
