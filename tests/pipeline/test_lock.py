import os
import subprocess
import sys
import time

import pytest

from screenmr.errors import InputError
from screenmr.pipeline import lock

HOLD = "from screenmr.pipeline.lock import *; import sys; held = acquire(Path(sys.argv[1]), what=''); print(flush=True); input()"  # noqa: E501


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.05)
    monkeypatch.setattr(lock, "LEASE", 2)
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


def test_a_holder_on_another_node_is_respected_while_it_beats(path, monkeypatch):
    with on_another_node(path, monkeypatch), pytest.raises(InputError, match="already using"):
        lock.acquire(path, what="results")


def test_a_crash_on_another_node_frees_the_lock_after_its_lease(path, monkeypatch):
    crashed = on_another_node(path, monkeypatch)
    crashed._released.set()
    time.sleep(0.1)
    last_beat = crashed.path.stat().st_mtime
    with lock.acquire(path, what="results") as held:
        assert held.path.stat().st_mtime - last_beat >= lock.LEASE
        assert not crashed.path.exists()


def test_a_lock_leaves_no_folder_behind(path, tmp_path):
    lock.acquire(path, what="results").close()
    assert not any(tmp_path.iterdir())
