"""manifest.json. Fields that a released screenmr did not write have defaults, so its manifests still open."""

from msgspec import Struct

from screenmr.contracts.diagnosis_catalogue import RecordFacts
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


class Manifest(Struct, kw_only=True):
    format_version: int = FORMAT_VERSION
    tool: str = "screenmr"
    scan: str
    finished: str
    previous: Previous | None = None
    summary: Summary
    alerts: list[str] = []
    warnings: list[str] = []
    notes: list[str] = []
    config: Config
    inputs: list[InputFile]
    packages: dict[str, str]
    analysis_code: str = ""
    sample_flow: list[FlowStep]
    n_removed: int | None = None
    cohort_rules: list[str] = []  # `keep_if`, `kinship` and `treated`, as sentences for the methods text
    covariates: list[str] = []
    covariate_levels: dict[str, int] = {}
    skipped: list[Skipped] = []
    traits: dict[str, TraitFacts]
    records: RecordFacts | None = None
    instruments: dict[str, InstrumentChecks] = {}
    adjusted_for: dict[str, list[str]] = {}
    negative_controls: list[str] = []
    cache: Cache | None = None
    tables: dict[str, str] = {}  # the SHA-256 of each table
    files: dict[str, str] | None = None  # likewise, every other file that the scan put in the results
