"""Hand over to Snakemake."""

import sys
from collections.abc import Sequence
from pathlib import Path

from screenmr.bundle import bundled
from screenmr.errors import InputError

_DEFAULT_CONFIGS = ("config/config.yaml", "config.yaml")


def find_config(given: Path | None, folder: Path = Path()) -> Path:
    for path in [given] if given else [folder / name for name in _DEFAULT_CONFIGS]:
        if given or path.is_file():
            return path
    raise InputError(
        "There is no config/config.yaml here. Pass --configfile, or start with `screenmr init DIR`."
    )


def run_snakemake(snakefile: str, folder: Path, ours: Sequence[str], flags: Sequence[str]) -> None:
    """Run it in this process, so that a signal reaches it and its exit code is ours."""
    from snakemake.cli import main

    chosen = any(
        flag.startswith(("--cores", "-c", "--jobs", "-j", "--profile", "--executor")) for flag in flags
    )
    arguments = [*ours, *([] if chosen else ["--cores", "all"])]
    arguments += ["--workflow-profile", str(bundled("workflow/profiles/default"))]
    arguments += ["--snakefile", str(bundled(f"workflow/{snakefile}")), "--directory", str(folder), *flags]
    sys.argv[1:] = arguments
    main(arguments)
