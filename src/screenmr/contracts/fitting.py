"""What the jobs that fit pairs are given. A new label or category is in none of these, so refits nothing."""

from typing import Literal

from msgspec import Struct

from screenmr.contracts.genotype_catalogue import Instruments
from screenmr.contracts.stored import Values

ModelName = Literal["linear", "logistic", "saddlepoint", "cox"]
Estimator = Literal["ivw", "score"]
# These test the instrument against one null fit for each outcome. The others fit each pair by itself.
SADDLEPOINT_MODELS = ("saddlepoint", "cox")


class StoredTrait(Struct, frozen=True):
    name: str
    values: Values
    binary: bool


class Outcome(StoredTrait, frozen=True):
    model: ModelName


class Adjustment(Struct, kw_only=True, frozen=True):
    """What all the pairs of a cohort share. Strings name arrays in the store."""

    covariates: str
    clusters: str | None
    min_n: int
    min_cases: int


class Instrumented(Struct, kw_only=True, frozen=True):
    trait: StoredTrait
    instruments: Instruments


class Exposure(Instrumented, kw_only=True, frozen=True):
    estimator: Estimator
    debiased: bool = False  # of IVW
    adjust_for: tuple[Instrumented, ...] = ()


class Tile(Struct, kw_only=True):
    """A job's output, relative to the work folder. Its pairs run over each exposure's outcomes in turn."""

    path: str
    exposures: list[str]
    block: int


class Plan(Struct, kw_only=True):
    """What `plan_blocks` decided. Jobs are named by their outputs, relative to the work folder."""

    phenotypes: str
    genotypes: str
    diagnoses: str | None
    adjustment: Adjustment
    estimators: dict[str, Estimator]  # of every exposure
    exposures: dict[str, Exposure]  # those with instruments
    blocks: list[list[Outcome]]  # the outcomes of a block are all of SADDLEPOINT_MODELS, or none is
    negative_controls: list[str]
    nulls: list[str]  # the fit_nulls jobs
    screens: list[Tile]
    estimates: list[Tile]
    external_screens: list[Tile]
    checks: list[str]
    pairs: int
    fate_bytes: int
    warnings: list[str]
