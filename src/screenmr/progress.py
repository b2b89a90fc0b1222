"""Progress of long loops, as occasional whole lines: parallel jobs share a terminal, and logs keep them."""

import logging
import time
from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

T = TypeVar("T")
PROGRESS = logging.INFO + 5
logging.addLevelName(PROGRESS, "PROGRESS")


def progress(items: Iterable[T], label: str, *, total: int | None = None, every: float = 10) -> Iterator[T]:
    """Yield `items`, and log how many are done each time `every` seconds have passed."""
    if total is None and isinstance(items, Sized):
        total = len(items)
    start = last = time.monotonic()
    for done, item in enumerate(items, start=1):
        yield item
        now = time.monotonic()
        if now - last >= every:
            last = now
            left = f" of {total:,}, about {(now - start) * (total - done) / done:.0f} s left" if total else ""
            logging.getLogger(__name__).log(PROGRESS, "%s: %s%s", label, f"{done:,}", left)
