"""The linear and logistic models of a binary outcome, from counts in groups that share X and G.

The cost does not grow with n, which puts millions of biobank-sized replications within reach.
tests/validation/test_batched.py holds this equal to those models on the same people.
"""

from dataclasses import dataclass

import numpy as np

from screenmr.simulation.model import Sample
from screenmr.stats.estimates import PairEstimates, Status, first_reason

MAX_STEPS = 50


@dataclass(frozen=True)
class Groups:
    exposure: np.ndarray  # (C,)
    instrument: np.ndarray  # (C,)
    people: np.ndarray  # (R, C)
    cases: np.ndarray  # (R, C)

    def take(self, keep: np.ndarray) -> "Groups":
        return Groups(self.exposure, self.instrument, self.people[keep], self.cases[keep])

    def individuals(self, replication: int) -> Sample:
        """One replication, with a row for each person."""
        people, cases = self.people[replication], self.cases[replication]
        counts = np.concatenate([people - cases, cases]).astype(int)
        instrument, exposure = (np.tile(v, 2).repeat(counts) for v in (self.instrument, self.exposure))
        return Sample(instrument[:, None], exposure, np.repeat([0.0, 1.0], len(people)).repeat(counts))


@dataclass(frozen=True)
class _Slope:
    """A regression slope. Its influence function, over n, is `leverage * (y - fitted)`."""

    value: np.ndarray  # (R,)
    variance: np.ndarray  # (R,) the model's own
    leverage: np.ndarray  # (R, C)
    fitted: np.ndarray  # (R, C)

    def influence(self) -> np.ndarray:
        """(2, R, C): for a control, then a case."""
        control = -self.leverage * self.fitted
        return np.stack([control, control + self.leverage])


def fit_groups(groups: Groups, *, logistic: bool, estimate: bool = True) -> PairEstimates:
    """The screen and, with `estimate`, the Wald ratio, of each replication. NaN for an infinite slope."""
    people, regress = groups.people, _logistic if logistic else _linear
    n, weights = people.sum(axis=1), np.stack([people - groups.cases, groups.cases])

    def omega(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return n * np.einsum("yrc,yrc,yrc->r", weights, a, b)

    with np.errstate(divide="ignore", invalid="ignore"):
        screen = regress(groups.exposure, people, groups.cases)
        phi1 = screen.influence()
        status = first_reason((np.isnan(screen.value), Status.SEPARATION))
        fit = PairEstimates(n=n, status=status, n_cases=groups.cases.sum(axis=1), beta_xy=screen.value)
        fit.omega11 = omega(phi1, phi1)
        if estimate:
            top = regress(groups.instrument, people, groups.cases)
            bottom = _linear(groups.instrument, people, people * groups.exposure)
            ratio = top.value / bottom.value
            first_stage = bottom.leverage * (groups.exposure - bottom.fitted)
            phi2 = (top.influence() - ratio[:, None] * first_stage) / bottom.value[:, None]
            fit.beta_mr, fit.se_package = ratio, np.sqrt(top.variance) / np.abs(bottom.value)
            fit.omega12, fit.omega22 = omega(phi1, phi2), omega(phi2, phi2)
            fit.status[np.isnan(ratio)] = Status.SEPARATION
    return fit


def _linear(x: np.ndarray, people: np.ndarray, totals: np.ndarray) -> _Slope:
    """`totals` are the response's sums in each group. The variance holds for a 0/1 response."""
    n = people.sum(axis=1)
    centred, mean = x - (people @ x / n)[:, None], totals.sum(axis=1) / n
    squares = np.einsum("rc,rc,rc->r", people, centred, centred)
    slope = np.einsum("rc,rc->r", totals, centred) / squares
    slope[~totals.any(axis=1)] = np.nan
    variance = (n * mean * (1 - mean) / squares - slope**2) / (n - 2)
    return _Slope(slope, variance, centred / squares[:, None], mean[:, None] + slope[:, None] * centred)


def _logistic(x: np.ndarray, people: np.ndarray, cases: np.ndarray) -> _Slope:
    def extremes(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.where(counts > 0, x, np.inf).min(axis=1), np.where(counts > 0, x, -np.inf).max(axis=1)

    (case_low, case_high), (control_low, control_high) = extremes(cases), extremes(people - cases)
    finite = (case_high > control_low) & (case_low < control_high)
    powers = np.column_stack([np.ones_like(x), x, x**2])
    observed = cases @ powers[:, :2]
    intercept = np.log(observed[:, 0] / (people.sum(axis=1) - observed[:, 0]))
    coefficients = np.column_stack([intercept, np.zeros_like(intercept)])
    coefficients[~finite] = np.nan
    moving = np.flatnonzero(finite)
    for _ in range(MAX_STEPS):
        risk = 1 / (1 + np.exp(-coefficients[moving] @ powers[:, :2].T))
        expected = people[moving] * risk
        (u0, u1), (h0, h1, h2) = (
            (observed[moving] - expected @ powers[:, :2]).T,
            (expected * (1 - risk) @ powers).T,
        )
        step = np.column_stack([h2 * u0 - h1 * u1, h0 * u1 - h1 * u0]) / (h0 * h2 - h1**2)[:, None]
        size = np.abs(step[:, 1]) * np.ptp(x) + np.abs(step[:, 0])
        # A full step can overshoot when cases are few.
        coefficients[moving] += step / np.maximum(size / 4, 1)[:, None]
        moving = moving[size > 1e-5]
        if not len(moving):
            break
    coefficients[moving] = np.nan
    risk = 1 / (1 + np.exp(-coefficients @ powers[:, :2].T))
    h0, h1, h2 = (people * risk * (1 - risk) @ powers).T
    variance = 1 / (h2 - h1**2 / h0)
    return _Slope(coefficients[:, 1], variance, (x - (h1 / h0)[:, None]) * variance[:, None], risk)
