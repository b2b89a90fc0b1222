"""Cox's partial likelihood, with delayed entry and Breslow's rule for ties.

Cox (1972), Journal of the Royal Statistical Society B 34:187, and Breslow (1974), Biometrics 30:89.
"""

import numpy as np

from screenmr.stats.clusters import Rows
from screenmr.stats.models.disease import Disease

# The furthest that a log relative risk is taken.
_BOUND = 200
_CHUNK = 1024


def weighted_products(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return rows' diag(weights) rows for (n, p) rows, in pieces that stay in the cache."""
    total = np.zeros((rows.shape[1], rows.shape[1]))
    for start in range(0, len(rows), _CHUNK):
        part = rows[start : start + _CHUNK]
        total += (part.T * weights[start : start + _CHUNK]) @ part
    return total


class RiskSets:
    """Person i is at risk at the k-th distinct event time if `first[i] <= k < last[i]`.

    The times, and the number of events at each, are the disease's own unless a larger sample's are `given`.
    """

    def __init__(self, disease: Disease, given: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        assert disease.timing
        timing, self.disease = disease.timing, disease
        moments, self.events = given or np.unique(timing.times, return_counts=True)
        self.last = timing.exit.passed(moments)
        self.last[disease.cases] = np.searchsorted(moments, timing.times) + 1
        self.last *= disease.present
        self.first = timing.entry.passed(moments) * disease.present if timing.entry else None

    def total(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of (n,) values over those at risk at each event time."""
        slots = np.bincount(self.last, values, len(self.events) + 1)
        if self.first is not None:
            slots -= np.bincount(self.first, values, len(slots))
        return slots[:0:-1].cumsum()[::-1]

    def spread(self, values: np.ndarray, rows: Rows = slice(None)) -> np.ndarray:
        """Return for each person the sum of (..., times) values over the times at which they are at risk."""
        running = np.concatenate([np.zeros((*values.shape[:-1], 1)), values.cumsum(axis=-1)], axis=-1)
        until = running.take(self.last[rows], axis=-1)
        return until if self.first is None else until - running.take(self.first[rows], axis=-1)

    def hazards(self, linear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each person's relative risk, and the baseline's increment at each event time."""
        risk = relative_risks(linear - linear[self.disease.cases].mean())
        risk *= self.disease.present
        if (weight := self.disease.control_weight) != 1:
            risk *= weight
            risk[self.disease.cases] /= weight
        return risk, self.events / self.total(risk)

    def gradient_parts(self, linear: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return each person's part in the gradient along (n,) values (Lin and Wei 1989, JASA 84:1074)."""
        cases, (risk, increments) = self.disease.cases, self.hazards(linear)
        means = self.total(risk * values) * increments / self.events
        parts = risk * (self.spread(means * increments) - values * self.spread(increments))
        parts[cases] += values[cases] - means[self.last[cases] - 1]
        return parts

    def means(self, by_person: np.ndarray, risk: np.ndarray, increments: np.ndarray) -> np.ndarray:
        """Return (times, p) the means of (n, p) predictors in each risk set, given the `hazards`."""
        from scipy.sparse import csc_matrix  # a tenth of a second, which binary outcomes need not pay

        columns, shape = np.arange(len(risk) + 1, dtype=np.int32), (len(increments) + 1, len(risk))

        def by_slot(slots: np.ndarray) -> np.ndarray:
            return csc_matrix((risk, slots.astype(np.int32), columns), shape) @ by_person

        sums = by_slot(self.last) if self.first is None else by_slot(self.last) - by_slot(self.first)
        return sums[:0:-1].cumsum(axis=0)[::-1] * (increments / self.events)[:, None]

    def likelihood(self, by_person: np.ndarray, linear: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return for (n, p) predictors the log-likelihood, its gradient, and the products of their `means`.

        `linear` becomes the expected cases. The information is the predictors' products under those weights,
        less the products of the means.
        """
        cases, (risk, increments) = self.disease.cases, self.hazards(linear)
        np.multiply(risk, self.spread(increments), out=linear)
        means = self.means(by_person, risk, increments)
        value = np.log(risk[cases]).sum() + self.events @ np.log(increments / self.events)
        gradient = by_person.take(cases, axis=0).sum(axis=0) - self.events @ means
        return value, gradient, weighted_products(means, self.events)


def relative_risks(linear: np.ndarray) -> np.ndarray:
    """Turn log relative risks into relative risks, in place."""
    return np.exp(np.clip(linear, -_BOUND, _BOUND, out=linear), out=linear)
