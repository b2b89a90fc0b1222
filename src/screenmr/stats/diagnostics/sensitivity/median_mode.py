"""The weighted median and the weighted mode of uncorrelated variants' ratios.

Bowden et al. (2016), Genetic Epidemiology 40:304. Hartwig, Davey Smith and Bowden (2017), International
Journal of Epidemiology 46:1985. The errors come from a parametric bootstrap.
"""

import hashlib

import numpy as np

from screenmr.stats.diagnostics.sensitivity import peaks
from screenmr.stats.diagnostics.sensitivity.regressions import Estimate
from screenmr.stats.estimates import Effects
from screenmr.stats.kernels.loops import loops

# With the observed ratios beside them, the draws fill whole vectors.
DRAWS = 503
_MAD_TO_SD = 1.482602218505602


def bootstrap_noise(count: int, *, name: str) -> np.ndarray:
    """Return (2, count, 1 + DRAWS) standard normal numbers, which `name` seeds, after a column of zeros."""
    seed = int(hashlib.sha256(name.encode()).hexdigest()[:24], 16)
    return np.pad(np.random.default_rng(seed).standard_normal((2, count, DRAWS)), ((0, 0), (0, 0), (1, 0)))


def draw_ratios(effects: Effects, noise: np.ndarray, *, correlation: float) -> np.ndarray:
    """Return (K, 1 + DRAWS): the variants' ratios, and then draws of them.

    In one sample a variant's two errors have the `correlation` of the traits.
    """
    (first, second), (beta_x, se_x, beta_y, se_y) = (
        noise[:, : len(effects.beta_x)],
        np.array(effects)[..., None],
    )
    ratios, scratch = first * (correlation * se_y), second * (np.sqrt(1 - correlation**2) * se_y)
    ratios += scratch
    ratios += beta_y
    np.multiply(first, se_x, out=scratch)
    scratch += beta_x
    ratios /= scratch
    return ratios


def median_and_mode(effects: Effects, ratios: np.ndarray) -> tuple[Estimate, Estimate]:
    """Return the median under inverse-variance weights, and the peak of the weighted kernel density.

    The first's error is its SD over the draws, and the second's its scaled median absolute deviation.
    """
    count, observed, precision = len(ratios), ratios[:, 0], (effects.beta_x / effects.se_y) ** 2
    medians, mads = loops().column_centres(ratios, precision / precision.sum())

    u = ratios - medians[0]
    squares = np.einsum("kd,kd->d", u, u) - u.sum(axis=0) ** 2 / count
    width = 0.9 * np.minimum(np.sqrt(np.maximum(squares, 0) / (count - 1)), _MAD_TO_SD * mads) * count**-0.2
    weight = effects.beta_x**2 / (effects.se_y**2 + (observed * effects.se_x) ** 2)
    mode = peaks.summit(observed / width[0], weight) * width[0] if width[0] else np.median(observed)

    # Ratios that agree to the last digit have no bandwidth.
    width = np.maximum(width, np.finfo(float).eps * float(np.abs(observed).min() or 1))
    u -= mode - medians[0]
    u *= 1 / width
    modes = (peaks.of_draws(u, weight) * width)[1:]
    spread = _MAD_TO_SD * np.median(np.abs(modes - np.median(modes)))
    return Estimate(medians[0], medians[1:].std(ddof=1)), Estimate(float(mode), float(spread))
