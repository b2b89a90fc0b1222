"""One study meets damage, races and the user's own files in turn. Each time the results must end up right."""

import os
import shlex
import shutil
import signal
import subprocess
import threading

import numpy as np
import polars as pl
import pytest

from tests.workflow.study import SCREENMR, Study, execute, snapshot
from tests.workflow.test_faults import assert_one_scan, start, wait_for_step

pytestmark = pytest.mark.xdist_group("safety")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("safety") / "study", remove="withdrawn.txt")
    (study.folder / "withdrawn.txt").write_text("person0001\nperson0002\n")
    study.run(report=True)
    study.work = study.folder / "results.work"
    return study


def history(study):
    return sorted(path.name for path in study.results.glob("history/*"))


def test_damaged_results_are_restored(study):
    before = snapshot(study.results)
    next(study.results.glob("report/pairs/*.html")).unlink()
    table = study.results / "associations.tsv"
    times = table.stat()
    table.write_bytes(table.read_bytes().replace(b"0", b"1"))
    os.utime(table, ns=(times.st_atime_ns, times.st_mtime_ns))
    (study.results / "manifest.json").write_text("{")
    assert study.run(report=True).jobs == {"publish_results": 1}
    assert snapshot(study.results) == before


def test_a_truncated_table_in_the_cache_is_not_published(study):
    before = study.tables()
    for table in study.work.glob("*/*/pairs.tsv"):
        table.write_bytes(table.read_bytes()[:500])
    (study.results / "pairs.tsv").unlink()
    assert study.run(report=True).jobs["test_pairs"] == 1
    assert study.tables() == before


def test_the_users_files_and_the_folder_itself_stay(study):
    mine = {"report/figure.svg": "a", "locked/notes.txt": "b", "history/mine/x": "c"}
    for name, text in mine.items():
        (study.results / name).parent.mkdir(parents=True, exist_ok=True)
        (study.results / name).write_text(text)
    (study.results / "locked").chmod(0o555)
    study.results.chmod(0o2750)
    folder, stop, written = study.results.stat(), threading.Event(), []

    def write():
        while not stop.wait(0.02):
            written.append(study.results / "locked_out" / str(len(written)))
            written[-1].parent.mkdir(exist_ok=True)
            written[-1].touch()

    writer = threading.Thread(target=write)
    writer.start()
    try:
        study.config["screen"] = {"alpha": 1e-10}
        study.run()
    finally:
        stop.set()
        writer.join()
    assert written and all(path.exists() for path in written)
    assert not (study.results / "report" / "index.html").exists()
    assert {name: (study.results / name).read_text() for name in mine} == mine
    assert (study.results.stat().st_ino, study.results.stat().st_mode) == (folder.st_ino, folder.st_mode)
    shutil.rmtree(study.results / "history" / "mine")


def test_history_keeps_each_distinct_set_once_and_obeys_its_limit(study):
    (study.results / "sensitivity.tsv").write_text("mine")
    assert len(history(study)) == 1
    for alpha, mismatch, kept in ((1e-10, 0.011, 1), (0.05, 0.011, 2), (1e-10, 0.01, 2)):
        study.config |= {"screen": {"alpha": alpha}, "mismatch": {"alpha": mismatch}}
        study.run()
        assert len(history(study)) == kept
    newest = history(study)[-1]
    study.config["history"] = 1
    study.run()
    assert history(study) == [newest]
    del study.config["history"], study.config["screen"]
    assert "such as sensitivity.tsv" in study.run(report=True, succeeds=False).stderr
    assert (study.results / "sensitivity.tsv").read_text() == "mine"
    (study.results / "sensitivity.tsv").unlink()
    study.run()


def test_a_zeroed_array_is_computed_again_in_the_same_run(study):
    before = study.tables()
    bmi = study.traits.filter(~pl.col("IID").is_in(["person0001", "person0002"]))["bmi"].to_numpy()
    (path,) = (p for p in study.work.glob("store/*.npy") if np.array_equal(np.load(p), bmi, equal_nan=True))
    content = path.read_bytes()
    path.write_bytes(content[:3000] + bytes(len(content) - 3000))
    study.config["min_n"] = 101
    assert "Computing it again" in study.run().stderr
    assert study.tables() == before
    assert path.read_bytes() == content


@pytest.mark.parametrize("purged", [("record_scan", "publish_results"), (".",)])
def test_a_purge_of_scratch_files_loses_nothing(study, purged):
    before = snapshot(study.results)
    for path in [path for name in purged for path in (study.work / name).rglob("*") if path.is_file()]:
        path.unlink()
    study.run()
    assert snapshot(study.results) == before


def test_people_withdrawn_during_the_run_are_never_published(study):
    before, listed = study.tables(), study.folder / "withdrawn.txt"
    study.config["screen"] = {"alpha": 0.9}
    process = start(study)
    wait_for_step(study, process, ["test_pairs"])
    os.killpg(process.pid, signal.SIGSTOP)
    listed.write_text("\n".join(study.ids[:50]))
    os.killpg(process.pid, signal.SIGCONT)
    assert process.wait() == 1
    assert "withdrawn.txt changed" in "".join(path.read_text() for path in study.work.glob("errors/*"))
    assert study.tables() == before


def test_an_emptied_remove_list_is_a_warning(study):
    (study.folder / "withdrawn.txt").write_text("")
    assert "shorter than in the last scan (0 people, not 2)" in study.run().stdout


def test_a_stalled_run_does_not_overwrite_a_later_scan(study):
    study.config["screen"] = {"alpha": 1e-20}
    stalled = start(study)
    wait_for_step(study, stalled, ["record_scan"])
    os.killpg(stalled.pid, signal.SIGSTOP)
    try:
        # As a run on another node does once the lease is over.
        for held in study.results.glob(".screenmr/run.*"):
            held.unlink()
        shutil.copytree(study.work, study.folder / "other.work", ignore=shutil.ignore_patterns("locks"))
        study.run("--config", "work=other.work", "screen={alpha: 0.3}")
    finally:
        os.killpg(stalled.pid, signal.SIGCONT)
    assert stalled.wait() == 1
    assert "Another run took over" in "".join(path.read_text() for path in study.work.glob("errors/*"))
    assert study.manifest()["config"]["screen"]["alpha"] == 0.3
    assert_one_scan(study)


def test_a_swap_that_crashed_is_restored_into_a_new_empty_folder(study):
    kept, scan = history(study), study.manifest()["scan"]
    study.results.rename(study.folder / ".results.previous")
    study.results.mkdir()
    study.run()
    assert set(kept) <= set(history(study))
    assert study.manifest()["previous"]["scan"] == scan
    assert not (study.folder / ".results.previous").exists()


def test_output_may_be_a_mount_point_and_hold_one(study):
    if subprocess.run(["unshare", "--map-root-user", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("a file system cannot be mounted here")
    script = f"""
        set -e
        mkdir volume && mount -t tmpfs none volume
        mkdir volume/inner && mount -t tmpfs none volume/inner && echo mine > volume/inner/file
        {shlex.join(study.command("--config", "output=volume", "work=results.work"))}
        cmp volume/pairs.tsv results/pairs.tsv && grep mine volume/inner/file
    """
    done = execute(["unshare", "--map-root-user", "--mount", "bash", "-c", script], study.folder)
    assert "Scans that share a work folder" in done.stdout


def test_replacing_another_cohorts_results_is_a_warning(study, tmp_path):
    other = Study(tmp_path / "other", n=300, output=str(study.results), work="work")
    assert "replaces one of other genotypes" in other.run().stdout


def test_a_killed_check_leaves_no_id_and_the_next_clears_its_folder(tmp_path):
    study = Study(tmp_path / "study")
    checks = study.folder / "results.work" / "checks"
    with subprocess.Popen([*SCREENMR, "check"], cwd=study.folder, stdout=subprocess.DEVNULL) as process:
        while not (checks.exists() and any(checks.glob("*/scratch"))):
            assert process.poll() is None
        process.kill()
    assert not any(b"person0" in content for content in snapshot(checks).values())
    execute([*SCREENMR, "check"], study.folder)
    assert not checks.exists()
