"""The linear model's one pass over the people: residuals, influence functions and their products, fused.

A vector holds one person's values for LANES pairs. For a block of rows, residuals are first formed in a
buffer that stays in the cache, and then multiplied and summed.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from screenmr.stats.clusters import Clusters
from screenmr.stats.kernels.layout import LANES, LinearInfluence, aligned, products_of
from screenmr.stats.kernels.llvm.builder import BYTE, INTEGER, Compiled, Routine, Value

# Six rows' running sums, and half a vector's products, each fill the 16 registers of AVX2.
_GROUP, _HALF = 6, LANES // 2
_BLOCK = 8 * _GROUP
# Rows that all the panels visit before any moves on, so that those of z stay in the cache.
_RUN = 64 * _BLOCK


def influence_sums(recipe: LinearInfluence, clusters: Clusters) -> tuple[np.ndarray, np.ndarray]:
    z, terms, panels, related = recipe.z, recipe.terms, len(recipe.panels), bool(clusters.members)

    def in_panels(columns: Sequence[np.ndarray]) -> np.ndarray:
        values = np.column_stack(columns)
        whole = np.zeros((panels * LANES, values.shape[1]))
        whole[recipe.lanes] = values
        laid = aligned(panels, values.shape[1], LANES)
        laid[:] = whole.reshape(panels, LANES, -1).transpose(0, 2, 1)
        return laid

    rows, ends = np.flatnonzero(recipe.present), np.empty(0)
    if related:
        order, labels = clusters.side_by_side
        rows, labels = order[recipe.present[order]], labels[recipe.present[order]]
        ends = np.append(labels[1:] != labels[:-1], True).astype(float)
    *residuals, last = recipe.coefficients
    codes, edges, tables = np.empty((0, 0), np.uint8), np.empty(0, np.int64), np.empty((panels, 0))
    if recipe.buckets and last.shape[1] > z.shape[1]:
        codes, edges = recipe.buckets.codes, recipe.buckets.edges
        tables = recipe.buckets.tables(in_panels([last[:, z.shape[1] :]]))
    residuals.append(last[:, : z.shape[1]])
    coefficients = in_panels(residuals)
    products, powers = len(products_of(len(terms))), 3 * bool(recipe.instruments)
    # With relatives, the last rows carry each function's sum over the cluster that is still open.
    sums = np.zeros((panels, products + powers + len(terms) * related, LANES))
    _routine(recipe.traits, recipe.instruments, tuple(term[:2] for term in terms), related)(
        [
            np.pad(rows, (0, _BLOCK), mode="edge"),
            ends,
            z,
            recipe.panels,
            recipe.flags,
            coefficients,
            np.cumsum([0] + [one.shape[1] for one in residuals], dtype=np.int64),
            in_panels([part for term in terms for part in (term.slopes, -term.mean)]),
            sums,
            aligned(len(residuals), _BLOCK, LANES),
            codes,
            edges,
            tables,
        ],
        [len(rows), *z.shape, panels, coefficients[0].size, codes.shape[1], tables[0].size],
    )
    found = sums.transpose(1, 0, 2).reshape(sums.shape[1], -1)[:, recipe.lanes]
    return found[:products], found[products : products + powers]


@cache
def _routine(traits: int, instruments: int, terms: tuple[tuple[int, bool], ...], clustered: bool) -> Compiled:
    """`terms` has the `factor` and `with_y` of each."""
    f = Routine(arrays=13, integers=7)
    rows, ends, z, y, flags, coefficients, edges, constants, sums, buffer, codes, buckets, tables = f.arrays
    count, n, width, panels, panel_coefficients, groups, panel_table = f.integers
    emit, products, residuals = f.emit, products_of(len(terms)), 1 + traits + instruments
    running = len(products) + 3 * bool(instruments) + len(terms) * clustered
    zero = f.zeros(_HALF)

    def form(first: Value, size: Value, panel: Value, residual: Value, *, outcome: bool = False) -> None:
        start = f.scalar(edges, residual, kind=INTEGER)
        columns = emit.sub(f.scalar(edges, residual, 1, kind=INTEGER), start)
        weights = f.at(coefficients, (panel, panel_coefficients), (start, LANES))
        values = f.at(y, (f.sum((panel, n)), LANES))

        def group(i: Value) -> None:
            own = [f.scalar(rows, first, i, j, kind=INTEGER) for j in range(_GROUP)]
            cells = [f.at(z, (row, width)) for row in own]

            def add_column(c: Value, *totals: Value) -> list[Value]:
                weight = f.vector(weights, (c, LANES))
                return [f.fused(f.repeated(f.scalar(cells[j], c)), weight, totals[j]) for j in range(_GROUP)]

            totals = [f.vector(values, (row, LANES)) if outcome else f.zeros() for row in own]
            place = f.at(buffer, (residual, _BLOCK * LANES), (i, LANES))
            for j, total in enumerate(f.loop((0, columns, 1), add_column, totals)):
                f.store(total, place, j * LANES)

        f.loop((0, size, _GROUP), group)

    def look_up(first: Value, size: Value, panel: Value) -> None:
        table, last = f.at(tables, (panel, panel_table)), f.at(buffer, (residuals - 1) * _BLOCK * LANES)

        def group(i: Value) -> None:
            own = [f.scalar(rows, first, i, j, kind=INTEGER) for j in range(_GROUP)]
            own, place = [f.at(codes, (row, groups), kind=BYTE) for row in own], f.at(last, (i, LANES))

            def add(g: Value, *totals: Value) -> list[Value]:
                entries = f.at(table, (f.scalar(buckets, g, kind=INTEGER), LANES))
                return [
                    emit.fadd(totals[j], f.vector(entries, (f.byte(own[j], g), LANES))) for j in range(_GROUP)
                ]

            totals = [f.vector(place, j * LANES) for j in range(_GROUP)]
            for j, total in enumerate(f.loop((0, groups, 1), add, totals)):
                f.store(total, place, j * LANES)

        with emit.if_then(emit.icmp_signed(">", groups, INTEGER(0))):
            f.loop((0, size, _GROUP), group)

    def multiply(first: Value, size: Value, panel: Value, lane: Value) -> None:
        own = f.at(constants, (panel, len(terms) * (traits + 1) * LANES), lane)
        totals, values = f.at(sums, (panel, running * LANES), lane), f.at(y, (f.sum((panel, n)), LANES))
        present, formed = f.at(flags, (panel, n), kind=BYTE), f.at(buffer, lane)
        bits = f.repeated(lane, _HALF)
        bits = emit.shl(bits.type([1 << j for j in range(_HALF)]), bits)

        def add_row(i: Value, *state: Value) -> list[Value]:
            later = f.scalar(rows, first, i, _BLOCK, kind=INTEGER)
            f.prefetch(f.at(values, (later, LANES)))
            f.prefetch(f.at(z, (later, width), (lane, 2)))
            f.prefetch(f.at(codes, (later, groups), kind=BYTE))
            flag = f.byte(present, f.scalar(rows, first, i, kind=INTEGER))
            inside = emit.icmp_unsigned("==", emit.and_(f.repeated(flag, _HALF), bits), bits)
            cells = [f.vector(formed, (i, LANES), j * _BLOCK * LANES, lanes=_HALF) for j in range(residuals)]
            phi = []
            for t, (factor, with_y) in enumerate(terms):
                *slopes, less = (
                    f.vector(own, (t * (traits + 1) + j) * LANES, lanes=_HALF) for j in range(traits + 1)
                )
                error = cells[0] if with_y else None
                for slope, trait in zip(slopes, cells[1:], strict=False):
                    error = emit.fmul(slope, trait) if error is None else f.fused(slope, trait, error)
                phi.append(emit.select(inside, f.fused(cells[factor], error, less), zero))
            closed, carried = phi, []
            if clustered:
                phi = [emit.fadd(one, before) for one, before in zip(phi, state[-len(phi) :], strict=True)]
                end = f.repeated(f.scalar(ends, first, i), _HALF)
                closed = [emit.fmul(one, end) for one in phi]
                carried = [emit.fsub(one, done) for one, done in zip(phi, closed, strict=True)]
            pairs = [(closed[a], phi[b]) for a, b in products]
            if instruments:
                t, e = (emit.select(inside, cells[j], zero) for j in (1 + traits, 0))
                pairs += [(t, t), (emit.fmul(t, t), t), (emit.fmul(e, e), e)]
            return [f.fused(*pair, total) for pair, total in zip(pairs, state, strict=False)] + carried

        before = [f.vector(totals, j * LANES, lanes=_HALF) for j in range(running)]
        for j, total in enumerate(f.loop((0, size, 1), add_row, before)):
            f.store(total, totals, j * LANES)

    def block(first: Value, panel: Value) -> None:
        size = f.least(emit.sub(count, first), INTEGER(_BLOCK))
        form(first, size, panel, 0, outcome=True)
        f.loop((1, residuals, 1), lambda residual: form(first, size, panel, residual))
        if instruments:
            look_up(first, size, panel)
        f.loop((0, LANES, _HALF), lambda lane: multiply(first, size, panel, lane))

    def run(start: Value) -> None:
        blocks = (start, f.least(f.sum(start, _RUN), count), _BLOCK)
        f.loop((0, panels, 1), lambda panel: f.loop(blocks, lambda first: block(first, panel)))

    f.loop((0, count, _RUN), run)
    return f.compile()
