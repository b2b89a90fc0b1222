"""The sensitivity analyses of saddlepoint and Cox pairs, from per-variant statistics alone.

The errors of the variants' effects on one trait correlate as their genotypes do, and those of a variant's two
effects as the exposure does with the null fit's residuals. So no pair needs a pass over the people.
"""

import numpy as np

from screenmr.stats.sensitivity.leave_one_out import Spread, leave_one_out
from screenmr.stats.sensitivity.linkage import Linkage, find_linkage
from screenmr.stats.sensitivity.pair_findings import Direction, Heterogeneity, Sensitivity
from screenmr.stats.sensitivity.pair_sample import inverse_root
from screenmr.stats.sensitivity.summary_mr import Effects


class ScoreAnalysis:
    """One exposure: the (K, K) `gram` of its residual genotypes and its own sum of squares `xx`, over `rows`.

    With `weights` (K,) the pair's estimator is the score, else IVW.
    """

    def __init__(
        self,
        *,
        gram: np.ndarray,
        xx: float,
        rows: int,
        weights: np.ndarray | None = None,
        debiased: bool = False,
    ) -> None:
        self.gram, self.xx, self.rows, self.weights = gram, xx, rows, weights
        self.debiased = debiased and weights is None
        self._last: tuple[bytes, Linkage, np.ndarray] | None = None

    def analyse(
        self, effects: Effects, used: np.ndarray, *, n: int, n_units: int, screen: float
    ) -> Sensitivity:
        """Analyse a pair of n people from its (K,) effects and mask, and its screen's statistic."""
        used = np.flatnonzero(used & np.isfinite(effects).all(axis=0) & (np.diag(self.gram) > 0))
        effects = effects.take(used)
        beta_x, se_x, beta_y, se_y = effects
        rho = _traits_correlation(screen, n)
        with np.errstate(divide="ignore", invalid="ignore"):
            linkage, root = self._variants(used)
            linkage = linkage.for_effects(beta_x / se_x, n=self.rows)
            r, d = linkage.correlation, np.diag(self.gram)[used]
            q = beta_x / se_y**2 if self.weights is None else self.weights[used] * d
            xq, yq = r @ (se_x * q), r @ (se_y * q)
            spread = Spread(
                0,
                np.stack([se_y**2, rho * se_x * se_y, se_x**2]),
                np.stack([se_y * yq, rho * (se_y * xq + se_x * yq) / 2, se_x * xq]),
            )
            left_out = leave_one_out(
                "score" if self.weights is not None else "debiased IVW" if self.debiased else "IVW",
                q=q,
                num=beta_y,
                den=beta_x,
                spread=spread,
                noise=spread.diagonal[1:] / se_y**2 if self.debiased else None,
            )

            beta = (beta_x / se_y**2) @ beta_y / ((beta_x / se_y**2) @ beta_x)
            sd = np.sqrt(se_y**2 - 2 * beta * rho * se_x * se_y + (beta * se_x) ** 2)
            heterogeneity = Heterogeneity(*linkage.scatter(beta_x / sd, beta_y / sd))

            # Correlations of each trait with each variant, and then with independent combinations of them.
            each = np.stack([beta_x * np.sqrt(d / self.xx), beta_y / se_y / np.sqrt(n)])
            each = each @ root
            direction = _steiger(each[0], each[1], rho=rho, n=n)
        return Sensitivity(
            n=n,
            n_units=n_units,
            used=used,
            effects=effects,
            linkage=linkage,
            left_out=left_out,
            heterogeneity=heterogeneity,
            direction=direction,
            correlation=rho,
        )

    def _variants(self, used: np.ndarray) -> tuple[Linkage, np.ndarray]:
        """Return their linkage, and the (K, m) weights of uncorrelated instruments. Most pairs share both."""
        if self._last is None or self._last[0] != used.tobytes():
            linkage = find_linkage(self.gram[np.ix_(used, used)], n=self.rows)
            if self.weights is None:
                root = inverse_root(linkage.correlation)
            else:
                scaled = (self.weights * np.sqrt(np.diag(self.gram)))[used]
                root = scaled[:, None] / np.sqrt(scaled @ linkage.correlation @ scaled)
            self._last = used.tobytes(), linkage, root
        return self._last[1:]


def score_direction(*, f_stat: float, z: float, screen: float, n: int) -> Direction:
    """Return the direction check of a score from its F, and the z of its estimate, which has its sign."""
    on_x, on_y = np.sqrt([[f_stat / (f_stat + n)], [1 / n]]) * [[1], [z]]
    return _steiger(on_x, on_y, rho=_traits_correlation(screen, n), n=n)


def _traits_correlation(screen: float, n: int) -> float:
    """Return the correlation of the exposure with the null residuals, from the score test of the screen."""
    return float(np.clip(screen / np.sqrt(n), -0.99, 0.99))


def _steiger(on_x: np.ndarray, on_y: np.ndarray, *, rho: float, n: int) -> Direction:
    """Compare two traits' correlations (m,) with m uncorrelated instruments, by normal theory.

    `rho` is the traits' own correlation.
    """
    x2, y2 = min(float(on_x @ on_x), 1), min(float(on_y @ on_y), 1)
    x, y = np.sqrt(x2), np.sqrt(y2)
    # Pearson and Filon's covariance of two correlations. `cosine` is that between the two fitted values.
    cosine, rest = float(on_x @ on_y) / (x * y) if x * y > 0 else 0, 1 - x2 - y2
    shared = cosine * rho * rest + x * y * (rho**2 - cosine**2 * rest) / 2
    variance = (1 - x2) ** 2 + (1 - y2) ** 2 - 2 * shared
    return Direction(x2, y2, float((x - y) * np.sqrt(n / variance)) if variance > 0 and len(on_x) else np.nan)
