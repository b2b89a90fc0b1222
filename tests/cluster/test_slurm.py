import re
import sys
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
    """Debian's SLURM has no scrontab, so the entry goes to sbatch, as scrontab would send it."""
    study, docs = Study(tmp_path / "scan"), (ROOT / "docs" / "clusters.md").read_text()
    docs = docs.replace("/data/scan", str(study.folder)).replace(
        "/opt/screenmr/bin", str(Path(sys.executable).parent)
    )
    ((options, command),) = re.findall(r"#SCRON (.*)\n0 2 \* \* \* (.*)", docs)
    execute(["sbatch", "--wait", *options.split(), "--wrap", command], tmp_path)
    log = study.folder / "scan.log"
    assert "12 of 12 pairs estimated" in log.read_text()
    assert log.stat().st_mode & 0o077 == 0
