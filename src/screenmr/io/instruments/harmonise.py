"""Decide which matched instruments are used: duplicates, quality, strand, and clumping."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from screenmr.contracts.variant_settings import VariantRules
from screenmr.errors import InputError
from screenmr.io.genotypes.calls import Calls

Row = Mapping[str, Any]

UNRESOLVED = (0.42, 0.58)  # frequencies too near a half to tell a palindromic variant's strand
# For independent variants n r^2 is chi-squared on one degree of freedom; 0.1% of pairs exceed this.
CHANCE_CHI_SQUARED = 10.83
MAX_CLUMP_BYTES = 2**30


def drop_unusable(matched: pl.DataFrame, *, palindromic: str) -> pl.DataFrame:
    """Give a reason to the rows that can be ruled out without reading a genotype."""
    live, beta, eaf = pl.col("reason").is_null(), pl.col("beta"), pl.col("eaf")
    strand_unknown = pl.col("palindromic") & (palindromic != "same_strand")
    reason = (
        pl.when(beta.is_null() & (live & beta.is_not_null()).any().over("exposure"))
        .then(pl.lit("no weight, unlike the exposure's other variants"))
        .when(strand_unknown & (pl.col("multiallelic") | (palindromic == "drop")))
        .then(pl.lit("palindromic"))
        .when(strand_unknown & eaf.is_null())
        .then(pl.lit("palindromic, with no eaf"))
        .when(strand_unknown & eaf.is_between(*UNRESOLVED))
        .then(pl.lit("palindromic, with a frequency near 0.5"))
    )
    matched = matched.with_columns(reason=pl.coalesce("reason", reason))
    # Two rows for the two alleles of one variant agree if their weights are opposite.
    towards_alt = pl.when((pl.col("allele") == 0) & ~pl.col("multiallelic")).then(-beta).otherwise(beta)
    variant = ["exposure", "fileset", "index", pl.col("allele") * pl.col("multiallelic"), live]
    repeated = (
        pl.when(~pl.col("clump") & (towards_alt.n_unique().over(variant) > 1))
        .then(pl.lit("listed more than once, with different weights"))
        .when(pl.int_range(pl.len()).over(variant) > 0)
        .then(pl.lit("duplicate of another row"))
    )
    return by_significance(matched).with_columns(reason=pl.coalesce("reason", repeated)).sort("row")


def by_significance(rows: pl.DataFrame) -> pl.DataFrame:
    """Sort with the most significant first. Where p ties, as at 0, the larger z leads."""
    z = (pl.col("beta") / pl.col("se")).abs()
    keys = [-pl.col("neg_log10_p"), -z, "cohort_chrom", "cohort_pos", "index", "row"]
    return rows.sort(keys, nulls_last=True)


def quality_problem(row: Row, calls: Calls, rules: VariantRules) -> str | None:
    frequency = calls.mean / 2
    if calls.call_rate < rules.min_call_rate or not calls.call_rate:
        return "call rate below variants.min_call_rate"
    if calls.is_constant():
        return "does not vary in the analysed samples"
    if min(frequency, 1 - frequency) < rules.min_maf - 1e-12:
        return "allele frequency below variants.min_maf"
    if (
        row["palindromic"]
        and rules.palindromic == "frequency"
        and UNRESOLVED[0] <= frequency <= UNRESOLVED[1]
    ):
        return "palindromic, with a frequency near 0.5"
    return None


def is_on_other_strand(row: Row, calls: Calls, rules: VariantRules) -> bool:
    """Whether a palindromic variant's effect allele is the cohort's other one, going by frequency."""
    return row["palindromic"] and rules.palindromic == "frequency" and (row["eaf"] < 0.5) != (calls.mean < 1)


def r2_threshold(r2: float, n: int) -> float:
    """Raise the threshold, in a small cohort, to what independent variants rarely reach by chance."""
    return min(max(r2, CHANCE_CHI_SQUARED / n), 1)


def clump(
    candidates: Iterable[tuple[Row, Calls]], *, r2: float, kb: float, rules: VariantRules
) -> dict[int, str]:
    """Return {row: reason} for those dropped. Candidates come by exposure and chromosome, best first."""
    dropped: dict[int, str] = {}
    leads: list[tuple[Row, np.ndarray]] = []
    for row, calls in candidates:
        if leads and any(row[key] != leads[0][0][key] for key in ("exposure", "cohort_chrom")):
            leads = []
        if problem := quality_problem(row, calls, rules):
            dropped[row["row"]] = problem
            continue
        centred = calls.imputed() - calls.mean
        unit = (centred / np.sqrt(centred @ centred)).astype(np.float32)
        for lead, other in leads:
            near = abs((row["cohort_pos"] or 0) - (lead["cohort_pos"] or 0)) <= 1000 * kb
            if near and float(unit @ other) ** 2 >= r2 - 1e-6:
                dropped[row["row"]] = f"clumped with {lead['name']}"
                break
        else:
            leads.append((row, unit))
            if len(leads) * unit.nbytes > MAX_CLUMP_BYTES:
                raise InputError(
                    f"Clumping keeps over {len(leads):,} variants of {row['exposure']!r} on one chromosome, "
                    "more than fit in its 1 GB. Lower clump.p or clump.r2."
                )
    return dropped
