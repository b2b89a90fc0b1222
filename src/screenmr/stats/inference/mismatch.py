"""Does the external study estimate the same slope as ours?"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from screenmr.stats.inference.conditional import conditional_log_p
from screenmr.stats.inference.decorrelated import Values, difference_variance
from screenmr.stats.normal import two_sided_p

# Pairs share traits, so their differences are correlated and the chi-squared p-value alone is too eager.
_MATERIAL_DISPERSION = 1.25
_DISPERSION_LEVEL = 0.001
# A study of fewer pairs can differ by enough to distort U2 without showing it.
FEW_PAIRS = 10
# The |z| at which tables are cut, the widths in which slopes crowd above a cut, and the level of that test.
CUTS, _EDGES, _EDGE_LEVEL = (1.6, 8), np.array([0.1, 0.25, 0.5]), 0.03


class Disagreement(NamedTuple):
    """(S,) arrays, one element a study. The last three are the grounds for setting it aside."""

    pairs: np.ndarray
    dispersion: np.ndarray  # mean z^2
    largest: np.ndarray  # |z|
    overdispersed: np.ndarray
    outlying: np.ndarray
    jointly: np.ndarray  # with the other studies of few pairs

    @property
    def set_aside(self) -> np.ndarray:
        return self.overdispersed | self.outlying | self.jointly


def mismatch_test(
    *,
    beta_xy: Values,
    se_xy: Values,
    beta_ext: Values,
    se_ext: Values,
    overlap: Values,
    threshold: float,
    t: Values | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the standardised difference of the slopes, and its log p-value given selection.

    The difference is correlated with the screen just as an MR estimate is, so the conditional test applies.
    The p-value is NaN for a pair that did not pass the screen, whose `t` is by default beta_xy / se_xy.
    """
    se = np.sqrt(difference_variance(variance_xy=se_xy**2, se_ext=se_ext, overlap=overlap))
    z = (beta_xy - beta_ext) / se
    rho = np.minimum((1 - overlap) * se_xy / se, 1)
    return z, conditional_log_p(z=z, t=beta_xy / se_xy if t is None else t, rho=rho, threshold=threshold)


def dispersion(z: np.ndarray) -> tuple[float, float, bool]:
    """Return mean z^2 over pairs (1 if the studies agree), its p-value, and whether to warn of it."""
    mean = float(np.mean(z**2))
    p, overdispersed = _dispersion_test(mean, len(z))
    return mean, float(p), bool(overdispersed)


def disagreement(z: np.ndarray, study: np.ndarray) -> Disagreement:
    """Judge each study by the mismatch statistics `z` of all its pairs. `study` numbers them from 0.

    A small study that fails by itself is left out of the joint test, so that it takes no good one with it.
    """
    pairs, squares = np.bincount(study), np.bincount(study, z**2)
    largest = np.zeros(len(pairs))
    np.maximum.at(largest, study, np.abs(z))
    mean = squares / np.maximum(pairs, 1)
    overdispersed = _dispersion_test(mean, pairs)[1]
    outlying = two_sided_p(largest) * pairs < _DISPERSION_LEVEL * (pairs > 0)
    small = (pairs > 0) & (pairs < FEW_PAIRS) & ~overdispersed & ~outlying
    jointly = small & (small.any() and dispersion(z[small[study]])[2])
    return Disagreement(pairs, mean, largest, overdispersed, outlying, jointly)


def thinly_checked(*, rho: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return where a study of so many `pairs` could pass its checks and still take U2's size above 6.5%."""
    return (np.abs(rho) > 0.2) & (pairs < FEW_PAIRS) | (np.abs(rho) > 0.4) & (pairs < FEW_PAIRS**2)


def _dispersion_test(mean: Values, pairs: Values) -> tuple[np.ndarray, np.ndarray]:
    p = np.asarray(chdtrc(pairs, mean * pairs))
    return p, (p < _DISPERSION_LEVEL) & (mean > _MATERIAL_DISPERSION)


def only_significant(z: np.ndarray) -> bool:
    """Return whether a study's (m,) slopes over their errors were cut off at some level of significance.

    Noise blurs the lower edge of any unselected table. At most, when all its slopes have one true z, the
    chance that the next lies within d of the least is about 1 - exp(-a d), with a that least one's distance.
    """
    size = np.unique(np.abs(z))  # copies are no evidence
    if len(size) < 3 or not CUTS[0] < size[0] < CUTS[1]:
        return False
    a = 0.5 - ndtri(1 / (len(size) + 1))
    close = np.searchsorted(size, size[0] + _EDGES, side="right") - 1
    return bool(((1 - np.exp(-a * _EDGES)) ** close).min() < _EDGE_LEVEL / len(_EDGES))


def between_study_sd(difference: np.ndarray, variance: np.ndarray) -> float:
    """Return the SD that, added to each difference's error, brings mean z^2 down to 1 (Paule-Mandel)."""
    squares = difference**2
    tau2 = 0.0
    # The excess is convex and falling in tau2, so Newton's steps rise to its root and never pass it.
    while len(squares):
        weight = 1 / (variance + tau2)
        excess = squares @ weight - len(squares)
        if not excess > 1e-12 * len(squares):
            break
        tau2 += excess / (squares @ weight**2)
    return float(np.sqrt(tau2))
