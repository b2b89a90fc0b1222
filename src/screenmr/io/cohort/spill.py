"""Hold what was parsed of the tables in bounded memory."""

import os
import tempfile
from pathlib import Path
from typing import IO

import numpy as np

MEMORY_BYTES = 400 * 2**20  # for all tables together; the rest goes to disk

Held = np.ndarray | int  # a flat array, or its offset in the file


class Spill:
    """Arrays, in memory at first and then in a nameless file that no crash can leave behind."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.held = folder, 0
        self.file: IO[bytes] | None = None

    def put(self, block: np.ndarray) -> Held:
        block = np.ascontiguousarray(block).reshape(-1)
        if self.held + block.nbytes <= MEMORY_BYTES:
            self.held += block.nbytes
            return block
        self.file = self.file or tempfile.TemporaryFile(dir=self.folder)  # noqa: SIM115
        offset = self.file.tell()
        self.file.write(block.view(np.uint8).data)
        self.file.flush()
        return offset

    def get(self, block: Held, start: int, out: np.ndarray) -> None:
        """Fill `out` with the block's elements from `start` on."""
        if isinstance(block, np.ndarray):
            out[:] = block[start : start + len(out)]
        elif len(out):
            # Read, not mapped: mapped pages count against a job's memory.
            assert self.file is not None
            if (
                os.preadv(self.file.fileno(), [out.view(np.uint8).data], block + start * out.itemsize)
                != out.nbytes
            ):
                raise OSError("short read from a temporary file")

    def close(self) -> None:
        if self.file:
            self.file.close()
