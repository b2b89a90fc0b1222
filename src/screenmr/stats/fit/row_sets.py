"""Sets of samples as bits, and sums of products over each of many sets without copying any row."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from screenmr.stats.fit.simd import INTEGER, LANES, TRUE, Routine, Value

# Columns multiplied into one vector at a time: ten running sums fill the processor's two FMA pipelines.
_TILE = 5
# Words of 64 rows that all the sets visit before any moves on, so that those rows stay in the cache.
_SPARSE_WORDS, _DENSE_WORDS = 16, 4


def pack(rows: np.ndarray) -> np.ndarray:
    """Return (n,) booleans as words of 64 bits."""
    octets = np.zeros(-(-len(rows) // 64) * 8, dtype=np.uint8)
    octets[: -(-len(rows) // 8)] = np.packbits(rows, bitorder="little")
    return octets.view("<u8")


def unpack(sets: np.ndarray, n: int) -> np.ndarray:
    return np.unpackbits(sets.view(np.uint8), axis=-1, count=n, bitorder="little").view(bool)


def sizes(sets: np.ndarray) -> np.ndarray:
    """Return the number of rows in each of (S, words) sets."""
    return np.array([int.from_bytes(one.tobytes()).bit_count() for one in sets], dtype=np.int64)


def column_products(sets: np.ndarray, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return left'right (S, p, q) and the squares of right (S, q) over each of (S, words) sets of rows.

    Both are runs of columns of matrices made by `with_slack`.
    """
    q = right.shape[1]
    sums = _sums(sets, left, right, (-(-q // LANES), LANES, right.strides[0] // 8), _SPARSE_WORDS)
    return sums[:, : left.shape[1], :q], sums[:, -1, :q]


def panel_products(rows: np.ndarray, left: np.ndarray, panels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return y'left (B, p) and the squares of y (B,) over one set, for y in (B / LANES, n, LANES) panels."""
    sums = _sums(rows[None], left, panels, (len(panels), panels[0].size, LANES), _DENSE_WORDS)[0]
    return sums[: left.shape[1]].T, sums[-1]


def _sums(
    sets: np.ndarray, left: np.ndarray, right: np.ndarray, layout: tuple[int, int, int], words: int
) -> np.ndarray:
    """`layout` is the number of vectors in a row of `right`, and the cells between vectors and between rows."""
    # The last place of the last tile holds the squares.
    tiles = left.shape[1] // _TILE + 1
    sums = np.zeros((len(sets), tiles * _TILE, layout[0] * LANES))
    arrays = [np.ascontiguousarray(sets), left, right, sums, np.empty(64 * words, dtype=np.int64)]
    _routine()(arrays, [*sets.shape, words, tiles, left.strides[0] // 8, *layout])
    return sums


@cache
def _routine() -> Callable[[Sequence[np.ndarray], Sequence[int]], None]:
    f = Routine(arrays=5, integers=8)
    sets, left, right, sums, listed = f.arrays
    count, words, step, tiles, left_row, vectors, right_vector, right_row = f.integers
    emit, width = f.emit, f.sum((vectors, LANES))

    def list_rows(one: Value, first: Value) -> Value:
        def word(w: Value, found: Value) -> list[Value]:
            def bit(bits: Value, found: Value) -> list[Value]:
                row = f.sum((w, 64), emit.cttz(bits, TRUE))
                f.store(row, listed, found)
                return [emit.and_(bits, f.sum(bits, -1)), f.sum(found, 1)]

            bits = f.scalar(sets, (one, words), w, kind=INTEGER)
            return f.repeat(lambda bits, _: emit.icmp_unsigned("!=", bits, INTEGER(0)), bit, [bits, found])[
                1:
            ]

        return f.loop((first, f.least(f.sum(first, step), words), 1), word, [0])[0]

    def add_tile(one: Value, found: Value, vector: Value, tile: Value, *, last: bool) -> None:
        columns, values = f.at(left, (tile, _TILE)), f.at(right, (vector, right_vector))

        def add_row(i: Value, *running: Value) -> list[Value]:
            row = f.scalar(listed, i, kind=INTEGER)
            value, cells = f.vector(values, (row, right_row)), f.at(columns, (row, left_row))
            factors = [f.repeated(f.scalar(cells, j)) for j in range(_TILE - last)] + [value] * last
            return [f.fused(factor, value, total) for factor, total in zip(factors, running, strict=True)]

        place = f.at(sums, (f.sum((one, tiles), tile), f.sum((width, _TILE))), (vector, LANES))
        for j, total in enumerate(f.loop((0, found, 1), add_row, [f.zeros()] * _TILE)):
            f.store(emit.fadd(total, f.vector(place, (width, j))), place, (width, j))

    def add_set(one: Value, first: Value) -> None:
        found, last = list_rows(one, first), f.sum(tiles, -1)

        def add_vector(vector: Value) -> None:
            f.loop((0, last, 1), lambda tile: add_tile(one, found, vector, tile, last=False))
            add_tile(one, found, vector, last, last=True)

        with emit.if_then(emit.icmp_signed(">", found, INTEGER(0))):
            f.loop((0, vectors, 1), add_vector)

    f.loop((0, words, step), lambda first: f.loop((0, count, 1), lambda one: add_set(one, first)))
    return f.compile()
