"""Choose the Python that runs the jobs."""

import os
import sys
from pathlib import Path
from typing import Any

from screenmr.bundle import PACKAGE, bundled
from screenmr.files import file_sha256

ENVIRONMENT = "SCREENMR_ENVIRONMENT"


def choose_python(workflow: Any, scratch: Path) -> None:
    """Set SCREENMR_PYTHON. As a rule's parameter, another path to the same Python would rerun the rule.

    With `--sdm conda` it is the environment's Python, which finds this package by a link in `scratch`.
    """
    os.environ["SCREENMR_PYTHON"] = sys.executable
    if any(method.name == "CONDA" for method in workflow.deployment_settings.deployment_method):
        link = scratch.absolute() / "code" / PACKAGE.name
        link.parent.mkdir(parents=True, exist_ok=True)
        if link.resolve() != PACKAGE:
            link.unlink(missing_ok=True)
            link.symlink_to(PACKAGE)
        os.environ.update(SCREENMR_PYTHON="python", PYTHONPATH=str(link.parent))
        os.environ[ENVIRONMENT] = file_sha256(bundled("envs/screenmr.yaml"))
