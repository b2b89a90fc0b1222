"""Hand over to Snakemake."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from screenmr.bundle import bundled
from screenmr.config import read_config, resolve_config
from screenmr.errors import InputError
from screenmr.files import atomic, write_json
from screenmr.store import content_key

_DEFAULT_CONFIGS = ("config/config.yaml", "config.yaml")


def find_config(given: Path | None, folder: Path = Path()) -> Path:
    for path in [given] if given else [folder / name for name in _DEFAULT_CONFIGS]:
        if given or path.is_file():
            return path
    raise InputError(
        "There is no config/config.yaml here. Pass --configfile, or start with `screenmr init DIR`."
    )


def run_scan(configfile: Path, flags: Sequence[str], *, folder: Path, report: bool) -> NoReturn:
    raw = read_config(configfile)
    # Snakemake's --config may yet complete or change the config; the Snakefile checks it in any case.
    if not {"--config", "-C"} & set(flags):
        resolve_config(raw, source=str(configfile))
    if not report:
        raw["report"] = {**(raw.get("report") or {}), "enabled": False}
    # Snakemake gets a copy: it could not read every file that we can, and cluster jobs read it again
    # long after the user may have edited the original.
    copy = (folder / ".snakemake" / "screenmr" / f"{content_key(raw)}.json").absolute()
    copy.parent.mkdir(parents=True, exist_ok=True)
    if not copy.exists():
        with atomic(copy) as scratch:
            write_json(scratch, raw)
    os.environ["SCREENMR_CONFIG_NAME"] = str(configfile)
    _snakemake("Snakefile", folder, ["--configfile", str(copy)], flags)


def run_reproduce(out: Path, flags: Sequence[str], *, quick: bool, seed: int | None) -> NoReturn:
    out.mkdir(parents=True, exist_ok=True)
    settings = [f"quick={quick}", *([] if seed is None else [f"seed={seed}"])]
    _snakemake("reproduce.smk", out, ["--config", *settings], flags)


def _snakemake(snakefile: str, folder: Path, ours: Sequence[str], flags: Sequence[str]) -> NoReturn:
    """Become Snakemake, so that a signal reaches it and its exit code is ours."""
    chosen = any(
        flag.startswith(("--cores", "-c", "--jobs", "-j", "--profile", "--executor")) for flag in flags
    )
    command = [sys.executable, "-m", "snakemake", *ours, *([] if chosen else ["--cores", "all"])]
    command += ["--workflow-profile", str(bundled("workflow/profiles/default"))]
    command += ["--snakefile", str(bundled(f"workflow/{snakefile}")), "--directory", str(folder), *flags]
    sys.stdout.flush()
    os.execv(sys.executable, command)
