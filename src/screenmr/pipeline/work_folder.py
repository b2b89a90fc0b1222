"""Keep the work folder sound: it is a cache, so whatever is in doubt is deleted and computed again."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from screenmr.files import remove
from screenmr.pipeline.jobs import SUFFIXES, reachable
from screenmr.store import KEY_LENGTH, TIMESTAMP, DamagedError, Store, key_of

MARKER = "screenmr.lock"
_FOLDERS = {
    "store",
    "seals",
    "logs",
    "benchmarks",
    "scratch",
    "errors",
    "progress",
    "locks",
    "checks",
}


def is_ours(work: Path) -> bool:
    """A purge of old files takes the marker too, but leaves our folders and nothing else."""
    if (work / MARKER).exists() or not work.exists():
        return True
    if not work.is_dir():
        return False
    names = {entry.name for entry in work.iterdir()} - {"lost+found"}
    return not names or (names <= _FOLDERS | set(SUFFIXES) and bool(names & {"ingest_phenotypes", "locks"}))


def audit(store: Store, *, arrays: bool) -> int:
    """Delete each output that is damaged, or lost an object or a job before it, and count the faults.

    Arrays, which are most of the bytes, are checked as they are read, and here only if `arrays`.
    """
    present, faults = set(), 0
    for path in list(store.folder.iterdir()):
        if (
            (arrays or path.suffix == ".json")
            and not path.name.startswith(".")
            and not store.is_intact(path.name)
        ):
            remove(path)
            faults += 1
        else:
            present.add(path.name)
    faults += len(store.written - present)
    store.written &= present
    sound: set[str] = set()
    for output in _outputs(store.work):
        job = output.relative_to(store.work).as_posix()
        try:
            store.verified(job)
            seal = store.seal_of(job)
            if seal and present.issuperset(seal.objects) and sound.issuperset(map(key_of, seal.needs)):
                sound.add(key_of(job))
                continue
        except DamagedError:
            pass
        remove(output)
        faults += 1
    for path in (store.work / "seals").glob("[!.]*"):
        if key_of(path) not in sound:
            remove(path)
    return faults


def order_times(store: Store) -> None:
    """Date no output after one that was made from it, or Snakemake would run that job again.

    Times get out of order when a clock is set back, or when the clocks of nodes disagree.
    """
    latest: dict[str, int] = {}  # by a job's key: the earliest time of the jobs that read it
    for output in reversed(list(_outputs(store.work))):
        # Snakemake dates a folder by a file in it, and a job by the earlier of its output and its timing.
        dated = output / TIMESTAMP if (output / TIMESTAMP).exists() else output
        timing = store.work / "benchmarks" / output.relative_to(store.work).with_suffix(".tsv")
        with contextlib.suppress(FileNotFoundError):  # a purge may be under way
            time = dated.stat().st_mtime_ns
            if time > latest.get(key_of(output), time):
                time = latest[key_of(output)]
                os.utime(dated, ns=(time, time))
            if timing.exists():
                time = min(time, timing.stat().st_mtime_ns)
            seal = store.seal_of(output)
            for need in map(key_of, seal.needs if seal else []):
                latest[need] = min(time, latest.get(need, time))


def prune(store: Store, root: str) -> None:
    """Delete what the published scan did not use, such as any array that holds a withdrawn person."""
    keep = reachable(store, root)
    by_rule = [str(Path(part, rule)) for part in ("", "logs", "benchmarks") for rule in SUFFIXES]
    for name in ("store", "seals", *by_rule):
        _prune(store.work / name, keep)


def _prune(folder: Path, keep: set[str]) -> None:
    for path in list(folder.iterdir()) if folder.is_dir() else []:
        if key_of(path) in keep:
            continue
        if path.is_dir() and not _is_key(path.name):
            _prune(path, keep)
            if any(path.iterdir()):
                continue
        remove(path)


def _is_key(name: str) -> bool:
    return len(name) >= KEY_LENGTH and not name[:KEY_LENGTH].strip("0123456789abcdef")


def _outputs(work: Path) -> Iterator[Path]:
    """Yield the finished outputs. A longer name is the scratch of a job that may still be running."""
    for rule, suffix in SUFFIXES.items():
        for folder, folders, files in os.walk(work / rule):
            for name in files if suffix else folders:
                if _is_key(name) and name[KEY_LENGTH:] == suffix:
                    yield Path(folder, name)
            if not suffix:
                break
