"""Some rows of a text table, checked and ready to be parsed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl


@dataclass
class Block:
    """Whole rows of a text table, each with `width` fields."""

    body: memoryview
    lines: np.ndarray  # (rows,) line numbers in the file
    separator: str
    width: int

    def read(self, types: Mapping[int, type[pl.DataType]], **options: Any) -> pl.DataFrame:
        """Parse the columns at the given positions. The frame's columns are named by position."""
        header = (self.separator.join(map(str, range(self.width))) + "\n").encode()
        frame = pl.read_csv(
            b"".join((header, self.body)),
            separator=self.separator,
            schema={str(i): types.get(i, pl.String) for i in range(self.width)},
            columns=sorted(types) if len(types) < self.width else None,
            **options,
        )
        assert frame.height == len(self.lines)
        return frame
