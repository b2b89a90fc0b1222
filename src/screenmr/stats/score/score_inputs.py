"""What the score tests are given: diseases, exposures, and the cohort that they share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from screenmr.stats.linalg import pseudo_inverse
from screenmr.stats.score.families import Families

Rows = slice | np.ndarray
# A covariate that keeps less than this share of its length after the earlier ones is a function of them.
_DEPENDENT = 1e-9


class Clock:
    """(n,) times that many outcomes share, so that they are sorted once."""

    def __init__(self, times: np.ndarray) -> None:
        self.times = times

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


@dataclass(frozen=True)
class ScoreExposure:
    """An exposure with its instruments. Without `genotypes` it is only screened."""

    values: np.ndarray  # (n,) NaN where missing
    genotypes: np.ndarray | None = None  # (n, K) floats with NaN, or int8 with missing calls negative
    weights: np.ndarray | None = None  # (K,) of the score; None is IVW
    debiased: bool = False  # of IVW
    adjust_for: tuple[ScoreExposure, ...] = ()


class Background:
    """What all the pairs of a cohort share.

    `basis` has (r, n) orthogonal rows of unit mean square: the intercept, then each covariate less the
    earlier ones. Unlike eigenvectors these are the same on any machine, so jobs can exchange coefficients.
    """

    def __init__(
        self,
        n: int,
        *,
        covariates: np.ndarray | None = None,
        clusters: np.ndarray | None = None,
        min_n: int = 100,
        min_cases: int = 50,
    ) -> None:
        self.n, self.min_n, self.min_cases = n, min_n, min_cases
        self.families = None if clusters is None else Families(clusters)
        columns = np.empty((0, n)) if covariates is None else covariates.T
        basis, rank = np.ones((len(columns) + 1, n)), 1
        for column in columns:
            left = np.subtract(column, column[0], dtype=float)
            whole = np.linalg.norm(left)
            for _ in range(2):  # the second pass removes what rounding left of the first
                left -= (basis[:rank] @ left / n) @ basis[:rank]
            if (length := np.linalg.norm(left)) > _DEPENDENT * whole:
                basis[rank] = left * (np.sqrt(n) / length)
                rank += 1
        self.basis = basis[:rank]

    @cached_property
    def by_person(self) -> np.ndarray:
        """The basis as (n, r), from which scattered people are gathered faster."""
        return np.ascontiguousarray(self.basis.T)

    def inverse(self, present: np.ndarray) -> tuple[np.ndarray, int]:
        """Return the pseudo-inverse and the rank of the basis's products over the (n,) mask."""
        most = 2 * np.count_nonzero(present) > self.n
        part = self.by_person.take(np.flatnonzero(present != most), axis=0)
        gram = self.n * np.eye(len(self.basis)) - part.T @ part if most else part.T @ part
        values, vectors = np.linalg.eigh(gram[None])
        kept = values > 1e-10 * values[:, -1:]
        return pseudo_inverse(values, vectors, kept)[0], int(kept.sum())


def chunks(wanted: np.ndarray, size: int) -> Iterator[Rows]:
    """Yield groups of at most `size` rows that cover the (n,) mask, skipping the rest where that pays."""
    if 3 * np.count_nonzero(wanted) > 2 * len(wanted):
        yield from (slice(start, start + size) for start in range(0, len(wanted), size))
    else:
        rows = np.flatnonzero(wanted)
        yield from (rows[start : start + size] for start in range(0, len(rows), size))


def columns_at(matrix: np.ndarray, rows: Rows) -> np.ndarray:
    """Return `matrix[..., rows]`, keeping the last axis contiguous."""
    return matrix[..., rows] if isinstance(rows, slice) else matrix.take(rows, axis=-1)


def distinct_masks(masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the different rows of (F, n) booleans, and which of them each row is."""
    seen: dict[bytes, int] = {}
    which = np.array([seen.setdefault(np.packbits(mask).tobytes(), len(seen)) for mask in masks])
    return masks if len(seen) == len(masks) else masks[np.unique(which, return_index=True)[1]], which
