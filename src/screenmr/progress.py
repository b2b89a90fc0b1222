"""Progress of a job's long loops. Jobs are other processes, often on other machines, so it goes by files."""

import contextlib
import logging
import time
from collections.abc import Iterable, Iterator, Sized
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
PROGRESS = logging.INFO + 5
logging.addLevelName(PROGRESS, "PROGRESS")
_files: list[Path] = []


def report_to(path: Path) -> None:
    """Keep the share of the current loop that is done in this file, for the run's progress bars."""
    _files[:] = [path]


def progress(items: Iterable[T], label: str, *, total: int | None = None, every: float = 10) -> Iterator[T]:
    """Yield `items`, and log how many are done each time `every` seconds have passed."""
    if total is None and isinstance(items, Sized):
        total = len(items)
    logged = shown = time.monotonic()
    for done, item in enumerate(items, start=1):
        yield item
        now = time.monotonic()
        if total and _files and now - shown >= 1:
            shown = now
            with contextlib.suppress(OSError):
                _files[0].write_text(f"{done / total:.4f}")
        if now - logged >= every:
            logged = now
            logging.getLogger(__name__).log(PROGRESS, f"{label}: {done:,}{f' of {total:,}' if total else ''}")
