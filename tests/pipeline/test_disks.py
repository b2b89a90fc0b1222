"""The mounts of cloud storage, by a mock that refuses what they refuse."""

import errno
import os
import shutil
from pathlib import Path

import pytest

from screenmr.cli import main
from screenmr.commands.launch import provide_cache
from screenmr.errors import InputError
from screenmr.pipeline import lock
from screenmr.pipeline.ending import end_run
from tests.pipeline.in_process import run_jobs
from tests.workflow.study import snapshot

# By the call that each refuses: its error, and for which arguments.
MOUNTS = {
    "read-only": {"mkdir": (errno.EROFS, lambda path, *_: not Path(path).exists())},
    "no folders": {"mkdir": (errno.ENOENT, lambda path, *_: not Path(path).exists())},
    "no renames": {"replace": (errno.EPERM, lambda *_: True)},
    "dxfuse": {"replace": (errno.EPERM, lambda _, target: Path(target).exists())},
    "gcsfuse": {"replace": (errno.EMFILE, lambda source, _: Path(source).is_dir())},
    "full": {"mkdir": (errno.ENOSPC, lambda path, *_: not Path(path).exists())},
    "no modes": {},
    "no chmod": {"chmod": (errno.ENOTSUP, lambda *_: True)},
}


@pytest.fixture
def mount(study, monkeypatch):
    """Return a function that makes the folder `mount` behave as one of MOUNTS. All ignore permissions."""
    root = study.folder / "mount"
    root.mkdir()

    def intercept(name, number, refused):
        real = getattr(os, name)

        def call(path, *rest, **options):
            inside = Path(path).absolute().is_relative_to(root)
            if inside and refused(path, *rest):
                raise OSError(number, os.strerror(number), str(path))
            return real(path, *([0o755] if inside and name != "replace" else rest), **options)

        monkeypatch.setattr(os, name, call)

    def behave_as(kind):
        for name in ("mkdir", "chmod", "replace"):
            intercept(name, *MOUNTS[kind].get(name, (0, lambda *_: False)))

    return behave_as


@pytest.mark.parametrize(
    ("kind", "key", "message"),
    [
        ("read-only", "output", "cannot write in mount/x: Read-only file system. Set output and work"),
        ("read-only", "work", "cannot write in mount/x: Read-only file system. Set work"),
        ("no folders", "output", "cannot write in mount/x"),
        ("no renames", "output", "cannot replace a file in mount/x.*Set output and work"),
        ("dxfuse", "output", "cannot replace a file in mount/x.*Set output and work"),
        ("dxfuse", "work", "cannot replace a file in mount/x.*Set work to a folder on local disk"),
        ("gcsfuse", "work", "cannot rename a folder in mount/x.*Set work to a folder on local disk"),
    ],
)
def test_a_mount_is_refused_before_any_job_and_left_empty(study, mount, kind, key, message):
    before = set(study.folder.rglob("*"))
    mount(kind)
    with pytest.raises(InputError, match=message) as error:
        run_jobs(study.config | {key: "mount/x"})
    assert "Too many open files" not in str(error.value)
    assert set(study.folder.rglob("*")) == before


def test_a_full_disk_is_not_taken_for_a_mount(study, mount):
    mount("full")
    with pytest.raises(OSError, match="No space left"):
        run_jobs(study.config | {"work": "mount/x"})


def test_results_may_lie_on_a_mount_that_replaces_files(study, mount):
    mount("gcsfuse")
    for alpha in (0.05, 1e-9):
        run_jobs(study.config | {"output": "mount/results", "work": "work", "screen": {"alpha": alpha}})
        assert end_run()
    assert len(list(Path("mount/results").rglob("pairs.tsv"))) == 2


def test_a_new_worker_reads_the_mount_and_carries_on_from_saved_results(study, mount):
    Path("traits.tsv").rename("mount/traits.tsv")
    mount("read-only")
    config = study.config | {"phenotypes": "mount/traits.tsv"}
    run_jobs(config)
    assert end_run()
    shutil.copytree("results", "saved", copy_function=shutil.copyfile)
    run_jobs(config | {"output": "saved", "screen": {"alpha": 1e-9}})
    assert end_run()
    assert "config screen" in Path("saved/changes.tsv").read_text()
    (kept,) = Path("saved/history").glob("*/pairs.tsv")
    assert kept.read_bytes() == Path("results/pairs.tsv").read_bytes()


@pytest.mark.parametrize("kind", ["no modes", "no chmod"])
def test_work_that_cannot_be_made_private_is_a_warning(study, mount, capsys, kind):
    mount(kind)
    run_jobs(study.config | {"work": "mount/work"})
    assert end_run()
    assert "mount/work holds individual-level data, and its disk ignores" in capsys.readouterr().out
    assert not any(b"ignores permissions" in content for content in snapshot(study.results).values())


@pytest.mark.parametrize(
    ("kind", "command", "remedy"),
    [
        (
            "no renames",
            "run --configfile config.yaml --directory mount",
            "start the run from a folder on local",
        ),
        (
            "read-only",
            "run --configfile config.yaml --directory mount",
            "start the run from a folder on local",
        ),
        ("gcsfuse", "init --demo mount", "Put the demo on local disk"),
    ],
)
def test_a_project_on_a_mount_is_told_what_to_do(mount, capsys, kind, command, remedy):
    mount(kind)
    assert main(command.split()) == 1
    assert remedy in capsys.readouterr().err


def test_a_second_run_is_refused_and_the_firsts_lock_outlives_its_trial(study):
    with lock.acquire(Path("results/.screenmr/run"), what="results") as held:
        with pytest.raises(InputError, match="already using"):
            run_jobs(study.config)
        assert list(held.path.parent.iterdir()) == [held.path]


@pytest.mark.parametrize("variable", ["HOME", "XDG_CACHE_HOME"])
def test_snakemakes_cache_moves_only_if_it_cannot_be_written(study, mount, variable):
    mount("read-only")
    os.environ.pop("XDG_CACHE_HOME", None)
    os.environ[variable] = str(study.folder / "home")
    provide_cache(Path("project"))
    assert "project" not in Path(os.environ.get("XDG_CACHE_HOME", "")).parts
    os.environ[variable] = str(study.folder / "mount")
    provide_cache(Path("project"))
    assert os.environ["XDG_CACHE_HOME"] == str(study.folder / "project" / ".snakemake" / "cache")


def test_check_tries_both_folders(study, mount, capsys):
    study.config |= {"output": "mount/results", "work": "work"}
    study.save()
    mount("dxfuse")
    assert main(["check"]) == 1
    assert "cannot replace a file in mount/results" in " ".join(capsys.readouterr().err.split())
