"""Keep the most significant of variants that are correlated in the analysed samples."""

import numpy as np
import polars as pl

from screenmr.contracts.variant_settings import Clumping, VariantRules
from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.genotypes.calls import Genotypes
from screenmr.io.instruments.harmonise import Row, by_significance, quality_problem, with_calls

# For independent variants n r^2 is chi-squared on one degree of freedom; 0.1% of pairs exceed this.
CHANCE_CHI_SQUARED = 10.83
MAX_CLUMP_BYTES = 2**30


def r2_limit(options: Clumping, n: int) -> float:
    """In a small cohort the threshold rises to what independent variants rarely reach by chance."""
    return min(max(options.r2, CHANCE_CHI_SQUARED / n), 1)


def clump(
    rows: pl.DataFrame, genotypes: Genotypes, options: Clumping, rules: VariantRules, findings: Findings
) -> dict[int, str]:
    """Return {row: reason} for the candidates that are dropped."""
    candidates = by_significance(rows.filter(pl.col("reason").is_null(), "clump"))
    if candidates.is_empty():
        return {}
    r2 = r2_limit(options, genotypes.n)
    if r2 > options.r2:
        findings.warn(
            f"Clumping used r2 {r2:.2g}, not {options.r2:g}: among {genotypes.n:,} samples, independent "
            f"variants have an r2 of about {1 / genotypes.n:.2g} by chance."
        )
    # One chromosome's leads are held at a time, unless a variant without one could be beside any of them.
    chrom = pl.col("cohort_chrom")
    group = pl.when(~chrom.has_nulls().over("exposure")).then(chrom)
    candidates = candidates.with_columns(group=group).sort("exposure", "group", maintain_order=True)
    starts = candidates.select(pl.struct("exposure", "group").is_first_distinct()).to_series()
    dropped: dict[int, str] = {}
    leads: list[tuple[Row, np.ndarray]] = []
    for start, (row, calls) in zip(
        starts, with_calls(candidates, genotypes, "Variants clumped"), strict=True
    ):
        if start:
            leads = []
        if problem := quality_problem(row, calls, rules):
            dropped[row.row] = problem
            continue
        centred = calls.imputed() - calls.mean
        unit = (centred / np.sqrt(centred @ centred)).astype(np.float32)
        for lead, other in leads:
            if _may_be_near(row, lead, 1000 * options.kb) and float(unit @ other) ** 2 >= r2 - 1e-6:
                dropped[row.row] = f"clumped with {lead.name}"
                break
        else:
            leads.append((row, unit))
            if len(leads) * unit.nbytes > MAX_CLUMP_BYTES:
                raise InputError(
                    f"Clumping keeps over {len(leads):,} variants of {row.exposure!r} on one chromosome, "
                    "more than fit in its 1 GB. Lower clump.p or clump.r2."
                )
    return dropped


def _may_be_near(a: Row, b: Row, bases: float) -> bool:
    """A variant whose place is unknown may be near any."""
    if a.cohort_chrom != b.cohort_chrom:
        return a.cohort_chrom is None or b.cohort_chrom is None
    return a.cohort_pos is None or b.cohort_pos is None or abs(a.cohort_pos - b.cohort_pos) <= bases
