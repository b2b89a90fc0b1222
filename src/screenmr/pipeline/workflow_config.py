"""Find the scan's config in what Snakemake was given."""

import os
from pathlib import Path
from typing import Any

from snakemake.utils import update_config

from screenmr.bundle import bundled
from screenmr.config import Raw, load_config, read_config, resolve_config
from screenmr.contracts.settings import Config
from screenmr.errors import InputError


def configure(workflow: Any, config: Raw) -> Config:
    # A workflow of the user's own keeps its keys apart from ours.
    if own := config.get("screenmr"):
        return resolve_config(own, source="screenmr") if isinstance(own, dict) else load_config(own)
    if workflow.overwrite_configfiles or "genotypes" in config:
        files = ", ".join(str(path) for path in workflow.overwrite_configfiles or [])
        return resolve_config(config, source=os.environ.get("SCREENMR_CONFIG_NAME") or files or "--config")
    # Only a run that names no data of its own falls back on the folder's config.
    path = Path("config/config.yaml")
    if not path.is_file():
        raise InputError("There is no config/config.yaml here. Pass --configfile, or run `screenmr init .`")
    raw = read_config(path)
    provide_demo(raw, Path())
    update_config(raw, config)
    return resolve_config(raw, source=str(path))


def provide_demo(raw: Raw, folder: Path) -> None:
    """Simulate the cohort that the checkout's own config names, if it is not there yet."""
    if raw == read_config(bundled("config/config.yaml")) and not (folder / "demo").exists():
        from screenmr.files import atomic
        from screenmr.simulation.demo import write_demo

        with atomic(folder / "demo") as scratch:
            scratch.mkdir()
            write_demo(scratch)
