"""What `ingest_phenotypes` found."""

from typing import Annotated

from msgspec import Struct

from screenmr.contracts.disclosure import AS_IS, COUNT
from screenmr.contracts.reading import Reading, Skipped, Trait
from screenmr.contracts.trait_settings import TraitSettings


class FlowStep(Struct):
    step: Annotated[str, AS_IS]
    n: Annotated[int, COUNT]


class Cohort(Struct, kw_only=True):
    """The analysed samples, or the external ones. Strings name objects in the store."""

    n: int
    samples: str  # their IDs, in the order of every array's rows
    covariates: str  # (n, p) float64, without an intercept
    covariate_names: list[str]  # for each of the p columns, its covariate; never a level
    covariate_levels: dict[str, int] = {}  # of the categorical ones
    screen_covariates: str | None = None  # (n, p + q), with the screen's own; those are NaN where missing
    screen_names: list[str] = []  # of the q columns
    clusters: str | None  # (n,) integer labels
    strata: dict[str, str] = {}  # by level, the (n,) mask of its people
    strata_levels: str | None = None  # those masks as the columns of one float64 matrix
    sample_flow: list[FlowStep]


class PhenotypeCatalogue(Reading, kw_only=True):
    cohort: Cohort
    external: Cohort | None
    traits: dict[str, Trait]
    outcomes: list[str]
    skipped: list[Skipped]
    n_removed: int | None = None  # distinct IDs in the `remove` lists; None without any
    cohort_rules: list[str] = []  # `keep_if`, `kinship` and `treated` in sentences, without a count
    described: dict[
        str, TraitSettings
    ] = {}  # rows of the trait table that name no column, but may be diseases
