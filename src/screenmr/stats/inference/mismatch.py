"""Does the external study estimate the same slope as ours?"""

import numpy as np
from scipy.special import chdtrc

from screenmr.stats.inference.conditional import conditional_log_p
from screenmr.stats.inference.decorrelated import Values, difference_variance

# Pairs share traits, so their differences are correlated and the chi-squared p-value alone is too eager.
_MATERIAL_DISPERSION = 1.25
_DISPERSION_LEVEL = 0.001


def mismatch_test(
    *, beta_xy: Values, se_xy: Values, beta_ext: Values, se_ext: Values, overlap: Values, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the standardised difference of the slopes, and its log p-value given selection.

    The difference is correlated with the screen just as an MR estimate is, so the conditional test applies.
    The p-value is NaN for a pair that did not pass the screen.
    """
    se = np.sqrt(difference_variance(variance_xy=se_xy**2, se_ext=se_ext, overlap=overlap))
    z = (beta_xy - beta_ext) / se
    rho = np.minimum((1 - overlap) * se_xy / se, 1)
    return z, conditional_log_p(z=z, t=beta_xy / se_xy, rho=rho, threshold=threshold)


def dispersion(z: np.ndarray) -> tuple[float, float, bool]:
    """Return mean z^2 over pairs (1 if the studies agree), its p-value, and whether to warn of it."""
    mean = float(np.mean(z**2))
    p = float(chdtrc(len(z), mean * len(z)))
    return mean, p, p < _DISPERSION_LEVEL and mean > _MATERIAL_DISPERSION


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
