"""`screenmr reproduce`."""

from collections.abc import Sequence
from pathlib import Path

from screenmr.commands.launch import run_snakemake


def run_reproduce(out: Path, flags: Sequence[str], *, quick: bool, seed: int | None) -> None:
    out.mkdir(parents=True, exist_ok=True)
    settings = [f"quick={quick}", *([] if seed is None else [f"seed={seed}"])]
    run_snakemake("reproduce.smk", out, ["--config", *settings], flags)
