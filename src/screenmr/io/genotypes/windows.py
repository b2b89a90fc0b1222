"""Stretches of the cohort's genome, and which variants lie in them."""

from bisect import bisect_right
from collections.abc import Iterable

import numpy as np
import polars as pl

from screenmr.contracts.genotype_catalogue import Variant
from screenmr.io.genotypes.filesets import chromosome
from screenmr.io.instruments.patterns import plain_chromosome


class Windows:
    """The bases within `reach` of some variants. One that has no place adds none."""

    def __init__(self, variants: Iterable[Variant], reach: int) -> None:
        # By chromosome, each window's first base and then the one after its last, in increasing order.
        self._edges: dict[str, list[int]] = {}
        for chrom, pos in sorted({(one.chrom, one.pos) for one in variants if one.chrom and one.pos}):
            edges = self._edges.setdefault(chrom, [])
            if edges and pos - reach <= edges[-1]:
                edges[-1] = pos + reach + 1
            else:
                edges += [max(pos - reach, 1), pos + reach + 1]

    def __bool__(self) -> bool:
        return bool(self._edges)

    def on(self, chrom: str) -> list[tuple[int, int]]:
        """Return the first and last base of each window on a chromosome, however that is spelled."""
        edges = self._edges.get(plain_chromosome(chrom), [])
        return [(start, after - 1) for start, after in zip(edges[::2], edges[1::2], strict=True)]

    def holds(self, chrom: str, pos: int) -> bool:
        return bool(self) and bisect_right(self._edges.get(plain_chromosome(chrom), []), pos) % 2 == 1

    def contain(self, variants: pl.DataFrame) -> pl.Series:
        """Return whether each row's `chrom` and `pos` lie in a window."""
        inside = np.zeros(variants.height, dtype=bool)
        if self:
            spellings = variants.select(pl.col("chrom").unique()).with_columns(
                plain=chromosome(pl.col("chrom"))
            )
            pos = variants["pos"].fill_null(0).to_numpy()
            for written, plain in spellings.filter(pl.col("plain").is_in(list(self._edges))).rows():
                rows = (variants["chrom"] == written).arg_true().to_numpy()
                inside[rows] = np.searchsorted(self._edges[plain], pos[rows], side="right") % 2
        return pl.Series(inside)


NO_WINDOWS = Windows((), 0)
