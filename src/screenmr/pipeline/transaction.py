"""Replace a scan's files one by one, such that a crash at any point leaves one that can be completed.

The new files are staged inside the results folder, checked and synced. Then a journal is written, and from
that moment the change will happen: now, or when the next run finds the journal. Each file arrives by a
rename, the manifest last, so no reader sees half a file, and several can be checked against it.
"""

import contextlib
import errno
import os
import shutil
from collections.abc import Mapping
from pathlib import Path

import msgspec

from screenmr.files import atomic, holds, read_json, remove, sync, sync_all, write_json
from screenmr.pipeline.results_folder import MANIFEST, PRIVATE
from screenmr.store import DamagedError

_STAGED, _JOURNAL = f"{PRIVATE}/staged", f"{PRIVATE}/journal.json"


class Journal(msgspec.Struct):
    """Paths in the results, each with its SHA-256. A file is deleted only if it is as we wrote it."""

    write: dict[str, str]
    delete: dict[str, str]


def stage(results: Path, files: Mapping[str, tuple[Path, str]], delete: dict[str, str]) -> Journal:
    """Copy each (source, SHA-256) that the results do not already hold, and check the copy."""
    staged, journal = results / _STAGED, Journal({}, delete)
    remove(staged)
    for name, (source, sha) in files.items():
        if not holds(results / name, sha):
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            # A copy, not a link: the intermediates are private, and an edit to a result must not reach them.
            shutil.copyfile(source, staged / name)
            if not holds(staged / name, sha):
                raise DamagedError(str(source))
            journal.write[name] = sha
    for name in (*journal.write, *delete):
        folder = next(folder for folder in (results / name).parents if folder.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
            raise PermissionError(errno.EACCES, "the scan's files cannot be written there", str(folder))
    sync_all(staged / name for name in journal.write)
    return journal


def commit(results: Path, journal: Journal) -> None:
    with atomic(results / _JOURNAL) as scratch:
        write_json(scratch, journal)
        sync(scratch)
    sync(results / PRIVATE)
    _apply(results, journal, checked=True)


def recover(results: Path) -> None:
    """Complete a change that has its journal, and drop what was staged for one that has not."""
    try:
        _apply(results, read_json(results / _JOURNAL, Journal), checked=False)
    except (FileNotFoundError, ValueError):
        _clear(results)


def discard(results: Path) -> None:
    if not (results / _JOURNAL).exists():
        _clear(results)


def _apply(results: Path, journal: Journal, *, checked: bool) -> None:
    def move(name: str) -> None:
        source, target = results / _STAGED / name, results / name
        if checked or holds(source, journal.write[name]):
            target.parent.mkdir(parents=True, exist_ok=True)
            _replace(source, target)

    for name in journal.write:
        if name != MANIFEST:
            move(name)
    for name, sha in journal.delete.items():
        if holds(results / name, sha):
            (results / name).unlink()
    for folder in sorted({one for name in journal.delete for one in Path(name).parents[:-1]}, reverse=True):
        with contextlib.suppress(OSError):
            (results / folder).rmdir()
    for folder in {(results / name).parent for name in journal.write}:
        if folder.is_dir():
            sync(folder)
    if MANIFEST in journal.write:
        move(MANIFEST)
        sync(results)
    _clear(results)


def _replace(source: Path, target: Path) -> None:
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        # A volume is mounted at one of our subfolders.
        with atomic(target) as scratch:
            shutil.copyfile(source, scratch)
            sync(scratch)


def _clear(results: Path) -> None:
    for path in (results / _JOURNAL, results / _STAGED, *(results / PRIVATE).glob(".*.json")):
        remove(path)
