"""Take the columns of plain decimal numbers out of a block of text, with a compiled loop.

Parsing is most of the time of reading a cohort, and polars takes five times as long as this to give 220 such
columns as one array. The loop knows only digits, a minus, a point and an exponent, and leaves to polars every
column in which it meets anything else.
"""

from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np
import polars as pl

from screenmr.io.tables.block import Block
from screenmr.stats.fit.simd import BYTE, INTEGER, REAL, Routine, Value

TEXT, UNWANTED = -1, -2
# A whole number of up to 53 bits and a power of ten up to 1e22 are exact, so their product or quotient is the
# correctly rounded value, as polars gives it (Clinger 1990).
MAX_MANTISSA, MAX_DIGITS, MAX_POWER = 2**53, 18, 22
POWERS = np.array([float(10**power) for power in range(MAX_POWER + 1)])
SPELLINGS = 3  # of a missing value, beside the empty cell; each fits in a word of eight bytes
MAX_THREADS = 4


def split_off(
    block: Block, plain: Sequence[int], texts: Sequence[int], missing: Collection[str]
) -> tuple[np.ndarray, list[int], Block]:
    """Return (plain, rows) numbers, the columns among them that were not plain, and a block of the `texts`.

    Columns are given by position, and `texts`, of which there is at least one, in order.
    """
    rows, body = len(block.lines), np.frombuffer(block.body, np.uint8)
    slots = np.full(len(block.positions), UNWANTED)
    slots[list(plain)], slots[list(texts)] = np.arange(len(plain)), TEXT
    short = [word.encode() for word in sorted(missing) if len(word.encode()) <= 8][:SPELLINGS]
    words = np.array([int.from_bytes(word) for word in short] + [0] * SPELLINGS, np.uint64)
    numbers, parse = np.empty((len(plain), rows)), _compiled()

    def read(first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
        own = (
            body if block.ends is None else body[block.ends[first - 1] if first else 0 : block.ends[last - 1]]
        )
        rest, length = np.empty(len(own) + 1, np.uint8), np.zeros(1, np.int64)
        odd = np.zeros(len(plain), np.int64)
        arrays = [own, slots, words, POWERS, numbers[:, first:], odd, rest, length]
        parse(arrays, [last - first, rows, len(slots), ord(block.separator)])
        return odd, rest[: length[0]]

    threads = 1 if block.ends is None else min(pl.thread_pool_size(), MAX_THREADS, rows)
    edges = [rows * i // threads for i in range(threads + 1)]
    with ThreadPoolExecutor(threads) as pool:
        odds, rests = zip(*pool.map(read, edges, edges[1:]), strict=True)
    narrow = Block(np.concatenate(rests).data, block.lines, block.separator, texts)
    return numbers, [plain[i] for i in np.flatnonzero(np.any(odds, axis=0))], narrow


@cache
def _compiled() -> Callable[[Sequence[np.ndarray], Sequence[int]], None]:
    """It checks no bounds: `clean_records` has paired each record's quotes and counted its fields."""
    code = Routine(arrays=8, integers=4)
    emit, (body, slots, words, powers, numbers, odd, rest, length) = code.emit, code.arrays
    rows, stride, width, separator = code.integers

    byte = partial(code.byte, body)

    def holds(left: Value, sign: str, right: Value) -> Value:
        return emit.icmp_unsigned(sign, left, code.sum(right))

    def one_if(condition: Value) -> Value:
        return emit.zext(condition, INTEGER)

    def either(
        condition: Value, then: Callable[[], list[Value]], otherwise: Callable[[], list[Value]]
    ) -> list[Value]:
        arms = []
        with emit.if_else(condition, likely=True) as branches:
            for branch, arm in zip(branches, (then, otherwise), strict=True):
                with branch:
                    arms.append((arm(), emit.block))
        merged = [emit.phi(value.type) for value in arms[0][0]]
        for values, source in arms:
            for phi, value in zip(merged, values, strict=True):
                phi.add_incoming(value, source)
        return merged

    def ends_cell(at: Value) -> Value:
        return emit.or_(holds(byte(at), "==", separator), holds(byte(at), "==", ord("\n")))

    def digits(at: Value, total: Value) -> list[Value]:
        """Return the place after a run of digits, and `total` with them appended."""
        return code.repeat(
            lambda i, _: holds(code.sum(byte(i), -ord("0")), "<", 10),
            lambda i, own: [code.sum(i, 1), code.sum((own, 10), byte(i), -ord("0"))],
            [at, total],
        )

    def copy(at: Value, out: Value) -> list[Value]:
        """Copy a cell to `rest`. Return its end in both, and its last eight bytes."""

        def inside(i: Value, _out: Value, _word: Value, quotes: Value) -> Value:
            return emit.or_(emit.not_(ends_cell(i)), holds(quotes, "==", 1))

        def step(i: Value, j: Value, word: Value, quotes: Value) -> list[Value]:
            own = byte(i)
            emit.store(emit.trunc(own, BYTE), code.at(rest, j, kind=BYTE))
            quote = one_if(holds(own, "==", ord('"')))
            return [code.sum(i, 1), code.sum(j, 1), code.sum((word, 256), own), emit.xor(quotes, quote)]

        return code.repeat(inside, step, [at, out, 0, 0])[:3]

    def number(start: Value, out: Value, slot: Value) -> list[Value]:
        """Return a cell's end and its value."""
        minus = holds(byte(start), "==", ord("-"))
        first = code.sum(start, one_if(minus))
        point, whole = digits(first, 0)
        fraction = code.sum(point, one_if(holds(byte(point), "==", ord("."))))
        end, mantissa = digits(fraction, whole)
        places = emit.sub(end, fraction)
        count = code.sum(emit.sub(point, first), places)
        exact = emit.and_(holds(code.sum(count, -1), "<", MAX_DIGITS), holds(mantissa, "<=", MAX_MANTISSA))
        # Multiplying by a sign takes no branch, which would be mispredicted for every other cell.
        signed = emit.sitofp(emit.mul(mantissa, code.sum(1, (one_if(minus), -2))), REAL)

        def with_exponent() -> list[Value]:
            sign = byte(code.sum(end, 1))
            negative = holds(sign, "==", ord("-"))
            begin = code.sum(end, 1, one_if(emit.or_(negative, holds(sign, "==", ord("+")))))
            last, given = digits(begin, 0)
            power = emit.sub(emit.select(negative, emit.neg(given), given), places)
            below = emit.icmp_signed("<", power, INTEGER(0))
            steps = emit.select(below, emit.neg(power), power)
            fits = emit.and_(
                holds(code.sum(emit.sub(last, begin), -1), "<", 3), holds(steps, "<=", MAX_POWER)
            )

            def scaled() -> list[Value]:
                scale = code.scalar(powers, steps)
                return [last, emit.select(below, emit.fdiv(signed, scale), emit.fmul(signed, scale))]

            return either(emit.and_(fits, ends_cell(last)), scaled, no_number)

        def no_number() -> list[Value]:
            last, _, word = copy(start, out)
            known = holds(word, "==", 0)
            for i in range(SPELLINGS):
                known = emit.or_(known, holds(word, "==", code.scalar(words, i, kind=INTEGER)))
            unknown = one_if(emit.not_(emit.and_(known, holds(emit.sub(last, start), "<=", 8))))
            code.store(emit.or_(code.scalar(odd, slot, kind=INTEGER), unknown), odd, slot)
            return [last, REAL(float("nan"))]

        has_exponent = emit.and_(exact, holds(emit.or_(byte(end), INTEGER(0x20)), "==", ord("e")))
        return either(
            emit.and_(exact, ends_cell(end)),
            lambda: [end, emit.fdiv(signed, code.scalar(powers, places))],
            lambda: either(has_exponent, with_exponent, no_number),
        )

    def record(row: Value, *state: Value) -> list[Value]:
        def cell(column: Value, at: Value, out: Value) -> list[Value]:
            slot = code.scalar(slots, column, kind=INTEGER)

            def numeric() -> list[Value]:
                end, value = number(at, out, slot)
                code.store(value, numbers, (slot, stride), row)
                return [end, out]

            def other() -> list[Value]:
                end, filled, _ = copy(at, out)
                emit.store(emit.trunc(separator, BYTE), code.at(rest, filled, kind=BYTE))
                return [end, emit.select(holds(slot, "==", TEXT), code.sum(filled, 1), out)]

            end, filled = either(emit.icmp_signed(">=", slot, INTEGER(0)), numeric, other)
            return [code.sum(end, 1), filled]

        at, out = code.loop((0, width, 1), cell, state)
        emit.store(BYTE(ord("\n")), code.at(rest, out, -1, kind=BYTE))
        return [at, out]

    code.store(code.loop((0, rows, 1), record, [0, 0])[1], length)
    return code.compile()
