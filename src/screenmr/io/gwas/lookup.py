"""Look up one of an instrument's variants in a GWAS: its own row, or else that of a proxy."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from screenmr.contracts.genotype_catalogue import Variant
from screenmr.contracts.variant_settings import VariantRules
from screenmr.io.genotypes.calls import Calls, Genotypes
from screenmr.io.instruments.harmonise import (
    FREQUENCY_GAP,
    Row,
    is_on_other_strand,
    quality_problem,
    with_calls,
)

# A proxy is the best of so many variants on either side, within so many bases, if it has this r2.
NEIGHBOURS, PROXY_REACH, PROXY_R2 = 100, 100_000, 0.8


class Effect(NamedTuple):
    """Of the allele that the instrument counts. Without a `beta`, `reason` says why there is none."""

    reason: str
    beta: float | None = None
    se: float | None = None
    row: Row | None = None
    r2: float | None = None  # of a proxy


def oriented(rows: pl.DataFrame, genotypes: Genotypes, rules: VariantRules) -> Iterator[tuple[Row, Calls]]:
    """Yield the matched rows whose variants pass the rules, each with the counts of its effect allele."""
    for row, calls in with_calls(rows, genotypes, "Variants read"):
        if not quality_problem(row, calls, rules):
            yield row, calls.other_allele() if is_on_other_strand(row, calls, rules) else calls


def with_neighbours(sites: pl.DataFrame, variants: list[Variant]) -> pl.DataFrame:
    """Keep the sites of the variants, their NEIGHBOURS on either side, and those that were found by name."""
    sites = sites.sort("chrom", "pos", "fileset", "index")
    own = sites.select(pl.struct("chrom", "pos").is_in(_places(variants)).fill_null(False)).to_series()
    before = np.concatenate([[0], own.to_numpy().cumsum()])
    ends = (np.clip(np.arange(len(own)) + step, 0, len(own)) for step in (NEIGHBOURS + 1, -NEIGHBOURS))
    near = np.subtract(*(before[end] for end in ends)) > 0
    return sites.filter(pl.Series(near) | pl.col("chrom").is_null() | pl.col("pos").is_null())


class Lookup:
    """`rows` are the GWAS's, matched to the cohort. `sites` are the cohort's, as `site_rows` gives them."""

    def __init__(
        self,
        rows: pl.DataFrame,
        sites: pl.DataFrame,
        variants: list[Variant],
        genotypes: Genotypes,
        rules: VariantRules,
    ) -> None:
        self.genotypes, self.rules = genotypes, rules
        self.usable = rows.filter(pl.col("reason").is_null())
        placed = pl.struct(chrom="cohort_chrom", pos="cohort_pos").is_in(_places(variants))
        unplaced = pl.col("index").is_not_null() & pl.any_horizontal(
            pl.col("cohort_chrom", "cohort_pos").is_null()
        )
        self.sites = sites.filter(placed)
        # By place, or by name where there is none: each row, why it is dropped, and the cohort's record.
        self.at_site = defaultdict[object, list[tuple[Row, str | None, tuple[int, int]]]](list)
        wanted = rows.filter(placed | unplaced).select(*Row._fields, "reason", "fileset", "index")
        for *cells, reason, fileset, index in wanted.iter_rows():
            row = Row(*cells)
            key = _key(row.cohort_chrom, row.cohort_pos, row.name)
            self.at_site[key].append((row, reason, (fileset, index)))

    def effect(self, variant: Variant) -> Effect:
        own = self._own(variant)
        return own if own.beta is not None else self._proxy(variant) or own

    def _own(self, variant: Variant) -> Effect:
        why, alleles = "not in the GWAS", {variant.effect_allele, variant.other_allele}
        for row, reason, record in self.at_site.get(_key(variant.chrom, variant.pos, variant.variant), []):
            if {row.cohort_effect, row.cohort_other} != alleles or self._is_twin(variant, row, record):
                continue
            same = row.cohort_effect == variant.effect_allele
            # The variant has passed the rules already. Only its frequency is needed, to tell the strand.
            mean = 2 * (variant.eaf if same else 1 - variant.eaf)
            calls = Calls(np.empty(0), np.empty(0), mean, constant=False, call_rate=1)
            if problem := reason or quality_problem(row, calls, self.rules):
                why = problem
            else:
                assert row.beta is not None
                flipped = is_on_other_strand(row, calls, self.rules)
                how = "the variant itself" + "; palindromic, strand flipped by frequency" * flipped
                return Effect(how, row.beta if same != flipped else -row.beta, row.se, row)
        return Effect(why)

    def _is_twin(self, variant: Variant, row: Row, record: tuple[int, int]) -> bool:
        """A/AT and AT/A at one place are an insertion and a deletion, with the same letters."""
        if len(row.cohort_effect) == len(row.cohort_other):
            return False
        records = self._records(variant)
        return records.height > 1 and self._dosages(variant, records)[0] != record

    def _records(self, variant: Variant) -> pl.DataFrame:
        alleles = pl.col("cohort_effect", "cohort_other").is_in([variant.effect_allele, variant.other_allele])
        here = (pl.col("cohort_chrom") == pl.lit(variant.chrom)) & (
            pl.col("cohort_pos") == pl.lit(variant.pos)
        )
        return self.sites.filter(here, pl.all_horizontal(alleles))

    def _dosages(self, variant: Variant, records: pl.DataFrame) -> tuple[tuple[int, int], np.ndarray]:
        """Return the record that has the variant's frequency, and the (n,) counts of its effect allele."""
        counts = [
            calls if row.cohort_effect == variant.effect_allele else calls.other_allele()
            for row, calls in with_calls(records, self.genotypes, "Variants read")
        ]
        best = int(np.nanargmin([abs(calls.mean / 2 - variant.eaf) for calls in counts]))
        return records.select("fileset", "index").row(best), counts[best].imputed()

    def _proxy(self, variant: Variant) -> Effect | None:
        """A proxy's slope is the variant's times the variant's slope on the proxy, which is here undone."""
        if not (variant.chrom and variant.pos):
            return None
        distance, records = (pl.col("cohort_pos") - variant.pos).abs(), self._records(variant)
        near = self.usable.filter(pl.col("cohort_chrom") == variant.chrom, distance <= PROXY_REACH)
        if near.is_empty() or records.is_empty():
            return None
        g, best = self._dosages(variant, records)[1], None
        g -= g.mean()
        for row, calls in oriented(
            near.sort(distance, "row").head(2 * NEIGHBOURS), self.genotypes, self.rules
        ):
            # At another frequency it is another variant, or has other LD in the GWAS's people.
            if row.eaf is not None and abs(row.eaf - calls.mean / 2) > FREQUENCY_GAP:
                continue
            assert row.beta is not None and row.se is not None
            other = calls.imputed() - calls.mean
            slope = float(g @ other / (other @ other))
            r2 = slope * float(g @ other / (g @ g))
            if r2 >= PROXY_R2 and (best is None or r2 > (best.r2 or 0) + 1e-9):
                best = Effect("a proxy, from the cohort's LD", row.beta / slope, row.se / abs(slope), row, r2)
        return best


def _key(chrom: str | None, pos: int | None, name: str) -> object:
    return (chrom, pos) if chrom and pos else name


def _places(variants: list[Variant]) -> pl.Series:
    places = [(one.chrom, one.pos) for one in variants]
    return pl.DataFrame(places, {"chrom": pl.String, "pos": pl.Int64}, orient="row").to_struct().implode()
