"""`screenmr run`."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from screenmr.commands.launch import run_snakemake
from screenmr.config import read_config, resolve_config
from screenmr.files import atomic, write_json
from screenmr.pipeline.disks import tried
from screenmr.pipeline.ending import end_run
from screenmr.pipeline.terminal import Terminal
from screenmr.pipeline.workflow_config import CONFIG_NAME, provide_demo
from screenmr.store import content_key

# Whoever gives one of these wants Snakemake's own messages.
_ITS_OUTPUT = ("--printshellcmds", "-p", "--quiet", "-q", "--debug-dag", "--logger", "--show-failed-logs")


def run_scan(configfile: Path, flags: Sequence[str], *, folder: Path, report: bool, verbose: bool) -> None:
    raw = read_config(configfile)
    # Snakemake's --config may yet complete or change the config; the Snakefile checks it in any case.
    if not {"--config", "-C"} & set(flags):
        resolve_config(raw, source=str(configfile))
    provide_demo(raw, folder)
    if not report:
        raw["report"] = {**(raw.get("report") or {}), "enabled": False}
    # Snakemake gets a copy: it could not read every file that we can, and cluster jobs read it again
    # long after the user may have edited the original.
    copy = (folder / ".snakemake" / "screenmr" / f"{content_key(raw)}.json").absolute()
    remedy = "Snakemake keeps its records there: start the run from a folder on local disk."
    with tried(folder.absolute(), ".snakemake/screenmr", remedy=remedy), atomic(copy) as scratch:
        write_json(scratch, raw)
    os.environ[CONFIG_NAME] = str(configfile if folder == Path() else configfile.absolute())

    theirs = verbose or {flag.partition("=")[0] for flag in flags} & {*_ITS_OUTPUT}
    terminal = None if theirs else Terminal()
    try:
        run_snakemake("Snakefile", folder, ["--configfile", str(copy)], flags)
    except SystemExit as snakemake:
        if not end_run(snakemake_succeeded=not snakemake.code):
            sys.exit(snakemake.code or 1)
        raise
    finally:
        if terminal:
            terminal.pass_through()
