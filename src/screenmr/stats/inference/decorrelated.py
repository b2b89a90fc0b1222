"""The decorrelated test, U2, with an allowance for overlapping samples.

The MR estimate is freed of its correlation with the screen by regressing it on the difference between our
observational slope and an external study's. Jia and Chen, "When Screening Misleads: A Robust Mendelian
Randomization Test for Reliable Causal Discovery".
"""

from dataclasses import dataclass

import numpy as np

from screenmr.stats.pair_arrays import ABSENT, PairArrays

Values = np.ndarray | float


@dataclass(kw_only=True)
class External(PairArrays):
    """Each of m pairs' observational slope in other people, in our units. NaN where there is none."""

    beta_ext: np.ndarray
    se_ext: np.ndarray = ABSENT
    overlap: np.ndarray = ABSENT  # the share of those people who are also ours


def difference_variance(*, variance_xy: Values, se_ext: Values, overlap: Values = 0.0) -> np.ndarray:
    """Return the variance of `beta_xy - beta_ext` when a share `overlap` of the external study is ours."""
    return np.asarray(variance_xy * (1 - 2 * overlap) + se_ext**2)


def decorrelate(
    *,
    beta_mr: Values,
    beta_xy: Values,
    omega11: Values,
    omega12: Values,
    omega22: Values,
    n: Values,
    beta_ext: Values,
    se_ext: Values,
    overlap: Values = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the MR estimate freed of its correlation with the screen, and its standard error.

    `overlap` is k/m when k of the m external samples are among our n. U2 is (beta - gamma0)/se. The error
    is NaN where the inputs imply no positive variance.
    """
    independent = 1 - np.asarray(overlap, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        r = omega12 / (independent * omega11)
        beta = beta_mr - r * (beta_xy - beta_ext)
        noise = difference_variance(variance_xy=omega11 / n, se_ext=se_ext, overlap=overlap)
        variance = (omega22 - 2 * r * independent * omega12) / n + r**2 * noise
        return beta, np.sqrt(np.where(variance > 0, variance, np.nan))
