"""Whether independent estimates of one pair, such as those of strata or of cohorts, differ beyond chance.

Cochran's Q is the squared length of their standardised contrasts. Only one direction among those is
correlated with the screen. That one takes the conditional test, and the rest are left as they are.
"""

import numpy as np
from scipy.special import chdtrc, ndtri_exp

from screenmr.stats.estimates import PairEstimates
from screenmr.stats.inference.conditional import conditional_log_p
from screenmr.stats.linalg import inverse_variance_mean


def gwas_mismatch_p(pairs: PairEstimates, threshold: float) -> np.ndarray:
    """Return the p-values, given selection, for a GWAS and the whole cohort estimating one effect."""
    own = np.maximum(pairs.se_mr, pairs.se_package) ** 2
    value, variance = inverse_variance_mean(
        np.array([pairs.beta_mr, pairs.beta_rest]), np.array([own, pairs.var_rest])
    )
    return difference_p(
        values=np.array([value, pairs.beta_gwas]),
        variances=np.array([variance, pairs.var_gwas]),
        with_screen=np.array([variance / own * pairs.rho * pairs.se_mr, np.zeros(len(pairs))]),
        t=pairs.t,
        threshold=threshold,
    )


def difference_p(
    *, values: np.ndarray, variances: np.ndarray, with_screen: np.ndarray, t: np.ndarray, threshold: float
) -> np.ndarray:
    """Return the p-values of m pairs, given selection; NaN with fewer than two estimates.

    The first three are (S, m), NaN where there is no estimate. `with_screen` holds the covariances with t.
    """
    known = np.isfinite(values + variances + with_screen)
    values = np.where(known, values, np.nan)
    z, rho = (
        np.nan_to_num(
            (one - inverse_variance_mean(np.where(known, one, np.nan), variances)[0])
            / np.sqrt(variances + 0 * values)
        )
        for one in (values, with_screen)
    )
    q, length = (z * z).sum(axis=0), np.linalg.norm(rho, axis=0)
    along = (z * rho).sum(axis=0) / np.maximum(length, 1e-100)
    log_p = conditional_log_p(z=along, t=t, rho=length, threshold=threshold)
    q = np.maximum(q - along**2, 0) + ndtri_exp(log_p - np.log(2)) ** 2
    df = known.sum(axis=0) - 1.0
    return chdtrc(np.where(df > 0, df, np.nan), q)
