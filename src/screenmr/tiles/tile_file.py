"""The output of a job that fits a tile: arrays by pair, by exposure and by outcome."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

Arrays = dict[str, np.ndarray]


@dataclass
class TileFile:
    """`pairs` has (E * B,) arrays, over each exposure's outcomes in turn, in the request's order.

    `exposures` and `outcomes` hold, by name, arrays of any shape: the (B, K) statistics of each variant, say.
    """

    pairs: Arrays = field(default_factory=dict)
    exposures: dict[str, Arrays] = field(default_factory=dict)
    outcomes: dict[str, Arrays] = field(default_factory=dict)


def save_tile(path: Path, tile: TileFile) -> None:
    arrays = {
        f"pairs.{key}": values.astype("S") if values.dtype.kind == "U" else values
        for key, values in tile.pairs.items()
    }
    for side, entries in (("exposures", tile.exposures), ("outcomes", tile.outcomes)):
        arrays[side] = np.array(list(entries), dtype=str)
        for i, entry in enumerate(entries.values()):
            arrays |= {f"{side}.{key}.{i}": values for key, values in entry.items()}
    with path.open("wb") as handle:
        np.savez(handle, **arrays)


def load_tile(path: Path, *, keys: Collection[str] | None = None) -> TileFile:
    """Read the pairs, and these `keys` of the exposures and outcomes: by default all."""
    with np.load(path) as stored:
        names = {side: stored[side].tolist() for side in ("exposures", "outcomes")}
        tile = TileFile(
            {}, {name: {} for name in names["exposures"]}, {name: {} for name in names["outcomes"]}
        )
        for member in stored.files:
            match member.split("."):
                case ["pairs", key]:
                    values = stored[member]
                    tile.pairs[key] = values.astype(str) if values.dtype.kind == "S" else values
                case [side, key, i] if keys is None or key in keys:
                    getattr(tile, side)[names[side][int(i)]][key] = stored[member]
    return tile
