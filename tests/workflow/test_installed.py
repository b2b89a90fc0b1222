"""The installed package runs the demo, and docs/tutorial.md says what its reader will see."""

import html
import math
import os
import re
import sys

import polars as pl
import pytest

from screenmr.report.site import page_name
from tests.workflow.study import ROOT, execute

pytestmark = pytest.mark.install

TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
README = (ROOT / "README.md").read_text(encoding="utf-8")
PIP = [sys.executable, "-m", "pip", "--quiet"]
FINDING, FALSE_ALARM = ("ldl", "icd10_I21"), ("lipoprotein_a", "icd10_M81")


def install(package, folder):
    """Return the programs' folder of a new environment, which borrows only its dependencies from this one."""
    python = folder / "env" / "bin" / "python"
    execute([sys.executable, "-m", "venv", "--without-pip", "env"], folder)
    execute([*PIP, "--python", python, "install", "--no-deps", package], folder)
    (site,) = (folder / "env" / "lib").glob("*/site-packages")
    (site / "dependencies.pth").write_text(f"{pl.__path__[0]}/..\n")
    assert str(site) in execute([python, "-c", "import screenmr; print(screenmr.__file__)"], folder).stdout
    return python.parent


def follow(step, folder, programs):
    """Type the commands of one step. Each must print the lines that the page shows under it."""
    (block,) = re.findall(r"(?s)```console\n(.*?)```", step)
    environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    for command, shown in re.findall(r"(?m)^\$ (.*)\n((?:[^$].*\n)*)", block):
        if command.startswith("cd "):
            folder = folder / command.removeprefix("cd ")
            continue
        printed = execute(["sh", "-c", command], folder, env=environment).stdout
        assert set(shown.splitlines()) <= set(printed.splitlines()), printed
    return folder


def table(path):
    return pl.read_csv(path, separator="\t", null_values="NA", infer_schema_length=None)


def pairs_with_truth(project):
    pairs = pl.read_parquet(project / "results" / "pairs.parquet")
    pairs = pairs.join(table(project / "demo" / "truth.tsv"), on=["exposure", "outcome"], how="left")
    return {(row["exposure"], row["outcome"]): row for row in pairs.iter_rows(named=True)}


def assert_says(text, *phrases):
    assert [phrase for phrase in phrases if phrase not in " ".join(text.split())] == []


def assert_names_what_is_there(step, report, *pair):
    """Bold words are a heading, a control or a trait of the report, which a reader must be able to find."""
    pages = [report / "index.html", report / "assets" / "plots.js"]
    pages += [report / "pairs" / page_name(*pair)] if pair else []
    shown = html.unescape("".join(page.read_text(encoding="utf-8") for page in pages))
    assert_says(shown, *(words.rstrip(".") for words in re.findall(r"\*\*(.*?)\*\*", step)))


def test_an_install_from_git_runs_the_demo(tmp_path):
    command = install(f"git+{ROOT.as_uri()}", tmp_path) / "screenmr"
    execute([command, "init", "--demo", "a demo"], tmp_path)
    assert "Report: results/report/index.html" in execute([command, "run"], tmp_path / "a demo").stdout


def test_the_tutorial_can_be_followed_from_a_wheel(tmp_path):
    execute([*PIP, "wheel", "--no-deps", ROOT], tmp_path)
    programs = install(*tmp_path.glob("*.whl"), tmp_path)
    _, run, finding, false_alarm, change, leave = TUTORIAL.split("\n## ")

    project = follow(run, tmp_path, programs)
    pairs, report = pairs_with_truth(project), project / "results" / "report"
    exposures, outcomes = map(set, zip(*pairs, strict=True))
    people = table(project / "demo" / "phenotypes.tsv").height
    assert_says(run, f"{len(exposures)} exposures with {len(outcomes)} outcomes in {people:,} people")

    pair = pairs[FINDING]
    ratio, truth = f"{pair['hazard_ratio']:.2f}", f"truth is {math.exp(pair['effect']):.2f}"
    interval = f"(95% CI {pair['hr_low']:.2f} to {pair['hr_high']:.2f})"
    assert_says(finding, f"{ratio} {interval}", f"q = {pair['q']:.2g}", f"All {pair['n_variants']} ", truth)
    assert_says(finding, f"observational ratio, {math.exp(pair['beta_xy']):.2f}")
    assert pair["significant"]
    assert not pair["flags"]
    assert max(pair["p_random"], pair["p_tukey"]) < 0.01
    assert_names_what_is_there(finding, report, *FINDING)

    nulls = pl.DataFrame([row for row in pairs.values() if row["status"] == "tested" and row["effect"] == 0])
    ordinary, ours = (nulls["q_naive"] <= 0.05).sum(), nulls["significant"].sum()
    assert_says(README, f"{ratio} times per mmol/L {interval}", truth, f"Of {nulls.height} tested pairs")
    assert_says(README, f"calls {ordinary} significant, and screenmr {ours}.")

    pair = pairs[FALSE_ALARM]
    assert_says(false_alarm, f"MR gives p = {pair['p_naive']:.2g},", f"screenmr gives p = {pair['p']:.2g}.")
    assert_says(false_alarm, f"correlation of {pair['rho']:.2f}", f"screen's p is {pair['p_xy']:.2g}")
    assert (pair["effect"], pair["lost_to"]) == (0, "screen")
    assert_names_what_is_there(false_alarm, report, *FALSE_ALARM)

    follow(change, project, programs)
    lost = table(project / "results" / "changes.tsv").filter(change="no_longer_significant")
    assert_says(change, f"the {lost.height} pairs that are no longer significant")
    assert sorted(pairs[key]["effect"] == 0 for key in lost["exposure", "outcome"].rows()) == [False, True]
    assert_names_what_is_there(change, report)

    follow(leave, project, programs)
    assert all((project / path).is_file() for path in re.findall(r"`(paper/.*?)`", leave))
    findings = table(project / "paper" / "findings.tsv")
    assert_says(leave, f"the {findings.height} tested pairs")
    assert findings["significant"].is_sorted(descending=True)
    assert_names_what_is_there(leave, project / "paper" / "report")
