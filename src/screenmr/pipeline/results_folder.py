"""The results folder, which is only ever replaced whole."""

import ctypes
import errno
import os
import shutil
from pathlib import Path
from typing import Any

from screenmr.errors import InputError
from screenmr.store import read_json, remove

FORMAT_VERSION = 1
# The files of one scan. Its report is not kept in the history, and anything else is the user's.
SCAN_FILES = (
    "manifest.json",
    "pairs.tsv",
    "pairs.parquet",
    "associations.tsv",
    "instruments.tsv",
    "external.tsv",
    "changes.tsv",
    "sensitivity.tsv",
    "harmonised.tsv",
)
REPORT = "report"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def sibling(results: Path, role: str) -> Path:
    """Return a hidden name beside the results, and so on their file system."""
    results = results.resolve()
    return results.with_name(f".{results.name}.{role}")


def read_manifest(results: Path) -> dict[str, Any] | None:
    """Return the published scan's manifest, or None if there is no scan."""
    path = results / "manifest.json"
    try:
        manifest = read_json(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except ValueError:
        manifest = None
    if not isinstance(manifest, dict) or manifest.get("tool") != "screenmr":
        raise InputError(
            f"{path} is not a screenmr manifest. Move that folder away, or choose another output."
        )
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} was written by a later screenmr. Upgrade, or choose another output.")
    return manifest


def fingerprint(results: Path) -> dict[str, Any]:
    """Return enough of the folder's state to notice a deleted, replaced or truncated file."""
    files = [name for name in (*SCAN_FILES, f"{REPORT}/index.html") if (results / name).is_file()]
    return {name: [(s := (results / name).stat()).st_size, s.st_mtime_ns] for name in files}


def link_or_copy(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def replace_folder(results: Path, staged: Path) -> None:
    """Put `staged` in the place of `results`, so that a reader finds one scan or the other."""
    if not results.exists():
        staged.rename(results)
    elif _exchange(staged, results):
        remove(staged)
    else:
        # Network file systems cannot exchange. The folder is absent for an instant, and `recover` mends
        # a crash in that instant.
        aside = sibling(results, "previous")
        remove(aside)
        results.rename(aside)
        staged.rename(results)
        remove(aside)


def recover(results: Path) -> None:
    aside = sibling(results, "previous")
    if aside.exists() and not results.exists():
        aside.rename(results.resolve())


def _exchange(first: Path, second: Path) -> bool:
    rename = getattr(ctypes.CDLL(None, use_errno=True), "renameat2", None)
    if rename is None:
        return False
    if rename(_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE) == 0:
        return True
    code = ctypes.get_errno()
    if code in (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP):
        return False
    raise OSError(code, os.strerror(code), str(second))
