"""Whether a column of effects holds ratios, judged by the intervals and tests that stand beside it."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri_exp

Z_95 = 1.96
AGREEING = 0.8  # the share of an exposure's rows that must fit a scale


class Evidence(NamedTuple):
    """By row. Where a ratio and its log would look alike, as for a narrow interval, neither is shown."""

    fits_ratio: np.ndarray
    shows_ratio: np.ndarray  # it fits a ratio, and not a difference
    shows_difference: np.ndarray

    def is_ratio(self, rows: np.ndarray) -> bool:
        fitting = self.fits_ratio[rows].mean() >= AGREEING
        return bool(fitting and self.shows_ratio[rows].any() and not self.shows_difference[rows].any())


def by_interval(effect: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Evidence:
    """A ratio is its limits' geometric mean, and a difference their arithmetic mean."""
    with np.errstate(invalid="ignore", divide="ignore"):
        step = _last_digit(effect, lower, upper)
        geometric, arithmetic = np.sqrt(lower * upper), (lower + upper) / 2
        # Rounding the limits moves their geometric mean by up to this, and their arithmetic one by step / 2.
        slack = step / 2 * (1 + arithmetic / geometric) + (arithmetic - geometric) / 10
        ratio = (lower > 0) & (np.abs(effect - geometric) <= slack)
        difference = np.abs(effect - arithmetic) <= 1.001 * step
    return Evidence(ratio, ratio & ~difference, (difference & ~ratio) | (effect < 0))


def by_test(effect: np.ndarray, se: np.ndarray, se_of_log: np.ndarray, z: np.ndarray) -> Evidence:
    """A ratio's log over its standard error is the stated |z|. Its own value over it is far larger."""
    with np.errstate(invalid="ignore", divide="ignore"):
        rounding = _last_digit(effect) / effect / se_of_log / 2 + z * _last_digit(se) / se / 2
        ratio = np.abs(np.abs(np.log(effect)) / se_of_log - z) <= 0.1 * z + np.minimum(rounding, z / 3)
        as_difference = np.abs(effect) / se / z
    difference = (as_difference > 2 / 3) & (as_difference < 1.5)
    return Evidence(ratio, ratio & (as_difference > 2), (difference & ~ratio) | (effect < 0))


def z_of(neg_log10_p: np.ndarray) -> np.ndarray:
    """Return |z| of a two-sided normal test. NaN where p may be a floor, the least that a tool writes."""
    z = -ndtri_exp(-neg_log10_p * np.log(10) - np.log(2))
    return np.where(neg_log10_p < 300, z, np.nan)


def _last_digit(*columns: np.ndarray) -> np.ndarray:
    """Return the unit of the last decimal to which a row's numbers are written."""
    values, step = np.array(columns), np.zeros(len(columns[0]))
    for decimals in range(12, -1, -1):
        step[(np.abs(values - values.round(decimals)) < 1e-13).all(axis=0)] = 10.0**-decimals
    return np.maximum(step, 1e-12)
