"""Find the scan's config in what Snakemake was given."""

import os
from pathlib import Path

from screenmr.bundle import bundled
from screenmr.config import Raw, load_config, read_config, resolve_config
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.files import atomic
from screenmr.io.yaml_text import encoding_warnings
from screenmr.pipeline.disks import tried

# `screenmr run` gives Snakemake a copy of the config, and names the original here.
CONFIG_NAME = "SCREENMR_CONFIG_NAME"


def configure(configfiles: list[str], config: Raw) -> Config:
    """`configfiles` are those given with --configfile, and `config` is what Snakemake made of them."""
    # A workflow of the user's own keeps its keys apart from ours.
    if own := config.get("screenmr"):
        return resolve_config(own, source="screenmr") if isinstance(own, dict) else load_config(own)
    if configfiles or "genotypes" in config:
        source = os.environ.get(CONFIG_NAME) or ", ".join(configfiles) or "--config"
        return resolve_config(config, source=source)
    # Only a run that names no data of its own falls back on the folder's config.
    path = Path("config/config.yaml")
    if not path.is_file():
        raise InputError("There is no config/config.yaml here. Pass --configfile, or run `screenmr init .`")
    raw = read_config(path)
    provide_demo(raw, Path())
    from snakemake.utils import update_config

    update_config(raw, config)
    return resolve_config(raw, source=str(path))


def config_warnings(configfiles: list[str]) -> list[str]:
    """Return what had to be guessed in reading the config's text. Snakemake itself reads only UTF-8."""
    path = os.environ.get(CONFIG_NAME) or (None if configfiles else "config/config.yaml")
    return encoding_warnings(path) if path and Path(path).is_file() else []


def provide_demo(raw: Raw, folder: Path) -> None:
    """Simulate the cohort that the checkout's own config names, if it is not there yet."""
    if raw == read_config(bundled("config/config.yaml")) and not (folder / "demo").exists():
        write_demo_data(folder / "demo")


def write_demo_data(folder: Path) -> None:
    from screenmr.simulation.demo import write_demo

    remedy = "Put the demo on local disk."
    with tried(folder.parent, ".snakemake", remedy=remedy, folders=True), atomic(folder) as scratch:
        scratch.mkdir()
        write_demo(scratch)
