"""Find the scan's config in what Snakemake was given."""

import os
from pathlib import Path
from typing import Any

from screenmr.bundle import bundled
from screenmr.config import Raw, load_config, read_config, resolve_config
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.files import atomic
from screenmr.io.yaml_text import encoding_warnings

# `screenmr run` gives Snakemake a copy of the config, and names the original here.
CONFIG_NAME = "SCREENMR_CONFIG_NAME"


def configure(workflow: Any, config: Raw) -> Config:
    # A workflow of the user's own keeps its keys apart from ours.
    if own := config.get("screenmr"):
        return resolve_config(own, source="screenmr") if isinstance(own, dict) else load_config(own)
    if workflow.overwrite_configfiles or "genotypes" in config:
        files = ", ".join(str(path) for path in workflow.overwrite_configfiles or [])
        return resolve_config(config, source=os.environ.get(CONFIG_NAME) or files or "--config")
    # Only a run that names no data of its own falls back on the folder's config.
    path = Path("config/config.yaml")
    if not path.is_file():
        raise InputError("There is no config/config.yaml here. Pass --configfile, or run `screenmr init .`")
    raw = read_config(path)
    provide_demo(raw, Path())
    from snakemake.utils import update_config

    update_config(raw, config)
    return resolve_config(raw, source=str(path))


def config_warnings(workflow: Any) -> list[str]:
    """Return what had to be guessed in reading the config's text. Snakemake itself reads only UTF-8."""
    path = os.environ.get(CONFIG_NAME) or (None if workflow.overwrite_configfiles else "config/config.yaml")
    return encoding_warnings(path) if path and Path(path).is_file() else []


def provide_demo(raw: Raw, folder: Path) -> None:
    """Simulate the cohort that the checkout's own config names, if it is not there yet."""
    if raw == read_config(bundled("config/config.yaml")) and not (folder / "demo").exists():
        write_demo_data(folder / "demo")


def write_demo_data(folder: Path) -> None:
    from screenmr.simulation.demo import write_demo

    with atomic(folder) as scratch:
        scratch.mkdir()
        write_demo(scratch)
