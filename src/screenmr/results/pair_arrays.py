"""The numbers of many pairs, by name."""

import numpy as np
import polars as pl


class PairArrays(dict[str, np.ndarray]):
    """(m,) arrays that always include `n`. A number that a pair's model does not have is NaN."""

    @classmethod
    def of(cls, frame: pl.DataFrame) -> "PairArrays":
        numeric = (column for column in frame if column.dtype.is_numeric())
        return cls((column.name, column.cast(pl.Float64).to_numpy()) for column in numeric if column.count())

    def __missing__(self, name: str) -> np.ndarray:
        return np.broadcast_to(np.nan, self["n"].shape)

    def take(self, rows: np.ndarray) -> "PairArrays":
        return PairArrays((name, values[rows]) for name, values in self.items())

    def put(self, rows: np.ndarray, found: dict[str, np.ndarray]) -> None:
        for name, values in found.items():
            if name not in self or not self[name].flags.writeable:
                self[name] = self[name].copy()
            self[name][rows] = values
