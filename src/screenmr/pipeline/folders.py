"""Claim the results and work folders for one run, and mend what a killed run left in them."""

import os
from pathlib import Path
from typing import TextIO

from screenmr.errors import InputError
from screenmr.pipeline import lock, results_folder
from screenmr.pipeline.jobs import STEPS
from screenmr.pipeline.scan_jobs import Scan
from screenmr.store import remove

_MARKER = "screenmr.lock"


def claim(scan: Scan, *, dry: bool = False) -> list[TextIO]:
    """Check both folders and return their locks. A dry run takes none, and mends nothing."""
    output, work = scan.output, scan.store.work
    _check_places(scan)
    locks = [] if dry else [lock.acquire(results_folder.sibling(output, "lock"), what=output)]
    if work.exists() and not (work / _MARKER).exists() and (work.is_file() or any(work.iterdir())):
        raise InputError(f"{work} holds files that are not screenmr's. Set work to a new or empty folder.")
    work.mkdir(mode=0o700, parents=True, exist_ok=True)
    (work / _MARKER).touch()
    work.chmod(0o700)
    if not dry:
        locks.append(lock.acquire(work / _MARKER, what=work))
        # Waits for a publisher that outlived its run.
        with lock.acquire(results_folder.sibling(output, "publishing"), what=output, wait=True):
            results_folder.recover(output)
        _tidy(scan)
    if scan.published is None and any(
        (output / name).exists() for name in (*results_folder.SCAN_FILES, results_folder.REPORT)
    ):
        raise InputError(
            f"{output} holds files that a scan would replace, and no manifest.json to show that they are "
            "screenmr's. Move that folder away, or choose another output."
        )
    scan.store.create()
    for receipt, content in scan.receipts():
        if content["files"] != results_folder.fingerprint(output):
            remove(receipt)
    return locks


def _tidy(scan: Scan) -> None:
    work = scan.store.work
    # Without the store, the catalogues and plans point at nothing.
    stale = [] if scan.store.folder.exists() else list(STEPS)
    for name in (*stale, "scratch", "errors"):
        remove(work / name)
    (work / "errors").mkdir(exist_ok=True)


def _check_places(scan: Scan) -> None:
    output, work = scan.output.resolve(), scan.store.work.resolve()
    if set(str(scan.store.work)) & set("{}"):
        raise InputError(
            f"Snakemake reads braces in {scan.store.work} as wildcards. Set work to a path without any."
        )
    if output.is_file() or os.path.ismount(output) or Path.cwd().is_relative_to(output):
        raise InputError(
            f"output ({scan.output}) is replaced whole by each scan, so it cannot be a file, a mount point "
            "or hold the working directory. Name a folder of its own, such as results."
        )
    if work.is_relative_to(output) or output.is_relative_to(work):
        raise InputError(
            "work holds individual-level data, and output must not. Put neither inside the other."
        )
    for source in scan.sources.values():
        for path in source["files"]:
            if Path(path).resolve().is_relative_to(output):
                raise InputError(
                    f"The input {path} lies in the output folder, which each scan replaces. Move it out."
                )
