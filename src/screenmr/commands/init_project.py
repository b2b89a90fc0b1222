"""`screenmr init`: start a project folder."""

from pathlib import Path

from screenmr.bundle import bundled
from screenmr.errors import InputError
from screenmr.pipeline.workflow_config import write_demo_data


def init_project(folder: Path, *, demo: bool) -> Path:
    """Write a config, the profiles and, if asked, the demo cohort. Return the config; overwrite nothing."""
    config = folder / "config" / "config.yaml"
    profiles = bundled("workflow/profiles")
    files = {config: bundled("config/config.yaml" if demo else "config/template.yaml")}
    files |= {folder / "profiles" / path.relative_to(profiles): path for path in profiles.glob("slurm/*")}
    for target, source in files.items():
        if target.exists() and target.read_bytes() != source.read_bytes():
            raise InputError(f"{target} already exists. Move it away, or name another folder.")
    if demo and (folder / "demo").exists() and not config.exists():
        raise InputError(f"{folder / 'demo'} already exists. Move it away, or name another folder.")
    for target, source in files.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(source.read_bytes())
    if demo and not (folder / "demo").exists():
        write_demo_data(folder / "demo")
    return config
