"""An estimate that is jointly normal with the screen. Each test of a pair is the conditional test of one."""

from typing import NamedTuple

import numpy as np

from screenmr.stats.inference.conditional import conditional_limits, conditional_log_p


class ScreenedEstimate(NamedTuple):
    """(m,) arrays for pairs whose screen has |t| above `threshold`. U2's estimate has no covariance."""

    value: np.ndarray
    variance: np.ndarray
    covariance: np.ndarray  # with beta_xy
    t: np.ndarray
    se_xy: np.ndarray
    threshold: float

    def log_p(self, gamma0: float) -> np.ndarray:
        se = np.sqrt(self.variance)
        rho = self.covariance / se / self.se_xy
        return conditional_log_p(z=(self.value - gamma0) / se, t=self.t, rho=rho, threshold=self.threshold)

    def interval(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        se = np.sqrt(self.variance)
        rho = self.covariance / se / self.se_xy
        low, high = conditional_limits(t=self.t, rho=rho, threshold=self.threshold, alpha=alpha)
        return self.value - high * se, self.value - low * se


def either(masks: list[np.ndarray], estimates: list[ScreenedEstimate]) -> ScreenedEstimate:
    """Return for each pair the estimate whose mask holds, or NaN. They share one screen."""
    fields = zip(*(one[:3] for one in estimates), strict=True)
    value, variance, covariance = (np.select(masks, choices, np.nan) for choices in fields)
    return estimates[0]._replace(value=value, variance=variance, covariance=covariance)
