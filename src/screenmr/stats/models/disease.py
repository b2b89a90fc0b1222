"""A disease as an outcome: its cases, its controls and, for a time to event, who is at risk when."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from screenmr.stats.clusters import Rows
from screenmr.stats.sample import Sample


class Clock:
    """(n,) times that many outcomes share, so that they are sorted once."""

    def __init__(self, times: np.ndarray) -> None:
        self.times = times
        self._parts: dict[Sample, Clock] = {}

    def of(self, sample: Sample) -> Clock:
        """Return the times of a sample's people."""
        if sample not in self._parts:
            self._parts[sample] = Clock(sample.take(self.times))
        return self._parts[sample]

    @cached_property
    def _ranked(self) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(self.times, return_inverse=True)

    def passed(self, moments: np.ndarray) -> np.ndarray:
        """Return for each person how many of `moments` lie at or before their time."""
        distinct, rank = self._ranked
        return np.bincount(np.searchsorted(distinct, moments), minlength=len(distinct)).cumsum()[rank]


@dataclass(frozen=True)
class Timing:
    """A person is at risk on (entry, exit], and a case leaves at its own time."""

    times: np.ndarray  # (cases,)
    exit: Clock
    entry: Clock | None = None  # None is 0

    def duration(self, rows: Rows) -> np.ndarray:
        """Return the time from entry to `exit`, whatever a case's own time."""
        return self.exit.times[rows] - (self.entry.times[rows] if self.entry else 0)


@dataclass(frozen=True)
class Disease:
    """A binary outcome, or with `timing` a time to event."""

    cases: np.ndarray  # increasing rows
    present: np.ndarray  # (n,) whether a person is a case or a control
    timing: Timing | None = None
    control_weight: float = 1  # of a person without the event, in the risk sets

    @staticmethod
    def binary(values: ArrayLike) -> Disease:
        """From (n,) values coded 0, 1 or NaN."""
        y = np.asarray(values, dtype=float)
        present = ~np.isnan(y)
        if y.ndim != 1 or not ((y == 0) | (y == 1) | ~present).all():
            raise ValueError("a binary outcome or an event must be one column coded 0, 1 or NaN")
        return Disease(np.flatnonzero(y == 1), present)

    @staticmethod
    def survival(time: ArrayLike, event: ArrayLike, entry: ArrayLike | None = None) -> Disease:
        """From (n,) columns. Whoever lacks one of them, or leaves no later than they enter, is left out."""
        events = Disease.binary(event)
        columns = [np.asarray(one, dtype=float) for one in ([time] if entry is None else [time, entry])]
        if any(one.shape != events.present.shape or np.isinf(one).any() for one in columns):
            raise ValueError("time and entry must have one finite value or NaN for each value of event")
        present = events.present & ~np.isnan(columns).any(axis=0)
        clocks = [Clock(np.where(present, one, 0)) for one in columns]
        return Disease(events.cases, present, Timing(columns[0][events.cases], *clocks)).at_risk()

    def at_risk(self) -> Disease:
        """Return the time to event without the people who are never at risk, such as prevalent cases."""
        assert self.timing
        timing = self.timing
        ever = timing.duration(slice(None)) > 0
        ever[self.cases] = timing.times > (timing.entry.times[self.cases] if timing.entry else 0)
        return self.among(ever)

    def among(self, rows: np.ndarray) -> Disease:
        """Return the disease with everyone outside the (n,) mask missing."""
        present, timing = self.present & rows, self.timing
        kept = present[self.cases]
        if timing:
            timing = Timing(timing.times[kept], timing.exit, timing.entry)
        return Disease(self.cases[kept], present, timing)

    def of(self, sample: Sample) -> Disease:
        """Return the cohort's disease in a sample's people."""
        if isinstance(sample.rows, slice):
            return self
        own = self.among(sample.included)
        if timing := own.timing:
            timing = Timing(timing.times, timing.exit.of(sample), timing.entry and timing.entry.of(sample))
        return Disease(sample.positions[own.cases], sample.take(own.present), timing)
