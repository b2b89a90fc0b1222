"""Anderson-Rubin forms of the tests, which keep their size with a weak instrument.

The statistic is the instrument's covariance with Y - gamma0 X. Divided by its covariance with X, a
factor that cancels in every test, that is beta_mr - gamma0, with the influence function
phi2 + (beta_mr - gamma0) phi3. Here phi3 belongs to the covariance with X, and omega13, omega23 and
omega33 are its moments, so no gamma0 needs another pass over the data.
"""

from collections.abc import Mapping

import numpy as np


def null_omega(fit: Mapping[str, np.ndarray], gamma0: float) -> tuple[np.ndarray, np.ndarray]:
    """Return omega12 and omega22 evaluated at `gamma0`, to be used in place of the estimated ones."""
    shift = fit["beta_mr"] - gamma0
    return (
        fit["omega12"] + shift * fit["omega13"],
        fit["omega22"] + 2 * shift * fit["omega23"] + shift**2 * fit["omega33"],
    )
