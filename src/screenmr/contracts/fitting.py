"""What the jobs that fit pairs are given. A new label or category is in none of these, so refits nothing."""

from typing import Literal

from msgspec import Struct

from screenmr.contracts.genotype_catalogue import Instruments
from screenmr.contracts.gwas_effects import OutcomeGwas
from screenmr.contracts.reading import InputFile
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
    among: str | None = None  # the (n,) mask of a stratum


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


class ListedPair(Struct, array_like=True):
    """A row of `screen.pairs`, with what it says of the study that chose the pair."""

    exposure: str
    outcome: str
    beta: float | None
    model: str | None
    beta_mr: float | None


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
    jobs: list[str]  # all that it added, each after those that it needs
    nulls: dict[str, str]  # each disease's fit_nulls job, with the covariates of the estimate
    screens: list[Tile]
    estimates: list[Tile]  # with any others' outcomes added
    strata: dict[str, list[Tile]]  # likewise, by level
    gwas: dict[str, tuple[OutcomeGwas, str]]  # by outcome, with its read_outcome_gwas job
    listed: list[ListedPair] | None
    external_screens: list[Tile]
    checks: list[str]
    strata_checks: list[str]  # of the instruments' balance on the strata
    pairs: int
    fate_bytes: int
    inputs: list[InputFile]
    warnings: list[str]
