"""What `colocalise` writes, and the plan of its jobs."""

from msgspec import Struct

from screenmr.contracts.reading import Reading


class RegionVariants(Struct, kw_only=True):
    """Columns of regions.tsv, with an entry for each variant that both traits have."""

    variant: list[str]
    chrom: list[str | None]
    pos: list[int | None]
    maf: list[float]
    r2: list[float]
    z_exposure: list[float]
    z_outcome: list[float]


class ColocPair(Struct, kw_only=True):
    exposure: str
    outcome: str
    source: str  # of the outcome's slopes: cohort or gwas
    lead: str  # the instrument's strongest variant
    posteriors: list[float | None]  # of H0 to H4
    conditioned_on: list[str]
    conditional: float | None
    variants: RegionVariants


class ColocPlan(Reading, kw_only=True):
    jobs: list[str]
