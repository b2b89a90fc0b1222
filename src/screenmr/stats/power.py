"""Size and power given selection, in the Gaussian limit, for planning a study."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_ndtr, ndtri, ndtri_exp

from screenmr.stats.inference.conditional import conditional_log_p
from screenmr.stats.normal import critical_value
from screenmr.stats.theory import (
    Limit,
    relative_efficiency,
    selected_rejection,
    selected_size,
    selection_probability,
)

# Consecutive Fibonacci numbers give the most even lattice on the unit square.
LATTICE_POINTS, LATTICE_STEP = 121_393, 75_025


@dataclass(frozen=True)
class Plan:
    """Sizes and powers are given selection: multiply by `selection` for the chance of passing both stages."""

    f_stat: float
    rho: float
    selection_null: float
    size_uncorrected: float
    selection: float
    rejection_uncorrected: float
    power_conditional: float
    power_decorrelated: float | None
    relative_efficiency: float | None
    power_oracle: float


def standardised_limit(*, variance_explained: float, confounding: float, effect: float) -> Limit:
    """The limit for normal traits of unit variance whose correlation is `effect + confounding`."""
    tau2 = 1 - effect**2 - 2 * effect * confounding  # Var(Y - effect X)
    # The confounder acts through the part of X that the instrument leaves.
    if not confounding**2 < tau2 * (1 - variance_explained):
        raise ValueError(
            f"no two standardised traits have effect {effect:g} and confounding {confounding:g} when the "
            f"instrument explains {variance_explained:g} of the exposure: make one of them smaller"
        )
    return Limit(
        beta_xy=effect + confounding,
        omega11=tau2 - confounding**2,
        omega12=tau2 - 2 * confounding**2,
        omega22=tau2 / variance_explained,
        omega11_classical=tau2 - confounding**2,
        omega22_package=1 / variance_explained - effect**2,
    )


def conditional_power(*, mu: float, rho: float, threshold: float, shift: float, alpha: float = 0.05) -> float:
    """P(the conditional test rejects | selected) when t has mean `mu` and z mean `shift`; good to 0.001."""
    index = np.arange(LATTICE_POINTS)
    first = (index + 0.5) / LATTICE_POINTS
    second = (index * LATTICE_STEP % LATTICE_POINTS + 0.5) / LATTICE_POINTS
    log_lower, log_upper = log_ndtr(-threshold - mu), log_ndtr(mu - threshold)
    log_selected = np.logaddexp(log_lower, log_upper)
    # t - mu, by inverting its distribution given selection
    noise = np.where(
        first < expit(log_lower - log_upper),
        ndtri_exp(np.log(first) + log_selected),
        -ndtri_exp(np.log1p(-first) + log_selected),
    )
    z = shift + rho * noise + np.sqrt(1 - rho**2) * ndtri(second)
    log_p = conditional_log_p(z=z, t=mu + noise, rho=np.full_like(z, rho), threshold=threshold)
    return float(np.mean(log_p < np.log(alpha)))


def plan_study(
    *,
    n: float,
    variance_explained: float,
    effect: float,
    confounding: float = 0.0,
    m: float | None = None,
    screen_alpha: float = 0.05,
    alpha: float = 0.05,
) -> Plan:
    """Size and power for standardised traits, n samples and an external study of m (None: no such study).

    `effect` is in SDs of the outcome per SD of the exposure; `confounding` is the rest of their
    correlation. The size is that of a pair with the same confounding and no effect.
    """
    for name, value in {"n": n, "m": m}.items():
        if value is not None and not 2 < value < np.inf:
            raise ValueError(f"{name} must be a sample size above 2, not {value:g}")
    for name, value in {"variance explained": variance_explained, "the test's level": alpha}.items():
        if not 0 < value < 1:
            raise ValueError(f"{name} must be a share between 0 and 1, such as 0.05, not {value:g}")
    if not 0 < screen_alpha <= 1:
        raise ValueError(f"the screening level must be above 0 and at most 1, not {screen_alpha:g}")
    limit = standardised_limit(variance_explained=variance_explained, confounding=confounding, effect=effect)
    null = standardised_limit(variance_explained=variance_explained, confounding=confounding, effect=0.0)
    threshold, critical = critical_value(screen_alpha), critical_value(alpha)
    mu, rho, shift = limit.mu(n), limit.rho, effect * (n / limit.omega22) ** 0.5

    def decorrelated_power(size: float) -> float:
        gain = np.sqrt(relative_efficiency(rho=rho, n=n, m=size))
        return float(selection_probability(mu=shift * gain, threshold=critical))

    package_critical = critical * (limit.omega22_package / limit.omega22) ** 0.5
    return Plan(
        f_stat=1 + n * variance_explained / (1 - variance_explained),
        rho=rho,
        selection_null=float(selection_probability(mu=null.mu(n), threshold=threshold)),
        size_uncorrected=selected_size(mu=null.mu(n), rho=null.rho, threshold=threshold, alpha=alpha),
        selection=float(selection_probability(mu=mu, threshold=threshold)),
        rejection_uncorrected=selected_rejection(
            mu=mu, rho=rho, threshold=threshold, critical=package_critical, shift=shift
        ),
        power_conditional=conditional_power(mu=mu, rho=rho, threshold=threshold, shift=shift, alpha=alpha),
        power_decorrelated=None if m is None else decorrelated_power(m),
        relative_efficiency=None if m is None else float(relative_efficiency(rho=rho, n=n, m=m)),
        power_oracle=decorrelated_power(np.inf),
    )
