"""The weighted median and the weighted mode of uncorrelated variants' ratios.

Bowden et al. (2016), Genetic Epidemiology 40:304. Hartwig, Davey Smith and Bowden (2017), International
Journal of Epidemiology 46:1985. The errors come from a parametric bootstrap.
"""

import hashlib
import json

import numpy as np

from screenmr.stats.diagnostics.sensitivity import peaks
from screenmr.stats.diagnostics.sensitivity.regressions import Estimate
from screenmr.stats.estimates import Effects

DRAWS = 500
_MAD_TO_SD = 1.482602218505602
_BOOTSTRAP_STARTS, _BOOTSTRAP_SHIFTS = 24, 8


def bootstrap_noise(count: int, *, names: list[str]) -> np.ndarray:
    """Return the (2, DRAWS, count) standard normal numbers behind the draws, which `names` seed."""
    seed = int(hashlib.sha256(json.dumps(names).encode()).hexdigest()[:24], 16)
    return np.random.default_rng(seed).standard_normal((2, DRAWS, count))


class Ratios:
    """The variants' ratios in row 0, and a draw of them in each other row, every row sorted.

    In one sample a variant's two errors have the `correlation` of the traits.
    """

    def __init__(self, effects: Effects, noise: np.ndarray, *, correlation: float) -> None:
        self.effects, self.observed = effects, effects.beta_y / effects.beta_x
        first, second = noise[:, :, : len(self.observed)]
        beta_x, se_x, beta_y, se_y = effects
        values = np.empty((len(first) + 1, len(self.observed)))
        values[0], draws = self.observed, values[1:]
        np.multiply(first, correlation * se_y, out=draws)
        draws += second * (np.sqrt(1 - correlation**2) * se_y)
        draws += beta_y
        draws /= first * se_x + beta_x
        self.order, self.values = _sort_rows(values)

    def sorted(self, weight: np.ndarray) -> np.ndarray:
        """Return the variants' (K,) weights, as shares, in the order of each row."""
        return (weight / weight.sum()).take(self.order)


def weighted_median(ratios: Ratios) -> Estimate:
    """Return the median ratio under inverse-variance weights; its error is the SD over the draws."""
    ordered, shares = ratios.values, ratios.sorted((ratios.effects.beta_x / ratios.effects.se_y) ** 2)
    # A value's place in the weighted distribution is the sum of the shares below it, and half its own.
    rows, total = np.arange(len(ordered)), shares.cumsum(axis=1)
    above = (total >= 0.5).argmax(axis=1)
    above += total[rows, above] - shares[rows, above] / 2 < 0.5
    above = np.clip(above, 1, ordered.shape[1] - 1)
    low, high = (total[rows, at] - shares[rows, at] / 2 for at in (above - 1, above))
    share = np.clip((0.5 - low) / (high - low), 0, 1)
    medians = (1 - share) * ordered[rows, above - 1] + share * ordered[rows, above]
    return Estimate(medians[0], medians[1:].std(ddof=1))


def weighted_mode(ratios: Ratios) -> Estimate:
    """Return the peak of the ratios' weighted kernel density; its error is the scaled MAD over the draws."""
    effects, observed, count = ratios.effects, ratios.observed, len(ratios.observed)
    weight = effects.beta_x**2 / (effects.se_y**2 + (observed * effects.se_x) ** 2)
    width = _bandwidth(ratios.values)
    if width[0, 0] == 0:
        mode = float(np.median(observed))
    else:
        mode = peaks.summit(ratios.values[0] / width.item(0), weight[ratios.order[0]]) * width.item(0)

    # Ratios that agree to the last digit have no bandwidth.
    width = np.maximum(width[1:], np.finfo(float).eps * float(np.abs(observed).min() or 1))
    weights = ratios.sorted(weight)[1:]
    u = ratios.values[1:] - mode
    u /= width
    # The draws need only their spread, which a grid changes by about as much as another seed would.
    if (tops := peaks.binned(u, weights)) is None:
        # Where no grid serves: a few starts at weighted quantiles, and a short climb.
        starts = u if count <= _BOOTSTRAP_STARTS else _quantiles(u, weights.cumsum(axis=1) - weights / 2)
        tops = peaks.climb(u, weights, peaks.highest(u, weights, starts), _BOOTSTRAP_SHIFTS)
    return Estimate(mode, _mad(np.sort((tops * width).T)).item())


def _sort_rows(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's order and its sorted values."""
    offsets = np.arange(len(values))[:, None] * values.shape[1]
    # NumPy sorts 16-bit keys by radix, twice as fast as floats. Only double precision tells a tie apart.
    low, centre, high = np.sort(values[1])[np.arange(1, 4) * values.shape[1] // 4]
    keys = (values - centre).astype(np.float32, copy=False)
    keys /= np.abs(keys) + np.float32(high - low or 1)
    keys *= 32767
    order = np.argsort(keys.astype(np.int16), axis=1, kind="stable")
    ordered = values.take(order + offsets)
    again = np.flatnonzero((ordered[:, 1:] < ordered[:, :-1]).any(axis=1))
    finer = np.argsort(ordered[again], axis=1, kind="stable") + offsets[again]
    order[again], ordered[again] = order.take(finer), ordered.take(finer)
    return order, ordered


def _quantiles(ordered: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Return, for evenly spaced levels, the first value of each row whose position is not below it."""
    rows, count = ordered.shape
    passed = (position[:, :-1] * _BOOTSTRAP_STARTS + 0.5).astype(np.intp)
    passed += np.arange(rows)[:, None] * (_BOOTSTRAP_STARTS + 1)
    tally = np.bincount(passed.ravel(), minlength=rows * (_BOOTSTRAP_STARTS + 1)).reshape(rows, -1)
    return ordered.take(tally[:, :-1].cumsum(axis=1) + np.arange(rows)[:, None] * count)


def _mad(ordered: np.ndarray) -> np.ndarray:
    """Return the scaled median absolute deviation of sorted rows, as a column."""
    count = ordered.shape[1]
    middle = ((count - 1) // 2, count // 2)
    distance = ordered - (ordered[:, middle[0], None] + ordered[:, middle[1], None]) / 2
    # The j + 1 values nearest the centre are neighbours: take the run of that length that reaches least far.
    reach = [np.maximum(-distance[:, : count - j], distance[:, j:]).min(axis=1) for j in middle]
    return (_MAD_TO_SD / 2 * (reach[0] + reach[1]))[:, None]


def _bandwidth(ordered: np.ndarray) -> np.ndarray:
    count = ordered.shape[1]
    centred = ordered - ordered.mean(axis=1, keepdims=True)
    sd = np.sqrt(np.einsum("ij,ij->i", centred, centred) / (count - 1))[:, None]
    return 0.9 * np.minimum(sd, _mad(ordered)) * count**-0.2
