"""Pool independent cohorts' screens and MR estimates, before any pair is selected.

With inverse-variance weights u for the screens and v for the estimates, the pooled two have the covariance
sum u v cov. They are then one more pair, which is screened and tested like any other. Only what an export
holds is used, so the first stage's moments are those that normal traits with the cohort's F would have.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from screenmr.stats.estimates import PairEstimates, Status
from screenmr.stats.inference.random_effects import ENOUGH_DF
from screenmr.stats.linalg import inverse_variance_mean

# An export may round I^2 to 1. The direct effects are then taken to swamp the estimate.
_MOST_I2 = 1 - 1e-6


@dataclass(kw_only=True)
class CohortRows:
    """(K, m) columns of K cohorts' pairs tables, NaN where a cohort lacks the pair or the number."""

    n: np.ndarray
    n_screen: np.ndarray
    n_cases: np.ndarray
    n_clusters: np.ndarray
    person_years: np.ndarray
    n_variants: np.ndarray
    beta_xy: np.ndarray
    se_xy: np.ndarray
    beta_mr: np.ndarray
    se_mr: np.ndarray
    se_package: np.ndarray
    rho: np.ndarray
    f_stat: np.ndarray
    f_conditional: np.ndarray
    strength: np.ndarray
    ivw_bias: np.ndarray
    i2: np.ndarray
    df_random: np.ndarray
    p_heterogeneity: np.ndarray
    n_others: np.ndarray
    n_cases_others: np.ndarray
    beta_others: np.ndarray
    se_others: np.ndarray
    se_all: np.ndarray
    # Masks.
    by_ivw: np.ndarray
    by_saddlepoint: np.ndarray  # the saddlepoint and Cox models
    others_count: np.ndarray  # False where a cohort's other people may be counted in another's row

    @cached_property
    def estimated(self) -> np.ndarray:
        total = self.n + self.beta_xy + self.beta_mr + self.rho + self.f_stat
        return np.isfinite(total) & (self.se_xy > 0) & (self.se_mr > 0) & (self.se_package > 0)

    @cached_property
    def screened(self) -> np.ndarray:
        """The cohorts that have an estimate or, if none has, a screen."""
        has_screen = np.isfinite(self.n + self.beta_xy) & (self.se_xy > 0)
        return np.where(self.estimated.any(axis=0), self.estimated, has_screen)

    @cached_property
    def has_others(self) -> np.ndarray:
        return self.estimated & self.others_count & np.isfinite(self.beta_others + self.var_others)

    @cached_property
    def classical_ivw(self) -> np.ndarray:
        return self.estimated & self.by_ivw & (self.n_variants > 1) & np.isnan(self.strength)

    @cached_property
    def _whole_f(self) -> np.ndarray:
        """The F statistic of the whole instrument. IVW's `f_stat` is the mean of its variants'."""
        of_ivw = np.where(
            np.isnan(self.strength), self.f_stat * self.n_variants, self.strength * np.sqrt(self.n_variants)
        )
        return np.where(
            self.by_ivw, of_ivw, np.where(self.f_conditional > 0, self.f_conditional, self.f_stat)
        )

    @cached_property
    def var_first_stage(self) -> np.ndarray:
        """Over its square. Debiased IVW's has the noise of its own weights too."""
        noise = np.where(np.isnan(self.strength), 0, 2 * self.n_variants)
        return (self._whole_f + noise) / self._whole_f**2

    @cached_property
    def kappa(self) -> np.ndarray:
        return self._whole_f / (self._whole_f + self.n)

    @cached_property
    def with_first_stage(self) -> np.ndarray:
        """The estimate's covariance with the first stage's relative error. A score test's sum has none."""
        slope = np.where(self.by_saddlepoint, -self.beta_mr, (self.beta_xy - self.beta_mr) / (1 - self.kappa))
        most = 0.999 * self.se_mr * np.sqrt(self.var_first_stage)
        return np.clip(slope * self.var_first_stage, -most, most)

    @cached_property
    def var_others(self) -> np.ndarray:
        """With the first stage known. Of two ways to it, each pair takes the one that rounding harms less."""
        own, everyone = self.se_package**2, self.se_all**2
        many = everyone < own / 2
        few = np.maximum(self.se_others**2 - self.beta_others**2 * self.var_first_stage, own)
        return np.where(many, own * everyone / np.where(many, own - everyone, 1), few)

    @cached_property
    def excess_sd(self) -> np.ndarray:
        """The SD that direct effects add to the estimate. With others, I^2 is that of everyone's slopes."""
        own = np.array([self.beta_mr, self.se_package**2, self.se_mr**2])
        others = np.array([self.beta_others, self.var_others])
        everyone = _everyone(own, others, self.var_first_stage, self.with_first_stage)[2]
        i2 = np.minimum(self.i2, _MOST_I2)
        return np.sqrt(np.where(np.isnan(everyone), self.se_mr**2, everyone) * i2 / (1 - i2))


class PooledCohorts:
    """The screen is that of all the cohorts. The estimate is too, or else that of the cohort `only`."""

    def __init__(self, rows: CohortRows, only: int | None = None) -> None:
        chosen = np.full((len(rows.n), 1), only is None)
        chosen[only or 0] = True
        self.rows, self.used, self.with_others = rows, rows.estimated & chosen, rows.has_others & chosen
        self.counted = rows.screened & chosen
        self.u = _weights(rows.se_xy**2, rows.screened)
        self.v = _weights(rows.se_mr**2, self.used)
        self.w = _weights(rows.var_others, self.with_others)

    def estimates(self) -> PairEstimates:
        """Return the pooled pairs. One that no cohort estimated is a degenerate estimate."""
        rows, u, v = self.rows, self.u, self.v
        # A pair with no screen has the people of every cohort that tried it.
        counted = np.where(rows.screened.any(axis=0), self.counted, np.isfinite(rows.n))
        n, beta, f = _count(rows.n, counted), _sum(v, rows.beta_mr), rows.var_first_stage
        with_screen = np.where(rows.by_saddlepoint, 0, (rows.beta_mr - rows.beta_xy) * (1 - 2 * rows.kappa))
        pairs = PairEstimates(
            n=n,
            status=np.where(self.used.any(axis=0), Status.OK, Status.DEGENERATE_ESTIMATE).astype(np.int8),
            n_screen=_count(np.where(np.isnan(rows.n_screen), rows.n, rows.n_screen), counted),
            n_cases=_count(rows.n_cases, counted),
            n_clusters=_count(rows.n_clusters, counted),
            person_years=_count(rows.person_years, counted),
            n_variants=np.fmax.reduce(np.where(counted, rows.n_variants, np.nan)),
            beta_xy=_sum(u, rows.beta_xy),
            beta_mr=beta,
            se_package=np.sqrt(_sum(v * v, rows.se_package**2)),
            omega11=n * _sum(u * u, rows.se_xy**2),
            omega12=n * _sum(u * v, rows.rho * rows.se_xy * rows.se_mr),
            omega22=n * _sum(v * v, rows.se_mr**2),
            omega13=n * _sum(u * v, with_screen / rows.n),
            # Each cohort's is moved from its own estimate to the pooled one.
            omega23=n * _sum(v * v, rows.with_first_stage + (rows.beta_mr - beta) * f),
            omega33=n * _sum(v * v, f),
            f_stat=1 / _sum(v * v, 1 / rows.f_stat),
            f_conditional=1 / _sum(v * v, 1 / rows.f_conditional),
            strength=np.where(
                (rows.classical_ivw & self.used).any(axis=0),
                np.nan,
                1 / _sum(v * v * np.isfinite(rows.strength), 1 / rows.strength),
            ),
        )
        most = 0.999 * np.sqrt(pairs.omega22 * pairs.omega33)
        pairs.omega23 = np.clip(pairs.omega23, -most, most)
        self._add_spread(pairs, self._add_others(pairs))
        return pairs

    def ivw_bias(self) -> np.ndarray:
        """Return classical IVW's, in pooled standard errors. Pooling shrinks the error, and not the bias."""
        rows = self.rows
        bias = _sum(self.v * np.isfinite(rows.ivw_bias), rows.ivw_bias * rows.se_mr)
        return bias / np.sqrt(_sum(self.v**2, rows.se_mr**2))

    def weighting_bias(self, pairs: PairEstimates) -> np.ndarray:
        """Return the pull towards the observational slope that the weights give, in standard errors.

        A cohort whose estimate errs towards that slope tends to have a stronger first stage and smaller
        residuals, and so more weight. To first order each adds twice the estimate's covariance with the
        first stage. A score test's error does not depend on the residuals at the estimate.
        """
        rows = self.rows
        pull = np.where(rows.by_saddlepoint, 2, 4) * (pairs.beta_xy - pairs.beta_mr) * rows.var_first_stage
        share = np.nan_to_num((pairs.se_all / pairs.se_package) ** 2, nan=1)
        return share * _sum(self.v, (1 - self.v) * pull) / np.sqrt(pairs.sampling_variance)

    def _add_others(self, pairs: PairEstimates) -> np.ndarray:
        """Pool the other people's estimates, and return each cohort's (K, m) weight in everyone's."""
        rows, w = self.rows, self.w
        pairs.beta_rest, pairs.var_rest = _sum(w, rows.beta_others), _sum(w * w, rows.var_others)
        pairs.var_first_stage = _sum(w * w, rows.var_first_stage)
        pairs.n_others = _count(rows.n_others, self.with_others)
        pairs.n_cases_others = _count(rows.n_cases_others, self.with_others)
        pairs.beta_all, known, pairs.var_all = _everyone(
            np.array([pairs.beta_mr, pairs.se_package**2, pairs.se_mr**2]),
            np.array([pairs.beta_rest, pairs.var_rest]),
            pairs.var_first_stage,
            pairs.omega23 / pairs.n,
        )
        pairs.se_all = np.sqrt(known)
        share = np.nan_to_num(known / pairs.se_package**2, nan=1)
        return share * self.v + (1 - share) * w

    def _add_spread(self, pairs: PairEstimates, weights: np.ndarray) -> None:
        """The cohorts share their direct effects, so their SDs add, and their degrees of freedom do not.

        For the same reason, a cohort that shows no spread of its own takes that of the others.
        """
        rows = self.rows
        known = self.used & np.isfinite(rows.excess_sd + rows.df_random)
        weights = _weights(1 / np.maximum(weights, 1e-300), known)
        pairs.v_var = pairs.sampling_variance + _sum(weights, rows.excess_sd) ** 2
        pairs.kappa = _sum(self.u, rows.kappa)
        # A cohort with few variants must not cost the pair the random effects that another has.
        least = np.minimum(np.fmax.reduce(np.where(known, rows.df_random, np.nan)), ENOUGH_DF)
        pairs.df_random = np.maximum(_sum(weights, rows.df_random**-0.5) ** -2, least)
        # Fisher's combination of the cohorts' tests is a chi-square statistic, as Q is.
        tested = self.used & np.isfinite(rows.p_heterogeneity)
        pairs.cochran_q = _count(-2 * np.log(np.maximum(rows.p_heterogeneity, 1e-320)), tested)
        pairs.cochran_df = _count(np.full(tested.shape, 2.0), tested)


def _everyone(
    own: np.ndarray, others: np.ndarray, var_first_stage: np.ndarray, with_first_stage: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the estimate from both groups, its variance with the first stage known, and its whole variance.

    `own` holds those three of the complete cases, and `others` the first two.
    """
    beta, known = inverse_variance_mean(np.array([own[0], others[0]]), np.array([own[1], others[1]]))
    beta, known = (np.where(np.isnan(others).any(axis=0), np.nan, one) for one in (beta, known))
    a, most = known / own[1], np.sqrt(own[2] * var_first_stage)
    shared = -beta * np.clip(with_first_stage, -most, most)
    whole = a**2 * own[2] + (1 - a) ** 2 * (others[1] + beta**2 * var_first_stage) + 2 * a * (1 - a) * shared
    return beta, known, whole


def _weights(variances: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return (K, m) inverse-variance weights, which sum to 1 over the cohorts `used` and are 0 elsewhere."""
    precisions = used / np.where(used, variances, 1)
    return precisions / np.where(used.any(axis=0), precisions.sum(axis=0), 1)


def _sum(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the weighted sums over cohorts: NaN if none has weight, or if one that has lacks its value."""
    used = weights > 0
    return np.where(used.any(axis=0), (weights * np.where(used, values, 0)).sum(axis=0), np.nan)


def _count(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    return _sum(used.astype(float), values)
