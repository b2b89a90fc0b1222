"""Find out whether a folder's file system does what a run relies on, by trying it.

Mounts of cloud storage, such as dxfuse and gcsfuse, look like disks but refuse some renames. Their errors
mislead: gcsfuse refuses to rename a folder with "Too many open files".
"""

import contextlib
import errno
from collections.abc import Iterator
from pathlib import Path

from screenmr.errors import InputError
from screenmr.files import atomic, remove, sync
from screenmr.pipeline import lock

_FULL = (errno.ENOSPC, errno.EDQUOT)
_MOUNT = "as is usual on mounts of cloud storage such as dxfuse and gcsfuse"


@contextlib.contextmanager
def tried(folder: Path, private: str, *, remedy: str, folders: bool = False) -> Iterator[None]:
    """Enter once a file has been replaced by a rename in `folder` and, with `folders`, a folder renamed.

    The trial is made in its subfolder `private`. Whatever was made for it is gone on leaving, unless used.
    """

    @contextlib.contextmanager
    def able_to(act: str, *, with_reason: bool = False) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in _FULL:
                raise
            why = f": {error.strerror}." if with_reason else f", {_MOUNT}."
            raise InputError(f"screenmr cannot {act} in {folder}{why} {remedy}") from None

    trial = folder / private / "trial"
    with able_to("write", with_reason=True):
        held = lock.acquire(trial.with_name("trying"), what=folder, wait=True)
    with held:
        try:
            with able_to("write", with_reason=True):
                remove(trial)
                trial.mkdir()
            with able_to("replace a file"):
                for _ in range(2):
                    with atomic(trial / "file") as scratch:
                        scratch.write_bytes(b"\n")
                        sync(scratch)
            if folders:
                with able_to("rename a folder"), atomic(trial / "folder") as scratch:
                    scratch.mkdir()
                    (scratch / "file").write_bytes(b"\n")
        finally:
            remove(trial)
        yield
