"""How a job is named.

A job is one step applied to one request. It lies in the store with everything on which its result depends,
and its output is `<work>/<rule>/[<label>/]<its key><suffix>`. So a changed dependency is a new path, and an
unchanged one finds its result in place.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from msgspec import Struct

from screenmr.contracts.requests import AnyRequest
from screenmr.pipeline.fingerprint import Signature, step_key
from screenmr.store import DamagedError, Store, key_of

# The rules whose jobs `plan_blocks` plans.
FITTING = (
    "fit_nulls",
    "screen_pairs",
    "estimate_pairs",
    "fit_others",
    "read_outcome_gwas",
    "pool_outcomes",
    "assess_instruments",
)
# In the order of the data's flow. The step of each is screenmr.steps.<rule>.
SUFFIXES = {
    "ingest_phenotypes": ".json",
    "read_genes": ".json",
    "read_instruments": ".json",
    "ingest_genotypes": ".json",
    "ingest_diagnoses": ".json",
    "plan_blocks": ".json",
    "fit_nulls": ".msgpack",
    "screen_pairs": ".msgpack",
    "estimate_pairs": ".msgpack",
    "fit_others": ".msgpack",
    "read_outcome_gwas": ".json",
    "pool_outcomes": ".msgpack",
    "assess_instruments": ".json",
    "join_external": "",
    "test_pairs": "",
    "plan_coloc": ".json",
    "colocalise": ".json",
    "join_coloc": "",
    "record_scan": "",
    "plan_report": ".json",
    "assess_sensitivity": ".json",
    "write_report": "",
    "publish_results": ".json",
}


class Size(Struct, kw_only=True, omit_defaults=True):
    """What a job's memory and time follow from, beside its files."""

    samples: int = 0
    covariates: int = 0
    pairs: int = 0
    pages: int = 0
    variants: int = 0  # the most on a page
    tile: int = 0  # bytes of the tile of estimates that it reads
    strata: int = 0
    regions: int = 0  # jobs of colocalisation
    fates: int = 0  # bytes of the table of every listed variant


class Job(Struct, kw_only=True):
    request: AnyRequest
    code: str
    needs: list[str]  # the outputs of other jobs
    files: dict[str, Signature]  # the user's
    size: Size


def add_job(
    store: Store,
    request: AnyRequest,
    *,
    needs: Iterable[str | None] = (),
    files: Mapping[str, Signature] | None = None,
    size: Size | None = None,
    about: Sequence[str] = (),
    plans: Sequence[str] = (),
) -> str:
    """Store a job and return its output, relative to the work folder.

    `about` are the traits that its path is named after. `plans` are the rules of the jobs that it adds.
    """
    job = Job(
        request=request,
        code=step_key(request.rule, *plans),
        needs=[need for need in needs if need],
        files=dict(files or {}),
        size=size or Size(),
    )
    return f"{request.rule}/{_label(about)}{key_of(store.put(job))}{SUFFIXES[request.rule]}"


def _label(names: Sequence[str]) -> str:
    """Return a folder such as `bmi/` or, for a group, `bmi+7/`. The key alone tells jobs apart."""
    if not names:
        return ""
    first = re.sub(r"(?a)^\W|[^\w.-]", "_", names[0])[:40]
    return f"{first}+{len(names) - 1}/" if len(names) > 1 else f"{first}/"


def job_of(store: Store, output: str | Path) -> Job:
    return store.get(f"{key_of(output)}.json", Job)


def rule_of(output: str) -> str:
    return output.partition("/")[0]


def reachable(store: Store, root: str) -> set[str]:
    """Return the keys of every job and stored object on which this job depends."""
    objects: set[str] = set()
    jobs, pending = {key_of(root)}, job_of(store, root).needs
    while pending:
        if (key := key_of(job := pending.pop())) not in jobs:
            if (seal := store.seal_of(key)) is None:
                raise DamagedError(job)
            jobs.add(key)
            objects.update(map(key_of, seal.objects))
            pending += seal.needs
    return jobs | objects
