"""Read each exposure's variants from the genotypes, and store their effect-allele counts or their score."""

from collections import Counter, deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import groupby

import numpy as np
import polars as pl

from screenmr.contracts.genotype_catalogue import Instruments, Variant
from screenmr.contracts.variant_settings import VariantRules
from screenmr.io.genotypes.calls import Calls, Genotypes
from screenmr.io.instruments.harmonise import (
    Row,
    as_variant,
    is_on_other_strand,
    quality_problem,
    with_calls,
    with_reasons,
)
from screenmr.store import Store

MAX_HELD_VARIANTS = 1000  # with more, only the score and its parts by chromosome are kept
MAX_PARTS = 40  # the last takes every further scaffold of a draft genome
MAX_UNSTORED_BYTES = 2**24


def extract(
    rows: pl.DataFrame, names: list[str], genotypes: Genotypes, rules: VariantRules, store: Store
) -> tuple[dict[str, Instruments], pl.DataFrame]:
    """Return each exposure's instruments, and `rows` with `cohort_eaf`, `info` and `by_frequency` if used."""
    # In the genome's order, so that neither the instruments' nor the filesets' order changes a result.
    chrom = pl.col("cohort_chrom")
    order = [
        "exposure",
        chrom.cast(pl.Int64, strict=False),
        chrom,
        "cohort_pos",
        "name",
        "cohort_effect",
        "row",
    ]
    live = rows.filter(pl.col("reason").is_null()).sort(order, nulls_last=True)
    counts = Counter(dict(live["exposure"].value_counts().iter_rows()))
    weighted = set(rows.drop_nulls("beta")["exposure"].unique()) - set(
        live.filter(pl.col("beta").is_null())["exposure"].unique()
    )
    seen = _Seen(rows.height)
    stored: dict[str, Future[Instruments]] = {}
    waiting: deque[tuple[Future[Instruments], int]] = deque()
    # Hashing and writing one exposure overlap with reading the next.
    with ThreadPoolExecutor(1) as writer:
        for name, own in groupby(
            with_calls(live, genotypes, "Variants read"), key=lambda item: item[0].exposure
        ):
            exposure = _Exposure(counts[name], genotypes.n, weighted=name in weighted)
            exposure.fill(own, rules, seen)
            stored[name] = writer.submit(exposure.stored, store)
            waiting.append((stored[name], exposure.held.nbytes + exposure.score.nbytes))
            while waiting and (waiting[0][0].done() or sum(size for _, size in waiting) > MAX_UNSTORED_BYTES):
                waiting.popleft()[0].result()
    exposures = {
        name: stored[name].result()
        if name in stored
        else _Exposure(0, 0, weighted=name in weighted).stored(store)
        for name in names
    }
    return exposures, with_reasons(rows, seen.dropped).with_columns(
        cohort_eaf=pl.Series(seen.frequency, nan_to_null=True),
        info=pl.Series(seen.info, nan_to_null=True),
        by_frequency=pl.Series(seen.flipped),
    )


class _Seen:
    """What the genotypes showed, by row."""

    def __init__(self, rows: int) -> None:
        self.dropped: dict[int, str] = {}
        self.frequency, self.info = np.full((2, rows), np.nan)
        self.flipped = np.zeros(rows, bool)


class _Exposure:
    def __init__(self, at_most: int, n: int, *, weighted: bool) -> None:
        self.weighted, self.count, self.large = weighted, 0, at_most > MAX_HELD_VARIANTS
        self.held: np.ndarray = np.empty((min(at_most, MAX_HELD_VARIANTS), n), np.int8)
        self.variants: list[Variant] = []
        self.score, self.term = np.zeros((2, n * (weighted and self.large)))
        self.before: dict[str, np.ndarray] = {}  # the score as it stood when each chromosome began

    def fill(self, own: Iterable[tuple[Row, Calls]], rules: VariantRules, seen: _Seen) -> None:
        for row, read in own:
            if problem := quality_problem(row, read, rules):
                seen.dropped[row.row] = problem
                continue
            flipped = is_on_other_strand(row, read, rules)
            calls = read.other_allele() if flipped else read
            seen.frequency[row.row], seen.info[row.row], seen.flipped[row.row] = (
                calls.mean / 2,
                calls.info,
                flipped,
            )
            if self.weighted and self.large:
                self._add(row, calls)
            if self.count < MAX_HELD_VARIANTS:
                self._hold(row, calls, flipped=flipped)
            elif self.count == MAX_HELD_VARIANTS:
                self.held, self.variants = np.empty((0, 0), np.int8), []
            self.count += 1

    def _add(self, row: Row, calls: Calls) -> None:
        chrom, weight = row.cohort_chrom or "unplaced", row.beta or 0.0
        if chrom not in self.before and len(self.before) < MAX_PARTS:
            self.before[chrom] = self.score.copy()
        # One variant at a time: a matrix product's last bit would depend on batches and threads.
        np.multiply(calls.values, weight, out=self.term, dtype=float)
        self.term[calls.missing] = calls.mean * weight
        self.score += self.term

    def _hold(self, row: Row, calls: Calls, *, flipped: bool) -> None:
        """Put a variant in its row, widening hard calls to dosages when the first dosage comes."""
        if self.held.dtype == np.int8 and calls.values.dtype != np.int8:
            hard, self.held = self.held[: self.count], np.empty(self.held.shape, np.float32)
            for i, values in enumerate(hard):
                self.held[i] = np.where(values < 0, np.nan, values)
        self.held[self.count] = calls.values
        if self.held.dtype != np.int8:
            self.held[self.count, calls.missing] = np.nan
        effect, other = (
            (row.cohort_other, row.cohort_effect) if flipped else (row.cohort_effect, row.cohort_other)
        )
        self.variants.append(as_variant(row, calls, effect, other))

    def stored(self, store: Store) -> Instruments:
        in_parts = self.weighted and self.count > MAX_HELD_VARIANTS
        return Instruments(
            n_variants=self.count,
            has_weights=self.weighted,
            variants=store.put(self.variants),
            genotypes=store.put_array(self.held[: self.count]) if self.variants else None,
            score=store.put_array(self.score) if in_parts else None,
            parts=store.put_array(np.diff([*self.before.values(), self.score], axis=0)) if in_parts else None,
            part_chromosomes=tuple(self.before) if in_parts else (),
        )
