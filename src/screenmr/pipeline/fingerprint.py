"""Keys that change when code or an input file does, which Snakemake alone would not notice."""

import os
import re
import sys
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from screenmr.bundle import PACKAGE
from screenmr.errors import InputError
from screenmr.files import file_sha256
from screenmr.store import digest

# Under `--sdm conda`, this variable holds a checksum of the jobs' environment.
ENVIRONMENT = "SCREENMR_ENVIRONMENT"
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
_LIBRARIES = {"numpy", "scipy", "polars", "pandas_plink", "pgenlib", "bgen", "liftover", "python_calamine"}
_LIBRARIES |= {"jinja2", "matplotlib", "llvmlite", "xlsxwriter"}


class Signature(NamedTuple):
    """What changes when a file is edited, or when its path comes to name another file.

    The system sets ctime even when mtime is set back. But files that were unpacked together can share their
    size and both times, and neither moves when a link is repointed or a folder above is renamed.
    """

    size: int
    modified: int
    changed: int
    target: str  # a key for the path, with its links followed
    inode: int

    def continues(self, earlier: "Signature") -> bool:
        """Return whether this is still the file that a run began with, perhaps as another node sees it.

        Nodes may mount a disk under different paths, and a bucket's mount numbers its files anew at any time,
        so one of the two is enough here. Between runs, a change in either has the file read again.
        """
        return self[:3] == earlier[:3] and (self.target == earlier.target or self.inode == earlier.inode)


def step_key(*rules: str) -> str:
    return digest(
        [os.environ.get(ENVIRONMENT), *(code_key(f"{PACKAGE.name}.steps.{rule}") for rule in rules)]
    )


@cache
def code_key(module: str) -> str:
    """Return a key for a module, all of this package that it imports, and the libraries that these use."""
    sources: dict[str, str] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        top = name.partition(".")[0]
        if top in _LIBRARIES:
            sources[top] = version(top)
        elif top == PACKAGE.name and name not in sources and (found := _module(name)):
            sources[name] = found[0]
            pending += found[1]
    return digest(sources)


@cache
def _module(name: str) -> tuple[str, list[str]] | None:
    """Return a key for a module's own text, and the names that it imports."""
    path = PACKAGE.parent / f"{name.replace('.', '/')}.py"
    if not path.is_file():
        return None
    text, imported = path.read_text(encoding="utf-8"), []
    for origin, members, plain in _IMPORT.findall(text):
        imported += [origin or plain, *(f"{origin}.{member}" for member in re.findall(r"\w+", members))]
    return digest([text, _data_key(path.parent)]), imported


@cache
def version(distribution: str) -> str:
    # importlib.metadata would add 50 ms to the start of every job that plans.
    for folder in sys.path:
        for path in _distributions(folder):
            name, _, number = path.removesuffix(".dist-info").partition("-")
            if name.lower() == distribution.replace("-", "_"):
                return number
    from importlib import metadata

    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "not installed"


@cache
def _distributions(folder: str) -> list[str]:
    try:
        return [name for name in os.listdir(folder or ".") if name.endswith(".dist-info")]  # noqa: PTH208
    except OSError:
        return []


@cache
def _data_key(folder: Path) -> str:
    """Return a key for the templates, styles and scripts of a subpackage."""
    files = [] if folder == PACKAGE else sorted(folder.rglob("*"))
    return digest(
        [
            file_sha256(path)
            for path in files
            if path.suffix not in (".py", ".pyc") and path.is_file() and "__pycache__" not in path.parts
        ]
    )


def file_signatures(paths: Iterable[str]) -> dict[str, Signature]:
    return {path: _signature(Path(path)) for path in paths}


def _signature(path: Path) -> Signature:
    stat, target = path.stat(), path.resolve()
    if target.is_relative_to(Path.cwd()):  # so that a whole project can be moved
        target = target.relative_to(Path.cwd())
    return Signature(stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, digest(str(target)), stat.st_ino)


def require_unchanged(files: Mapping[str, Signature]) -> None:
    for path, signature in file_signatures(files).items():
        if not signature.continues(files[path]):
            raise InputError(f"{path} changed while the scan was running. Run again once it is complete.")
