"""Write files so that a crash leaves either the old one or the whole new one, and tell what a file holds."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from shutil import rmtree
from typing import TypeVar

import msgspec

T = TypeVar("T")


def file_sha256(path: str | Path) -> str:
    with Path(path).open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()


def holds(path: Path, sha256: str) -> bool:
    return path.is_file() and file_sha256(path) == sha256


def read_json(path: Path, kind: type[T]) -> T:
    return msgspec.json.decode(path.read_bytes(), type=kind)


def write_json(path: Path, value: object) -> None:
    path.write_bytes(msgspec.json.format(msgspec.json.encode(value), indent=1) + b"\n")


def files_in(path: Path) -> list[Path]:
    """Return a file itself, or every file below a folder."""
    if not path.is_dir():
        return [path]
    return sorted(Path(folder, name) for folder, _, names in os.walk(path) for name in names)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def sync(path: Path) -> None:
    """Return once a file's content, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        # Some network file systems cannot sync a folder.
        if not path.is_dir():
            raise
    finally:
        os.close(descriptor)


def sync_all(paths: Iterable[Path]) -> None:
    """Sync files and their folders. Waits that overlap share one write of the file system's journal."""
    paths = list(paths)
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(sync, [*paths, *{path.parent for path in paths}]))


@contextmanager
def atomic(path: Path, *, tag: str = "") -> Iterator[Path]:
    """Yield a scratch name beside `path`; what is written there becomes `path` only on success."""
    scratch = path.with_name(f"{tag}.{os.urandom(16).hex()}{path.suffix}")
    try:
        yield scratch
        if scratch.is_dir() and not scratch.is_symlink():
            remove(path)
        scratch.replace(path)
    finally:
        remove(scratch)
