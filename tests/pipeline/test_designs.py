"""Others' outcomes, strata and listed pairs as jobs: what each reruns, and that the API agrees."""

import os
from unittest import mock

import numpy as np
import polars as pl
import pytest

import screenmr
from screenmr.cli import main
from screenmr.pipeline.ending import end_run
from tests.pipeline.in_process import run_jobs
from tests.workflow.study import Study, assert_close

FITTING = {"fit_nulls", "screen_pairs", "estimate_pairs", "ingest_genotypes"}


@pytest.fixture
def study(tmp_path, monkeypatch):
    study = Study(tmp_path, n=2400, preset="robust", min_cases=20, report={"enabled": False})
    study.traits = study.traits.with_columns(bmi=pl.when(pl.int_range(2400) % 3 == 0).then("bmi"))
    study.covariates = study.covariates.with_columns(sex=pl.Series(np.arange(2400) // 3 % 2))
    monkeypatch.chdir(tmp_path)
    with mock.patch.dict(os.environ):
        yield study


def run(study, **settings):
    study.config |= settings
    study.save()
    try:
        return set(run_jobs(study.config))
    finally:
        end_run()


def in_memory(study, **settings):
    return screenmr.scan_tables(
        study.traits.drop("IID"),
        genotypes={"bmi": study.g[:, :3], "ldl": study.g[:, 3:]},
        weights=dict.fromkeys(("bmi", "ldl"), (0.5, 0.6, 0.7)),
        covariates=study.covariates["age"],
        external=study.external,
        preset="robust",
        min_cases=20,
        **settings,
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_others_and_strata_are_added_to_a_finished_scan(study, capsys):
    def told():
        return [text for text in study.manifest()["warnings"] if "go unused" in text]

    run(study)
    assert "'bmi'" in told()[0] and "'ldl'" not in told()[0]
    assert main(["check", "--configfile", "config.yaml"]) == 0 and "go unused" in capsys.readouterr().out
    ran = run(study, outcome_samples="all")
    assert {"fit_others", "pool_outcomes"} <= ran and not ran & FITTING and not told()
    before = study.pairs()
    assert {"carved", "decorrelated"} <= set(before.filter(pl.col("n_others") > 0)["test"])
    ran = run(study, strata="sex")
    assert ran & FITTING == {"fit_nulls", "estimate_pairs"}
    assert_close(study.pairs().drop("p_difference"), before.drop("p_difference"))
    expected = in_memory(study, outcome_samples="all", strata=study.covariates["sex"])
    assert_close(study.pairs(), expected["pairs"])
    written = pl.read_csv(
        study.results / "strata.tsv", separator="\t", null_values="NA", schema=expected["strata"].schema
    )
    assert_close(written.with_columns(pl.col("flags").fill_null("")), expected["strata"])
    assert "fit_others" not in run(study, screen={"covariates": ["sex"]})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_only_listed_pairs_are_fitted(study):
    listed = pl.DataFrame(
        {
            "exposure": ["bmi", "bmi", "ldl"],
            "outcome": ["caused", "disease", "noise"],
            "beta": [0.4, 0.5, None],
        }
    )
    listed.write_csv(study.folder / "listed.csv")
    run(study, screen={"pairs": "listed.csv"}, outcome_samples="all")
    pairs = study.pairs()
    assert pairs.select("exposure", "outcome", "status", "replicated").rows() == [
        ("bmi", "caused", "tested", True),
        ("bmi", "disease", "tested", True),
        ("ldl", "noise", "tested", None),
    ]
    assert_close(pairs, in_memory(study, screen={"pairs": listed}, outcome_samples="all")["pairs"])
    assert "listed.csv" in [one["path"] for one in study.manifest()["inputs"]]
    listed.with_columns(-pl.col("beta")).write_csv(study.folder / "listed.csv")
    assert not run(study) & FITTING and study.manifest()["summary"]["replicated"] == 0
