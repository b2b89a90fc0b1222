import re

import polars as pl
import pytest

from tests.workflow.study import SCREENMR, assert_close, execute


@pytest.mark.cluster
def test_the_demo_through_sbatch_matches_a_local_run(tmp_path):
    execute([*SCREENMR, "init", "--demo", "."], tmp_path)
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
