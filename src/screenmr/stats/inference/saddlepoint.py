"""The law of a score statistic far into its tails.

With no causal effect the instrument g is independent of the outcome's residuals R, so R is held fixed and
g is drawn from its law in the cohort. With g binned into values v of probability p, and R into nodes u of
weight m, the standardised sum of g R has the cumulant generating function

    K(h) = sum_k m_k L(h u_k) + q h^2 / 2,    L(a) = log sum_j p_j exp(a v_j).

The normal term q, a quarter of the sum's squared skewness, smooths the steps of a rare variant.

Daniels (1954), Annals of Mathematical Statistics 25:631. Bi et al. (2020), American Journal of Human Genetics
107:222, use it for a genetic score test, but draw the residuals and hold the genotypes fixed.
"""

from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

BINS, NODES = 64, 16
# L is tabulated on each side at a max|v| = _BEND i / (_KNOTS - i), and is a straight line beyond.
_KNOTS, _BEND = 128, 8
# Keeps K' unbounded, so that every statistic has a saddlepoint.
_LEAST_SMOOTHING = 1e-7
_BATCH, _ITERATIONS = 2048, 200


@dataclass(frozen=True)
class Shapes:
    """By name, each exposure's `binned_law` of its instrument, and the nodes of each disease.

    A pair whose cases are oversampled has nodes of its own.
    """

    laws: dict[str, np.ndarray] = field(default_factory=dict)
    nodes: dict[str, np.ndarray] = field(default_factory=dict)
    of_pairs: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)

    def add(
        self, exposure: str, outcomes: Sequence[str], law: np.ndarray, own: Mapping[int, np.ndarray]
    ) -> None:
        """Take an exposure's law, and its pairs' `own` nodes, by their places among the `outcomes`."""
        self.laws[exposure] = law
        self.of_pairs.update({(exposure, outcomes[i]): nodes for i, nodes in own.items()})

    def cumulants(self, exposures: Sequence[str], outcomes: Sequence[str], share: np.ndarray) -> "Cumulants":
        """Return K for the pairs of these names."""
        keys = [pair if pair in self.of_pairs else pair[1] for pair in zip(exposures, outcomes, strict=True)]
        laws, law_of = _gather(self.laws, exposures)
        nodes, nodes_of = _gather(ChainMap[Any, np.ndarray](self.nodes, self.of_pairs), keys)
        return Cumulants(laws, nodes, law_of, nodes_of, share)


def _gather(shapes: Mapping[Any, np.ndarray], keys: Sequence[object]) -> tuple[np.ndarray, np.ndarray]:
    """Return the shapes of the distinct keys, and which of them each pair has."""
    places = {key: i for i, key in enumerate(dict.fromkeys(keys))}
    which = np.fromiter(map(places.__getitem__, keys), np.intp, len(keys))
    return np.array([shapes[key] for key in places]), which


def bin_of(values: np.ndarray, bins: int) -> np.ndarray:
    """Return each value's place among bins of equal width."""
    low, high = values.min(), values.max()
    # The offset keeps values that lie on an edge, as counts of alleles do, from moving with rounding.
    return ((values - low) * ((bins - 2e-7) / (high - low or 1)) + 1.37e-7).astype(np.intp)


def binned_law(values: np.ndarray, bins: int = BINS) -> np.ndarray:
    """Return (2, bins): the shares of equal bins, and their means moved to mean 0 and variance 1."""
    if not (len(values) and values.max() > values.min()):
        return binned_law(np.array([-1.0, 1.0]), bins)
    index = bin_of(values, bins)
    counts = np.bincount(index, minlength=bins)
    shares, means = counts / len(values), np.bincount(index, values, bins) / np.maximum(counts, 1)
    means = np.where(counts > 0, means - shares @ means, 0)
    return np.array([shares, means / np.sqrt(shares @ means**2)])


def residual_nodes(residuals: np.ndarray) -> np.ndarray:
    """Return (2, NODES) weights and values that keep the second and third moments within equal bins."""
    squares = residuals * residuals
    index = (residuals * ((NODES / 2 - 1e-9) / np.sqrt(squares.max())) + NODES / 2).astype(np.intp)
    total = squares.sum()
    second = np.bincount(index, squares, NODES) / total
    third = np.bincount(index, squares * residuals, NODES) / total**1.5
    filled = second > 1e-20
    values = np.divide(third, second, out=np.zeros(NODES), where=filled)
    return np.array([np.divide(second, values**2, out=np.zeros(NODES), where=filled), values])


def martingale_nodes(residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the nodes of a time to event: one, which has the statistic's skewness.

    Whoever has the event early has a small weight, so the variance that divides the statistic falls as the
    statistic rises. That adds skewness which R alone lacks: most of it, where events are common.
    """
    squares, nodes = residuals @ residuals, np.zeros((2, NODES))
    third = (residuals * residuals) @ residuals - 3 * squares / weights.sum() * (weights @ residuals)
    # Under the null model it is that of a Poisson count, one over the root of the events.
    value = max(third / squares**1.5, 0.1 / np.sqrt(squares))
    nodes[:, 0] = 1 / value**2, value
    return nodes


class Cumulants:
    """K for P pairs, each with one of the (E, 2, bins) `laws` and one of the (B, 2, nodes) `nodes`.

    `share` is the part of the disease's sum of R^2 that lies in the pair: fewer cases, a more skewed sum.
    """

    def __init__(
        self, laws: np.ndarray, nodes: np.ndarray, law_of: np.ndarray, nodes_of: np.ndarray, share: np.ndarray
    ) -> None:
        self._reach = np.abs(laws[:, 1]).max(axis=1)
        self._table = np.concatenate([_tabulate(p[p > 0], v[p > 0] / np.abs(v).max()) for p, v in laws])
        self._law_of, self._nodes_of, self._share = law_of, nodes_of, share
        filled = nodes[:, 0] > 0
        self._weights, self._values = nodes[:, 0][filled], nodes[:, 1][filled]
        self._counts = filled.sum(axis=1)
        self._starts = self._counts.cumsum() - self._counts
        law_skew, node_skew = ((one[:, 0] * one[:, 1] ** 3).sum(axis=1) for one in (laws, nodes))
        self.smoothing = np.maximum(
            (law_skew[law_of] * node_skew[nodes_of]) ** 2 / share / 4, _LEAST_SMOOTHING
        )

    def __call__(self, h: np.ndarray, pairs: np.ndarray | None = None) -> np.ndarray:
        """Return (3, len(h)): K and its first two derivatives, for all the pairs or those listed."""
        pairs = np.arange(len(h)) if pairs is None else pairs
        found = np.empty((3, len(h)))
        for start in range(0, len(h), _BATCH):
            some = slice(start, start + _BATCH)
            found[:, some] = self._evaluate(h[some], pairs[some])
        return found

    def _evaluate(self, h: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        law, disease, share, q = (
            one[pairs] for one in (self._law_of, self._nodes_of, self._share, self.smoothing)
        )
        counts = self._counts[disease]
        firsts = counts.cumsum() - counts
        node = np.arange(counts.sum()) + np.repeat(self._starts[disease] - firsts, counts)
        scale, m, u = self._reach[law] / np.sqrt(share), self._weights[node], self._values[node]
        a = np.repeat(h * scale, counts) * u
        size = np.abs(a)
        knot = np.fmin(_KNOTS * size / (_BEND + size), _KNOTS - 1).astype(np.intp)
        row = np.repeat(2 * _KNOTS * law, counts) + knot + _KNOTS * (a < 0)
        origin, *terms = np.ascontiguousarray(self._table.take(row, axis=0).T)
        a -= origin
        value, slope, half_curve = terms[5], np.zeros(len(a)), np.zeros(len(a))
        for term in terms[4::-1]:
            for lower, higher in ((half_curve, slope), (slope, value), (value, term)):
                lower *= a
                lower += higher
        sums = [np.add.reduceat(one, firsts) for one in (m * value, m * u * slope, m * u * u * half_curve)]
        return (
            share * sums[0] + q * h * h / 2,
            share * scale * sums[1] + q * h,
            2 * share * scale**2 * sums[2] + q,
        )

    def saddlepoint(self, s: np.ndarray) -> np.ndarray:
        """Return the h at which K'(h) is each pair's statistic `s`."""
        sign = np.where(s < 0, -1.0, 1.0)

        def excess(size: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            _, slope, curve = self(sign[pairs] * size, pairs)
            return sign[pairs] * (slope - s[pairs]), np.maximum(curve, self.smoothing[pairs])

        return sign * first_root(excess, np.abs(s) / (1 + self.smoothing))


def first_root(
    function: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]], guess: np.ndarray
) -> np.ndarray:
    """Return where functions that are negative at 0 first reach zero; infinity if they turn back before.

    `function(x, which)` gives their values and slopes. Newton's steps are kept within a bracket, and at most
    double x. A guess that is not finite is returned as it is.
    """
    x, low, high = guess.copy(), np.zeros(len(guess)), np.full(len(guess), np.inf)
    reached = np.zeros(len(guess), dtype=bool)
    active = np.flatnonzero(np.isfinite(guess))
    for _ in range(_ITERATIONS):
        if not len(active):
            break
        at = x[active]
        value, slope = function(at, active)
        reached[active] |= value >= 0
        # Past the peak of a function that has not reached zero, the root can only lie behind.
        behind = (value >= 0) | (slope <= 0) & ~reached[active]
        low[active], high[active] = np.where(behind, low[active], at), np.where(behind, at, high[active])
        with np.errstate(divide="ignore", invalid="ignore"):
            newton = np.minimum(at - value / slope, 2 * at + 1)
        inside = (slope > 0) & (newton >= low[active]) & (newton <= high[active])
        x[active] = np.where(inside, newton, np.minimum((low[active] + high[active]) / 2, 2 * at + 1))
        done = np.abs(x[active] - at) <= np.where(inside, 1e-6, 1e-11) * (1 + at)
        x[active[done & ~inside & ~reached[active]]] = np.inf
        active = active[~done]
    x[active[~reached[active]]] = np.inf
    return x


def _tabulate(p: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return (2 _KNOTS, 7): each interval's origin, and the quintic that has L, L' and L'' at its ends.

    Summing L over its bins at each step would cost twenty times as much.
    """
    steps = np.arange(_KNOTS)
    knots = np.array([[1], [-1]]) * (_BEND * steps / (_KNOTS - steps))
    top = knots * np.array([[v.max()], [v.min()]])
    total, first, second = np.moveaxis(
        np.exp(np.maximum(knots[:, :, None] * v - top[:, :, None], -100)) @ np.array([p, p * v, p * v * v]).T,
        2,
        0,
    )
    value, slope = np.log(total) + top, first / total
    curve = np.maximum(second / total - slope**2, 0)
    value[:, 0] = slope[:, 0] = curve[:, -1] = 0
    width = np.diff(knots)
    a = (np.diff(value) - width * (slope[:, :-1] + width * curve[:, :-1] / 2)) / width**3
    b = (np.diff(slope) - width * curve[:, :-1]) / width**2
    c = np.diff(curve) / width
    table = np.zeros((7, 2, _KNOTS))
    table[:4] = knots, value, slope, curve / 2
    table[4:, :, :-1] = (
        10 * a - 4 * b + c / 2,
        (7 * b - 15 * a - c) / width,
        (6 * a - 3 * b + c / 2) / width**2,
    )
    return table.reshape(7, -1).T
