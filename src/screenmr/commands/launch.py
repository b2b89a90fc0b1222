"""Hand over to Snakemake."""

import gc
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

import yaml

from screenmr.bundle import bundled
from screenmr.errors import InputError
from screenmr.pipeline.snakemake_internals import cancel_timers

_DEFAULT_CONFIGS = ("config/config.yaml", "config.yaml")


def find_config(given: Path | None, folder: Path = Path()) -> Path:
    for path in [given] if given else [folder / name for name in _DEFAULT_CONFIGS]:
        if given or path.is_file():
            return path
    raise InputError(
        "There is no config/config.yaml here. Pass --configfile, or start with `screenmr init DIR`."
    )


def run_snakemake(snakefile: str, folder: Path, ours: Sequence[str], flags: Sequence[str]) -> None:
    """Run it in this process, so that a signal reaches it. It ends by raising SystemExit."""
    provide_cache(folder)
    chosen = any(
        flag.startswith(("--cores", "-c", "--jobs", "-j", "--profile", "--executor")) for flag in flags
    )
    arguments = [*ours, *([] if chosen else ["--cores", "all"]), *_default_profile()]
    arguments += ["--snakefile", str(bundled(f"workflow/{snakefile}")), "--directory", str(folder), *flags]
    # Loading Snakemake makes many objects and no garbage: looking for some would add a quarter to its start.
    gc.disable()
    from snakemake.cli import main

    gc.freeze()
    gc.enable()
    try:
        main(arguments)
    finally:
        cancel_timers()


def provide_cache(folder: Path) -> None:
    """Snakemake cannot start without a cache. Where the home folder takes none, put it in `folder`."""
    try:
        usual = Path(os.environ.get("XDG_CACHE_HOME", "").strip() or Path.home() / ".cache")
        sources = usual / "snakemake" / "snakemake" / "source-cache"
        sources.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryDirectory(dir=sources).cleanup()
    except (OSError, RuntimeError):  # the second, for a user with no home at all
        os.environ["XDG_CACHE_HOME"] = str((folder / ".snakemake" / "cache").absolute())


def _default_profile() -> list[str]:
    """Return it as flags. Given as a profile, it would be announced to a user who never chose it."""
    settings = yaml.safe_load(bundled("workflow/profiles/default/config.yaml").read_text(encoding="utf-8"))
    flags = [f"--{name}" if value is True else f"--{name}={value}" for name, value in settings.items()]
    return ["--workflow-profile=none", *flags]
