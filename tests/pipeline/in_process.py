"""Run a study's jobs in this process, as `screenmr run` would through Snakemake."""

import importlib

from screenmr.config import resolve_config
from screenmr.files import atomic
from screenmr.pipeline.ending import Run
from screenmr.pipeline.folders import Claim
from screenmr.pipeline.jobs import job_of, rule_of
from screenmr.pipeline.limits import Limits
from screenmr.pipeline.scan_jobs import ScanJobs
from screenmr.store import Store, key_of


def run_jobs(config, limits=None):
    """Return the rules that had work to do. The run still holds its folders, until `end_run`."""
    scan, limits, jobs, ran = ScanJobs(resolve_config(config)), limits or Limits(), [], []
    run = Run(Claim(scan))
    for job in limits.jobs(scan.store, scan.jobs(wait=lambda job: None)):
        jobs.append(job)
        if not (scan.store.work / job).exists():
            _run_step(Store(scan.store.work), job)
            ran.append(rule_of(job))
    run.targets = limits.targets(jobs)
    return ran


def _run_step(store, output):
    job, out = job_of(store, output), store.work / output
    out.parent.mkdir(parents=True, exist_ok=True)
    with atomic(out, tag=key_of(output)) as scratch:
        importlib.import_module(f"screenmr.steps.{rule_of(output)}").run(job.request, store, scratch)
        store.seal(output, scratch, job.needs)
