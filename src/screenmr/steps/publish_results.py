"""Put a finished scan's files in the results, keep the last one's tables, and drop stale intermediates."""

import os
from pathlib import Path

from screenmr.contracts.manifest import Manifest
from screenmr.contracts.requests import PublishResults
from screenmr.errors import InputError
from screenmr.files import file_sha256, files_in, holds, read_json, remove, write_json
from screenmr.pipeline import lock, results_folder, transaction
from screenmr.pipeline.fingerprint import require_unchanged
from screenmr.pipeline.folders import PUBLISHED_BEFORE, RUN_LOCK, published_state
from screenmr.pipeline.jobs import job_of
from screenmr.pipeline.results_folder import HISTORY, MANIFEST, PRIVATE, REPORT_TABLES, TABLES, Receipt
from screenmr.pipeline.work_folder import prune
from screenmr.store import Store

Files = dict[str, tuple[Path, str]]  # by its path in the results: a file's source and SHA-256


def run(request: PublishResults, store: Store, out: Path) -> None:
    results, scratch = Path(request.output), store.scratch()
    manifest, files = _scan_files(request, store, scratch)
    # A publisher can outlive the run that started it, and so that run's lock.
    with lock.acquire(results / PRIVATE / "publishing", what=results, wait=True):
        _require_our_turn(results)
        last = results_folder.read_manifest(results)
        ours = results_folder.own_files(results, last)
        results_folder.require_free(results, [name for name in files if name != MANIFEST], ours)
        kept, dropped = _history(results, last, ours, manifest, request.history)
        stale = {name: sha for name, sha in ours.items() if name not in files}
        try:
            journal = transaction.stage(results, kept | files, stale | dropped)
            for job in filter(None, (request.scan, request.report)):
                store.verified(job)
            require_unchanged(job_of(store, out).files)
            _require_our_turn(results)
            transaction.commit(results, journal)
        finally:
            transaction.discard(results)
        text = (results / MANIFEST).read_text(encoding="utf-8")
        write_json(out, Receipt(request.scan, results_folder.way_to(results, store.work), text))
        remove(scratch)
        prune(store, out.name)


def _scan_files(request: PublishResults, store: Store, scratch: Path) -> tuple[Manifest, Files]:
    scan = store.verified(request.scan)
    manifest = read_json(scan / MANIFEST, Manifest)
    files = {name: (scan / name, sha) for name, sha in manifest.tables.items()}
    manifest.files = {}
    if request.report:
        report = store.verified(request.report)
        for path in files_in(report):
            if not path.name.startswith(".snakemake"):
                name = path.relative_to(report).as_posix()
                manifest.files[name] = file_sha256(path)
                files[name] = path, manifest.files[name]
    manifest.config.report.enabled = bool(request.report)
    write_json(scratch / MANIFEST, manifest)
    return manifest, files | {MANIFEST: (scratch / MANIFEST, file_sha256(scratch / MANIFEST))}


def _require_our_turn(results: Path) -> None:
    """A run that stalls for long enough loses its lock, and must not then overwrite a later scan."""
    if not Path(os.environ[RUN_LOCK]).exists() or published_state(results) != os.environ[PUBLISHED_BEFORE]:
        raise InputError(
            f"Another run took over {results} while this one was under way, so this one published nothing. "
            "Run again to scan the inputs as they now stand."
        )


def _history(
    results: Path, last: Manifest | None, ours: dict[str, str], new: Manifest, limit: int | None
) -> tuple[Files, dict[str, str]]:
    """Return the files that the history gains, and those that it loses to its limit."""

    def tables(manifest: Manifest) -> list[str | None]:
        return [manifest.tables.get(name) for name in TABLES]

    scans, kept = list(results_folder.kept_scans(results)), {}
    known = [tables(new), *(tables(manifest) for _, manifest in scans)]
    if last and limit != 0 and tables(last) not in known:
        listed = {name: ours[name] for name in (*last.tables, *REPORT_TABLES) if name in ours}
        for name, sha in (listed | {MANIFEST: file_sha256(results / MANIFEST)}).items():
            if holds(results / name, sha):
                kept[f"{HISTORY}/{results_folder.history_name(last)}/{name}"] = results / name, sha
    dropped = {}
    excess = 0 if limit is None else max(len(scans) + bool(kept) - limit, 0)
    for folder, manifest in scans[:excess]:
        for name in (*manifest.tables, *REPORT_TABLES, MANIFEST):
            if (folder / name).is_file():
                dropped[f"{HISTORY}/{folder.name}/{name}"] = file_sha256(folder / name)
    return kept, dropped
