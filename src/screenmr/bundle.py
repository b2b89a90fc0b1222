"""Find the workflow and its companions, which a wheel carries inside the package."""

from pathlib import Path


def bundled(relative: str) -> Path:
    """Return a file of the top-level `workflow/`, `config/` or `envs/`, installed or in a checkout."""
    package = Path(__file__).resolve().parent
    root = package / "bundled" if (package / "bundled").is_dir() else package.parents[1]
    return root / relative
