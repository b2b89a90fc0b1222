"""Find the workflow and its companions, which a wheel carries inside the package."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent


def bundled(relative: str) -> Path:
    """Return a file of the top-level `workflow/`, `config/` or `envs/`, installed or in a checkout."""
    root = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parents[1]
    return root / relative


def snakefile() -> str:
    """Return the workflow's Snakefile, for a workflow of your own to `include:` or to use as a `module`."""
    return str(bundled("workflow/Snakefile"))
