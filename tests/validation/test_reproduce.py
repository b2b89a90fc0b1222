"""The experiments of `screenmr reproduce --quick`, its checks, and that broken statistics fail them."""

import re
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from screenmr.stats.inference import screened_estimate
from screenmr.stats.normal import two_sided_log_p
from screenmr.validation.checks import CHECKS, run_checks
from screenmr.validation.experiment_list import DEFAULT_SEED, EXPERIMENTS, FIGURES, TABLES, part_path
from screenmr.validation.experiments import agreement, paper
from screenmr.validation.parts import as_table, assemble, simulate_part

# In one process, so that each experiment is run once.
pytestmark = pytest.mark.xdist_group("reproduce")


@cache
def quick_part(name, part):
    return simulate_part(name, part, replications=EXPERIMENTS[name].quick_replications, seed=DEFAULT_SEED)


def quick_tables(name):
    return assemble(name, [quick_part(name, part) for part in EXPERIMENTS[name].parts])


def failures(name, rows):
    return set(run_checks(assemble(name, [as_table(rows)])).filter(~pl.col("passed"))["check"])


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_checks_pass(name):
    checks = run_checks(quick_tables(name))
    assert len(checks)
    assert checks.filter(~pl.col("passed")).to_dicts() == []


def test_every_check_has_its_table():
    assert {check.table for check in CHECKS} <= set(TABLES)
    assert len({check.name for check in CHECKS}) == len(CHECKS)


def test_screening_table():
    table = quick_tables("screening")["screening"]
    promised = "k sigma2 lambda selection_rate n_selected size_package size_u2 size_conditional"
    assert " ".join(table.columns[:8]) == promised
    assert len(table.filter(pl.col("lambda") == 0)) == 6
    assert (table.group_by("k", "sigma2").agg(pl.col("selection_rate").max())["selection_rate"] > 0.99).all()


def test_the_seed_decides_the_rows():
    first, again, other = (simulate_part("weak", "all", replications=50, seed=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_checks_fail_when_the_correction_is_removed(monkeypatch):
    def run():
        return failures("screening", paper.screening(np.random.default_rng(1), 2_000, k=1, n=1_000))

    assert run() == set()
    monkeypatch.setattr(
        screened_estimate, "decorrelate", lambda **f: (f["beta_mr"], np.sqrt(f["omega22"] / f["n"]))
    )
    monkeypatch.setattr(screened_estimate, "conditional_log_p", lambda z, **_: two_sided_log_p(z))
    assert run() == {"size_u2", "size_conditional"}


@pytest.mark.parametrize(
    ("module", "fitter", "experiment", "arguments", "check"),
    [
        (paper, "fit_moments", "omega11", {"replications": 600, "frequencies": (0.01,)}, "robust_omega11"),
        (agreement, "fit_traits", "agreement", {"replications": 2}, "batched_forms"),
    ],
)
def test_checks_fail_with_classical_omega11(monkeypatch, module, fitter, experiment, arguments, check):
    def run():
        return failures(experiment, getattr(module, experiment)(np.random.default_rng(1), **arguments))

    def classical(*args, robust=getattr(module, fitter), **kwargs):  # noqa: B008
        fit = robust(*args, **kwargs)
        return replace(fit, omega11=fit.omega11_classical)

    assert run() == set()
    monkeypatch.setattr(module, fitter, classical)
    assert run() == {check}


def test_the_workflow_resumes_and_a_failed_check_leaves_the_evidence(tmp_path):
    def reproduce(*flags, python=sys.executable):
        command = [python, "-m", "screenmr", "reproduce", "--out", folder, "--cores", "1", *flags]
        return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)

    folder = tmp_path / "a folder"
    (folder / "parts").mkdir(parents=True)
    for name in set(EXPERIMENTS) - {"agreement"}:
        for part in EXPERIMENTS[name].parts:
            rows = quick_part(name, part)
            if name == "overlap":
                rows = rows.with_columns(events=pl.col("trials") // 2)
            rows.write_parquet(folder / part_path(name, part))
    run = reproduce("--quick")
    assert run.returncode != 0
    assert "FAILED overlap:" in run.stdout
    assert [path.name for path in folder.glob("logs/*.*.log")] == ["agreement.all.log"]
    checks = pl.read_csv(folder / "checks.tsv", separator="\t")
    assert checks.filter(~pl.col("passed"))["check"].to_list() == ["overlap"]
    assert all((folder / f"{name}.png").stat().st_size > 10_000 for name in FIGURES)

    part = part_path("agreement", "all")
    prefix = tmp_path / "another path"
    prefix.symlink_to(sys.prefix)
    again = reproduce(
        "--quick", "--dry-run", python=prefix / Path(sys.executable).relative_to(sys.prefix)
    ).stdout
    assert re.findall(r"rule (\w+):", again) == ["require_checks"]
    assert f"output: {part}" in reproduce("--dry-run").stdout
