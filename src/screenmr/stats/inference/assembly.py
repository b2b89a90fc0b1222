"""Make every test of a selected pair, and its answer, whatever the model.

A pair takes the decorrelated test or the conditional one. That test has several forms, and the answer is
the least significant of them, with the hull of their intervals: so it is valid whenever one of them is. For a
strong marker of a disease, the conditional test is one more form of the decorrelated one.

Where other people's outcomes are known, each form joins their estimate to the pair's own. The conditional
test is then the carved one.
"""

from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from screenmr.contracts.analysis_settings import Inference
from screenmr.stats.diagnostics.limits import STRONG_MARKER
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.inference import anderson_rubin
from screenmr.stats.inference.carving import Carving
from screenmr.stats.inference.decorrelated import External
from screenmr.stats.inference.null_laws import NormalLaw
from screenmr.stats.inference.pooled_spread import PooledSpread
from screenmr.stats.inference.random_effects import ENOUGH_DF, Spread, excess_at_level, random_log_p
from screenmr.stats.inference.screened_estimate import ScreenedEstimate, either
from screenmr.stats.normal import critical_value
from screenmr.stats.pair_arrays import ABSENT, PairArrays

FORMS = ("fixed", "random", "anderson_rubin", "conditional")


@dataclass(kw_only=True)
class GivenSelection(PairArrays):
    """Both tests of m pairs' complete cases, with fixed effects. These are columns of the pairs table."""

    p_conditional: np.ndarray
    u2: np.ndarray = ABSENT
    p_u2: np.ndarray = ABSENT
    u2_package: np.ndarray = ABSENT
    relative_efficiency: np.ndarray = ABSENT
    p_ar_conditional: np.ndarray = ABSENT
    p_ar_u2: np.ndarray = ABSENT
    p_gwas_mismatch: np.ndarray = ABSENT


@dataclass(kw_only=True)
class Answers(PairArrays):
    """The test that each of m pairs takes. Down to `decorrelated`, these are columns of the pairs table."""

    p: np.ndarray
    neg_log10_p: np.ndarray = ABSENT
    beta: np.ndarray = ABSENT
    ci_low: np.ndarray = ABSENT
    ci_high: np.ndarray = ABSENT
    p_random: np.ndarray = ABSENT
    p_tukey: np.ndarray = ABSENT
    decorrelated: np.ndarray = ABSENT  # 1 or 0
    p_fixed: np.ndarray = ABSENT  # the test's plainest form
    forms: np.ndarray = ABSENT  # has a bit for each of FORMS that is in the answer
    deciding_form: np.ndarray = ABSENT  # the position in FORMS of the one that gave p


class _Form(NamedTuple):
    """One form of the pairs' own tests: NaN where it is not in the answer."""

    log_p: np.ndarray
    low: np.ndarray
    high: np.ndarray


def run_tests(
    pairs: PairEstimates,
    law: NormalLaw,
    external: External,
    test: Inference,
    *,
    external_in_use: np.ndarray,
    classical_ivw: np.ndarray,
    pooled: PooledSpread | None = None,
) -> tuple[GivenSelection, Answers]:
    """Test selected pairs that have one null `law`, and that all have others' outcomes or none has.

    `external_in_use` marks those whose answer may rest on the external slope, and `classical_ivw` those whose
    weights were fitted to these people, which have no Anderson-Rubin form. Pairs that are not
    `pooled` take Student's tail under random effects.
    """
    kind = _CarvedTests if np.isfinite(pairs.beta_all).any() else _Tests
    tests = kind(pairs, law, external, test, external_in_use, pooled)
    fixed = tests.both_log_p(tests.at_null)
    weak = np.where(classical_ivw, np.nan, fixed if law.robust_to_weakness else tests.anderson_rubin_log_p())
    given = GivenSelection(
        p_conditional=np.exp(fixed[0]),
        p_u2=np.exp(fixed[1]),
        u2=tests.at_null[1].z(test.gamma0),
        relative_efficiency=law.estimate.variance / tests.both[1].variance,
        p_ar_conditional=np.exp(weak[0]),
        p_ar_u2=np.exp(weak[1]),
    )
    if not law.robust_to_weakness:
        package = law.estimate._replace(variance=pairs.se_package**2)
        given.u2_package = law.decorrelated(package, external).z(test.gamma0)

    forms, log_p_random = tests.forms(fixed, weak, classical_ivw)
    strong, beta = tests.masks[1] & (pairs.marker_strength > STRONG_MARKER), tests.beta()
    also = np.full((1, *forms.shape[1:]), np.nan)
    if strong.any():
        conditional = tests.conditional(strong)
        also[0] = _least_significant(conditional.forms(fixed, weak, classical_ivw)[0])
        beta = np.where(strong, conditional.beta(), beta)
    forms, answered = np.concatenate([forms, also]), np.any(tests.masks, axis=0)
    log_ps, (log_p, low, high) = forms[:, 0], _least_significant(forms)
    return given, Answers(
        p=np.exp(log_p),
        p_fixed=np.exp(log_ps[0]),
        neg_log10_p=np.abs(log_p) / np.log(10),
        beta=beta,
        ci_low=low,
        ci_high=high,
        p_random=np.exp(log_p_random),
        p_tukey=np.exp(tests.tukey_log_p()),
        decorrelated=tests.masks[1],
        forms=np.where(answered, 2 ** np.arange(len(FORMS)) @ ~np.isnan(log_ps), np.nan),
        deciding_form=np.where(answered, (log_ps == log_p).argmax(axis=0), np.nan),
    )


def estimate_at(pairs: PairEstimates, law: NormalLaw, effects: np.ndarray) -> ScreenedEstimate:
    """Return the normal estimates behind the pairs' plainest tests of these `effects`."""
    if np.isnan(pairs.beta_all).all():
        return law.at_null(law.estimate, effects)
    return Carving(pairs, partial(_own_estimate, pairs, law, law.estimate), law.rest).at(effects)


def _own_estimate(
    pairs: PairEstimates, law: NormalLaw, estimate: ScreenedEstimate, rows: np.ndarray, gamma0: np.ndarray
) -> tuple[ScreenedEstimate, np.ndarray]:
    """An OwnEstimate. The saddlepoint takes its statistic to be independent of the first stage."""
    if law.robust_to_weakness:
        return law.take(rows).at_null(estimate.take(rows), gamma0), -gamma0 * pairs.var_first_stage[rows]
    return estimate.take(rows), pairs.omega23[rows] / pairs.n[rows]


def _least_significant(forms: np.ndarray) -> _Form:
    """Combine (forms, 3, m) into the largest p and the hull of the intervals."""
    return _Form(np.fmax.reduce(forms[:, 0]), np.fmin.reduce(forms[:, 1]), np.fmax.reduce(forms[:, 2]))


class _Tests:
    """Whatever comes in twos here is for the conditional test, and then for the decorrelated one."""

    def __init__(
        self,
        pairs: PairEstimates,
        law: NormalLaw,
        external: External,
        test: Inference,
        in_use: np.ndarray,
        pooled: PooledSpread | None,
    ) -> None:
        self.pairs, self.law, self.external, self.test = pairs, law, external, test
        self.both = self._and_decorrelated(law.estimate)
        self.at_null = [law.at_null(one, test.gamma0) for one in self.both]
        by_u2 = in_use & (test.method != "conditional")
        self.masks = [~by_u2 & (test.method != "decorrelated"), by_u2]
        self.estimate = either(self.masks, self.both)
        self.spread = Spread(pairs.v_var, pairs.df_random, pairs.kappa, self.at_null[0].variance, pooled)
        self.nothing = np.full(len(pairs), np.nan)

    def conditional(self, rows: np.ndarray) -> Self:
        """Return the tests in which the pairs of this mask take the conditional one, and the others none."""
        tests = copy(self)
        tests.masks = [rows, np.zeros_like(rows)]
        tests.estimate = either(tests.masks, self.both)
        return tests

    def forms(
        self, fixed: np.ndarray, weak: np.ndarray, classical_ivw: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return (3, 3, m) the first FORMS, and the log p of random effects, in the answer or not.

        `fixed` and `weak` are both tests' log p, plain and by Anderson and Rubin.
        """
        test, log_p_random = self.test, self.random_log_p()
        # The degrees of freedom follow from the weights and genotypes alone, so this is no second selection.
        random = self.spread.df >= {"none": np.inf, "auto": ENOUGH_DF, "random": 0}[test.pleiotropy]
        forms = [
            self.fixed_form(fixed),
            _Form(np.where(random, log_p_random, np.nan), *self.random_interval(random)),
            self.anderson_rubin_form(weak, test.anderson_rubin & ~classical_ivw),
        ]
        return np.array(forms), log_p_random

    def beta(self) -> np.ndarray:
        return self.estimate.value

    def fixed_form(self, fixed: np.ndarray) -> _Form:
        return _Form(self.own(fixed), *self.law.interval(self.estimate, self.test.alpha))

    def _and_decorrelated(self, estimate: ScreenedEstimate) -> list[ScreenedEstimate]:
        return [estimate, self.law.decorrelated(estimate, self.external)]

    def own(self, both: np.ndarray) -> np.ndarray:
        """Return of (2, m) numbers those of the test that each pair takes."""
        return np.select(self.masks, list(both), np.nan)

    def both_log_p(self, both: list[ScreenedEstimate]) -> np.ndarray:
        return np.array([one.log_p(self.test.gamma0) for one in both])

    def anderson_rubin_log_p(self) -> np.ndarray:
        at_null = anderson_rubin.at_null(self.law.estimate, self.pairs, self.test.gamma0)
        return self.both_log_p(self._and_decorrelated(at_null))

    def anderson_rubin_form(self, weak: np.ndarray, wanted: np.ndarray) -> _Form:
        return _Form(np.where(wanted, self.own(weak), np.nan), *self.anderson_rubin_interval(wanted))

    def anderson_rubin_interval(self, wanted: np.ndarray) -> np.ndarray:
        limits, alpha = np.array([self.nothing, self.nothing]), self.test.alpha
        if self.law.robust_to_weakness:
            return limits
        if (rows := wanted & self.masks[0]).any():
            threshold = self.estimate.threshold
            limits[:, rows] = anderson_rubin.conditional_interval(self.pairs.take(rows), threshold, alpha)
        if (rows := wanted & self.masks[1]).any():
            external = self.external.take(rows)
            limits[:, rows] = anderson_rubin.decorrelated_interval(self.pairs.take(rows), external, alpha)
        return limits

    def random_log_p(self) -> np.ndarray:
        if np.isnan(self.spread.df).all():
            return self.nothing
        return random_log_p(either(self.masks, self.at_null), self.spread, self.test.gamma0)

    def random_interval(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not wanted.any():
            return self.nothing, self.nothing
        spread = self.spread._replace(df=np.where(wanted, self.spread.df, np.nan))
        widened = self.estimate.widened(excess_at_level(spread, self.test.alpha), spread.kappa)
        return self.law.interval(widened, self.test.alpha)

    def tukey_log_p(self) -> np.ndarray:
        """Return the random-effects test of the outlier-robust estimate, which is taken to be normal."""
        pairs = self.pairs
        if np.isnan(pairs.beta_tukey).all():
            return self.nothing
        variance, covariance = pairs.tukey_omega22 / pairs.n, pairs.tukey_omega12 / pairs.n
        robust = self.law.estimate._replace(value=pairs.beta_tukey, variance=variance, covariance=covariance)
        spread = Spread(pairs.tukey_v_var, pairs.tukey_df, pairs.tukey_kappa, variance)
        return random_log_p(either(self.masks, self._and_decorrelated(robust)), spread, self.test.gamma0)


class _CarvedTests(_Tests):
    """The same forms for pairs that have others' outcomes. The complete cases' p-values are not used."""

    def beta(self) -> np.ndarray:
        return self._carving().median(np.isfinite(self.estimate.value))

    def fixed_form(self, fixed: np.ndarray) -> _Form:
        carving = self._carving()
        log_p = carving.at(self.test.gamma0).log_p(self.test.gamma0)
        return _Form(log_p, *self._interval(carving, np.isfinite(log_p), at_null=self.law.robust_to_weakness))

    def anderson_rubin_form(self, weak: np.ndarray, wanted: np.ndarray) -> _Form:
        if not wanted.any():
            return _Form(self.nothing, self.nothing, self.nothing)
        carving = self._carving(weak=not self.law.robust_to_weakness)
        log_p = np.where(wanted, carving.at(self.test.gamma0).log_p(self.test.gamma0), np.nan)
        own_interval = np.isfinite(log_p) & (not self.law.robust_to_weakness)
        return _Form(log_p, *self._interval(carving, own_interval, at_null=True))

    def random_log_p(self) -> np.ndarray:
        if np.isnan(self.spread.df).all():
            return self.nothing
        estimate = self._carving().at(self.test.gamma0)
        return random_log_p(estimate, self.spread._replace(v22=estimate.variance), self.test.gamma0)

    def random_interval(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not wanted.any():
            return self.nothing, self.nothing
        excess = excess_at_level(self.spread._replace(v22=self.pairs.var_all), self.test.alpha)
        return self._carving().interval(wanted & np.isfinite(self.estimate.value), self.test.alpha, excess)

    def _interval(self, carving: Carving, wanted: np.ndarray, *, at_null: bool) -> np.ndarray:
        """With its variances `at_null`, a test rejects no large effect unless F exceeds its limit."""
        weak = at_null & (self.pairs.var_first_stage * critical_value(self.test.alpha) ** 2 >= 1)
        limits = carving.interval(wanted & ~weak, self.test.alpha)
        return np.where(wanted & weak, [[-np.inf], [np.inf]], limits)

    def _carving(self, *, weak: bool = False) -> Carving:
        """Return the pairs' own tests joined to the others: in Anderson and Rubin's form if `weak`."""
        pairs, plain = self.pairs, partial(_own_estimate, self.pairs, self.law, self.estimate)

        def at_null(rows: np.ndarray, gamma0: np.ndarray) -> tuple[ScreenedEstimate, np.ndarray]:
            estimate = anderson_rubin.at_null(self.law.estimate.take(rows), pairs.take(rows), gamma0)
            both = [estimate, self.law.decorrelated(estimate, self.external.take(rows))]
            shift = (pairs.beta_mr[rows] - gamma0) * pairs.var_first_stage[rows]
            return either([mask[rows] for mask in self.masks], both), plain(rows, gamma0)[1] + shift

        return Carving(pairs, at_null if weak else plain, self.law.rest)
