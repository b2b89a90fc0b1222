"""Runs that are killed, collide, or meet bad input or a full disk."""

import contextlib
import os
import shlex
import signal
import subprocess
import time

import polars as pl
import pytest

from screenmr.files import file_sha256
from screenmr.pipeline.jobs import SUFFIXES
from tests.workflow.fault_rounds import FAULTS, Rounds
from tests.workflow.study import Study, execute, snapshot

pytestmark = pytest.mark.xdist_group("faults")


def start(study, *, report=False):
    study.save()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return subprocess.Popen(study.command(report=report), cwd=study.folder, start_new_session=True, **quiet)


def wait_for_step(study, process, steps):
    """Return the first of these steps in which a job opens its log."""
    logs, began = study.folder / "results.work" / "logs", time.time_ns()
    while process.poll() is None:
        for step in steps:
            with contextlib.suppress(FileNotFoundError):
                if any(path.stat().st_mtime_ns > began for path in (logs / step).rglob("*.log")):
                    return step
        time.sleep(0.002)
    pytest.fail(f"the run ended before {steps}")


def assert_one_scan(study):
    assert {
        name: file_sha256(study.results / name) for name in study.manifest()["tables"]
    } == study.manifest()["tables"]


def test_a_run_killed_in_every_step_finishes(tmp_path):
    study = Study(tmp_path / "study")
    study.run()
    before = snapshot(study.results)
    study.covariates = study.covariates.with_columns(pl.col("age") ** 3)
    (study.folder / "withdrawn.txt").write_text("person0001\n")
    study.config["remove"] = "withdrawn.txt"
    study.instruments = study.instruments.reverse()

    unused = [
        "read_genes",
        "ingest_diagnoses",
        "fit_nulls",
        "fit_others",
        "read_outcome_gwas",
        "pool_outcomes",
    ]
    remaining = [rule for rule in SUFFIXES if rule not in unused and "coloc" not in rule]
    while remaining:
        process = start(study, report=True)
        remaining.remove(wait_for_step(study, process, remaining))
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        if remaining:
            assert before.items() <= snapshot(study.results).items()
            assert_one_scan(study)

    study.run(report=True)
    assert_one_scan(study)
    resumed = study.tables()
    assert (study.results / "report" / "index.html").exists()
    assert not (study.results / ".screenmr").exists()
    study.config["output"] = "fresh"
    study.run()
    assert resumed == study.tables()


def test_a_second_run_leaves_a_live_one_alone_and_follows_a_dead_one(tmp_path):
    study = Study(tmp_path / "study")
    first = start(study)
    wait_for_step(study, first, ["ingest_genotypes"])
    first.send_signal(signal.SIGSTOP)
    try:
        for flags in ([], ["--config", "min_n=50"]):
            second = study.run(*flags, succeeds=False)
            assert "Another screenmr run is already using results" in second.stderr
            assert not second.jobs
    finally:
        # Only Snakemake dies: its job lives on beside the next run.
        first.kill()
        first.wait()
    study.run()
    assert_one_scan(study)


def test_bad_input_leaves_the_results_whole(tmp_path):
    study = Study(tmp_path / "study")
    study.run()
    before = snapshot(study.results)

    study.external = study.external.with_columns(se=-1.0)
    assert "Error: external.tsv" in study.run(succeeds=False).stderr
    study.config |= {"min_n": 10_000}
    message = study.run(succeeds=False).stderr
    assert "None of the 12 pairs can be estimated" in message
    assert "12 too_few_samples" in message
    study.config["phenotypes"] = "absent.tsv"
    assert "absent.tsv" in study.run(succeeds=False).stderr
    assert snapshot(study.results) == before


@pytest.mark.parametrize("full", ["output", "work"])
def test_a_full_disk_leaves_the_results_whole(tmp_path, full):
    if subprocess.run(["unshare", "--map-root-user", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("a small file system cannot be mounted here")
    places = {"output": "results", "work": "work"} | {full: f"disk/{full}"}
    study = Study(tmp_path / "study", **places)
    run, results = shlex.join(study.command()), places["output"]
    script = f"""
        set -e
        mkdir disk && mount -t tmpfs -o size=4m none disk
        {run}
        cp -r {results} before
        echo 'screen: {{alpha: 0.5}}' >> config.yaml
        head -c $(($(df -B1 --output=avail disk | tail -1) - 24576)) /dev/zero > disk/filler
        if {run} 2> failure.txt; then exit 1; fi
        diff -r before {results}
        rm disk/filler
        {run}
        grep 'config screen' {results}/changes.tsv
    """
    execute(["unshare", "--map-root-user", "--mount", "bash", "-c", script], study.folder)
    failure = (study.folder / "failure.txt").read_text()
    assert "No space left on device" in failure
    assert "Traceback" not in failure


def test_random_faults_end_in_the_tables_of_a_clean_run(tmp_path):
    rounds = Rounds(tmp_path, seed=1)
    for fault in FAULTS:
        rounds.play(fault)
        assert rounds.study.tables() == rounds.expected()
