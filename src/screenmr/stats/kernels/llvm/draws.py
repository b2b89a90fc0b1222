"""The loops of the bootstrap. A vector holds one variant's values in several draws."""

from functools import cache

import numpy as np

from screenmr.stats.kernels.layout import LANES, aligned
from screenmr.stats.kernels.llvm.builder import INTEGER, REAL, Compiled, Routine, Value


def column_centres(values: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    (count, width), network = values.shape, _network(len(values))
    assert width % LANES == 0 and count > 1
    found, scratch = np.empty((2, width)), aligned(count, 2, LANES)
    arrays = [np.ascontiguousarray(values), np.ascontiguousarray(shares), network, scratch, found]
    _centres()(arrays, [count, width, len(network), (count - 1) // 2, count // 2])
    return found[0], found[1]


def column_masses(places: np.ndarray, weights: np.ndarray, bins: int) -> np.ndarray:
    assert places.shape[1] % LANES == 0
    masses = np.zeros((places.shape[1], bins))
    _masses()([np.ascontiguousarray(places), np.ascontiguousarray(weights), masses], [*places.shape, bins])
    return masses


@cache
def _network(count: int) -> np.ndarray:
    """Return the (m, 2) exchanges that sort any values: Knuth's algorithm 5.2.2M, after Batcher."""
    pairs, top = [], 1 << (count - 1).bit_length() - 1
    for p in (top >> shift for shift in range(top.bit_length())):
        q, r, d = top, 0, p
        while d:
            pairs += [(i, i + d) for i in range(count - d) if i & p == r]
            q, r, d = q >> 1, p, q - p
    return np.array(pairs, dtype=np.int64)


@cache
def _centres() -> Compiled:
    """`scratch` has each variant's value and then its share, for the draws that are being sorted."""
    f = Routine(arrays=5, integers=5)
    (values, shares, network, scratch, found), (count, width, exchanges, *middle) = f.arrays, f.integers
    emit, half = f.emit, f.repeated(REAL(0.5))

    def held(i: Value, part: int = 0) -> Value:
        return f.vector(scratch, (i, 2 * LANES), part * LANES)

    def below(left: Value, right: Value) -> Value:
        return emit.fcmp_ordered("<", left, right)

    def exchange(step: Value) -> None:
        i, j = (f.scalar(network, (step, 2), side, kind=INTEGER) for side in (0, 1))
        swap = below(held(j), held(i))
        for part, (first, second) in enumerate([(held(i, part), held(j, part)) for part in (0, 1)]):
            f.store(emit.select(swap, second, first), scratch, (i, 2 * LANES), part * LANES)
            f.store(emit.select(swap, first, second), scratch, (j, 2 * LANES), part * LANES)

    def advance(i: Value, place: Value, median: Value) -> list[Value]:
        """Interpolate between this value and the one before, if the weight's half lies beyond that one."""
        last = f.sum(i, -1)
        step = emit.fmul(emit.fadd(held(last, 1), held(i, 1)), half)
        share = emit.fdiv(emit.fsub(half, place), step)
        between = f.fused(share, emit.fsub(held(i), held(last)), held(last))
        place, short = emit.fadd(place, step), below(place, half)
        return [place, emit.select(short, emit.select(below(place, half), held(i), between), median)]

    def reach(centre: Value, length: Value) -> Value:
        """The length + 1 values nearest the centre are neighbours: find the run that reaches least far."""

        def shorter(i: Value, least: Value) -> list[Value]:
            down, up = emit.fsub(centre, held(i)), emit.fsub(held(f.sum(i, length)), centre)
            far = emit.select(below(down, up), up, down)
            return [emit.select(below(far, least), far, least)]

        return f.loop((0, emit.sub(count, length), 1), shorter, [f.repeated(REAL(np.inf))])[0]

    def summarise(first: Value) -> None:
        def load(i: Value) -> None:
            f.store(f.vector(values, (i, width), first), scratch, (i, 2 * LANES))
            f.store(f.repeated(f.scalar(shares, i)), scratch, (i, 2 * LANES), LANES)

        f.loop((0, count, 1), load)
        f.loop((0, exchanges, 1), exchange)
        f.store(f.loop((1, count, 1), advance, [emit.fmul(held(0, 1), half), held(0)])[1], found, first)
        centre = emit.fmul(emit.fadd(*map(held, middle)), half)
        f.store(emit.fmul(emit.fadd(*(reach(centre, one) for one in middle)), half), found, width, first)

    f.loop((0, width, LANES), summarise)
    return f.compile()


@cache
def _masses() -> Compiled:
    f = Routine(arrays=3, integers=3)
    (places, weights, masses), (count, width, bins), emit = f.arrays, f.integers, f.emit
    last = emit.fsub(emit.sitofp(bins, REAL), REAL(1.001))

    def add(first: Value, i: Value) -> None:
        weight = f.scalar(weights, i)
        for column in (f.sum(first, lane) for lane in range(LANES)):
            place = f.scalar(places, (i, width), column)
            # A NaN fails the first comparison too, so that no bin lies outside the array.
            place = emit.select(emit.fcmp_ordered(">", place, REAL(0)), place, REAL(0))
            place = emit.select(emit.fcmp_ordered("<", place, last), place, last)
            lower = emit.fptosi(place, INTEGER)
            upper = emit.fmul(emit.fsub(place, emit.sitofp(lower, REAL)), weight)
            for side, part in enumerate((emit.fsub(weight, upper), upper)):
                cell = f.at(masses, (column, bins), lower, side)
                f.store(emit.fadd(f.scalar(cell), part), cell)

    f.loop((0, width, LANES), lambda first: f.loop((0, count, 1), lambda i: add(first, i)))
    return f.compile()
