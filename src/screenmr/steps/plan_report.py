"""Plan the sensitivity analyses of the pairs that get a page."""

from pathlib import Path

import polars as pl

from screenmr.contracts.fitting import Plan
from screenmr.contracts.requests import PlanReport, ReportPlan
from screenmr.files import write_json
from screenmr.pipeline.jobs import Size, add_job
from screenmr.pipeline.lookup import sensitivity_requests
from screenmr.report.selection import paged_pairs
from screenmr.store import Store


def run(request: PlanReport, store: Store, out: Path) -> None:
    pairs = pl.read_parquet(store.work / request.tables / "pairs.parquet", glob=False)
    paged = paged_pairs(pairs, request.report)
    plan = store.result(request.plan, Plan)
    jobs = [
        add_job(
            store,
            one,
            needs=[one.estimates],
            size=Size(tile=(store.work / one.estimates).stat().st_size),
            about=[exposure.trait.name for exposure, _ in one.pairs],
        )
        for one in sensitivity_requests(plan, paged.select("exposure", "outcome").rows())
    ]
    write_json(out, ReportPlan(jobs, paged.height))
