import os
import subprocess
import sys
import threading
import time

import pytest

from screenmr.errors import InputError
from screenmr.pipeline import lock

HOLD = "from screenmr.pipeline.lock import *; import sys; held = acquire(Path(sys.argv[1]), what=''); print(flush=True); input()"  # noqa: E501


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.05)
    monkeypatch.setattr(lock, "LEASE", 2)
    monkeypatch.setattr(lock, "_silent", set())
    return tmp_path / "results" / ".private" / "run"


def on_another_node(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(lock, "_machine", lambda: "elsewhere")
        return lock.acquire(path, what="results")


def test_a_live_holder_is_respected_and_a_killed_one_is_not(path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, path], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="already using results"):
            lock.acquire(path, what="results")
        holder.kill()
        os.waitid(os.P_PID, holder.pid, os.WEXITED | os.WNOWAIT)
        with lock.acquire(path, what="results") as held:
            assert lock.holders(path) == [held.path]


@pytest.mark.parametrize("skew", [0, -61, -3600, 3600])
def test_a_holder_on_another_node_is_respected_whatever_its_clock(path, monkeypatch, skew):
    utime = os.utime

    def by_the_nodes_clock(file, *times):
        utime(file, *([(time.time() + skew,) * 2] if "elsewhere" in str(file) else times))

    monkeypatch.setattr(os, "utime", by_the_nodes_clock)
    with on_another_node(path, monkeypatch) as held:
        os.utime(held.path)
        with pytest.raises(InputError, match="already using"):
            lock.acquire(path, what="results")
        assert lock.holders(path) == [held.path]


@pytest.mark.parametrize("skew", [0, -3600, 3600])
def test_a_dead_runs_locks_take_one_lease_whatever_their_date(path, monkeypatch, capsys, skew):
    path.parent.mkdir(parents=True)
    left = [path.with_name(f"{name}.elsewhere.42.7.{name}") for name in ("run", "publishing")]
    for file in left:
        file.touch()
        os.utime(file, (time.time() + skew,) * 2)
    slept = []
    monkeypatch.setattr(time, "sleep", slept.append)
    with lock.acquire(path, what="results"):
        assert sum(slept) == pytest.approx(lock.LEASE)
        lock.acquire(path.with_name("publishing"), what="results").close()
    assert sum(slept) < 1.1 * lock.LEASE
    assert not any(file.exists() for file in left)
    assert capsys.readouterr().err.count("left a lock on results. Waiting 2 s") == 1


def test_waiting_for_a_live_holder_is_announced_once(path, monkeypatch):
    said, held = [], lock.acquire(path, what="results")

    def say(line):
        said.append(line)
        threading.Timer(0.3, held.close).start()

    monkeypatch.setattr(lock, "_say", say)
    lock.acquire(path, what="results", wait=True).close()
    assert said == ["Waiting for another screenmr process to finish with results."]


def test_a_lock_leaves_no_folder_behind(path, tmp_path):
    lock.acquire(path, what="results").close()
    assert not any(tmp_path.iterdir())
