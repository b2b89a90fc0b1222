"""Decide which matched instruments are used: duplicates, quality and strand."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from screenmr.contracts.genotype_catalogue import Variant
from screenmr.contracts.variant_settings import VariantRules
from screenmr.io.genotypes.calls import Calls, Genotypes, Request
from screenmr.progress import progress

UNRESOLVED = (0.42, 0.58)  # frequencies too near a half to tell a variant from its reverse
FREQUENCY_GAP = 0.2
NEAR_HALF = "palindromic, with a frequency near 0.5"
LESS_SIGNIFICANT = "duplicate of a more significant row, with another weight"
MAYBE_MIRROR = "may be the opposite indel, a deletion for an insertion or the reverse"


class Row(NamedTuple):
    """A matched instrument. The fields are columns of the frame that `match_instruments` returns."""

    row: int
    exposure: str
    name: str
    cohort_chrom: str | None
    cohort_pos: int | None
    cohort_effect: str
    cohort_other: str
    beta: float | None
    se: float | None
    eaf: float | None
    palindromic: bool
    doubtful: bool


def with_calls(rows: pl.DataFrame, genotypes: Genotypes, label: str) -> Iterator[tuple[Row, Calls]]:
    requests = rows.select(
        "fileset", "index", "allele", "inverted", "cohort_chrom", "cohort_pos", "pseudo_autosomal"
    ).iter_rows()
    pairs = zip(
        map(Row._make, rows.select(Row._fields).iter_rows()),
        genotypes.read(map(Request._make, requests)),
        strict=True,
    )
    return progress(pairs, label, total=rows.height)


def drop_unusable(matched: pl.DataFrame, *, palindromic: str) -> pl.DataFrame:
    """Give a reason to the rows that can be ruled out without reading a genotype."""
    live, beta, eaf = pl.col("reason").is_null(), pl.col("beta"), pl.col("eaf")
    strand_unknown = pl.col("palindromic") & (palindromic != "same_strand")
    no_telling = eaf.is_null() | eaf.is_between(*UNRESOLVED)
    reason = (
        pl.when(beta.is_null() & (live & beta.is_not_null()).any().over("exposure"))
        .then(pl.lit("no weight, unlike the exposure's other variants"))
        .when(strand_unknown & (pl.col("multiallelic") | (palindromic == "drop")))
        .then(pl.lit("palindromic"))
        .when(strand_unknown & eaf.is_null())
        .then(pl.lit("palindromic, with no eaf"))
        .when(strand_unknown & eaf.is_between(*UNRESOLVED))
        .then(pl.lit(NEAR_HALF))
        .when(pl.col("mirrored") & (pl.col("matched_by") == "position") & no_telling)
        .then(pl.lit(MAYBE_MIRROR))
    )
    matched = matched.with_columns(reason=pl.coalesce("reason", reason))
    variant = ["exposure", "fileset", "index", "allele"]
    repeats = matched.filter(live).filter(pl.struct(variant).is_duplicated())
    # Two rows for the two alleles of one variant agree if their weights are opposite.
    towards_alt = pl.when("inverted").then(-beta).otherwise(beta)
    later = pl.int_range(pl.len()).over(variant) > 0
    repeated = (
        pl.when(~pl.col("clump") & (towards_alt.n_unique().over(variant) > 1))
        .then(pl.lit("listed more than once, with different weights"))
        .when(later & (towards_alt != towards_alt.first().over(variant)))
        .then(pl.lit(LESS_SIGNIFICANT))
        .when(later)
        .then(pl.lit("duplicate of another row"))
    )
    reasons = by_significance(repeats).select("row", reason=repeated)
    return with_reasons(matched, dict(reasons.drop_nulls().iter_rows()))


def with_reasons(rows: pl.DataFrame, reasons: dict[int, str]) -> pl.DataFrame:
    """Drop some more of the rows, which are in the order of `row`."""
    if not reasons:
        return rows
    late = pl.col("row").replace_strict(reasons, default=None, return_dtype=pl.String)
    return rows.with_columns(reason=pl.coalesce("reason", late))


def by_significance(rows: pl.DataFrame) -> pl.DataFrame:
    """Sort with the most significant first. Where p ties, as at 0, the larger z leads."""
    z = (pl.col("beta") / pl.col("se")).abs()
    keys = [-pl.col("neg_log10_p"), -z, "cohort_chrom", "cohort_pos", "index", "row"]
    return rows.sort(keys, nulls_last=True)


def quality_problem(row: Row, calls: Calls, rules: VariantRules) -> str | None:
    frequency = calls.mean / 2
    if calls.call_rate < rules.min_call_rate or not calls.call_rate:
        return "call rate below variants.min_call_rate"
    if calls.constant:
        return "does not vary in the analysed samples"
    if min(frequency, 1 - frequency) < rules.min_maf - 1e-12:
        return "allele frequency below variants.min_maf"
    if calls.info < rules.min_info:
        return "imputation quality below variants.min_info"
    if row.palindromic and rules.palindromic == "frequency" and UNRESOLVED[0] <= frequency <= UNRESOLVED[1]:
        return NEAR_HALF
    if row.doubtful and row.eaf is not None and abs(row.eaf - frequency) > FREQUENCY_GAP:
        return MAYBE_MIRROR
    return None


def is_on_other_strand(row: Row, calls: Calls, rules: VariantRules) -> bool:
    """Whether a palindromic variant's effect allele is the cohort's other one, going by frequency."""
    by_frequency = row.palindromic and rules.palindromic == "frequency"
    return by_frequency and row.eaf is not None and (row.eaf < 0.5) != (calls.mean < 1)


def as_variant(row: Row, calls: Calls, effect: str | None = None, other: str | None = None) -> Variant:
    """Return a row as it is stored. `calls` count its effect allele, which the cohort calls `effect`."""
    return Variant(
        variant=row.name,
        chrom=row.cohort_chrom,
        pos=row.cohort_pos,
        effect_allele=effect,
        other_allele=other,
        weight=row.beta,
        se=row.se,
        eaf=calls.mean / 2,
    )
