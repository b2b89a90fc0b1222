"""What the Snakefile asks of the library: the config, the last job, and each job's inputs and resources."""

import atexit
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from screenmr.bundle import bundled
from screenmr.config import read_config, resolve_config
from screenmr.errors import InputError, describe
from screenmr.pipeline import folders, resources, results_folder
from screenmr.pipeline.closing import closing_lines
from screenmr.pipeline.scan_jobs import Scan


class Session:
    """One Snakemake process. On a cluster each job has its own, which only looks up requests."""

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        self.failed = False
        try:
            self.scan = Scan(_configure(workflow, config))
            if workflow.is_main_process:
                dry = workflow.output_settings.dryrun
                self.locks = folders.claim(self.scan, dry=dry)
                if not dry:
                    atexit.register(self._close, workflow)
        except (InputError, OSError) as error:
            # Snakemake would print an exception with a traceback.
            print(describe(error), file=sys.stderr, flush=True)
            os._exit(1)
        self.work = str(self.scan.store.work)
        self.request = cache(lambda key: self.scan.store.json(f"{key}.json"))

    def target(self, checkpoints: Any) -> Callable[[Any], str]:
        return lambda _: self.scan.target(lambda step, key: getattr(checkpoints, step).get(key=key))

    def needs(self, name: str) -> Callable[[Any], list[str]]:
        """Return an input function for the outputs that a job's request lists under `name`."""

        def paths(wildcards: Any) -> list[str]:
            jobs = self.request(wildcards.key)["needs"].get(name, [])
            return [f"{self.work}/{job}" for job in ([jobs] if isinstance(jobs, str) else jobs)]

        return paths

    def memory(self, wildcards: Any, attempt: int) -> int:
        return resources.memory_mb(self.request(wildcards.key), attempt)

    def runtime(self, wildcards: Any, attempt: int) -> int:
        return resources.runtime_minutes(self.request(wildcards.key), attempt)

    def _close(self, workflow: Any) -> None:
        """Have the last word, after Snakemake's own messages."""
        scan = self.scan
        if workflow.executor_plugin is None:
            return  # --dag, --lint and the like
        if self.failed:
            errors = sorted(
                {path.read_text(encoding="utf-8") for path in (scan.store.work / "errors").glob("*")}
            )
            lines = [f"Error: {text}" for text in errors if text]
            lines.append(
                f"The scan did not finish. {scan.output} holds the last complete scan, if there was one."
            )
            print("", *lines, sep="\n", file=sys.stderr)
        elif (
            scan.final
            and Path(scan.final).exists()
            and (manifest := results_folder.read_manifest(scan.output))
        ):
            print("", *closing_lines(manifest, scan.output), sep="\n")


def _configure(workflow: Any, config: dict[str, Any]) -> dict[str, Any]:
    if workflow.overwrite_configfiles or "genotypes" in config:
        files = ", ".join(str(path) for path in workflow.overwrite_configfiles or [])
        return resolve_config(config, source=os.environ.get("SCREENMR_CONFIG_NAME") or files or "--config")
    # Only a run that names no data of its own falls back on the folder's config.
    path = Path("config/config.yaml")
    if not path.is_file():
        raise InputError("There is no config/config.yaml here. Pass --configfile, or run `screenmr init .`")
    raw = read_config(path)
    if raw == read_config(bundled("config/config.yaml")) and not Path("demo").exists():
        from screenmr.commands.init_project import write_demo_data

        write_demo_data(Path("demo"))
    from snakemake.utils import update_config

    update_config(raw, config)
    return resolve_config(raw, source=str(path))
