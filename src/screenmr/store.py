"""A folder of immutable objects, each named after its content.

Equal data gets an equal name, so a name can stand for the data in a cache key. NumPy is imported on
demand because planning needs only the JSON objects.
"""

from __future__ import annotations

import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from shutil import rmtree
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

KEY_LENGTH = 24


def digest(value: Any) -> str:
    """Return a key that depends only on the content of a JSON value."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:KEY_LENGTH]


def file_sha256(path: str | Path) -> str:
    with Path(path).open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def write_json(path: Path, value: Any) -> None:
    path.write_text(json.dumps(value, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def atomic(path: Path, *, tag: str = "") -> Iterator[Path]:
    """Yield a scratch name beside `path`; what is written there becomes `path` only on success."""
    scratch = path.with_name(f"{tag}.{uuid.uuid4().hex}{path.suffix}")
    try:
        yield scratch
        if scratch.is_dir():
            remove(path)
        scratch.replace(path)
    finally:
        remove(scratch)


class Store:
    """The objects under `work/store`. Only their owner can read them."""

    def __init__(self, work: str | Path) -> None:
        self.work = Path(work)
        self.folder = self.work / "store"

    def create(self) -> Store:
        self.work.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.folder.mkdir(mode=0o700, exist_ok=True)
        return self

    def path(self, name: str) -> Path:
        return self.folder / name

    def scratch(self) -> Path:
        """Return a new private folder for temporary files. A finished scan removes what is left there."""
        folder = self.work / "scratch" / uuid.uuid4().hex
        folder.mkdir(mode=0o700, parents=True)
        return folder

    def put_array(self, array: np.ndarray) -> str:
        import numpy as np

        array = np.ascontiguousarray(array)
        content = hashlib.sha256(f"{array.dtype.str}{array.shape}".encode())
        content.update(array.reshape(-1).view(np.uint8).data)
        name = content.hexdigest()[:KEY_LENGTH] + ".npy"
        if not self.path(name).exists():
            with self._writing(name) as handle:
                np.save(handle, array, allow_pickle=False)
        return name

    def array(self, name: str) -> np.ndarray:
        import numpy as np

        return np.load(self.path(name), allow_pickle=False)

    def put_json(self, value: Any) -> str:
        name = digest(value) + ".json"
        if not self.path(name).exists():
            with self._writing(name) as handle:
                handle.write(json.dumps(value, allow_nan=False).encode())
        return name

    def json(self, name: str) -> Any:
        return read_json(self.path(name))

    @contextmanager
    def _writing(self, name: str) -> Iterator[Any]:
        with atomic(self.path(name)) as scratch:
            descriptor = os.open(scratch, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            with os.fdopen(descriptor, "wb") as handle:
                yield handle
