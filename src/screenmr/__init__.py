"""Phenome-wide Mendelian randomization with tests that stay valid after screening."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use: every job of the workflow starts a new Python, and most need few of these.
_PUBLIC = {
    "scan": "screenmr.api",
    "scan_tables": "screenmr.api",
    "screen": "screenmr.api",
    "meta": "screenmr.api",
    "meta_tables": "screenmr.api",
    "fit_pairs": "screenmr.stats.from_arrays",
    "decorrelate": "screenmr.stats.inference.decorrelated",
    "conditional_log_p": "screenmr.stats.inference.conditional",
    "conditional_limits": "screenmr.stats.inference.conditional",
    "snakefile": "screenmr.bundle",
    "InputError": "screenmr.errors",
}
__all__ = [*_PUBLIC]


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'screenmr' has no attribute {name!r}")
    return getattr(import_module(_PUBLIC[name]), name)


def __dir__() -> list[str]:
    return [*_PUBLIC, "__version__"]
