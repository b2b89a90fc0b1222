"""An estimate that is jointly normal with the screen. Each test of a pair is the conditional test of one."""

from typing import Any, NamedTuple

import numpy as np

from screenmr.stats.inference.carved import carved_z
from screenmr.stats.inference.conditional import conditional_limits, conditional_log_p
from screenmr.stats.inference.decorrelated import External, decorrelate
from screenmr.stats.normal import two_sided_log_p

# The lower and upper ends of m intervals.
Limits = tuple[np.ndarray, np.ndarray]


class ScreenedEstimate(NamedTuple):
    """(m,) arrays for pairs whose screen has |t| above `threshold`.

    An estimate that is `carved` has a `contrast`: how far the screened people's estimate lies from the
    others', in standard errors. It is independent of `value`, and has the correlation `contrast_rho` with the
    screen.
    """

    value: np.ndarray
    variance: np.ndarray
    covariance: np.ndarray  # with beta_xy
    beta_xy: np.ndarray
    se_xy: np.ndarray
    t: np.ndarray
    threshold: float
    contrast: np.ndarray | None = None
    contrast_rho: np.ndarray | None = None

    @property
    def rho(self) -> np.ndarray:
        return self.covariance / np.sqrt(self.variance) / self.se_xy

    def z(self, gamma0: np.ndarray | float) -> np.ndarray:
        return (self.value - gamma0) / np.sqrt(self.variance)

    def log_p(self, gamma0: float) -> np.ndarray:
        """Return the log p-value of the effect `gamma0`, given selection."""
        if self.contrast is not None:
            return two_sided_log_p(self.score(gamma0))
        return conditional_log_p(z=self.z(gamma0), t=self.t, rho=self.rho, threshold=self.threshold)

    def score(self, gamma0: np.ndarray | float) -> np.ndarray:
        """Return a carved estimate's z, given selection. W is the part of it that moves the screen."""
        assert self.contrast is not None and self.contrast_rho is not None
        z, rho = self.z(gamma0), np.maximum(np.hypot(self.rho, self.contrast_rho), 1e-100)
        w = (self.rho * z + self.contrast_rho * self.contrast) / rho
        return carved_z(z=z, w=w, r=self.rho / rho, t=self.t, rho=rho, threshold=self.threshold)

    def take(self, rows: np.ndarray) -> "ScreenedEstimate":
        some: list[Any] = [one[rows] if isinstance(one, np.ndarray) else one for one in self]
        return ScreenedEstimate(*some)

    def widened(self, excess: np.ndarray, kappa: np.ndarray) -> "ScreenedEstimate":
        """Add the variance of direct effects, which move the screen too, by `kappa` times as much."""
        return self._replace(variance=self.variance + excess, covariance=self.covariance + kappa * excess)

    def carved(self, others: np.ndarray, *, variance: np.ndarray, shared: np.ndarray) -> "ScreenedEstimate":
        """Return the least-squares mean with an estimate that the screen does not move.

        `variance` is that of `others`, and `shared` their covariance with this estimate.
        """
        apart = self.variance + variance - 2 * shared
        weight = (variance - shared) / apart
        return self._replace(
            value=others + weight * (self.value - others),
            variance=(self.variance * variance - shared**2) / apart,
            covariance=weight * self.covariance,
            contrast=(self.value - others) / np.sqrt(apart),
            contrast_rho=self.covariance / np.sqrt(apart) / self.se_xy,
        )

    def accepted(self, alpha: float) -> Limits:
        """Return the lowest and highest z that are not rejected."""
        return conditional_limits(t=self.t, rho=self.rho, threshold=self.threshold, alpha=alpha)

    def decorrelated(self, external: External) -> "ScreenedEstimate":
        """Return U2's estimate, which has no covariance with the screen."""
        beta, se = decorrelate(
            beta_mr=self.value,
            beta_xy=self.beta_xy,
            omega11=self.se_xy**2,
            omega12=self.covariance,
            omega22=self.variance,
            n=1,
            beta_ext=external.beta_ext,
            se_ext=external.se_ext,
            overlap=external.overlap,
        )
        return self._replace(value=beta, variance=se**2, covariance=np.zeros_like(se))


def either(masks: list[np.ndarray], estimates: list[ScreenedEstimate]) -> ScreenedEstimate:
    """Return for each pair the estimate whose mask holds, or NaN. They share one screen."""
    fields = zip(*(one[:3] for one in estimates), strict=True)
    value, variance, covariance = (np.select(masks, choices, np.nan) for choices in fields)
    return estimates[0]._replace(value=value, variance=variance, covariance=covariance)
