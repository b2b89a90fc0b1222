"""What `ingest_genotypes` found."""

from msgspec import Struct

from screenmr.contracts.reading import Reading


class Variant(Struct, kw_only=True):
    variant: str
    chrom: str | None
    pos: int | None
    effect_allele: str | None
    other_allele: str | None
    weight: float | None
    se: float | None
    eaf: float


class Instruments(Struct, kw_only=True, frozen=True):
    """One exposure's variants. Strings name objects in the store."""

    n_variants: int
    has_weights: bool
    variants: str  # a list of K Variants in the genome's order, empty if there are too many to hold
    genotypes: str | None  # (K, n) int8 with missing calls negative, or float32 with NaN
    score: str | None  # (n,) float64
    # With too many variants to hold: (chromosomes, n) float64 partial scores, which sum to `score`.
    parts: str | None = None
    part_chromosomes: tuple[str, ...] = ()


class GenotypeCatalogue(Reading, kw_only=True):
    exposures: dict[str, Instruments]
    fates: str  # the columns of instruments.tsv, in the store
    clumped: dict[str, float] = {}  # the r2 used, for each exposure that was thresholded and clumped
