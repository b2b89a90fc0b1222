"""The base of every result that holds an array with one entry for each exposure-outcome pair."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

_NAN = np.full(1, np.nan)
_NAN.flags.writeable = False
# The default of an optional array, which is then NaN throughout.
ABSENT: Any = None


def absent(count: int) -> np.ndarray:
    """Return the NaN of an optional array that was not given, which take no memory."""
    return np.ndarray(count, float, buffer=_NAN, strides=(0,))


def is_absent(values: np.ndarray) -> bool:
    return values.base is _NAN


@dataclass(kw_only=True)
class PairArrays:
    """A subclass declares arrays whose first axis runs over the same m pairs. Its first is never optional.

    A field that is not an array describes all the pairs, and is carried along.
    """

    def __post_init__(self) -> None:
        nothing = absent(len(self))
        vars(self).update({name: nothing for name, values in vars(self).items() if values is None})

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays by name, for a table or a file."""
        return {name: values for name, values in vars(self).items() if isinstance(values, np.ndarray)}

    def take(self, pairs: np.ndarray | slice | int) -> Self:
        """Return the pairs at these positions, or in this mask."""
        some: dict[str, Any] = {
            name: None if is_absent(values) else values[pairs] for name, values in self.arrays().items()
        }
        return replace(self, **some)

    def put(self, pairs: np.ndarray, found: Self) -> None:
        """Overwrite the pairs at these positions with those `found`."""
        for name, values in found.arrays().items():
            own = getattr(self, name)
            if is_absent(own) and is_absent(values):
                continue
            if is_absent(own):
                setattr(self, name, own := own.copy())
            own[pairs] = values

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Return the pairs of all the parts, in turn."""
        if len(parts) == 1:
            return parts[0]
        joined: dict[str, Any] = {}
        for name in parts[0].arrays():
            columns = [getattr(part, name) for part in parts]
            joined[name] = None if all(map(is_absent, columns)) else np.concatenate(columns)
        return replace(parts[0], **joined)
