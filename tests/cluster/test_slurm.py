import re
import sys
import time
from pathlib import Path

import polars as pl
import pytest

from tests.workflow.study import ROOT, SCREENMR, Study, assert_close, execute


@pytest.mark.cluster
def test_a_scan_through_sbatch_matches_a_local_run(tmp_path):
    execute([*SCREENMR, "init", "."], tmp_path)
    (tmp_path / "config" / "config.yaml").unlink()
    Study(tmp_path, preset="robust", exposures="bmi")
    execute([*SCREENMR, "run", "--no-report", "--config", "output=local"], tmp_path)
    # This cluster has no accounting database, and its jobs take seconds.
    prompt = [
        "--slurm-status-command=squeue",
        "--slurm-init-seconds-before-status-checks=1",
        "--slurm-no-account",
    ]
    execute(
        [*SCREENMR, "run", "--profile", "profiles/slurm", *prompt, "--seconds-between-status-checks=1"],
        tmp_path,
    )

    assert_close(*(pl.read_parquet(tmp_path / name / "pairs.parquet") for name in ("results", "local")))
    assert (tmp_path / "results" / "report" / "index.html").exists()
    jobs = execute(["scontrol", "--oneliner", "show", "job"], tmp_path).stdout.splitlines()
    assert all("JobState=COMPLETED" in job and "TimeLimit=UNLIMITED" not in job for job in jobs)
    submitted = " ".join(re.search(r"Comment=(\S+)", job)[1] for job in jobs)
    assert all(name in submitted for name in ("ingest_phenotypes", "screen", "estimate", "write_report"))
    assert not any(name in submitted for name in ("plan_blocks", "publish_results"))


@pytest.mark.cluster
def test_the_scrontab_example_scans_and_keeps_its_log_private(tmp_path):
    study = Study(tmp_path / "scan")
    (table,) = re.findall(r"(?s)```sh\n# scrontab -e\n(.*?)```", (ROOT / "docs" / "clusters.md").read_text())
    ours = {
        "/data/scan": study.folder,
        "/opt/screenmr/bin": Path(sys.executable).parent,
        "0 2 * * *": "* * * * *",
    }
    for theirs, value in ours.items():
        table = table.replace(theirs, str(value))
    execute(["scrontab", "-"], study.folder, input=table)
    log, deadline = study.folder / "scan.log", time.monotonic() + 300
    try:
        while (
            not (log.exists() and re.search("Report: |Error", log.read_text()))
            and time.monotonic() < deadline
        ):
            time.sleep(0.5)
    finally:
        execute(["scrontab", "-r"], study.folder)
    assert "12 of 12 pairs estimated" in log.read_text()
    assert log.stat().st_mode & 0o077 == 0
