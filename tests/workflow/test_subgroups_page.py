"""docs/subgroups.md's config, on made-up sibling pairs of whom some take a statin."""

import os
import re
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl

from screenmr.cli import main
from screenmr.config import read_config
from screenmr.pipeline.ending import end_run
from screenmr.simulation.plink import write_plink
from tests.pipeline.in_process import run_jobs
from tests.workflow.study import ROOT

N, EFFECTS = 3000, {"Female": 0.2, "Male": 0.8}


def write_study(rng):
    ids, sex = [f"p{i}" for i in range(N)], rng.choice(list(EFFECTS), N)
    shared = np.repeat(rng.binomial(1, 0.4, (N // 2, 4)), 2, axis=0)
    counts, hidden = (shared + rng.binomial(1, 0.4, (N, 4))).astype(np.int8), rng.normal(size=N)
    ldl = 3 + 0.4 * counts.sum(axis=1) + 0.3 * hidden + 0.3 * rng.normal(size=N)
    statin = ldl + 0.5 * rng.normal(size=N) > 4.8
    traits = {"IID": ids, "sex": sex, "age": rng.integers(40, 70, N), "statin": 1 * statin}
    traits |= {
        "ldl": np.where(statin, 0.7 * ldl, ldl),
        "crp": np.vectorize(EFFECTS.get)(sex) * ldl + 0.5 * hidden + 0.5 * rng.normal(size=N),
        "chd": 1 * (0.6 * ldl + rng.logistic(size=N) > 3.6),
    }
    write_plink("cohort", counts, samples=ids, chromosomes=[1, 2, 3, 4])
    pl.DataFrame(traits).write_csv("traits.tsv", separator="\t")
    variants = "".join(f"v{j}\tA\tG\t0.4\n" for j in range(1, 5))
    Path("ldl_variants.tsv").write_text(f"variant\teffect_allele\tother_allele\tbeta\n{variants}")
    pairs = "".join(
        f"{one} {other} 0.08 0.004 0.25\n" for one, other in zip(ids[::2], ids[1::2], strict=True)
    )
    Path("ukb_rel.dat").write_text(f"ID1 ID2 HetHet IBS0 Kinship\n{pairs}")
    return sex, statin


def test_the_recipe_finds_each_sexs_effect(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sex, statin = write_study(np.random.default_rng(21))
    page = (ROOT / "docs" / "subgroups.md").read_text()
    Path("config.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    assert main(["check", "--configfile", "config.yaml"]) == 0
    out = capsys.readouterr().out
    for count in ((sex == "Male").sum(), statin.sum(), N // 2):
        assert f"{count:,}" in out
    with mock.patch.dict(os.environ):
        run_jobs(read_config("config.yaml") | {"report": {"enabled": False}})
        assert end_run()

    strata = pl.read_csv("results/strata.tsv", separator="\t", null_values="NA")
    assert strata["p"].count() == 4
    for row in strata.filter(outcome="crp").iter_rows(named=True):
        assert row["n"] == (sex == row["stratum"]).sum()
        assert abs(row["beta"] - EFFECTS[row["stratum"]]) < 3 * row["se_mr"] < 0.15
    differences = dict(pl.read_parquet("results/pairs.parquet").select("outcome", "p_difference").rows())
    assert differences["crp"] < 1e-4 < 0.01 < differences["chd"]
