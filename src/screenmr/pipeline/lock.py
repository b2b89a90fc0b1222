"""A lock that holds across the nodes of a cluster, and frees itself after a crash.

flock can be local to a node, as on GPFS, Lustre and NFS. Here each contender puts a file of its own in the
lock's folder and then looks for others, so of two at least one sees the other. A holder on this machine is
alive if its process is. One elsewhere is alive while it keeps touching its file.
"""

import contextlib
import os
import random
import threading
import time
from pathlib import Path
from typing import Self

from screenmr.errors import InputError
from screenmr.store import digest

HEARTBEAT, LEASE = 2.0, 60.0  # seconds


class Lock:
    def __init__(self, path: Path, created: list[Path]) -> None:
        self.path, self._created = path, created
        self._released = threading.Event()
        threading.Thread(target=self._beat, daemon=True).start()

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT):
            with contextlib.suppress(OSError):
                os.utime(self.path)

    def close(self) -> None:
        """Release the lock, and remove the folders that were made for it if nothing else is in them."""
        self._released.set()
        with contextlib.suppress(OSError):
            self.path.unlink(missing_ok=True)
            for folder in self._created:
                folder.rmdir()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def acquire(path: Path, *, what: str | Path, wait: bool = False) -> Lock:
    """Take the lock called `path`, which is held by files named `path.<holder>`."""
    created = [path.parent, *(folder for folder in path.parent.parents if not folder.exists())]
    mine = path.with_name(f"{path.name}.{_machine()}.{_process(os.getpid())}.{os.urandom(4).hex()}")
    refusals = 0
    while refusals < 3:
        with contextlib.suppress(FileNotFoundError):  # a holder removed the folder as it left
            path.parent.mkdir(parents=True, exist_ok=True)
            mine.touch(exist_ok=False)
            lock = Lock(mine, created)
            try:
                if not any(_is_alive(other, mine) for other in holders(path) if other != mine):
                    return lock
            except BaseException:
                lock.close()
                raise
            lock.close()
            refusals += not wait
        # Two that came together both give way, and this lets one go first.
        time.sleep(random.uniform(0.01, 0.1))
    raise InputError(
        f"Another screenmr run is already using {what}. Wait for it to end, or stop it; "
        "its lock is released when it does."
    )


def holders(path: Path) -> list[Path]:
    return [other for other in path.parent.iterdir() if other.name.startswith(f"{path.name}.")]


def _is_alive(other: Path, mine: Path) -> bool:
    """Return whether another contender lives. If not, remove its file, so that it finds its lock gone."""
    machine, pid, start = [*other.name.split(".")[-4:-1], "", ""][:3]
    try:
        if machine == _machine():
            alive = _process(int(pid)) == f"{pid}.{start}"
        else:
            # Both times come from the file server, so the nodes' clocks need not agree.
            first = _touched(other)
            while (last := _touched(other)) == first and _touched(mine) - first < LEASE:
                time.sleep(HEARTBEAT / 10)
            alive = last != first
    except FileNotFoundError:
        return False
    if not alive:
        other.unlink(missing_ok=True)
    return alive


def _touched(path: Path) -> float:
    # Opening a file makes NFS ask the server for its times.
    with path.open("rb") as handle:
        return os.fstat(handle.fileno()).st_mtime


def _machine() -> str:
    """Return a name that processes share only if they can see each other's process IDs."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
        return digest([boot, os.uname().nodename, str(Path("/proc/self/ns/pid").readlink()), os.getuid()])[
            :12
        ]
    except OSError:
        return os.urandom(6).hex()


def _process(pid: int) -> str:
    """Return a process's ID with its start time, since IDs are used again. A zombie has none."""
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return f"{pid}.0"
    return f"{pid}.{0 if state in 'ZX' else fields[18]}"
