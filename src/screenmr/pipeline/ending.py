"""How a run ends: with the closing lines, with the cause of its failure, or by mending the work."""

import contextlib
import os
import sys
from pathlib import Path
from typing import ClassVar

from screenmr.errors import describe
from screenmr.pipeline import results_folder, work_folder
from screenmr.pipeline.closing import closing_lines
from screenmr.pipeline.folders import Claim
from screenmr.pipeline.limits import publishes
from screenmr.pipeline.snakemake_internals import start_again
from screenmr.pipeline.terminal import Terminal
from screenmr.store import DamagedError, Store

_ATTEMPT, _ATTEMPTS = "SCREENMR_ATTEMPT", 4
_MOST_ERRORS = 20


class Run:
    """A run that holds its folders, and has yet to end."""

    current: ClassVar["Run | None"] = None

    def __init__(self, claim: Claim) -> None:
        Run.current = self
        self.claim, self.folder = claim, Path.cwd()
        self.targets: list[str] | None = None  # the jobs that it is to reach, once they are known


def end_run(*, snakemake_succeeded: bool = False) -> bool:
    """Have the last word, after Snakemake's own, and return whether all that was asked for is done."""
    run, Run.current = Run.current, None
    if run is None:
        return True
    claim, scan, targets = run.claim, run.claim.scan, run.targets or []
    if Terminal.current:
        Terminal.current.end()
    with contextlib.chdir(run.folder):
        try:
            finished = run.targets is not None and all((claim.work / job).exists() for job in targets)
            reports = {
                path.read_text("utf-8", errors="replace") for path in (claim.work / "errors").glob("*")
            }
            errors = [f"Error: {text}" for text in sorted(reports) if text]
            if finished and publishes(targets):
                # Also when nothing was left to publish: a run that failed or was stopped may have read people
                # who are no part of this scan.
                errors = _clear_unused(claim, targets[-1])
                finished = not errors
            again = not finished and _found_damage(scan.store, reports)
            manifest = results_folder.read_manifest(scan.output) if finished and publishes(targets) else None
        finally:
            claim.close()

        lines = [f"Warning: {text}" for text in claim.warnings]
        if not finished:
            lines += _failure(errors, snakemake_succeeded)
            lines += [
                f"The scan did not finish. {scan.output} holds the last complete scan, if there was one."
            ]
        elif manifest:
            lines += closing_lines(manifest, scan.output)
        else:
            lines += [
                f"Stopped as asked. {len(targets):,} outputs are under {claim.work}; nothing was published."
            ]
    if again:
        print("An intermediate was damaged or missing. Computing it again.", file=sys.stderr, flush=True)
        start_again()
    stream = sys.stdout if finished else sys.stderr
    encoding = stream.encoding or "ascii"
    print("\n".join(["", *lines]).encode(encoding, "backslashreplace").decode(encoding), file=stream)
    return finished


def _clear_unused(claim: Claim, receipt: str) -> list[str]:
    """Delete the intermediates that the published scan did not use. Return the error, if any may be left."""
    if not claim.is_held():
        return [f"Error: Another run took over {claim.work} while this one was under way."]
    try:
        work_folder.prune(claim.scan.store, receipt)
    except DamagedError as error:
        return [f"Error: {error} is not as it was written. Check the disk."]
    except OSError as error:
        return [describe(error)]
    return []


def _failure(errors: list[str], snakemake_succeeded: bool) -> list[str]:
    """Return the cause: ours if a job left one, or else Snakemake's."""
    lines = list(errors)
    if snakemake_succeeded and not errors:
        lines.append(
            "Error: Snakemake's flags left out jobs that the scan needs. To stop early, use --until RULE."
        )
    if terminal := Terminal.current:
        theirs = [text for text in dict.fromkeys(terminal.errors) if not errors or "Its log is" in text]
        lines += theirs[:_MOST_ERRORS]
        lines += [f"Snakemake's log is {terminal.messages.log}."] if terminal.messages.log else []
    return lines


def _found_damage(store: Store, reports: set[str]) -> bool:
    attempt = int(os.environ.get(_ATTEMPT, "1"))
    os.environ[_ATTEMPT] = str(attempt + 1)
    met = any(DamagedError.__name__ in text for text in reports)
    try:
        faults = work_folder.audit(store.create(), arrays=met)
    except OSError:
        return False
    return attempt < _ATTEMPTS and (met or faults > 0)
