"""manifest.json. Fields that a released screenmr did not write have defaults, so its manifests still open."""

from typing import Annotated

from msgspec import Struct

from screenmr.contracts.diagnosis_catalogue import RecordFacts
from screenmr.contracts.disclosure import AS_IS, COUNT, LABEL, NEVER, SENTENCE, SOURCE
from screenmr.contracts.gwas_effects import GwasFacts
from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.contracts.phenotype_catalogue import FlowStep
from screenmr.contracts.reading import InputFile, Skipped, TraitFacts
from screenmr.contracts.scan_summary import Summary
from screenmr.contracts.settings import Config

FORMAT_VERSION = 1


class Previous(Struct):
    scan: str
    finished: str


class Cache(Struct, kw_only=True):
    """For screenmr's own use."""

    plan: str  # the output of plan_blocks, relative to the work folder
    content: str  # a key for all that the scan's files depend on
    follows: str | None  # the scan that changes.tsv compares with


class PooledCohort(Struct, kw_only=True):
    """One of the scans that `screenmr meta` pooled."""

    name: Annotated[str, LABEL]
    scan: Annotated[str, AS_IS] = ""
    parts: Annotated[list[str], AS_IS] = []  # if it is itself pooled, the scans behind it
    n: Annotated[int | None, COUNT] = None  # its analysed samples
    pairs: Annotated[int, AS_IS] = 0  # to which it gave an estimate
    covariates: Annotated[list[str], AS_IS] = []
    clustered_by: Annotated[str | None, AS_IS] = None


class Manifest(Struct, kw_only=True):
    format_version: Annotated[int, AS_IS] = FORMAT_VERSION
    tool: Annotated[str, AS_IS] = "screenmr"
    scan: Annotated[str, AS_IS]
    finished: Annotated[str, AS_IS]
    previous: Annotated[Previous | None, NEVER] = None
    summary: Annotated[Summary, AS_IS]
    alerts: Annotated[list[str], SENTENCE] = []
    warnings: Annotated[list[str], NEVER] = []
    notes: Annotated[list[str], NEVER] = []
    config: Annotated[Config, AS_IS]
    inputs: Annotated[list[InputFile], AS_IS]
    packages: Annotated[dict[str, str], AS_IS]
    analysis_code: Annotated[str, AS_IS] = ""
    sample_flow: Annotated[list[FlowStep], AS_IS]
    n_removed: Annotated[int | None, COUNT] = None
    # `keep_if`, `kinship` and `treated`, as sentences for the methods text. Their numbers are the config's.
    cohort_rules: Annotated[list[str], SOURCE] = []
    covariates: Annotated[list[str], AS_IS] = []
    covariate_levels: Annotated[dict[str, int], AS_IS] = {}
    screen_covariates: Annotated[list[str], AS_IS] = []
    skipped: Annotated[list[Skipped], NEVER] = []
    traits: Annotated[dict[str, TraitFacts], AS_IS]
    records: Annotated[RecordFacts | None, AS_IS] = None
    instruments: Annotated[dict[str, InstrumentChecks], AS_IS] = {}
    # The r2 used, by exposure; None if it was not recorded.
    clumped: Annotated[dict[str, float] | None, AS_IS] = None
    adjusted_for: Annotated[dict[str, list[str]], AS_IS] = {}
    negative_controls: Annotated[list[str], AS_IS] = []
    outcome_gwas: Annotated[dict[str, GwasFacts], AS_IS] = {}
    cohorts: Annotated[list[PooledCohort], AS_IS] = []  # only in what `screenmr meta` writes
    # Only in an export with --min-count: every count of people is a multiple of this.
    counts_rounded_to: Annotated[int | None, NEVER] = None
    cache: Annotated[Cache | None, NEVER] = None
    tables: Annotated[dict[str, str], NEVER] = {}  # the SHA-256 of each table
    # Likewise, every other file that the scan put in the results.
    files: Annotated[dict[str, str] | None, NEVER] = None
