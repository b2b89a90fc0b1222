"""Memory and time to request for a job, from the size of its inputs. Each retry doubles both.

The constants are fitted to the jobs of benchmarks/, which print each rule's peak beside its request.
"""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from screenmr.contracts import requests
from screenmr.contracts.batches import batch_size
from screenmr.contracts.fitting import SADDLEPOINT_MODELS, Exposure, Outcome
from screenmr.contracts.gwas_effects import OutcomeGwas
from screenmr.contracts.settings import Config
from screenmr.io.text_size import text_size
from screenmr.names import as_list
from screenmr.pipeline.jobs import Job

_MB = 2**20
_MARGIN = 1.25
_START = 300 * _MB  # Python with its libraries
_HELD_VARIANTS = 1000
# Of whole GWAS results, which have a column of p-values, only the rows that pass are kept.
_P_COLUMN = re.compile(
    r"(?im)^(?!##).*(^|[\s,;\"_])(p|p[._-]?val(ue)?|(m|neg_?)?log_?10_?p|lp)([\s,;\"_:]|$)"
)
_PASSING_ROWS, _PASSING_ROWS_EACH = 300_000, 2000  # of one file, and of each of a pattern's
_SHEET_CELL = 150  # bytes, while a workbook is turned into text


# Rules whose files are genotypes and whole GWAS results, or are not read at all.
_NO_WORKBOOKS = (
    "ingest_genotypes",
    "plan_blocks",
    "read_outcome_gwas",
    "plan_coloc",
    "colocalise",
    "publish_results",
)


class Cost(NamedTuple):
    peak: float  # bytes
    seconds: float


def memory_mb(job: Job, attempt: int) -> int:
    peak = _cost(job).peak + _SHEET_CELL * max(_sheet_cells(job), default=0)
    return math.ceil(_MARGIN * peak / _MB) * 2 ** (attempt - 1)


def runtime_minutes(job: Job, attempt: int) -> int:
    # A shared node and a network disk can be several times slower than the machine that was measured.
    seconds = _cost(job).seconds + sum(_sheet_cells(job)) / 3e5
    return (2 + math.ceil(4 * seconds / 60)) * 2 ** (attempt - 1)


def expected_seconds(job: Job) -> float:
    return _cost(job).seconds


def _cost(job: Job) -> Cost:
    request, size = job.request, job.size
    match request:
        case requests.IngestPhenotypes():
            text = _text(*job.files)
            return Cost(500 * _MB + min(4 * text, 2000 * _MB), text / 30e6)
        case requests.ReadGenes():
            return Cost(500 * _MB, _text(*job.files) / 20e6)
        case requests.ReadInstruments():
            largest = max(job.files, key=lambda path: job.files[path].size)
            lines, kept = _rows(largest, request.settings)
            return Cost(500 * _MB + 800 * kept, len(job.files) * (0.1 + lines / 5e5))
        case requests.IngestGenotypes():
            return _genotypes(job, request)
        case requests.IngestDiagnoses():
            records = _text(*as_list(request.settings.diagnoses.files)) if request.settings.diagnoses else 0
            peak = 600 * _MB + 5 * records + min(2 * _text(*job.files), 500 * _MB)
            return Cost(peak, _text(*job.files) / 20e6 + size.samples / 25e3)
        case requests.FitNulls():
            n, p, count = size.samples, size.covariates + 1, len(request.outcomes)
            cox = sum(outcome.model == "cox" for outcome in request.outcomes)
            return Cost(
                250 * _MB + n * (30 * p + 3 * count + 24 * min(cox, 64) + 150) + (24 * count + 4000) * p**2,
                n * (count + 3 * cox) * (5e-8 + 3e-10 * p**2),
            )
        case requests.ScreenPairs():
            return _tile(job, len(request.exposures), 0, request.outcomes)
        case requests.EstimatePairs():
            peak, seconds = _tile(job, len(request.exposures), _variants(request.exposures), request.outcomes)
            samples = 1 + (request.adjustment != request.screen_adjustment)
            return Cost(_START + samples * (peak - _START), samples * seconds)
        case requests.FitOthers():
            n, k = size.samples, sum(_variants([one]) for one in request.exposures)
            held = min(11 * n * len(request.outcomes), 1.3e9) + min(
                n * (8 * k + 2 * len(request.exposures)), 1.4e9
            )
            peak = 400 * _MB + held + n * (24 * size.covariates + 100) + 120 * k * len(request.outcomes)
            return Cost(peak, n * (1e-10 * k * (len(request.outcomes) + 200) + 1e-7 * len(request.outcomes)))
        case requests.PoolOutcomes():
            k = _variants(request.exposures) if request.exposures else 0
            return Cost(
                _START + size.pairs * (1500 + 200 * k) + 30 * len(request.exposures) * k**2, size.pairs / 2e4
            )
        case requests.ReadOutcomeGwas():
            k, lines = sum(one.n_variants for one in request.instruments.values()), _gwas_lines(request.gwas)
            most = max((one.n_variants for one in request.instruments.values()), default=0)
            peak = 700 * _MB + 800 * min(200 * k, lines) + size.samples * (60 + 4 * most)
            return Cost(peak, lines / 5e5 + _variant_lists(job) / 50e6)
        case requests.Colocalise():
            n, pairs = size.samples, sum(len(own) for _, own in request.pairs)
            peak = 800 * _MB + min(8000 * n, 1e9) + n * (24 * size.covariates + 20 * min(pairs, 32) + 400)
            return Cost(peak, 2e-5 * n * pairs + _gwas_lines(request.gwas) / 5e5 + _variant_lists(job) / 50e6)
        case requests.AssessInstruments():
            k = _variants(request.exposures)
            peak = 300 * _MB + size.samples * (13 * k + 40 * size.covariates + 200) + 60 * k**2
            return Cost(peak, 1e-9 * size.samples * len(request.exposures) * (100 + 10 * k + k**2 / 20))
        case requests.AssessSensitivity():
            return _sensitivity(job, request)
    studies = _text(*job.files) if request.rule == "join_external" else 0
    pages = size.pages * (10_000 + 1000 * size.variants)
    peak = (
        600 * _MB
        + (3000 + 1000 * size.strata) * size.pairs
        + 12 * size.fates
        + 8 * studies
        + pages
        + 30 * _MB * size.regions
    )
    return Cost(peak, size.pairs / 2e4 + size.pages / 100 + size.fates / 1e7)


def _text(*paths: str) -> float:
    return sum(text_size(path).bytes for path in paths)


def _gwas_lines(gwas: OutcomeGwas | None) -> float:
    return sum(text_size(path).lines for path in gwas.paths) if gwas else 0


def _variant_lists(job: Job) -> float:
    """Return the bytes of the genotypes' lists of variants."""
    return sum(one.size for path, one in job.files.items() if path.endswith((".bim", ".pvar", ".bgi")))


def _sheet_cells(job: Job) -> list[float]:
    """Return the cells of each workbook that the job reads."""
    if job.request.rule in _NO_WORKBOOKS:
        return []
    return [text_size(one).sheet_cells for one in job.files]


def _rows(path: str, settings: Config) -> tuple[float, float]:
    """Return the rows of a file of instruments, and how many of them may be kept."""
    text = text_size(path)
    whole = settings.clump.apply != "never" and (path.endswith(".tar") or _P_COLUMN.search(text.start))
    return text.lines, min(text.lines, _PASSING_ROWS) if whole else text.lines


def _genotypes(job: Job, request: requests.IngestGenotypes) -> Cost:
    settings, n = request.settings, job.size.samples
    kept, clumped = 0.0, settings.clump.apply == "always"
    for path, count in request.files_like.items():
        rows, text = _rows(path, settings)[1], text_size(path)
        kept += count * (min(rows, _PASSING_ROWS_EACH) if count > 1 else rows)
        # A workbook's header is not known yet.
        clumped = clumped or bool(_P_COLUMN.search(text.start) or text.sheet_cells)
    per_call = 1 if any(path.endswith(".bed") for path in job.files) else 5
    peak = 500 * _MB + 800 * kept + n * (400 + per_call * min(kept, _HELD_VARIANTS))
    # Of the calls, only those of a BGEN with no index are passed over.
    passed = (
        path for path in job.files if not path.endswith((".bed", ".pgen")) and f"{path}.bgi" not in job.files
    )
    seconds = sum(job.files[path].size for path in passed) / 50e6 + kept * (60e-6 + 1e-8 * per_call * n)
    return Cost(peak + clumped * min(4 * n * kept, 1000 * _MB), seconds)


def _variants(exposures: Iterable[Exposure]) -> int:
    """Return the most columns of genotypes, or of partial scores, that one exposure's fit holds."""
    return max(
        sum(
            trait.instruments.n_variants
            if trait.instruments.genotypes
            else len(trait.instruments.part_chromosomes)
            for trait in (one, *one.adjust_for)
        )
        for one in exposures
    )


def _tile(job: Job, exposures: int, k: int, outcomes: list[Outcome]) -> Cost:
    n, p, pairs = job.size.samples, job.size.covariates, exposures * len(outcomes)
    models = {outcome.model for outcome in outcomes}
    results = 100 * pairs * (k + 12) + (50 + 8 * exposures) * k**2
    if models & set(SADDLEPOINT_MODELS):
        cox = sum(outcome.model == "cox" for outcome in outcomes)
        held = (
            min(8 * n * cox, 550e6) + min(n * exposures * (48 + k), 1.4e9) + n * (40 * p + 3 * len(outcomes))
        )
        seconds = n * (
            3e-8 * len(outcomes) + 2e-7 * exposures + 2e-8 * exposures * k + 1e-10 * pairs * (30 + k)
        )
        held += 40 * len(outcomes) * p**2  # each null fit's whitening, as read and as decoded
        return Cost(300 * _MB + held + results, seconds * (3 if cox else 1))
    batch = min(len(outcomes), batch_size(n, p))
    results += 80 * batch * p**2
    peak = 300 * _MB + 8.2 * n * batch + n * (300 + 32 * p + 20 * k) + 80 * batch * k * (p + 4) + results
    related = isinstance(job.request, requests.EstimatePairs) and job.request.adjustment.clusters
    per_person = 150 * (k + 2) if "logistic" in models else 9 + (10 if related else 0.25) * k
    work = 20 * len(outcomes) + exposures * (300 + k**2 / 20) + pairs * per_person
    return Cost(peak, 1e-9 * n * work * max(p + 4, 16) / 16)


def _sensitivity(job: Job, request: requests.AssessSensitivity) -> Cost:
    k, pairs = _variants(exposure for exposure, _ in request.pairs), sum(len(own) for _, own in request.pairs)
    return Cost(400 * _MB + 3 * job.size.tile + 450 * k * pairs + 100 * k**2, pairs * (0.002 + 2e-5 * k))
