"""Plan the sensitivity analyses of the pairs that get a page."""

from pathlib import Path
from typing import Any

import polars as pl

from screenmr.pipeline.jobs import add_job, result_of
from screenmr.pipeline.plan import trait_entry
from screenmr.report.selection import paged_pairs
from screenmr.store import Store, write_json


def run(request: dict[str, Any], store: Store, out: Path) -> None:
    plan = result_of(store, request["plan"])
    traits = result_of(store, plan["phenotypes"])["traits"]
    pairs = pl.read_parquet(store.work / request["needs"]["tables"] / "pairs.parquet", glob=False)
    paged = paged_pairs(pairs, request["settings"])
    block_of = {name: i for i, block in enumerate(plan["blocks"]) for name in block}
    groups: dict[tuple[str, int], list[str]] = {}
    for exposure, outcome in sorted(paged.select("exposure", "outcome").rows()):
        groups.setdefault((exposure, block_of[outcome]), []).append(outcome)

    jobs = []
    for (exposure, _), outcomes in groups.items():
        stored = plan["exposures"][exposure]
        entry = store.json(stored)
        block = [trait_entry(traits, name) for name in outcomes]
        size = plan["size"] | {
            "variants": entry["n_variants"] if entry["genotypes"] else 0,
            "pairs": len(block),
            "logistic_pairs": sum(one["binary"] for one in block) * plan["logistic"],
        }
        inputs = {"exposure": stored, "outcomes": store.put_json(block), "size": size}
        jobs.append(add_job(store, "assess_sensitivity", inputs))
    write_json(out, {"jobs": jobs, "pages": paged.height})
