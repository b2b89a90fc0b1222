"""Round numbers as their rules ask, so that counts of 1 to `limit` people do not follow from differences."""

from collections.abc import Callable, Mapping
from typing import get_args

import numpy as np

from screenmr.contracts.disclosure import Rounding, Rule

# A table's column or a struct's field by name, with NaN for what is missing.
Numbers = Callable[[str], np.ndarray]
ROUNDED = get_args(Rounding)


class Precision:
    """Counts of 1 to `limit` are withheld, and the others rounded to the next multiple of 5 above it."""

    def __init__(self, limit: int, *, samples: int) -> None:
        self.limit, self.samples, self.base = limit, samples, limit // 5 * 5 + 5

    def few(self, counts: np.ndarray) -> np.ndarray:
        return (counts > 0) & (counts <= self.limit)

    def rare(self, frequencies: np.ndarray) -> np.ndarray:
        """Whether the rarer allele would have few carriers, were they all homozygous."""
        return np.minimum(frequencies, 1 - frequencies) * self.samples <= self.limit

    def count(self, counts: np.ndarray) -> np.ndarray:
        nearest = np.maximum(np.floor(counts / self.base + 0.5), counts > 0) * self.base
        return np.where(self.few(counts), np.nan, nearest)

    def small_counts(self, rules: Mapping[str, Rule], numbers: Numbers) -> dict[str, np.ndarray]:
        """Return where each count of people, or its complement, is small."""
        return {
            name: self.few(numbers(name)) | (self.few(numbers(rule.by) - numbers(name)) if rule.by else False)
            for name, rule in rules.items()
            if rule.kind == "people"
        }

    def rounded(self, name: str, rule: Rule, numbers: Numbers) -> np.ndarray:
        values = numbers(name)
        with np.errstate(divide="ignore", invalid="ignore"):
            match rule:
                case Rule(kind="people"):
                    return self.count(values)
                case Rule(kind="total", by=str(over)):
                    mean = _significant(values / numbers(over), rule.digits)
                    return _significant(mean * self.count(numbers(over)), rule.digits)
                case Rule(kind="frequency"):
                    steps = 2 * self.count(np.array(self.samples)) / self.base
                    return np.where(self.rare(values), np.nan, np.round(np.rint(values * steps) / steps, 5))
                case Rule(kind="decimals"):
                    return np.round(values, rule.digits) + 0.0
                case Rule(kind="estimate", by=str(error)):
                    reach = _magnitude(values) - _magnitude(numbers(error)) + 2
                    return _significant(
                        values, np.where(np.isfinite(reach), reach.clip(rule.digits, 15), rule.digits)
                    )
        return _significant(values, rule.digits)


def _magnitude(values: np.ndarray) -> np.ndarray:
    return np.floor(np.log10(np.abs(values)))


def _significant(values: np.ndarray, digits: np.ndarray | int) -> np.ndarray:
    """Return the doubles nearest to `values` cut to so many digits, which print with no others."""
    with np.errstate(all="ignore"):
        places = digits - 1 - _magnitude(values)
        power = 10.0 ** np.abs(places)
        cut = np.where(places < 0, np.rint(values / power) * power, np.rint(values * power) / power)
    cut = np.where(np.isfinite(places), cut, values)
    # Powers of ten beyond 1e22 are inexact.
    for i in np.flatnonzero(np.isfinite(places) & (np.abs(places) > 22)):
        cut[i] = float(f"{values[i]:.{int(np.broadcast_to(digits, cut.shape)[i])}g}")
    return cut
