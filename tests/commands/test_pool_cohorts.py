"""`screenmr meta`, on the results and the exports of two small studies."""

import contextlib
import os
import re
import shlex
import shutil
from unittest import mock

import numpy as np
import polars as pl
import pytest

from screenmr.cli import main
from screenmr.contracts.gwas_effects import GwasFacts
from screenmr.contracts.manifest import Manifest
from screenmr.files import file_sha256, read_json, write_json
from screenmr.pipeline.ending import end_run
from tests.pipeline.in_process import run_jobs
from tests.workflow.study import ROOT, Study, snapshot

RECIPE = re.search(r"```sh\n(.*?)```", (ROOT / "docs" / "meta.md").read_text(), re.DOTALL)[1].splitlines()


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Two studies with their results, the recipe's exports, and its pooled folder."""
    home = tmp_path_factory.mktemp("private place")
    *exports, pool = (shlex.split(line, comments=True)[1:] for line in RECIPE)
    for name, n, command in zip("ab", (900, 700), exports, strict=True):
        study = Study(
            home / name, n=n, preset="robust", external=None, min_cases=3, report={"enabled": False}
        )
        # The second has so few cases of this that its export withholds the pairs.
        rare = np.arange(n) < (100 if name == "a" else 4)
        study.traits = study.traits.with_columns(rare=pl.Series(rare).cast(pl.Int8))
        study.save()
        with contextlib.chdir(study.folder), mock.patch.dict(os.environ):
            run_jobs(study.config)
            end_run()
            assert main([*command, "--configfile", "config.yaml"]) == 0
            shutil.move(command[1], home)
    with contextlib.chdir(home):
        assert main(pool) == 0
    return home


@pytest.fixture
def meta(home, tmp_path, capsys):
    """Pool some folders without a report, and return what was printed."""

    def run(*folders, flags=(), code=0):
        named = [str(home / folder) for folder in folders]
        assert main(["meta", "--out", str(tmp_path / "out"), *named, "--no-report", *flags]) == code
        assert (tmp_path / "out" / "manifest.json").exists() == (code == 0)
        return "".join(capsys.readouterr())

    return run


@pytest.fixture
def edited(home, tmp_path):
    """Copy an export, and change its manifest and its pairs."""

    def copy(name, change, **columns):
        folder = shutil.copytree(home / name, tmp_path / name)
        manifest = read_json(folder / "manifest.json", Manifest)
        change(manifest)
        pairs_in(folder).with_columns(**columns).write_parquet(folder / "pairs.parquet")
        manifest.tables["pairs.parquet"] = file_sha256(folder / "pairs.parquet")
        write_json(folder / "manifest.json", manifest)
        return folder

    return copy


def pairs_in(folder):
    return pl.read_parquet(folder / "pairs.parquet", glob=False)


def test_two_biobanks_from_their_exports(home):
    out = home / "pooled"
    manifest, pairs = read_json(out / "manifest.json", Manifest), pairs_in(out)
    assert [(one.name, one.n) for one in manifest.cohorts] == [("north", 900), ("south", 700)]
    assert (manifest.config.test.pleiotropy, manifest.config.test.anderson_rubin) == ("auto", True)
    caused, confounded = (
        pairs.filter(exposure="bmi", outcome=y).row(0, named=True) for y in ("caused", "confounded")
    )
    assert caused["significant"]
    assert caused["ci_low"] < 0.5 < caused["ci_high"]
    assert confounded["ci_low"] < 0 < confounded["ci_high"]
    each = pl.read_csv((out / "cohorts.tsv").read_bytes(), separator="\t", null_values="NA")
    assert each.filter(exposure="bmi", outcome="caused")["n"].sum() == caused["n"]
    rare = [
        pairs_in(home / one).filter(exposure="bmi", outcome="rare") for one in ("pooled", "north", "south")
    ]
    assert rare[2]["status"][0] == "withheld"
    assert rare[0]["beta_mr"][0] == pytest.approx(rare[1]["beta_mr"][0])

    files = snapshot(out)
    assert {str(path) for path in files} == {"manifest.json", *manifest.tables, *manifest.files}
    assert {"findings.tsv", "findings.xlsx", "report/index.html"} <= manifest.files.keys()
    assert len(list(out.glob("report/pairs/*.html"))) == manifest.summary.tested
    assert not [path for path, content in files.items() if b"private place" in content]


def test_exports_give_nearly_the_answers_of_the_results(home, meta, tmp_path):
    assert "Pooled a (14 pairs), b (14 pairs)" in meta("a/results", "b/results")
    exact, rounded = (
        pairs_in(one).filter(pl.col("outcome") != "rare") for one in (tmp_path / "out", home / "pooled")
    )
    assert exact["status"].equals(rounded["status"])
    for key in ("beta", "ci_low", "ci_high"):
        assert ((exact[key] - rounded[key]).abs() / exact["se_mr"]).max() < 0.1


def test_the_first_release_is_pooled_under_the_more_cautious_tests(meta, tmp_path):
    said = meta(
        "north", ROOT / "tests/workflow/format_1", flags=["--names", "new,old", "--screen-alpha", "0.01"]
    )
    assert "test.pleiotropy is auto in 'new', none in 'old'. The most cautious, auto, is used" in said
    assert "The model of 'disease' is saddlepoint in 'new' and linear in 'old'" in said
    assert (
        "no_random_effects" in pairs_in(tmp_path / "out").filter(exposure="bmi", outcome="caused")["flags"][0]
    )
    assert read_json(tmp_path / "out/manifest.json", Manifest).summary.screen_threshold == pytest.approx(
        2.5758, 1e-4
    )


def test_pooling_in_two_steps_is_pooling_at_once(home, meta, tmp_path):
    old = ROOT / "tests/workflow/format_1"
    meta("pooled", old)
    stepwise = pairs_in((tmp_path / "out").rename(tmp_path / "stepwise"))
    meta("north", "south", old)
    for key in ("n", "beta_xy", "beta_mr", "se_mr", "rho", "f_stat", "p_conditional"):
        np.testing.assert_allclose(stepwise[key], pairs_in(tmp_path / "out")[key], rtol=1e-9)


@pytest.mark.parametrize(
    ("trait", "facts", "words"),
    [
        ("caused", {"unit": "lb"}, "The unit of 'caused' is kg/m2 in 'north' and lb in 'south'"),
        ("caused", {"transform": "log"}, "The transform of 'caused' is none in 'north' and log in 'south'"),
        ("ldl", {"sd": 50.0}, "and 50 in 'south', as in other units"),
        ("disease", {"case_level": "0"}, "A case of 'disease' is '1' in 'north' and '0' in 'south'"),
        ("disease", {"binary": False}, "'disease' is binary in 'north' and continuous in 'south'"),
        ("caused", {"unit": "KG / m^2"}, None),
        ("disease", {"case_level": "yes"}, None),
    ],
)
def test_a_mismatched_trait_is_named_and_left_out(meta, edited, tmp_path, trait, facts, words):
    north = edited("north", lambda one: setattr(one.traits["caused"], "unit", "kg/m2"))
    south = edited("south", lambda one: [setattr(one.traits[trait], *item) for item in facts.items()])
    said, pairs = meta(north, south), pairs_in(tmp_path / "out")
    assert (trait in {*pairs["exposure"], *pairs["outcome"]}) == (words is None)
    assert (tmp_path / "out/left_out.tsv").exists() == (words is not None)
    assert (words or "Pooled north") in said


def test_another_definition_is_named(meta, edited):
    south = edited(
        "south", lambda one: setattr(one.traits["disease"], "definition", "A case has a code E11.")
    )
    assert "The cases of 'disease' are defined differently" in meta("north", south)


@pytest.mark.parametrize(
    ("included", "others"), [((False, False), 2.0), ((True, False), 1.0), ((True, True), None)]
)
def test_a_gwas_that_holds_a_cohort_is_not_used_through_another(meta, edited, tmp_path, included, others):
    def with_gwas(name, inside, beta):
        facts = {"caused": GwasFacts(scale="raw", includes_cohort=inside)}
        columns = {"others_from": pl.lit("gwas"), "beta_others": beta, "se_others": 1 / beta}
        return edited(
            name, lambda one: one.outcome_gwas.update(facts), **columns, se_all=pl.col("se_package") * 0.99
        )

    meta(*map(with_gwas, ("north", "south"), included, (1.0, 2.0)))
    assert pairs_in(tmp_path / "out").filter(exposure="bmi", outcome="caused")["beta_others"][0] == others


@pytest.mark.parametrize(
    ("folders", "words"),
    [
        (["north"], "two or more cohorts"),
        (["north", "north"], "are the same scan"),
        (["a/results", "south", "north"], "'a' and 'north' are the same scan"),
        (["pooled", "b/results"], "both hold the same scan"),
        (["north", "b"], "holds no finished scan. Name a results folder or an export. Did you mean"),
    ],
)
def test_folders_that_are_refused(meta, folders, words):
    assert words in meta(*folders, code=1)


def test_two_scans_of_the_same_people_are_refused(meta, edited):
    assert "share at least 900 people" in meta("a/results", edited("a/results", rescanned), code=1)
    assert "have the same estimates" in meta("a/results", edited("north", rescanned), code=1)


def rescanned(manifest):
    manifest.scan = "another"


def test_unlike_nulls_need_a_choice(meta, edited):
    south = edited("south", lambda one: setattr(one.config.test, "gamma0", 1))
    assert "Choose one with --test-gamma0" in meta("north", south, code=1)
    meta("north", south, flags=["--test-gamma0", "0"])


def test_an_edited_table_is_refused(meta, edited):
    south = edited("south", rescanned)
    pairs_in(south).filter("selected").write_parquet(south / "pairs.parquet")
    assert "is not as the scan wrote it" in meta("north", south, code=1)


def test_a_users_files_are_left_alone(meta, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/pairs.tsv").write_text("mine")
    assert "already holds files" in meta("north", "south", code=1)
    assert list(snapshot(tmp_path / "out").values()) == [b"mine"]
