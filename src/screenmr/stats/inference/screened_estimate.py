"""An estimate that is jointly normal with the screen. Each test of a pair is the conditional test of one."""

from typing import NamedTuple

import numpy as np

from screenmr.stats.inference.conditional import conditional_limits, conditional_log_p
from screenmr.stats.inference.decorrelated import External, decorrelate

# The lower and upper ends of m intervals.
Limits = tuple[np.ndarray, np.ndarray]


class ScreenedEstimate(NamedTuple):
    """(m,) arrays for pairs whose screen has |t| above `threshold`."""

    value: np.ndarray
    variance: np.ndarray
    covariance: np.ndarray  # with beta_xy
    beta_xy: np.ndarray
    se_xy: np.ndarray
    t: np.ndarray
    threshold: float

    @property
    def rho(self) -> np.ndarray:
        return self.covariance / np.sqrt(self.variance) / self.se_xy

    def z(self, gamma0: float) -> np.ndarray:
        return (self.value - gamma0) / np.sqrt(self.variance)

    def log_p(self, gamma0: float) -> np.ndarray:
        """Return the log p-value of the effect `gamma0`, given selection."""
        return conditional_log_p(z=self.z(gamma0), t=self.t, rho=self.rho, threshold=self.threshold)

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
