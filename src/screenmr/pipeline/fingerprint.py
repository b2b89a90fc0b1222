"""Keys that change when code or an input file does, which Snakemake alone would not notice."""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from screenmr.store import digest, file_sha256

_PACKAGE = Path(__file__).resolve().parents[1]
_IMPORT = re.compile(r"^\s*(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
_LIBRARIES = {"numpy", "scipy", "polars", "pandas_plink", "pgenlib", "jinja2", "matplotlib"}


@cache
def code_key(module: str) -> str:
    """Return a key for a module, all of this package that it imports, and the libraries that these use."""
    sources: dict[str, str] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        top, path = name.partition(".")[0], _PACKAGE.parent / f"{name.replace('.', '/')}.py"
        if top in _LIBRARIES:
            sources[top] = version(top)
        elif top == _PACKAGE.name and name not in sources and path.is_file():
            text = path.read_text(encoding="utf-8")
            sources[name] = digest([text, _data_key(path.parent)])
            for origin, members, plain in _IMPORT.findall(text):
                pending += [
                    origin or plain,
                    *(f"{origin}.{member}" for member in re.findall(r"\w+", members)),
                ]
    return digest(sources)


@cache
def version(distribution: str) -> str:
    from importlib import metadata  # slow to load, and most jobs never ask

    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "not installed"


@cache
def _data_key(folder: Path) -> str:
    """Return a key for the templates, styles and scripts of a subpackage."""
    files = [] if folder == _PACKAGE else sorted(folder.rglob("*"))
    return digest(
        [file_sha256(path) for path in files if path.is_file() and path.suffix not in (".py", ".pyc")]
    )


def file_signatures(paths: Iterable[str]) -> dict[str, list[int]]:
    """Return what any edit of each file changes. The system sets ctime even when mtime is set back."""
    stats = {path: Path(path).stat() for path in paths}
    return {path: [s.st_size, s.st_mtime_ns, s.st_ctime_ns, s.st_ino] for path, s in stats.items()}
