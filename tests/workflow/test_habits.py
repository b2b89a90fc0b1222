"""What a Snakemake user expects of any workflow, and what `screenmr run` shows."""

import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.cohort import job_costs
from tests.workflow.study import ROOT, SCREENMR, Study, execute

pytestmark = pytest.mark.xdist_group("habits")
RUN = [*SCREENMR, "run", "--cores", "2"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return Study(tmp_path_factory.mktemp("habits") / "study")


def edges(dot):
    names = dict(re.findall(r'(\d+)\[label = "(\w+)', dot))
    return {(names[a], names[b]) for a, b in re.findall(r"(\d+) -> (\d+)", dot)}


def test_the_rule_graph_shows_the_flow_of_data_before_any_run(study):
    assert edges(execute([*RUN, "--rulegraph"], study.folder).stdout) >= {
        ("ingest_phenotypes", "ingest_genotypes"),
        ("ingest_phenotypes", "screen_pairs"),
        ("ingest_phenotypes", "estimate_pairs"),
        ("ingest_genotypes", "estimate_pairs"),
        ("estimate_pairs", "join_external"),
        ("write_report", "publish_results"),
    }
    assert not study.results.exists()


def test_until_and_omit_from_stop_early_also_without_a_home(study):
    homeless = {name: text for name, text in os.environ.items() if name != "XDG_CACHE_HOME"}
    homeless["HOME"] = str(study.folder / "config.yaml" / "home")
    jobs = study.run("--omit-from", "estimate_pairs", env=homeless).jobs
    assert (jobs["screen_pairs"], jobs["assess_instruments"] > 0, jobs["estimate_pairs"]) == (1, True, 0)
    assert study.run("--until", "estimate_pairs").jobs == {"estimate_pairs": 2}
    assert {path.parent.name for path in study.folder.glob("results.work/estimate_pairs/*/*.msgpack")} == {
        "bmi",
        "ldl",
    }
    assert not study.results.exists()


def test_flags_that_would_leave_a_scan_undone_are_errors(study):
    before = sorted(study.folder.glob("results.work/*/*"))
    assert "--touch does not apply" in study.run("--touch", succeeds=False).stderr
    assert sorted(study.folder.glob("results.work/*/*")) == before
    assert "flags left out jobs" in study.run("--allowed-rules", "fit_nulls", succeeds=False).stderr


def test_results_are_targets(study):
    assert study.run("results/pairs.tsv").jobs["estimate_pairs"] == 0
    assert study.pairs().height == 12
    done = execute([*RUN, "results/report/index.html"], study.folder)
    assert (study.results / "report" / "index.html").stat().st_size
    assert len(done.text.splitlines()) <= 40
    assert re.search(r"Reporting: \d+ jobs in", done.stderr)
    assert "Finished jobid" in max((study.folder / ".snakemake" / "log").iterdir()).read_text()


def test_no_job_outgrew_its_request_for_memory(study):
    costs = job_costs(study.folder)
    assert costs.height > 10 and costs["share"].max() < 1, costs


def test_another_path_to_the_same_python_computes_nothing(study):
    python = Path(sys.executable)
    for start in ([python.with_name("python3"), "-m", "screenmr"], [python.with_name("screenmr")]):
        assert not execute([*start, "run", "--verbose"], study.folder).jobs


def test_output_that_is_asked_for_passes_through(study):
    assert "Nothing to be done" in execute([*RUN, "--dry-run"], study.folder).text
    assert "estimate_pairs/bmi/" in execute([*RUN, "--summary"], study.folder).stdout


@pytest.mark.parametrize("way", ["include", "module"])
def test_a_users_rule_follows_the_table(study, way):
    """The Snakefiles are those of the docs."""
    examples = re.findall(r"(?s)```snakemake\n(.*?)```", (ROOT / "docs" / "snakemake.md").read_text())
    (text,) = (text for text in examples if re.search(rf"(?m)^{way}\b", text))
    (study.folder / f"{way}.smk").write_text(text.replace("config/config.yaml", "config.yaml"))
    study.config["report"] = {"enabled": False}
    command = [sys.executable, "-m", "snakemake", "-s", f"{way}.smk", "--cores", "2"]
    for beta in {"include": (0.46, 0.47), "module": (0.48,)}[way]:
        study.external = study.external.with_columns(beta=beta)
        study.save()
        execute(command, study.folder)
        found = (study.folder / "significant.tsv").read_text()
        assert f"\t{beta}\t" in found
        assert set(found.splitlines()) <= set((study.results / "pairs.tsv").read_text().splitlines())
    assert not execute(command, study.folder).jobs


def test_a_conda_environment_runs_the_jobs(study, tmp_path):
    """The stand-in for conda makes an environment whose `python` leaves a mark and runs ours."""
    (tmp_path / "bin").mkdir()
    scripts = {
        "conda": f"""case "$*" in
            *info*) echo '{{"conda_prefix": "{tmp_path}", "platform": "linux-64"}}';;
            *--version*) echo conda 25.1.0;;
            *config*) echo '{{"get": {{"channel_priority": "strict"}}}}';;
            *create*) while [ "$1" != --prefix ]; do shift; done
                mkdir -p "$2/bin"; cp {tmp_path}/bin/own "$2/bin/python";;
        esac""",
        "activate": 'export PATH="$1/bin:$PATH"',
        "own": f'echo "$PYTHONPATH" >> {tmp_path}/marks; exec {sys.executable} "$@"',
    }
    for name, text in scripts.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/bash\n{text}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}"}
    flags = ["--until", "ingest_phenotypes", "--sdm", "conda"]
    assert study.run(*flags, env=environment).jobs == {"ingest_phenotypes": 1}
    (path,) = (tmp_path / "marks").read_text().splitlines()
    assert [entry.name for entry in Path(path).iterdir()] == ["screenmr"]


def test_a_terminal_gets_bars_and_then_the_closing_lines(study):
    study.config["screen"] = {"alpha": 0.01}
    study.save()
    ours, theirs = pty.openpty()
    streams = {"stdout": theirs, "stderr": theirs, "env": os.environ | {"TERM": "xterm"}}
    with subprocess.Popen([*RUN, "--no-report"], cwd=study.folder, **streams) as process:
        os.close(theirs)
        shown = b""
        with pytest.raises(OSError), os.fdopen(ours, "rb", buffering=0) as screen:
            while True:
                shown += screen.read(4096)
    assert process.returncode == 0
    assert re.search(r"(?s)Testing .*━.*Publishing .*pairs estimated", shown.decode())
    assert b"jobid" not in shown


def test_a_failure_shows_its_cause_and_the_logs(study):
    study.external = study.external.with_columns(se=-1.0)
    study.save()
    message = execute(RUN, study.folder, succeeds=False).stderr
    assert "Error: external.tsv" in message and len(message.splitlines()) < 10
    logs = re.findall(r"log is (\S+)\.$", message, re.MULTILINE)
    assert len(logs) == 2 and all((study.folder / log).is_file() for log in logs)
