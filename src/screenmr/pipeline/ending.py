"""How a run ends: with the closing lines, with the cause of its failure, or by mending the work."""

import os
import sys
from pathlib import Path

from screenmr.pipeline import results_folder, work_folder
from screenmr.pipeline.closing import closing_lines
from screenmr.pipeline.folders import Claim
from screenmr.pipeline.terminal import Terminal
from screenmr.store import DamagedError, Store

_ATTEMPT, _ATTEMPTS = "SCREENMR_ATTEMPT", 4


def end_run(claim: Claim, targets: list[str], *, folder: Path, whole: bool) -> None:
    """Have the last word, after Snakemake's own. A run that is not `whole` was to stop at `targets`."""
    scan, terminal, started_in = claim.scan, Terminal.current, Path.cwd()
    if terminal:
        terminal.end()
    os.chdir(folder)
    try:
        finished = bool(targets) and all((claim.work / job).exists() for job in targets)
        reports = {
            path.read_text(encoding="utf-8", errors="replace") for path in (claim.work / "errors").glob("*")
        }
        again = not finished and _found_damage(scan.store, reports)
        manifest = results_folder.read_manifest(scan.output) if finished and whole else None
    finally:
        claim.close()
    if again:
        print("An intermediate was damaged or missing. Computing it again.", file=sys.stderr, flush=True)
        os.chdir(started_in)
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])

    lines = [f"Warning: {text}" for text in claim.warnings]
    if not finished:
        lines += [f"Error: {text}" for text in sorted(reports) if text]
        if terminal:
            lines += [text for text in dict.fromkeys(terminal.errors) if not reports or "Its log is" in text][
                :20
            ]
            lines += [f"Snakemake's log is {terminal.log}."] if terminal.log else []
        lines.append(
            f"The scan did not finish. {scan.output} holds the last complete scan, if there was one."
        )
    elif manifest:
        lines += closing_lines(manifest, scan.output)
    else:
        lines.append(
            f"Stopped as asked. {len(targets):,} outputs are under {claim.work}; nothing was published."
        )
    stream = sys.stdout if finished else sys.stderr
    encoding = stream.encoding or "ascii"
    print(
        "",
        *(line.encode(encoding, "backslashreplace").decode(encoding) for line in lines),
        sep="\n",
        file=stream,
    )


def _found_damage(store: Store, reports: set[str]) -> bool:
    attempt = int(os.environ.get(_ATTEMPT, "1"))
    os.environ[_ATTEMPT] = str(attempt + 1)
    met = any(DamagedError.__name__ in text for text in reports)
    try:
        faults = work_folder.audit(store.create(), arrays=met)
    except OSError:
        return False
    return attempt < _ATTEMPTS and (met or faults > 0)
