"""Scan, publish and export a Study in this process: a run through the workflow would cost more."""

import importlib
import json
import os
from contextlib import chdir
from pathlib import Path
from unittest import mock

import polars as pl

from screenmr.commands.export_results import export_results
from screenmr.config import load_config
from screenmr.pipeline.folders import PUBLISHED_BEFORE, RUN_LOCK, published_state
from screenmr.pipeline.jobs import job_of, rule_of
from screenmr.pipeline.scan_jobs import ScanJobs


def publish(study, *, report=False):
    study.config["report"] = {"enabled": report}
    study.save()
    with chdir(study.folder):
        scan = ScanJobs(load_config("config.yaml"))
        store = scan.store.create()

        def finish(job):
            if not store.seal_of(job):
                out, stored = store.work / job, job_of(store, job)
                out.parent.mkdir(parents=True, exist_ok=True)
                store.written.clear()
                importlib.import_module(f"screenmr.steps.{rule_of(job)}").run(stored.request, store, out)
                store.seal(job, out, stored.needs)

        held = {RUN_LOCK: "config.yaml", PUBLISHED_BEFORE: published_state(Path("results"))}
        with mock.patch.dict(os.environ, held):
            for job in scan.jobs(finish):
                finish(job)
    return study


def export(study, name="out", **options):
    """Return the folder, whose printed lines are left in `study.printed`."""
    study.save()
    with chdir(study.folder):
        study.printed = "\n".join(export_results(load_config("config.yaml"), Path(name), **options))
    return study.folder / name


def table(folder, name):
    return pl.read_csv(folder / f"{name}.tsv", separator="\t", null_values="NA", infer_schema_length=None)


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text())
