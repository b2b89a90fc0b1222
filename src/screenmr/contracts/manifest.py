"""manifest.json. Fields that a released screenmr did not write have defaults, so its manifests still open."""

from typing import Annotated

from msgspec import Struct

from screenmr.contracts.diagnosis_catalogue import RecordFacts
from screenmr.contracts.disclosure import AS_IS, COUNT, NEVER, PATH, SENTENCE, STATISTIC, Rule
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
    # `keep_if`, `kinship` and `treated`, as sentences for the methods text.
    cohort_rules: Annotated[list[str], SENTENCE] = []
    covariates: Annotated[list[str], AS_IS] = []
    covariate_levels: Annotated[dict[str, int], AS_IS] = {}
    skipped: Annotated[list[Skipped], NEVER] = []
    traits: Annotated[dict[str, TraitFacts], AS_IS]
    records: Annotated[RecordFacts | None, AS_IS] = None
    instruments: Annotated[dict[str, InstrumentChecks], AS_IS] = {}
    # The r2 used, by exposure; None if it was not recorded.
    clumped: Annotated[dict[str, float] | None, AS_IS] = None
    adjusted_for: Annotated[dict[str, list[str]], AS_IS] = {}
    negative_controls: Annotated[list[str], AS_IS] = []
    # Only in an export with --min-count: every count of people is a multiple of this.
    counts_rounded_to: Annotated[int | None, NEVER] = None
    cache: Annotated[Cache | None, NEVER] = None
    tables: Annotated[dict[str, str], NEVER] = {}  # the SHA-256 of each table
    # Likewise, every other file that the scan put in the results.
    files: Annotated[dict[str, str] | None, NEVER] = None


def _rules(rule: Rule, parent: str, names: str) -> dict[str, Rule]:
    return {f"{parent}.{name}": rule for name in names.split()}


# The export's rules for fields that have none beside them, by their place in the manifest. The user's own
# names, such as a trait's under config.traits, are no part of a place.
_ROLES = "exposure variant chrom pos effect_allele other_allele beta odds_ratio se eaf p neg_log10_p"
RULES_BY_PLACE = {
    **_rules(AS_IS, "sample_flow", "step"),
    **_rules(COUNT, "sample_flow", "n"),
    **_rules(AS_IS, "records", "coding min_count exclusions sex_restricted first_year last_year"),
    **_rules(COUNT, "records", "records unmatched_records people_without_records"),
    **_rules(STATISTIC, "records", "median_years"),
    **_rules(PATH, "config", "genotypes phenotypes instruments external external_samples keep remove"),
    **_rules(PATH, "config", "trait_table dictionary truth output work"),
    **_rules(PATH, "config", "covariates.file diagnoses.files diagnoses.phecodes"),
    **_rules(PATH, "config", "instruments.file instruments.chain"),
    **_rules(PATH, "config.genotypes", "bed bim fam pgen pvar psam bgen sample"),
    **_rules(AS_IS, "config", "covariates cluster exposures outcomes id_column encoding decimal sheet"),
    **_rules(AS_IS, "config", "missing traits diagnoses follow_up survival instrument_columns variants"),
    **_rules(AS_IS, "config", "clump preset estimator ivw binary_model adjust_for negative_controls"),
    **_rules(AS_IS, "config", "screen test mismatch min_n min_cases history block_size report"),
    **_rules(AS_IS, "config.covariates", "columns categorical"),
    **_rules(AS_IS, "config.traits", "type case missing not_missing recode levels transform"),
    **_rules(AS_IS, "config.traits", "label unit category"),
    **_rules(AS_IS, "config.diagnoses", "min_count exclusions sex timing columns date_order"),
    **_rules(AS_IS, "config.diagnoses.sex", "column male female"),
    **_rules(AS_IS, "config.diagnoses.columns", "code vocabulary date count"),
    **_rules(AS_IS, "config.follow_up", "start death end end_by end_by.column end_by.dates birth"),
    **_rules(AS_IS, "config.survival", "time event entry case unit time_from_entry"),
    **_rules(AS_IS, "config.instruments", "format columns trait region"),
    **_rules(AS_IS, "config.instruments.columns", _ROLES),
    **_rules(AS_IS, "config.instrument_columns", _ROLES),
    **_rules(AS_IS, "config.variants", "min_call_rate min_maf min_info palindromic"),
    **_rules(AS_IS, "config.clump", "apply p r2 kb"),
    **_rules(AS_IS, "config.screen", "alpha correction"),
    **_rules(AS_IS, "config.test", "alpha gamma0 method pleiotropy anderson_rubin"),
    **_rules(AS_IS, "config.mismatch", "alpha between_study_sd"),
    **_rules(AS_IS, "config.report", "enabled pages top"),
}
