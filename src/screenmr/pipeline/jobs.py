"""How a job is named.

A job is one step applied to one request: a JSON object in the store that holds everything on which the
result depends. Its output is `<work>/<step>/<key of the request><suffix>`, so a changed dependency is a
new path, and an unchanged one finds its result in place.
"""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from screenmr.pipeline.fingerprint import code_key
from screenmr.store import KEY_LENGTH, Store, read_json


class Step(NamedTuple):
    module: str
    suffix: str


STEPS = {
    "ingest_phenotypes": Step("screenmr.steps.ingest_phenotypes", ".json"),
    "ingest_genotypes": Step("screenmr.steps.ingest_genotypes", ".json"),
    "plan_blocks": Step("screenmr.steps.plan_blocks", ".json"),
    "screen_pairs": Step("screenmr.steps.screen_pairs", ".npy"),
    "estimate_pairs": Step("screenmr.steps.estimate_pairs", ".npy"),
    "join_external": Step("screenmr.steps.join_external", ""),
    "test_pairs": Step("screenmr.steps.test_pairs", ""),
    "record_scan": Step("screenmr.steps.record_scan", ""),
    "plan_report": Step("screenmr.steps.plan_report", ".json"),
    "assess_sensitivity": Step("screenmr.steps.assess_sensitivity", ".json"),
    "write_report": Step("screenmr.steps.write_report", ""),
    "publish_results": Step("screenmr.steps.publish_results", ".json"),
}
_NAME = re.compile(rf"\b[0-9a-f]{{{KEY_LENGTH}}}\b")


def add_job(store: Store, step: str, request: Mapping[str, Any]) -> str:
    """Store a request and return the job's output, relative to the work folder."""
    name = store.put_json({**request, "step": step, "code": code_key(STEPS[step].module)})
    return f"{step}/{key_of(name)}{STEPS[step].suffix}"


def key_of(path: str | Path) -> str:
    return Path(path).name[:KEY_LENGTH]


def result_of(store: Store, job: str) -> Any:
    return read_json(store.work / job)


def reachable(store: Store, roots: Iterable[str]) -> set[str]:
    """Return the keys of every job and stored object on which these keys depend."""
    documents: dict[str, list[Path]] = {}
    for folder in ("store", *STEPS):
        if folder != "assess_sensitivity":
            for path in (store.work / folder).glob("*.json"):
                documents.setdefault(key_of(path), []).append(path)
    found, pending = set(roots), list(roots)
    while pending:
        for path in documents.get(pending.pop(), []):
            new = set(_NAME.findall(path.read_text(encoding="utf-8"))) - found
            found |= new
            pending += new
    return found
