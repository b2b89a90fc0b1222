"""What `ingest_genotypes` found."""

from msgspec import Struct

from screenmr.contracts.instrument_files import Region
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
    # With too many variants to hold: the (n,) float64 score, and (chromosomes, n) parts that sum to it.
    score: str | None
    parts: str | None = None
    part_chromosomes: tuple[str, ...] = ()


class PublishedStrength(Struct, kw_only=True):
    """What the published effects of an exposure's variants lead one to expect. None where they do not say."""

    score_variance: float | None  # the sum of 2p(1 - p) beta^2, at the cohort's frequencies
    r2: float | None  # the share of variance that they explained there: the sum of z^2 / (z^2 + N)


class GenotypeCatalogue(Reading, kw_only=True):
    exposures: dict[str, Instruments]
    fates: str  # the columns of instruments.tsv, in the store
    clumped: dict[str, float] = {}  # the r2 used, for each exposure that was thresholded and clumped
    published: dict[str, PublishedStrength] = {}
    # The exposures whose variants are all cis, with their windows on the build of cis.genes or of the
    # region, which need not be the cohort's. There is none where only a cis/trans column says so.
    cis: dict[str, list[Region]] = {}
