"""Memory and time to request for a job, from the size of its inputs. Each retry doubles both."""

import math

from screenmr.contracts import requests
from screenmr.pipeline.jobs import Job

_MB = 2**20


def memory_mb(job: Job, attempt: int) -> int:
    return math.ceil(_cost(job)[0] / _MB) * 2 ** (attempt - 1)


def runtime_minutes(job: Job, attempt: int) -> int:
    # A shared node and a network disk can be several times slower than the machine that was measured.
    return (2 + math.ceil(4 * _cost(job)[1] / 60)) * 2 ** (attempt - 1)


def _cost(job: Job) -> tuple[float, float]:
    """Return the expected peak bytes and seconds."""
    request, n = job.request, job.size.samples
    text = sum(
        s.size * (5 if path.endswith((".gz", ".bgz", ".parquet")) else 1) for path, s in job.files.items()
    )
    if isinstance(request, requests.IngestPhenotypes):
        return 1000 * _MB + min(4 * text, 2500 * _MB), text / 30e6
    if isinstance(request, requests.EstimatePairs):
        width = job.size.covariates + 3 + max(one.instruments.n_variants for one in request.exposures)
        pairs = len(request.exposures) * len(request.outcomes)
        return 1200 * _MB + 48 * n * min(width, 1000), 1e-9 * n * pairs * (10 + width)
    return 1000 * _MB + 3000 * (n + job.size.pairs), job.size.pairs / 3e4 + job.size.pages / 100
