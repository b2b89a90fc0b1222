"""What can be said of each pair before any is selected."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import polars as pl

from screenmr.contracts.fitting import SADDLEPOINT_MODELS
from screenmr.results.fits import RATIO_SCALES, among
from screenmr.stats.diagnostics.heterogeneity import cochran_p, i_squared
from screenmr.stats.diagnostics.limits import ivw_bias, oversampled
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.normal import two_sided_p
from screenmr.stats.pair_arrays import PairArrays


@dataclass(kw_only=True)
class Described(PairArrays):
    """Down to `t`, these are columns of the pairs table."""

    se_xy: np.ndarray
    p_xy: np.ndarray
    se_mr: np.ndarray
    p_naive: np.ndarray
    rho: np.ndarray
    omega11_ratio: np.ndarray
    ivw_bias: np.ndarray
    i2: np.ndarray
    p_heterogeneity: np.ndarray
    beta_others: np.ndarray
    se_others: np.ndarray
    t: np.ndarray
    unit: np.ndarray  # a slope of one SD of the outcome, or one log odds or hazard, per SD of the exposure
    by_saddlepoint: np.ndarray  # the saddlepoint and Cox models
    by_cox: np.ndarray
    oversampled: np.ndarray  # cases and others have the exposure at different rates
    wants_debiased: np.ndarray
    classical_ivw: np.ndarray  # of several variants


def describe(
    fits: pl.DataFrame, pairs: PairEstimates, *, debiased: Collection[str], gamma0: float
) -> Described:
    """`pairs` are the estimates in the frame `fits`, and `debiased` the exposures that ask for that IVW."""
    t, se_mr = pairs.t, pairs.se_mr
    sd_x, sd_y = (fits[name].to_numpy() for name in ("sd_x", "sd_y"))
    classical = among(fits["estimator"], ["ivw"]) & (pairs.n_variants > 1) & np.isnan(pairs.strength)
    bias = ivw_bias(
        beta_xy=pairs.beta_xy,
        beta_mr=pairs.beta_mr,
        se_mr=se_mr,
        f_stat=pairs.f_stat,
        n_variants=pairs.n_variants,
    )
    by_saddlepoint, share = among(fits["model"], SADDLEPOINT_MODELS), fits["case_share"].to_numpy()
    # The saddlepoint's shapes do not leave a cohort, so pooled estimates take the normal law.
    by_saddlepoint = by_saddlepoint & ("pooled_cohorts" not in fits.columns)
    excess, n = pairs.n_cases - share * pairs.n, pairs.n
    uneven = oversampled(total=excess, squares=pairs.n_cases * (1 - 2 * share) + n * share**2, n=n)
    others, variance, alone = *pairs.others(), np.isnan(pairs.beta_all)
    naive = np.where(
        alone, (pairs.beta_mr - gamma0) / pairs.se_package, (pairs.beta_all - gamma0) / pairs.se_all
    )
    return Described(
        se_xy=pairs.se_xy,
        p_xy=two_sided_p(t),
        se_mr=se_mr,
        p_naive=two_sided_p(naive),
        rho=pairs.rho,
        omega11_ratio=pairs.omega11 / pairs.omega11_classical,
        ivw_bias=np.where(classical, bias, np.nan),
        i2=i_squared(pairs.cochran_q, pairs.cochran_df),
        p_heterogeneity=cochran_p(pairs.cochran_q, pairs.cochran_df),
        beta_others=others,
        se_others=np.sqrt(variance + others**2 * pairs.var_first_stage),
        t=t,
        unit=np.where(among(fits["model"], RATIO_SCALES), 1, sd_y) / sd_x,
        by_saddlepoint=by_saddlepoint,
        oversampled=np.where(by_saddlepoint, np.isfinite(pairs.control_weight), uneven),
        by_cox=among(fits["model"], ["cox"]),
        wants_debiased=among(fits["exposure"], debiased),
        classical_ivw=classical,
    )
