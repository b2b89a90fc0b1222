"""What `assess_instruments` found of each exposure's variants, whatever the outcome."""

from typing import Literal

from msgspec import Struct

# What `structure_r` is. score: the correlation of the score's parts on two sets of chromosomes. variants:
# the same under the weights that make it largest. homozygosity, where there are not two chromosomes: the
# share of the variants' variance that is beyond Hardy-Weinberg.
StructureTest = Literal["score", "variants", "homozygosity"]


class Balance(Struct, kw_only=True):
    """The association of the instrument with one covariate."""

    covariate: str
    r: float  # the correlation; for a categorical covariate the multiple correlation
    df: int
    p: float


class InstrumentChecks(Struct, kw_only=True):
    correlated_variants: bool = False
    n_blocks: int | None = None  # groups of variants in LD
    population_structure: bool = False
    structure_test: StructureTest | None = None  # None where none applies, as to dosages on one chromosome
    structure_r: float | None = None
    structure_p: float | None = None
    balance: list[Balance] = []
