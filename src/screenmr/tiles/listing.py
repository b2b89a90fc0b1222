"""Fit only the pairs of a tile that `screen.pairs` lists."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from screenmr.contracts.requests import Listed
from screenmr.stats.estimates import Fitted, ReducedForms

T = TypeVar("T", Fitted, ReducedForms)


def as_listed(
    exposures: Sequence[str],
    outcomes: Sequence[str],
    listed: Listed,
    fit: Callable[[list[int], np.ndarray], Iterable[T]],
) -> Iterator[tuple[str, T, np.ndarray]]:
    """Yield each exposure's fit to all the outcomes, and which of those are not listed for it.

    `fit` takes the positions of some exposures and of some outcomes. A pair that is not listed holds a copy
    of another's numbers, so that the tile keeps its shape.
    """
    alike: dict[tuple[int, ...], list[int]] = {}
    place = {name: i for i, name in enumerate(outcomes)}
    for e, name in enumerate(exposures):
        own = (
            range(len(outcomes))
            if listed is None
            else sorted(place[one] for one in listed[name] if one in place)
        )
        alike.setdefault(tuple(own), []).append(e)
    for index, members in alike.items():
        wanted = np.isin(np.arange(len(outcomes)), index)
        for e, found in zip(members, fit(members, np.array(index)), strict=True):
            yield (
                exposures[e],
                found if wanted.all() else found.take(np.maximum(wanted.cumsum() - 1, 0)),
                ~wanted,
            )
