"""Replace the results with a finished scan, keep the last one's tables, and drop stale intermediates."""

import os
import shutil
from pathlib import Path
from typing import Any

from screenmr.pipeline import lock, results_folder
from screenmr.pipeline.jobs import STEPS, key_of, reachable
from screenmr.store import Store, remove, write_json


def run(request: dict[str, Any], store: Store, out: Path) -> None:
    target = Path(request["output"]).resolve()
    staged = results_folder.sibling(target, "staged")
    # A publisher can outlive the run that started it, and so that run's lock.
    with lock.acquire(results_folder.sibling(target, "publishing"), what=target, wait=True):
        remove(staged)
        try:
            _stage([store.work / job for job in request["needs"].values()], target, staged)
            results_folder.replace_folder(target, staged)
        finally:
            remove(staged)
        _prune(store, request["key"])
        write_json(out, {"scan": request["needs"]["scan"], "files": results_folder.fingerprint(target)})


def _stage(sources: list[Path], target: Path, staged: Path) -> None:
    staged.mkdir(parents=True)
    if target.exists():
        shutil.copymode(target, staged)
    # Copies, not links: the intermediates are private, and an edit to a result must not reach the cache.
    for source in sources:
        for path in sorted(source.rglob("*")):
            copy = staged / path.relative_to(source)
            if path.is_dir():
                copy.mkdir(exist_ok=True)
            else:
                shutil.copyfile(path, copy)
    for name in results_folder.SCAN_FILES:
        if (staged / name).exists():
            with (staged / name).open("rb") as handle:
                os.fsync(handle.fileno())

    for entry in target.iterdir() if target.exists() else []:
        if entry.name in (*results_folder.SCAN_FILES, results_folder.REPORT):
            continue
        if entry.is_symlink():
            (staged / entry.name).symlink_to(entry.readlink())
        elif entry.is_dir():
            shutil.copytree(
                entry, staged / entry.name, symlinks=True, copy_function=results_folder.link_or_copy
            )
        else:
            results_folder.link_or_copy(entry, staged / entry.name)

    last, new = results_folder.read_manifest(target), results_folder.read_manifest(staged)
    if last and new and last["scan"] != new["scan"]:
        kept = staged / "history" / f"{last['finished'].replace(':', '')}-{last['scan']}"
        remove(kept)
        kept.mkdir(parents=True)
        for name in results_folder.SCAN_FILES:
            if (target / name).exists():
                results_folder.link_or_copy(target / name, kept / name)


def _prune(store: Store, root: str) -> None:
    """Delete what the published scan did not use, such as any array that holds a withdrawn person."""
    keep = reachable(store, [root])
    remove(store.work / "scratch")
    folders = [
        store.folder,
        *(store.work / part / step for part in ("", "logs", "benchmarks") for step in STEPS),
    ]
    for folder in folders:
        for path in list(folder.iterdir()) if folder.is_dir() else []:
            if key_of(path) not in keep:
                remove(path)
