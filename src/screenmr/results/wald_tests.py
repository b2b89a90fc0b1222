"""Every form of both tests, for selected pairs under the linear and logistic models."""

import numpy as np

from screenmr.results.pair_arrays import PairArrays
from screenmr.stats.inference.anderson_rubin import conditional_interval, decorrelated_interval, null_omega
from screenmr.stats.inference.decorrelated import decorrelate
from screenmr.stats.inference.random_effects import Spread, random_log_p, widened_at_level
from screenmr.stats.inference.screened_estimate import ScreenedEstimate, either
from screenmr.stats.normal import two_sided_log_p

_SCREEN_AND_STUDY = ("beta_xy", "omega11", "n", "beta_ext", "se_ext", "overlap")


def wald_tests(
    d: PairArrays,
    *,
    threshold: float,
    gamma0: float,
    alpha: float,
    by_u2: np.ndarray,
    by_conditional: np.ndarray,
    random: np.ndarray,
    anderson_rubin: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return both fixed-effect tests, and the other forms of the one that the two `by_` masks choose.

    `random` and `anderson_rubin` are the pairs that need those forms' intervals.
    """

    def estimates(beta_mr: np.ndarray, omega12: np.ndarray, omega22: np.ndarray) -> list[ScreenedEstimate]:
        """Return the estimate as it is, and decorrelated."""
        plain = ScreenedEstimate(beta_mr, omega22 / d["n"], omega12 / d["n"], d["t"], d["se_xy"], threshold)
        beta, se = decorrelate(
            beta_mr=beta_mr, omega12=omega12, omega22=omega22, **{key: d[key] for key in _SCREEN_AND_STUDY}
        )
        return [plain, plain._replace(value=beta, variance=se**2, covariance=np.zeros_like(se))]

    def u2(estimate: ScreenedEstimate) -> np.ndarray:
        return (estimate.value - gamma0) / np.sqrt(estimate.variance)

    plain, decorrelated = estimates(d["beta_mr"], d["omega12"], d["omega22"])
    own = either([by_conditional, by_u2], [plain, decorrelated])
    null_plain, null_decorrelated = estimates(d["beta_mr"], *null_omega(d, gamma0))
    found = PairArrays(
        n=d["n"],
        u2=u2(decorrelated),
        log_p_conditional=plain.log_p(gamma0),
        relative_efficiency=plain.variance / decorrelated.variance,
        u2_package=u2(estimates(d["beta_mr"], d["omega12"], d["n"] * d["se_package"] ** 2)[1]),
        log_p_ar_u2=two_sided_log_p(u2(null_decorrelated)),
        log_p_ar_conditional=null_plain.log_p(gamma0),
        beta=own.value,
    )
    found["ci_low"], found["ci_high"] = own.interval(alpha)

    if np.isfinite(d["df_random"]).any():
        spread = Spread(d["v_var"], d["df_random"], d["kappa"], plain.variance)
        found["log_p_random"] = random_log_p(own, spread, gamma0)
        if random.any():
            wanted = spread._replace(df=np.where(random, spread.df, np.nan))
            found["random_low"], found["random_high"] = widened_at_level(own, wanted, alpha).interval(alpha)
    if np.isfinite(d["beta_tukey"]).any():
        robust = either(
            [by_conditional, by_u2], estimates(d["beta_tukey"], d["tukey_omega12"], d["tukey_omega22"])
        )
        spread = Spread(d["tukey_v_var"], d["tukey_df"], d["tukey_kappa"], d["tukey_omega22"] / d["n"])
        found["log_p_tukey"] = random_log_p(robust, spread, gamma0)

    if (rows := anderson_rubin & by_u2).any():
        low, high = decorrelated_interval(d.take(rows), alpha)
        found.put(rows, {"ar_low": low, "ar_high": high})
    if (rows := anderson_rubin & by_conditional).any():
        low, high = conditional_interval(d.take(rows), threshold, alpha)
        found.put(rows, {"ar_low": low, "ar_high": high})
    return found
