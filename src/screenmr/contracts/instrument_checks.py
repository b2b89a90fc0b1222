"""What `assess_instruments` found of each exposure's variants, whatever the outcome."""

from msgspec import Struct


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
    structure_r: float | None = None  # None where it cannot be tested, as with one chromosome
    structure_p: float | None = None
    balance: list[Balance] = []
