"""Number the distinct texts of a long column, so that each is judged once and a row takes four bytes."""

import numpy as np
import polars as pl


class DistinctCells:
    """`frame` has each `text` met so far, the `line` on which it first stood, and its `index`."""

    def __init__(self) -> None:
        self.frame = pl.DataFrame(schema={"text": pl.String, "line": pl.Int64, "index": pl.Int32})

    def encode(self, cells: pl.Series, lines: pl.Series) -> np.ndarray:
        """Return each cell's index, or -1 for a null."""
        rows = pl.DataFrame({"text": cells, "line": lines})
        index = self._look_up(rows)
        unseen = np.flatnonzero((index < 0) & cells.is_not_null().to_numpy())
        if len(unseen):
            new = rows[unseen].unique("text", keep="first", maintain_order=True)
            new = new.with_columns(index=pl.int_range(pl.len(), dtype=pl.Int32) + self.frame.height)
            # Rebuilt, because a view of a long text keeps its whole block of the file in memory.
            new = new.with_columns(pl.Series("text", new["text"].to_list(), pl.String))
            self.frame = pl.concat([self.frame, new], rechunk=True)
            index[unseen] = self._look_up(rows[unseen], new)
        return index

    def _look_up(self, rows: pl.DataFrame, known: pl.DataFrame | None = None) -> np.ndarray:
        known = (self.frame if known is None else known).select("text", "index")
        joined = rows.select("text").join(known, on="text", how="left", maintain_order="left")
        return joined["index"].fill_null(-1).to_numpy(writable=True)

    def items(self) -> list[tuple[str, int]]:
        """Return (text, line) in the order of the indices."""
        return self.frame.select("text", "line").rows()


def decode(values: np.ndarray, index: np.ndarray, absent: float) -> np.ndarray:
    """Return values[index], with `absent` where the index is -1."""
    return np.append(values, np.array(absent, values.dtype))[index]
