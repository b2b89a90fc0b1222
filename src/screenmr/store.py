"""The work folder: immutable objects named after their content, and the sealed outputs of jobs.

Equal data gets an equal name, so a name can stand for the data in a cache key, and is its checksum when it is
read. NumPy is imported on demand because planning needs only the JSON objects.
"""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TypeVar

import msgspec
import xxhash

from screenmr.files import atomic, files_in, read_json, sync_all, write_json

if TYPE_CHECKING:
    import numpy as np

T = TypeVar("T")
KEY_LENGTH = 24
# Snakemake keeps this in an output that is a folder.
TIMESTAMP = ".snakemake_timestamp"


class DamagedError(Exception):
    """An intermediate is absent, or is not what was written. The run computes it again."""


class Seal(msgspec.Struct):
    """What a finished job wrote: the checksum of each file of its output, and its objects in the store."""

    files: dict[str, str]
    objects: list[str]
    needs: list[str]  # the jobs that it read


def digest(value: object) -> str:
    """Return a key that depends only on the content of a JSON value."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:KEY_LENGTH]


def content_key(value: object) -> str:
    """Return a key for a typed value. The order of a mapping counts, as it does among a config's globs."""
    return _checksum(msgspec.json.encode(value))


def key_of(path: str | Path) -> str:
    return Path(path).name[:KEY_LENGTH]


def _checksum(*parts: bytes | memoryview) -> str:
    # SHA-256 would take ten times as long, and every job checks all that it reads.
    state = xxhash.xxh3_128()
    for part in parts:
        state.update(part)
    return state.hexdigest()[:KEY_LENGTH]


def _file_checksum(path: Path) -> str:
    state = xxhash.xxh3_128()
    with path.open("rb", buffering=0) as handle:
        while part := handle.read(2**18):
            state.update(part)
    return state.hexdigest()[:KEY_LENGTH]


def _checksums(output: Path) -> dict[str, str]:
    found = (path for path in files_in(output) if path.name != TIMESTAMP)
    return {str(path)[len(str(output)) :]: _file_checksum(path) for path in found}


class Store:
    """Only their owner can read the objects, which lie under `work/store`."""

    def __init__(self, work: str | Path) -> None:
        self.work = Path(work)
        self.folder = self.work / "store"
        self.written: set[str] = set()

    def create(self) -> Store:
        self.work.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.folder.mkdir(mode=0o700, exist_ok=True)
        return self

    def path(self, name: str) -> Path:
        return self.folder / name

    def scratch(self) -> Path:
        """Return a new private folder for temporary files. The next run removes what is left there."""
        folder = self.work / "scratch" / os.urandom(16).hex()
        folder.mkdir(mode=0o700, parents=True)
        return folder

    def put(self, value: object) -> str:
        """Store a struct, or anything else that JSON can hold, and return its name."""
        return self._put(".json", msgspec.json.encode(value))

    def get(self, name: str, kind: type[T]) -> T:
        with self._reading(name) as handle:
            content = handle.read()
        self._require(name, content)
        return msgspec.json.decode(content, type=kind)

    def put_array(self, array: np.ndarray) -> str:
        import numpy as np

        array, header = np.ascontiguousarray(array), BytesIO()
        if array.dtype.hasobject:
            raise TypeError("only arrays of numbers can be stored")
        np.lib.format.write_array_header_1_0(header, np.lib.format.header_data_from_array_1_0(array))
        return self._put(".npy", header.getvalue(), array.reshape(-1).view(np.uint8).data)

    def array(self, name: str) -> np.ndarray:
        import numpy as np

        with self._reading(name) as handle:
            content = np.fromfile(handle, np.uint8)
        self._require(name, content.data)
        header = BytesIO(content[8:1024].tobytes())
        shape, _, dtype = np.lib.format.read_array_header_1_0(header)
        return content[8 + header.tell() :].view(dtype).reshape(shape)

    def is_intact(self, name: str) -> bool:
        try:
            return _file_checksum(self.path(name)) == key_of(name)
        except OSError:
            return False

    def result(self, job: str, kind: type[T]) -> T:
        """Return the JSON output of a finished job."""
        return read_json(self.verified(job), kind)

    def verified(self, job: str) -> Path:
        """Return the path of a finished job's output, having checked it against its seal."""
        seal, output = self.seal_of(job), self.work / job
        try:
            if seal and _checksums(output) == seal.files:
                return output
        except OSError:
            pass
        raise DamagedError(str(output))

    def seal_path(self, job: str | Path) -> Path:
        return self.work / "seals" / f"{key_of(job)}.json"

    def seal_of(self, job: str | Path) -> Seal | None:
        try:
            return read_json(self.seal_path(job), Seal)
        except (OSError, ValueError):
            return None

    def seal(self, job: str | Path, written: Path, needs: list[str]) -> None:
        """Sync and record what a job has written. `written` is about to become the job's output."""
        seal, path = Seal(_checksums(written), sorted(self.written), needs), self.seal_path(job)
        path.parent.mkdir(exist_ok=True)
        with atomic(path) as scratch:
            write_json(scratch, seal)
            sync_all([*map(self.path, seal.objects), *files_in(written), scratch])

    def _put(self, suffix: str, *parts: bytes | memoryview) -> str:
        name = _checksum(*parts) + suffix
        if name not in self.written and not self.is_intact(name):
            with atomic(self.path(name)) as scratch:
                descriptor = os.open(scratch, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
                with os.fdopen(descriptor, "wb") as handle:
                    handle.writelines(parts)
        self.written.add(name)
        return name

    @contextmanager
    def _reading(self, name: str) -> Iterator[BinaryIO]:
        try:
            with self.path(name).open("rb") as handle:
                yield handle
        except FileNotFoundError as error:
            raise DamagedError(str(self.path(name))) from error

    def _require(self, name: str, content: bytes | memoryview) -> None:
        if _checksum(content) != key_of(name):
            raise DamagedError(str(self.path(name)))
