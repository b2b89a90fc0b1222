"""Everything on which a job's result depends, one type a rule. Its step is `run(request, store, out)`.

A field that names other jobs holds their outputs, relative to the work folder. A `settings` field has only
the keys that `pipeline/scan_jobs.py` gives that rule; the others stand at their defaults.
"""

import re

from msgspec import Struct

from screenmr.contracts.fitting import Adjustment, Exposure, Outcome, StoredTrait
from screenmr.contracts.genotype_catalogue import Instruments
from screenmr.contracts.gwas_effects import OutcomeGwas
from screenmr.contracts.instrument_files import ExposureChoice, FileGroup
from screenmr.contracts.report_settings import Reporting
from screenmr.contracts.settings import Config

# Under `screen.pairs`, the outcomes that each exposure is fitted to.
Listed = dict[str, list[str]] | None


def _rule_name(name: str) -> str:
    return re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower()


class Request(Struct, kw_only=True, tag_field="rule", tag=_rule_name):
    @property
    def rule(self) -> str:
        return _rule_name(type(self).__name__)


class IngestPhenotypes(Request, kw_only=True):
    """Writes a PhenotypeCatalogue."""

    settings: Config
    # A key for the names of the instruments' files, where they say which traits to read.
    file_names: str = ""


class ReadGenes(Request, kw_only=True):
    """Writes Genes."""

    settings: Config


class ReadInstruments(Request, kw_only=True):
    """Writes a GroupReading for each group of files, by its key."""

    settings: Config
    groups: dict[str, FileGroup]


class IngestGenotypes(Request, kw_only=True):
    """Writes a GenotypeCatalogue."""

    settings: Config
    samples: str
    genes: str | None
    readings: list[str]
    groups: list[str]  # the keys in those, in the config's order
    exposures: ExposureChoice
    files_like: dict[str, int]  # for the job's size: a file of each pattern, and how many it stands for


class IngestDiagnoses(Request, kw_only=True):
    """Writes a DiagnosisCatalogue."""

    settings: Config
    samples: str
    external_samples: str | None
    file_names: str = ""  # as for IngestPhenotypes


class PlanBlocks(Request, kw_only=True):
    """Writes a Plan."""

    settings: Config
    phenotypes: str
    genotypes: str
    diagnoses: str | None


class FitNulls(Request, kw_only=True):
    """Writes each outcome's NullFit, by name."""

    adjustment: Adjustment
    outcomes: list[Outcome]


class ScreenPairs(Request, kw_only=True):
    """Writes a tile file."""

    adjustment: Adjustment
    exposures: list[StoredTrait]
    outcomes: list[Outcome]
    nulls: list[str]
    listed: Listed = None


class EstimatePairs(Request, kw_only=True):
    """Writes a tile file. Under SADDLEPOINT_MODELS it builds on the `screen` of the same tile.

    The screen's adjustment and null fits are the estimate's own, unless it has further covariates.
    """

    adjustment: Adjustment
    exposures: list[Exposure]
    outcomes: list[Outcome]
    nulls: list[str]
    screen: str | None
    screen_adjustment: Adjustment
    screen_nulls: list[str]
    listed: Listed = None


class FitOthers(Request, kw_only=True):
    """Writes each exposure's ReducedForms, by name: the outcomes of the people who lack it."""

    adjustment: Adjustment
    exposures: list[Exposure]
    outcomes: list[Outcome]
    nulls: list[str]
    listed: Listed = None


class ReadOutcomeGwas(Request, kw_only=True):
    """Writes GwasEffects."""

    settings: Config
    gwas: OutcomeGwas
    samples: str
    instruments: dict[str, Instruments]


class PoolOutcomes(Request, kw_only=True):
    """Writes the tile file `estimates` again, with the outcomes of the `others` and of each `gwas`."""

    exposures: list[Exposure]
    estimates: str
    others: str | None
    gwas: dict[str, str]  # by outcome


class AssessInstruments(Request, kw_only=True):
    """Writes each exposure's InstrumentChecks, by name."""

    adjustment: Adjustment
    covariate_names: list[str]
    exposures: list[Exposure]


class JoinExternal(Request, kw_only=True):
    """Writes a folder for test_pairs."""

    settings: Config
    plan: str


class TestPairs(Request, kw_only=True):
    """Writes a folder: the tables, and a Verdict in verdict.json."""

    __test__ = False  # for pytest

    settings: Config
    joined: str
    plan: str


class PlanColoc(Request, kw_only=True):
    """Writes a ColocPlan."""

    settings: Config
    tables: str
    plan: str


class Colocalise(Request, kw_only=True):
    """Writes a list of ColocPair, for (exposure, outcomes). With a `gwas`, that is their one outcome's."""

    settings: Config
    samples: str
    adjustment: Adjustment
    pairs: list[tuple[Exposure, list[Outcome]]]
    nulls: list[str]
    gwas: OutcomeGwas | None


class JoinColoc(Request, kw_only=True):
    """Writes the folder of `tables` again, with the colocalisation."""

    tables: str
    planned: str


class RecordScan(Request, kw_only=True):
    """Writes a folder: the tables, the findings, changes.tsv and the Manifest."""

    settings: Config
    tables: str
    plan: str
    analysis_code: str
    content: str
    follows: str | None


class PlanReport(Request, kw_only=True):
    """Writes a ReportPlan."""

    report: Reporting
    tables: str
    plan: str


class ReportPlan(Struct):
    jobs: list[str]
    pages: int


class AssessSensitivity(Request, kw_only=True):
    """Writes the sensitivity analyses of some pairs of the tile `estimates`, as (exposure, outcomes)."""

    adjustment: Adjustment
    pairs: list[tuple[Exposure, list[Outcome]]]
    estimates: str


class WriteReport(Request, kw_only=True):
    """Writes a folder: report/, sensitivity.tsv and harmonised.tsv."""

    scan: str
    sensitivity: list[str]


class PublishResults(Request, kw_only=True):
    """Writes a receipt."""

    output: str
    scan: str
    report: str | None
    history: int | None


AnyRequest = (
    IngestPhenotypes
    | ReadGenes
    | ReadInstruments
    | IngestGenotypes
    | IngestDiagnoses
    | PlanBlocks
    | FitNulls
    | ScreenPairs
    | EstimatePairs
    | FitOthers
    | ReadOutcomeGwas
    | PoolOutcomes
    | AssessInstruments
    | JoinExternal
    | TestPairs
    | PlanColoc
    | Colocalise
    | JoinColoc
    | RecordScan
    | PlanReport
    | AssessSensitivity
    | WriteReport
    | PublishResults
)
