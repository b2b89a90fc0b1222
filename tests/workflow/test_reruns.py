"""One study goes through a series of changes. Each must run only its own jobs, and match a fresh run."""

import copy
import os
import shutil
import stat
import time

import numpy as np
import polars as pl
import pytest

import screenmr
from screenmr.pipeline.tiling import blocks
from tests.workflow.study import ROOT, Study, assert_close, snapshot

pytestmark = pytest.mark.xdist_group("reruns")
AFTER_THE_TEST = {"test_pairs": 1, "record_scan": 1, "publish_results": 1}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("reruns") / "a study's folder", block_size=5)
    study.run()
    return study


def count_blocks(study):
    return len(blocks(study.traits.columns[1:], study.config["block_size"]))


def fresh_copy(study, folder):
    fresh = copy.deepcopy(study)
    fresh.folder = shutil.copytree(
        study.folder, folder / "fresh", ignore=shutil.ignore_patterns("results*", ".*")
    )
    return fresh


def rerun(study, folder, **options):
    """Return the jobs that ran, having checked the tables against those of a run from nothing."""
    jobs = study.run(**options).jobs
    fresh = fresh_copy(study, folder)
    fresh.run(**options)
    assert study.tables() == fresh.tables()
    return jobs


def fitted(jobs):
    return jobs["screen_pairs"], jobs["estimate_pairs"]


def changes(study):
    return pl.read_csv(study.results / "changes.tsv", separator="\t", null_values="NA", infer_schema=False)


def test_no_change_runs_nothing(study):
    assert count_blocks(study) > 1
    before = snapshot(study.results)
    done = study.run()
    assert not done.jobs
    assert "pairs estimated" in done.stdout
    assert snapshot(study.results) == before


def test_touched_files_refit_nothing(study):
    before = snapshot(study.results)
    for path in study.folder.glob("*.*"):
        if path.is_file():
            path.touch()
    assert fitted(study.run().jobs) == (0, 0)
    assert study.tables() == {name: before[type(ROOT)(name)] for name in study.tables()}
    assert sorted(snapshot(study.results)) == sorted(before)


def test_a_new_external_table_joins_and_tests(study, tmp_path):
    study.external = study.external.with_columns(beta=0.47)
    assert rerun(study, tmp_path) == {"join_external": 1} | AFTER_THE_TEST
    assert changes(study)["input"].to_list() == ["file external.tsv"]


def test_files_dated_ahead_fail_no_job_and_rerun_none(study):
    """As after a clock was set back, or when the clocks of nodes disagree."""
    ahead = (time.time() + 3600,) * 2
    study.external = study.external.with_columns(beta=0.48)
    study.save()
    for path in [study.folder / "external.tsv", *(study.folder / "results.work").rglob("*")]:
        os.utime(path, ahead)
    assert study.run().jobs == {"join_external": 1} | AFTER_THE_TEST
    for i, path in enumerate(sorted((study.folder / "results.work").rglob("*"))):
        os.utime(path, (time.time() + 3600 * (i % 5 - 2),) * 2)
    assert not study.run().jobs


def test_new_thresholds_only_test_and_the_changes_are_kept(study, tmp_path):
    last, significant = study.manifest(), study.pairs().filter("significant")
    earlier = study.tables()
    study.config |= {"screen": {"alpha": 1e-300}, "test": {"gamma0": 0.1}}
    assert rerun(study, tmp_path) == AFTER_THE_TEST
    assert set(study.pairs()["status"]) == {"screened_out"}

    lost = changes(study).filter(change="no_longer_significant")
    assert lost.select("exposure", "outcome").rows() == significant.select("exposure", "outcome").rows() != []
    assert changes(study)["input"].drop_nulls().to_list() == ["config screen", "config test"]
    (kept,) = (study.results / "history").glob(f"*-{last['scan']}")
    assert (kept / "pairs.tsv").read_bytes() == earlier["pairs.tsv"]

    listed = changes(study)
    (study.folder / "external.tsv").touch()
    study.run()
    assert changes(study).equals(listed)

    del study.config["screen"], study.config["test"]
    study.run()
    assert study.tables() == earlier
    assert changes(study).filter(change="newly_significant").height == significant.height


def test_an_edited_outcome_refits_its_block_even_under_an_older_mtime(study, tmp_path):
    path = study.folder / "traits.tsv"
    before, size = study.tables(), path.stat().st_size
    study.traits = study.traits.with_columns(pl.col("noise").reverse())
    study.save()
    os.utime(path, (1e9, 1e9))
    assert path.stat().st_size == size
    jobs = rerun(study, tmp_path)
    assert fitted(jobs) == (1, 2)
    assert jobs["ingest_genotypes"] == 0
    assert study.tables() != before


def test_an_added_outcome_refits_its_block(study, tmp_path):
    before = blocks(study.traits.columns[1:], 5)
    study.traits = study.traits.with_columns(added=pl.col("a").reverse())
    (block,) = (block for block in blocks(study.traits.columns[1:], 5) if block not in before)
    assert "added" in block
    assert fitted(rerun(study, tmp_path)) == (1, 2)
    assert changes(study).filter(change="new")["outcome"].to_list() == ["added", "added"]


def test_new_instruments_refit_that_exposure(study, tmp_path):
    study.instruments = study.instruments.filter(pl.col("variant") != "v1")
    assert fitted(rerun(study, tmp_path)) == (0, count_blocks(study))


def test_new_covariates_refit_everything(study, tmp_path):
    study.covariates = study.covariates.with_columns(pl.col("age") ** 3)
    assert fitted(rerun(study, tmp_path)) == (count_blocks(study), 2 * count_blocks(study))


def test_a_withdrawn_person_leaves_every_intermediate(study, tmp_path):
    work, person = study.folder / "results.work", study.traits.drop_nulls().row(0, named=True)
    traces = [person["IID"].encode(), np.float64(person["noise"]).tobytes()]

    def found():
        files = snapshot(work) | snapshot(study.results) | snapshot(study.folder / ".snakemake")
        return [any(trace in content for content in files.values()) for trace in traces]

    assert all(found())
    (study.folder / "withdrawn.txt").write_text(f"{person['IID']}\n")
    study.config["remove"] = "withdrawn.txt"
    assert fitted(rerun(study, tmp_path)) == (count_blocks(study), 2 * count_blocks(study))
    assert not any(found())
    assert all(len(study.ids) not in np.load(path).shape for path in (work / "store").glob("*.npy"))


def test_upgraded_code_reruns_what_it_produced(study, tmp_path):
    checkout = tmp_path / "checkout"
    for name in ("src", "workflow", "config", "envs"):
        shutil.copytree(ROOT / name, checkout / name)
    options = {"env": os.environ | {"PYTHONPATH": str(checkout / "src")}}
    stats = checkout / "src" / "screenmr" / "stats"

    before = study.pairs()
    (stats / "inference" / "fdr.py").write_text(
        (stats / "inference" / "fdr.py").read_text().replace("return q", "return q / 2")
    )
    assert study.run(**options).jobs == AFTER_THE_TEST
    np.testing.assert_array_equal(study.pairs()["q"], before["q"] / 2)

    tiles, last = stats.parent / "tiles" / "fit.py", "return with_scatter(tile)\n"
    wider = "for one in tile.fits.values(): one.pairs.omega22 = 4 * one.pairs.omega22"
    tiles.write_text(tiles.read_text().replace(last, f"{wider}\n    {last}"))
    jobs = rerun(study, tmp_path, **options)
    assert fitted(jobs) == (count_blocks(study), 2 * count_blocks(study))
    assert jobs["ingest_phenotypes"] == 0
    np.testing.assert_allclose(study.pairs()["se_mr"], 2 * before["se_mr"], rtol=1e-12)
    assert changes(study)["input"].drop_nulls().to_list() == ["software"]
    study.run()


def test_cores_and_block_size_do_not_matter_and_the_api_agrees(study, tmp_path):
    other = fresh_copy(study, tmp_path)
    other.config["block_size"] = 1000
    other.run("--cores", "1")
    assert_close(other.pairs(), study.pairs())

    removed = (study.folder / "withdrawn.txt").read_text().split() if "remove" in study.config else []
    rows = ~np.isin(study.ids, removed)
    used = study.instruments.with_columns(column=pl.col("variant").str.slice(1).cast(int) - 1)
    used = {name: used.filter(exposure=name) for name in ("bmi", "ldl")}
    in_memory = screenmr.scan(
        study.traits.drop("IID").filter(rows),
        genotypes={name: study.g[rows][:, one["column"]] for name, one in used.items()},
        weights={name: one["beta"] for name, one in used.items()},
        covariates=study.covariates.filter(rows)["age"],
        external=study.external,
    )
    assert_close(in_memory, study.pairs())


def test_deleted_results_come_back_and_the_users_files_stay(study):
    before = study.tables()
    (study.results / "pairs.tsv").unlink()
    (study.results / "my notes.txt").write_text("mine")
    assert study.run().jobs == {"publish_results": 1}
    assert study.tables() == before
    assert (study.results / "my notes.txt").read_text() == "mine"


def test_intermediates_are_private_and_results_are_not(study):
    work = study.folder / "results.work"
    assert all(stat.S_IMODE(path.stat().st_mode) & 0o077 == 0 for path in [work, *(work / "store").iterdir()])
    assert (study.results / "pairs.tsv").stat().st_mode == (study.folder / "traits.tsv").stat().st_mode


def test_the_report_reuses_its_sensitivity_analyses(study):
    jobs = study.run(report=True).jobs
    assert fitted(jobs) == (0, 0)
    assert jobs["assess_sensitivity"] > 0
    assert not study.run(report=False).jobs
    assert (study.results / "report" / "index.html").exists()
    study.external = study.external.with_columns(beta=0.46)
    expected = {"join_external": 1, "plan_report": 1, "write_report": 1} | AFTER_THE_TEST
    assert study.run(report=True).jobs == expected
    assert not study.run(report=True).jobs
