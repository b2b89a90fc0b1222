"""Closed forms of Jia and Chen, "When Screening Misleads". Nothing here reads data.

In the Gaussian limit the screen's statistic t and the MR statistic z have unit variances, correlation
`rho` and means (`mu`, 0) under the null. A pair is selected when |t| > `threshold`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from screenmr.stats.normal import critical_value

# The allele frequency at which a genotype has no excess kurtosis, so that classical omega11 is right.
NEUTRAL_FREQUENCY = (3 - 3**0.5) / 6


@dataclass(frozen=True)
class Limit:
    """The observational slope, and n times the covariance of (beta_xy, beta_mr), in the population."""

    beta_xy: float
    omega11: float
    omega12: float
    omega22: float
    omega11_classical: float
    omega22_package: float

    @property
    def rho(self) -> float:
        return self.omega12 / (self.omega11 * self.omega22) ** 0.5

    def mu(self, n: float) -> float:
        """The mean of the screen's statistic in n samples."""
        return self.beta_xy * (n / self.omega11) ** 0.5


def structural_limit(
    *,
    alpha: ArrayLike,
    var_g: ArrayLike,
    gamma: float,
    confounding: float,
    var_u: float,
    var_e1: float,
    var_e2: float,
    kurtosis_g: ArrayLike = 0.0,
    kurtosis_u: float = 0.0,
    kurtosis_e1: float = 0.0,
    weights: ArrayLike | None = None,
) -> Limit:
    """Theorems 1 and 2, for X = sum(alpha G) + U + e1 and Y = gamma X + confounding U + e2.

    `alpha`, `var_g`, `kurtosis_g` and the IVW `weights` are (K,), for independent variants. Kurtoses are
    excess ones. The default weights are the inverse variances of the variant-outcome slopes.
    """
    alpha, var_g = np.broadcast_arrays(np.atleast_1d(alpha), var_g)
    explained = alpha**2 * var_g
    var_x = explained.sum() + var_u + var_e1
    tau2 = confounding**2 * var_u + var_e2
    kappa = confounding * var_u / var_x
    # Var(Y - gamma alpha_j G_j): the residual variance of each variant-outcome regression
    residual = gamma**2 * (var_x - explained) + 2 * gamma * confounding * var_u + tau2
    pi = var_g / residual if weights is None else np.asarray(weights)
    classical = tau2 / var_x - kappa**2
    # Cov(X^2, e^2) with e = Y - beta_xy X. The paper leaves out e1's term, as it takes e1 to be normal.
    covariance = kappa**2 * (np.sum(explained**2 * np.asarray(kurtosis_g)) + var_e1**2 * kurtosis_e1)
    covariance += (confounding - kappa) ** 2 * var_u**2 * kurtosis_u
    return Limit(
        beta_xy=float(gamma + kappa),
        omega11=float(classical + covariance / var_x**2),
        omega12=float(tau2 / var_x - 2 * kappa**2),
        omega22=float(tau2 * np.sum(pi**2 * alpha**2 / var_g) / np.sum(pi * alpha**2) ** 2),
        omega11_classical=float(classical),
        omega22_package=float(1 / np.sum(explained / residual)),
    )


def omega11_discrepancy(
    *, frequency: ArrayLike, alpha: float, confounding: float, var_u: float, var_e1: float, var_e2: float
) -> np.ndarray:
    """(robust - classical) / classical omega11, for one Bin(2, frequency) variant and normal errors."""
    q = np.asarray(frequency) * (1 - np.asarray(frequency))
    var_x = 2 * alpha**2 * q + var_u + var_e1
    tau2, shared = confounding**2 * var_u + var_e2, (confounding * var_u) ** 2
    return 2 * alpha**4 * shared * q * (1 - 6 * q) / (var_x**2 * (tau2 * var_x - shared))


def relative_efficiency(*, rho: ArrayLike, n: float, m: float) -> np.ndarray:
    """omega22 / V1: the variance of beta_mr over that of the decorrelated estimate. U0's is at m = inf."""
    return 1 / (1 + (n / m - 1) * np.asarray(rho) ** 2)


def u0(*, beta_mr: np.ndarray, beta_xy: np.ndarray, limit: Limit, n: int, gamma0: float = 0.0) -> np.ndarray:
    """The oracle statistic, which knows Omega and the population slope."""
    known = np.asarray(limit.beta_xy)
    return u1(beta_mr=beta_mr, beta_xy=beta_xy, beta_ext=known, limit=limit, n=n, m=np.inf, gamma0=gamma0)


def u1(
    *,
    beta_mr: np.ndarray,
    beta_xy: np.ndarray,
    beta_ext: np.ndarray,
    limit: Limit,
    n: int,
    m: float,
    gamma0: float = 0.0,
) -> np.ndarray:
    """The benchmark that knows Omega and takes the slope from m external samples.

    U2, which estimates Omega, is `screenmr.stats.inference.decorrelated.decorrelate`.
    """
    r = limit.omega12 / limit.omega11
    v1 = limit.omega22 + (n / m - 1) * r * limit.omega12
    return (beta_mr - gamma0 - r * (beta_xy - beta_ext)) / np.sqrt(v1 / n)


def selection_probability(*, mu: ArrayLike, threshold: ArrayLike) -> np.ndarray:
    """P(|t| > threshold). It is also the power of a two-sided z test with noncentrality `mu`."""
    mu, threshold = np.asarray(mu), np.asarray(threshold)
    return ndtr(-threshold - mu) + ndtr(mu - threshold)


def selection_weight(z: ArrayLike, *, mu: float, rho: float, threshold: float) -> np.ndarray:
    """P(selected | z)."""
    spread = _spread(rho)
    return selection_probability(mu=(mu + rho * np.asarray(z)) / spread, threshold=threshold / spread)


def selected_density(z: ArrayLike, *, mu: float, rho: float, threshold: float) -> np.ndarray:
    """The null density of z among selected pairs."""
    weight = selection_weight(z, mu=mu, rho=rho, threshold=threshold)
    normal = np.exp(-np.square(z) / 2) / np.sqrt(2 * np.pi)
    return normal * weight / selection_probability(mu=mu, threshold=threshold)


def selected_size(*, mu: float, rho: float, threshold: float, alpha: float = 0.05) -> float:
    """How often the uncorrected level-`alpha` test rejects a true null, among selected pairs."""
    return selected_rejection(mu=mu, rho=rho, threshold=threshold, critical=critical_value(alpha))


def selected_rejection(
    *, mu: float, rho: float, threshold: float, critical: float, shift: float = 0.0
) -> float:
    """P(|z| > critical | selected) when z has mean `shift`.

    The integral runs over t, in logs, so that it stays accurate however rare selection is.
    """
    from scipy.integrate import quad

    spread = _spread(rho)
    log_scale = np.logaddexp(log_ndtr(-threshold - mu), log_ndtr(mu - threshold)) + np.log(2 * np.pi) / 2

    def integrand(noise: float, sign: int) -> float:
        mean = shift + sign * rho * noise
        rejection = selection_probability(mu=mean / spread, threshold=critical / spread)
        return float(np.exp(-(noise**2) / 2 - log_scale) * rejection)

    total = 0.0
    for sign in (1, -1):
        # noise = sign (t - mu); beyond 10 SDs from its mode no mass is left
        edge = threshold - sign * mu
        total += quad(integrand, max(edge, -10), max(edge, 0) + 10, args=(sign,), epsabs=1e-12, limit=200)[0]
    return total


def _spread(rho: float) -> float:
    if not abs(rho) < 1:
        raise ValueError(f"rho must lie strictly between -1 and 1, not {rho}")
    return (1 - rho**2) ** 0.5
