"""Signs that a pair lies outside the range in which the tests hold their size."""

import numpy as np

WEAK_F = 10
# Below these, strong confounding makes small p-values of debiased IVW and of multivariable MR too small.
WEAK_STRENGTH, WEAK_CONDITIONAL_F = 15, 50
HETEROGENEITY_LEVEL = 0.01
# A bias of 0.3 standard errors takes the size of a 5% test to 6%.
MATERIAL_BIAS = 0.3
FEW_CLUSTERS = 200
DOMINANT_SHARE = 0.1
FEW_CASES = 200
_FEW_SADDLEPOINT_CASES = 50
_SKEW_PRODUCT = 0.05
# Beyond this `marker_strength`, the correlation at the null fit is not that of the screen and the estimate.
STRONG_MARKER = 0.5
REVERSED_Z = -1.96
# A covariate is predicted by an instrument at this level, and as if by this many SDs per SD of the exposure.
PREDICTED_LEVEL, MATERIAL_EFFECT = 0.01, 0.05


def ivw_bias(
    *, beta_xy: np.ndarray, beta_mr: np.ndarray, se_mr: np.ndarray, f_stat: np.ndarray, n_variants: np.ndarray
) -> np.ndarray:
    """Return the expected bias of one-sample IVW, in units of its standard error.

    The estimate is pulled from the true effect towards the observational slope by the share of the fitted
    first stage that is noise, about (K - 1)/(K F).
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        pull = np.minimum((n_variants - 1) / (n_variants * f_stat), 0.9)
        return pull / (1 - pull) * (beta_xy - beta_mr) / se_mr


def few_cases(*, n_cases: np.ndarray, n: np.ndarray, skewness: np.ndarray | float = 0.0) -> np.ndarray:
    """Return where the rarer level of a binary outcome is too rare for the normal approximation.

    Under the linear model the estimate is in effect the cases' mean instrument, whose skewness is the
    instrument's over the root of their number. Pass 0 or NaN for the logistic model.
    """
    return np.minimum(n_cases, n - n_cases) < np.fmax(FEW_CASES, 100 * np.square(skewness))


def few_saddlepoint_cases(*, cases: np.ndarray, skewness: np.ndarray) -> np.ndarray:
    """Return where the saddlepoint has too few cases, or about ten or fewer minor alleles among them."""
    return cases < np.fmax(_FEW_SADDLEPOINT_CASES, 10 * np.square(skewness))


def weak_instrument(*, f_stat: np.ndarray, strength: np.ndarray, f_conditional: np.ndarray) -> np.ndarray:
    """Debiased IVW, which alone has a `strength`, is judged by that: many weak variants can suffice."""
    weak = np.where(np.isnan(strength), f_stat < WEAK_F, strength < WEAK_STRENGTH)
    return weak | (f_conditional < WEAK_CONDITIONAL_F)


def oversampled(*, total: np.ndarray, squares: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Return where a disease's residuals, with these sums over a pair's n people, are off centre.

    That must be by a tenth of their root mean square, and beyond chance at the level 0.001.
    """
    return total**2 > squares * np.maximum(0.01 * n, 10.83)


def distorted(*, beta: np.ndarray, se: np.ndarray, distortion: np.ndarray) -> np.ndarray:
    """Return where the expected distortion of a log ratio exceeds a third of its error."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.abs(beta - beta / distortion) > se / 3


def skewed_traits(
    *, skew_product: np.ndarray, cases: np.ndarray, exposure_skewness: np.ndarray
) -> np.ndarray:
    """The linear model has a `skew_product`; the saddlepoint and Cox models, an `exposure_skewness`."""
    return (skew_product > _SKEW_PRODUCT) | (cases < 10 * np.square(exposure_skewness))
