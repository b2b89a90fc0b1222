"""Guess how much text a file holds from its start, whatever its compression. Runs while planning."""

import contextlib
import zipfile
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from screenmr.io.tables.text import COMPRESSIONS, compression

_SAMPLE = 2**22
# Parquet has no one stream to sample. This is about what a table of numbers loses.
_PARQUET_RATIO = 5


class TextSize(NamedTuple):
    bytes: float
    lines: float
    start: str  # the first few lines


@cache
def text_size(path: str) -> TextSize:
    """A file that cannot be read counts at its size on disk: the job that reads it will say what is wrong."""
    size, sample = 0.0, b""
    with contextlib.suppress(Exception), Path(path).open("rb") as raw:  # each library has its own exceptions
        size, sample = Path(path).stat().st_size, raw.read(_SAMPLE)
        raw.seek(0)
        if (kind := compression(sample[:16])) == "zip":
            archive = zipfile.ZipFile(raw)
            member = max(archive.infolist(), key=lambda one: one.file_size)
            size, sample = member.file_size, archive.open(member).read(_SAMPLE)
        elif kind:
            # isal reads so far ahead that its position in the file would say little.
            library = import_module("gzip" if kind == "gzip" else COMPRESSIONS[kind][1])
            sample = library.open(raw, "rb").read(_SAMPLE)
            size = len(sample) if len(sample) < _SAMPLE else size * _SAMPLE / raw.tell()
        elif sample.startswith(b"PAR1"):
            return TextSize(size * _PARQUET_RATIO, size / 8, "")
    lines = size * sample.count(b"\n") / max(len(sample), 1)
    return TextSize(size, lines, sample[:8192].decode(errors="replace"))
