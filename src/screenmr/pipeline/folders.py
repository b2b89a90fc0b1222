"""Claim the results and work folders for one run, and mend what a killed run or a purge left in them."""

import errno
import os
from pathlib import Path

import msgspec

from screenmr.contracts.manifest import Manifest
from screenmr.errors import InputError
from screenmr.files import atomic, file_sha256, holds, remove
from screenmr.pipeline import lock, results_folder, transaction, work_folder
from screenmr.pipeline.disks import tried
from screenmr.pipeline.results_folder import (
    FINDINGS,
    MANIFEST,
    PRIVATE,
    REPORT_TABLES,
    TABLES,
    Receipt,
    scan_tables,
)
from screenmr.pipeline.scan_jobs import ScanJobs

# The environment tells the publishing job what its run holds and what it saw.
RUN_LOCK, PUBLISHED_BEFORE = "SCREENMR_LOCK", "SCREENMR_PUBLISHED"


class Claim:
    """Both folders, checked. Unless `dry`, they are also locked and mended."""

    def __init__(self, scan: ScanJobs, *, dry: bool = False) -> None:
        self.scan, self.output, self.work = scan, scan.output, scan.store.work
        self.locks: list[lock.Lock] = []
        self.warnings: list[str] = []
        _check_places(scan)
        try:
            self._claim(dry)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        for held in reversed(self.locks):
            held.close()

    def is_held(self) -> bool:
        """A run that stalls for long enough loses its locks to another."""
        return all(held.path.exists() for held in self.locks)

    def _claim(self, dry: bool) -> None:
        output, work, store = self.output, self.work, self.scan.store
        if not dry:
            try_output(output)
            self.locks.append(lock.acquire(output / PRIVATE / "run", what=output))
        self.warnings += open_work(work)
        store.create()
        if not dry:
            self.locks.append(lock.acquire(work / "locks" / "run", what=work))
            # Waits for a publisher that outlived its run.
            with lock.acquire(output / PRIVATE / "publishing", what=output, wait=True):
                self._adopt_leftovers()
                transaction.recover(output)
            for name in ("scratch", "errors", "progress"):
                remove(work / name)
            for name in ("errors", "progress"):
                (work / name).mkdir()
            sweep_checks(work)
            work_folder.audit(store, arrays=False)
            work_folder.order_times(store)
            for job, receipt in list(results_folder.receipts(store)):
                self._honour(job, receipt)
            os.environ.update({RUN_LOCK: str(self.locks[0].path), PUBLISHED_BEFORE: published_state(output)})
        report = [*REPORT_TABLES, "report/index.html"] if self.scan.config.report.enabled else []
        ours = results_folder.own_files(output, self.scan.published)
        if not (dry and (output / PRIVATE).exists()):
            results_folder.require_free(
                output, [*scan_tables(self.scan.config), *FINDINGS, "changes.tsv", *report], ours
            )

    def _honour(self, job: str, receipt: Receipt) -> None:
        """Keep a receipt only while the results are as it says. If not, they are published again."""
        if receipt.output != results_folder.way_to(self.output, self.work):
            self.warnings.append(
                f"{self.work} was last used for {(self.work / receipt.output).resolve()}. Scans that share a "
                "work folder delete each other's intermediates: give each its own `work`."
            )
        else:
            self._restore_manifest(receipt)
            if results_folder.is_whole(self.output, receipt):
                return
        remove(self.work / job)

    def _restore_manifest(self, receipt: Receipt) -> None:
        try:
            if results_folder.read_manifest(self.output):
                return
        except InputError:
            pass
        tables = msgspec.json.decode(receipt.manifest, type=Manifest).tables
        if any(holds(self.output / name, tables[name]) for name in ("pairs.tsv", "pairs.parquet")):
            with atomic(self.output / MANIFEST) as scratch:
                scratch.write_text(receipt.manifest, encoding="utf-8")

    def _adopt_leftovers(self) -> None:
        """Deal with what a screenmr that swapped the whole folder may have left beside it."""
        output = self.output.resolve()
        aside = output.with_name(f".{output.name}.previous")
        if (aside / MANIFEST).is_file() and not (output / MANIFEST).exists():
            for entry in sorted(aside.iterdir(), key=lambda entry: entry.name == MANIFEST):
                if not os.path.lexists(output / entry.name):
                    entry.rename(output / entry.name)
            if not any(aside.iterdir()):
                aside.rmdir()
        if aside.exists():
            self.warnings.append(
                f"{aside} is left from an interrupted run. Take what you need, and delete it."
            )
        former = output.with_name(f"{output.name}.work")
        if former != self.work.resolve() and (former / work_folder.MARKER).exists():
            self.warnings.append(
                f"{former} holds individual-level data that this scan does not use. Delete it."
            )
        for marker in output.glob(f"*/{work_folder.MARKER}"):
            self.warnings.append(
                f"{marker.parent} holds individual-level data, inside the results. Delete it."
            )


def published_state(output: Path) -> str:
    return file_sha256(output / MANIFEST) if (output / MANIFEST).is_file() else ""


def try_output(output: Path) -> None:
    remedy = "Set output and work to folders on local disk, and copy the results when the run has ended."
    with tried(output, PRIVATE, remedy=remedy):
        pass


def open_work(work: Path) -> list[str]:
    """Make the work folder and keep others out of it. Return a warning if its disk does not allow that."""
    if not work_folder.is_ours(work):
        raise InputError(f"{work} holds files that are not screenmr's. Set work to a new or empty folder.")
    with tried(work, "locks", remedy="Set work to a folder on local disk.", folders=True):
        (work / work_folder.MARKER).touch()
    try:
        work.chmod(0o700)
    except OSError as error:
        if error.errno not in (errno.ENOTSUP, errno.ENOSYS):
            raise
    if work.stat().st_mode & 0o077:
        return [
            f"{work} holds individual-level data, and its disk ignores permissions, so others who can reach "
            "it may read them. Unless they may, delete it and set work to a folder on local disk."
        ]
    return []


def sweep_checks(work: Path) -> None:
    """Remove the scratch of each `screenmr check` that was killed."""
    for folder in work.parent.glob(".screenmr-check-*"):
        remove(folder)
    for folder in (work / "checks").glob("*"):
        try:
            with lock.acquire(folder / "check", what=folder):
                remove(folder)
        except InputError:
            continue  # it is still running


def _check_places(scan: ScanJobs) -> None:
    output, work = scan.output.resolve(), scan.store.work.resolve()
    if set(str(scan.store.work)) & set("{}"):
        raise InputError(
            f"Snakemake reads braces in {scan.store.work} as wildcards. Set work to a path without any."
        )
    if output.is_file() or Path.cwd().is_relative_to(output):
        raise InputError(
            f"output ({scan.output}) must hold nothing of any person, so it cannot be a file or hold the "
            "working directory. Name a folder of its own, such as results."
        )
    if work.is_relative_to(output) or output.is_relative_to(work):
        raise InputError(
            "work holds individual-level data, and output must not. Put neither inside the other."
        )
    for folder in work.parents:
        if (folder / MANIFEST).is_file() and (folder / TABLES[0]).is_file():
            raise InputError(
                f"work holds individual-level data, and would lie among the results in {folder}. "
                "Set work to a folder outside it."
            )
    for path in scan.files:
        if Path(path).resolve().is_relative_to(output):
            raise InputError(
                f"The input {path} lies in the output folder, which must hold results alone. Move it out."
            )
