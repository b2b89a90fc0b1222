"""The output of a job that fits a tile of exposures by outcomes, as a MessagePack file of typed results."""

import mmap
from pathlib import Path
from typing import TypeVar

import msgspec
import numpy as np
from msgspec import Struct

from screenmr.stats.estimates import Fitted, PairEstimates
from screenmr.stats.pair_arrays import absent, is_absent

T = TypeVar("T")


class TileFile(Struct, kw_only=True):
    """Each exposure's fit to the outcomes, in their order."""

    outcomes: list[str]
    fits: dict[str, Fitted]
    nodes: dict[str, np.ndarray] = {}  # of each disease, for the saddlepoint
    scatter: dict[str, np.ndarray] = {}  # of each exposure's variants, for the pooled spread
    notes: list[str] = []


class _Brief(Struct):
    pairs: PairEstimates
    law: np.ndarray | None
    nodes: dict[int, np.ndarray]


class BriefTile(Struct):
    """A TileFile without the sums of each variant, which are most of it."""

    outcomes: list[str]
    fits: dict[str, _Brief]
    nodes: dict[str, np.ndarray]
    scatter: dict[str, np.ndarray]
    notes: list[str]


def save_tile(path: Path, tile: object) -> None:
    path.write_bytes(msgspec.msgpack.encode(tile, enc_hook=_encode))


def load_tile(path: Path, kind: type[T]) -> T:
    """Read those parts of a file that `kind` declares."""
    with path.open("rb") as handle, mmap.mmap(handle.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return msgspec.msgpack.decode(content, type=kind, dec_hook=_decode)


def _encode(array: np.ndarray) -> object:
    if is_absent(array):
        return len(array)
    return array.dtype.str, array.shape, np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def _decode(_: type, stored: list | int) -> np.ndarray:
    if isinstance(stored, int):
        return absent(stored)
    return np.frombuffer(stored[2], stored[0]).reshape(stored[1]).copy()
