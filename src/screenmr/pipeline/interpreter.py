"""Choose the Python that runs the jobs."""

import os
import shlex
import sys
from pathlib import Path
from typing import Any

from screenmr.bundle import PACKAGE, bundled
from screenmr.files import atomic, file_sha256
from screenmr.pipeline.fingerprint import ENVIRONMENT
from screenmr.pipeline.snakemake_internals import Engine


def choose_python(workflow: Any, scratch: Path) -> None:
    """Set SCREENMR_PYTHON. As a rule's parameter, another path to the same Python would rerun the rule.

    With `--sdm conda` it is a script in `scratch` that runs the environment's Python, with this package and
    none of the libraries beside it on its path. Snakemake clears PYTHONPATH on entering an environment.
    """
    os.environ["SCREENMR_PYTHON"] = sys.executable
    if Engine(workflow).uses_conda:
        folder, script = scratch.absolute() / "code", scratch.absolute() / "python"
        folder.mkdir(parents=True, exist_ok=True)
        with atomic(folder / PACKAGE.name) as link:
            link.symlink_to(PACKAGE)
        with atomic(script) as text:
            text.write_text(f'#!/bin/sh\nPYTHONPATH={shlex.quote(str(folder))} exec python "$@"\n')
            text.chmod(0o755)
        os.environ["SCREENMR_PYTHON"] = str(script)
        os.environ[ENVIRONMENT] = file_sha256(bundled("envs/screenmr.yaml"))
