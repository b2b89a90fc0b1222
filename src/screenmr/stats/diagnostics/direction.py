"""Whether an instrument is closer to the exposure than to the outcome, as it is if the exposure comes first.

Hemani, Tilling and Davey Smith (2017), PLoS Genetics 13:e1007081. Both correlations come from the same people
here, so they are compared with the covariance of Pearson and Filon (Steiger 1980, Psych. Bull. 87:245). A
binary trait is taken to the scale of its liability (Lee et al. 2011, Am. J. Human Genetics 88:294).
"""

import numpy as np
from scipy.special import ndtri

from screenmr.stats.estimates import Fitted, VariantSums
from screenmr.stats.linalg import whitener
from screenmr.stats.residuals import ResidualExposure


def record_direction(fit: Fitted, trait: ResidualExposure, weights: np.ndarray | None) -> None:
    """Record the shares of each trait's variance that the instrument explains, and their difference's z.

    The instrument is the allele score of `weights`, or else the exposure's regression on all the variants.
    """
    pairs, sums = fit.pairs, fit.variants
    if sums is None:
        return
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = np.where(sums.gg > 0, _joint_slopes(sums) if weights is None else weights, 0)
        scaled = weights * np.sqrt(sums.gg)
        tt = np.einsum("bk,bk->b", scaled @ sums.linkage.correlations(), scaled)
        x, y = (
            np.clip((weights * products).sum(axis=1) / np.sqrt(tt * squares), -1, 1)
            for products, squares in ((sums.gx, sums.xx), (sums.gy, sums.yy))
        )
        rho, rest = sums.correlation, 1 - x**2 - y**2
        shared = np.sign(x * y) * (rho * rest + x * y * (rho**2 - rest) / 2)

        controls = (pairs.n - pairs.n_cases) * np.nan_to_num(pairs.control_weight, nan=1)
        ill, prevalence = pairs.n_cases / pairs.n, pairs.n_cases / (pairs.n_cases + controls)
        # Where most people have the event, its time is what tells them apart.
        common = np.isfinite(pairs.person_years) & (ill > 0.5) & (prevalence > 0.5)
        to_y = _to_liability(*(np.where(common, 0.5, one) for one in (prevalence, ill)))
        exposed = np.nan if trait.exposed is None else np.count_nonzero(trait.exposed) / max(trait.count, 1)
        to_x = _to_liability(np.array(exposed), np.array(exposed))

        variance = (to_x * (1 - x**2)) ** 2 + (to_y * (1 - y**2)) ** 2 - 2 * to_x * to_y * shared
        x, y = np.abs(x) * to_x, np.abs(y) * to_y
        pairs.r2_exposure, pairs.r2_outcome = np.minimum(x**2, 1), np.minimum(y**2, 1)
        pairs.z_direction = (x - y) * np.sqrt(2 * pairs.n / variance / (sums.inflation_x + sums.inflation_y))


def _joint_slopes(sums: VariantSums) -> np.ndarray:
    """Return (B, K) the exposure's coefficients on all the variants that each pair uses."""
    slopes, lengths, correlations = np.zeros(sums.gg.shape), np.sqrt(sums.gg), sums.linkage.correlations()
    for rows, used in sums.by_variants_used():
        root, own = whitener(correlations[np.ix_(used, used)], smallest=1e-8), np.ix_(rows, used)
        slopes[own] = (sums.gx[own] / lengths[own]) @ root.T @ root / lengths[own]
    return slopes


def _to_liability(prevalence: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Return the factor on a correlation with a trait that this `share` of the sample has; 1 for NaN."""
    density = np.exp(-(ndtri(prevalence) ** 2) / 2) / np.sqrt(2 * np.pi)
    return np.where(
        np.isnan(share), 1, prevalence * (1 - prevalence) / density / np.sqrt(share * (1 - share))
    )
