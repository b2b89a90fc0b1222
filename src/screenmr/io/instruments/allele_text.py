"""How alleles and positions are written, in their own columns and inside IDs."""

import polars as pl

BASES = {"A": "T", "T": "A", "C": "G", "G": "C"}
DIGITS = {"1": "A", "2": "C", "3": "G", "4": "T"}
_SITE = r"(?i)^(?:chr)?(\d{1,2}|X|Y|MT?)[:_-](\d{1,10})"
POSITION_IN_ID = _SITE + r"(?:$|[:_-])"
# 1:1000:G:A, chr1_1000_G_A_b38, and EPACTS's 1:1000_G/A_rs1
ALLELES_IN_ID = _SITE + r"[:_-]([ACGT]+)[:_/-]([ACGT]+)(?:$|[:_-])"


def from_ids(pattern: str, group: int, *columns: str) -> pl.Expr:
    """Return a part of the first of these IDs that has the pattern."""
    return pl.coalesce(pl.col(name).str.extract(pattern, group) for name in columns)


def complement(allele: pl.Expr) -> pl.Expr:
    """The base on the other strand. Null for anything but one base."""
    return allele.replace_strict(BASES, default=None, return_dtype=pl.String)


def on_other_strand(reversed_: pl.Expr) -> list[pl.Expr]:
    """Return a row's two alleles, complemented where `reversed_` and both are single bases."""
    effect, other = pl.col("effect_allele"), pl.col("other_allele")
    bases = reversed_ & complement(effect).is_not_null() & (other.is_null() | complement(other).is_not_null())
    return [
        pl.when(bases).then(complement(pl.col(name))).otherwise(name).alias(name)
        for name in ("effect_allele", "other_allele")
    ]


def coded_as_digits() -> pl.Expr:
    """Whether a file writes A, C, G and T as 1 to 4. With 1 and 2 alone they are PLINK's minor and major."""
    alleles = [pl.col(name) for name in ("effect_allele", "other_allele")]
    only = pl.all_horizontal(allele.is_in(list(DIGITS)).all() for allele in alleles)
    return (only & pl.any_horizontal(allele.is_in(["3", "4"]).any() for allele in alleles)).over("source")
