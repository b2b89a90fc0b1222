"""Some rows of a text table, checked and ready to be parsed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl


@dataclass
class Block:
    """Whole rows of a text table, each with a field for every one of `positions`."""

    body: memoryview
    lines: np.ndarray  # (rows,) line numbers in the file
    separator: str
    positions: Sequence[int]  # of its columns in the table
    ends: np.ndarray | None = None  # (rows,) offset just past each row, where that is known

    def read(self, types: Mapping[int, type[pl.DataType]], **options: Any) -> pl.DataFrame:
        """Parse the columns at the given positions. The frame's columns are named by position."""
        header = (self.separator.join(map(str, self.positions)) + "\n").encode()
        wanted = [i for i, position in enumerate(self.positions) if position in types]
        frame = pl.read_csv(
            b"".join((header, self.body)),
            separator=self.separator,
            schema={str(i): types.get(i, pl.String) for i in self.positions},
            columns=wanted if len(wanted) < len(self.positions) else None,
            **options,
        )
        assert frame.height == len(self.lines)
        return frame
