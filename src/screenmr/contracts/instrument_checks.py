"""What `assess_instruments` found of each exposure's variants, whatever the outcome."""

from typing import Annotated, Literal

from msgspec import Struct

from screenmr.contracts.disclosure import AS_IS, DIAGNOSTIC, EXACT

# What `structure_r` is. score: the correlation of the score's parts on two sets of chromosomes. variants:
# the same under the weights that make it largest. homozygosity, where there are not two chromosomes: the
# share of the variants' variance that is beyond Hardy-Weinberg.
StructureTest = Literal["score", "variants", "homozygosity"]


class Balance(Struct, kw_only=True):
    """The association of the instrument with one covariate."""

    covariate: Annotated[str, AS_IS]
    r: Annotated[float, DIAGNOSTIC]  # the correlation; for a categorical covariate the multiple correlation
    df: Annotated[int, AS_IS]
    p: Annotated[float | None, EXACT]  # with r it gives n, so it is None in some exports


class InstrumentChecks(Struct, kw_only=True):
    correlated_variants: Annotated[bool, AS_IS] = False
    n_blocks: Annotated[int | None, AS_IS] = None  # groups of variants in LD
    population_structure: Annotated[bool, AS_IS] = False
    # None where none applies, as to dosages on one chromosome.
    structure_test: Annotated[StructureTest | None, AS_IS] = None
    structure_r: Annotated[float | None, DIAGNOSTIC] = None
    structure_p: Annotated[float | None, EXACT] = None
    balance: Annotated[list[Balance], AS_IS] = []
