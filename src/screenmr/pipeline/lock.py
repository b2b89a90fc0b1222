"""Locks that the operating system releases when their holder dies, so that none is ever stale."""

import fcntl
from pathlib import Path
from typing import TextIO

from screenmr.errors import InputError


def acquire(path: Path, *, what: str | Path, wait: bool = False) -> TextIO:
    """Lock `path` for as long as the returned file stays open."""
    path.parent.mkdir(parents=True, exist_ok=True)
    handle = path.open("a")
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        handle.close()
        raise InputError(
            f"Another screenmr run is already using {what}. Wait for it to end, or stop it; "
            "its lock is released when it does."
        ) from None
    except OSError as error:
        handle.close()
        raise InputError(
            f"{path} cannot be locked ({error.strerror}). Put output and work on a disk that supports flock."
        ) from error
    return handle
