"""A lock that holds across the nodes of a cluster, and frees itself after a crash.

flock can be local to a node, as on GPFS, Lustre and NFS. Here each contender puts a file of its own in the
lock's folder and then looks for others, so of two at least one sees the other. A holder on this machine is
alive if its process is. One elsewhere keeps touching its file, and is alive if the file's time changes while
we watch. The time itself is never read as an age, since the clocks of two nodes may differ by any amount.
"""

import contextlib
import os
import random
import sys
import threading
import time
from pathlib import Path
from typing import Self

from screenmr.errors import InputError
from screenmr.store import digest

HEARTBEAT, LEASE = 2.0, 60.0  # seconds
# Processes that were silent for a whole lease. A dead run leaves several locks, which need not each take one.
_silent: set[tuple[str, ...]] = set()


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
    refusals, began, announced = 0, time.monotonic(), False
    while refusals < 3:
        _create(mine)
        lock = Lock(mine, created)
        try:
            if not any(_is_alive(other, what) for other in holders(path) if other != mine):
                return lock
        except BaseException:
            lock.close()
            raise
        lock.close()
        refusals += not wait
        if wait and not announced and time.monotonic() - began > HEARTBEAT:
            _say(f"Waiting for another screenmr process to finish with {what}.")
            announced = True
        # Two that came together both give way, and this lets one go first.
        time.sleep(random.uniform(0.01, 0.1))
    raise InputError(
        f"Another screenmr run is already using {what}. Wait for it to end, or stop it; "
        "its lock is released when it does."
    )


def _create(file: Path, tries: int = 20) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch(exist_ok=False)
    except FileNotFoundError:  # a holder removed the folder as it left, or the disk takes no folders
        if tries == 1:
            raise
        _create(file, tries - 1)


def holders(path: Path) -> list[Path]:
    return [other for other in path.parent.iterdir() if other.name.startswith(f"{path.name}.")]


def _is_alive(other: Path, what: str | Path) -> bool:
    """Return whether another contender lives. If not, remove its file, so that it finds its lock gone."""
    holder = machine, pid, start = tuple([*other.name.split(".")[-4:-1], "", ""][:3])
    try:
        if machine == _machine():
            alive = _process(int(pid)) == f"{pid}.{start}"
        else:
            first = _touched(other)
            alive = _changes(other, first, within=2 * HEARTBEAT)
            if not alive and holder not in _silent:
                _say(
                    f"A run on another machine, or before a restart, left a lock on {what}. "
                    f"Waiting {LEASE:.0f} s to see whether it is still at work."
                )
                alive = _changes(other, first, within=LEASE - 2 * HEARTBEAT)
    except FileNotFoundError:
        return False
    if not alive:
        _silent.add(holder)
        other.unlink(missing_ok=True)
    return alive


def _changes(path: Path, first: int, *, within: float) -> bool:
    # Looks are counted, not seconds: a file server that hangs for a minute holds up the holder's beat too.
    pause = HEARTBEAT / 10
    for _ in range(round(within / pause)):
        time.sleep(pause)
        if _touched(path) != first:
            return True
    return False


def _touched(path: Path) -> int:
    # Opening a file makes NFS ask the server for its times.
    with path.open("rb") as handle:
        return os.fstat(handle.fileno()).st_mtime_ns


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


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
