"""What every model returns: the pairs' estimates, and the sums of their variants one by one.

x is the exposure, y the outcome and g a variant, each a residual on the covariates. T is the instrument: the
weighted sum of the variants that an estimator uses. docs/estimators.md defines each quantity.
"""

# ruff: noqa: RUF009

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from screenmr.stats.ld import Linkage
from screenmr.stats.linalg import inverse_variance_mean, unexplained
from screenmr.stats.pair_arrays import ABSENT, PairArrays, is_absent


class Status(IntEnum):
    """Why a pair has no estimate. In lower case, these are statuses of the pairs table."""

    OK = 0
    TOO_FEW_SAMPLES = 1
    TOO_FEW_CASES = 2
    TOO_FEW_CLUSTERS = 3
    CONSTANT_TRAIT = 4
    COLLINEAR_TRAITS = 5
    NO_INSTRUMENTS = 6
    DEGENERATE_ESTIMATE = 7
    SEPARATION = 8
    NOT_CONVERGED = 9
    NOT_LISTED = 10  # in screen.pairs. Such a pair is not fitted, and has no row


STATUS_WORDS = [status.name.lower() for status in Status]
# Where each of m pairs fails, and why: one Status for them all, or (m,) of them.
Reason = tuple[np.ndarray, np.ndarray | Status]


def first_reason(*reasons: Reason) -> np.ndarray:
    """Return each pair's Status: that of the first reason that holds."""
    status = np.zeros(len(reasons[0][0]), dtype=np.int8)
    for holds, why in reversed(reasons):
        np.copyto(status, why, where=holds, casting="unsafe")
    return status


def earlier(status: np.ndarray) -> Reason:
    """Return the failures of an earlier stage, as a reason."""
    return status != Status.OK, status


def _of_screen(power: int = 0) -> Any:
    """Declare a number of the screen, whose unit is (the outcome's / the exposure's) to this power."""
    return field(default=ABSENT, metadata={"of_screen": True, "power": power})


def _of_estimate(power: int = 0) -> Any:
    """Declare a number of the MR estimate, likewise."""
    return field(default=ABSENT, metadata={"of_screen": False, "power": power})


@dataclass(kw_only=True)
class PairEstimates(PairArrays):
    """The screen and the MR estimate of m pairs. A number that a pair's model or estimator lacks is NaN.

    Each omega is n times a covariance: 1 stands for beta_xy, 2 for beta_mr and 3 for the denominator T'x.
    """

    n: np.ndarray  # the complete cases of the MR sample
    status: np.ndarray
    n_screen: np.ndarray = ABSENT  # those of the screen's sample, where it has its own
    n_cases: np.ndarray = ABSENT
    n_clusters: np.ndarray = ABSENT
    cluster_share: np.ndarray = ABSENT  # of the people, in the largest cluster
    person_years: np.ndarray = ABSENT
    n_variants: np.ndarray = ABSENT
    skewness: np.ndarray = ABSENT  # of T, for a binary outcome or a time to event
    exposure_skewness: np.ndarray = ABSENT

    beta_xy: np.ndarray = _of_screen(1)
    omega11: np.ndarray = _of_screen(2)
    omega11_classical: np.ndarray = _of_screen(2)

    beta_mr: np.ndarray = _of_estimate(1)
    se_package: np.ndarray = _of_estimate(1)
    omega12: np.ndarray = _of_estimate(2)
    omega22: np.ndarray = _of_estimate(2)
    omega13: np.ndarray = _of_estimate(1)
    omega23: np.ndarray = _of_estimate(1)
    omega33: np.ndarray = _of_estimate()
    f_stat: np.ndarray = _of_estimate()
    f_conditional: np.ndarray = _of_estimate()  # of multivariable MR
    strength: np.ndarray = _of_estimate()  # of debiased IVW
    skew_product: np.ndarray = _of_estimate()  # |skewness(T) skewness(y)| / sqrt(n)
    distortion: np.ndarray = _of_estimate()  # the factor by which a log ratio is expected to be off

    # The shares of each trait's variance that T explains, and how far the exposure's is the larger.
    r2_exposure: np.ndarray = _of_estimate()
    r2_outcome: np.ndarray = _of_estimate()
    z_direction: np.ndarray = _of_estimate()

    # The spread of the variants: Cochran's Q, and the variance of beta_mr under random effects.
    cochran_q: np.ndarray = _of_estimate()
    cochran_df: np.ndarray = _of_estimate()
    v_var: np.ndarray = _of_estimate(2)
    df_random: np.ndarray = _of_estimate()
    kappa: np.ndarray = _of_estimate()  # the share of x that T explains

    # The same for the allele score with its outlying variants weighted down.
    beta_tukey: np.ndarray = _of_estimate(1)
    tukey_omega12: np.ndarray = _of_estimate(2)
    tukey_omega22: np.ndarray = _of_estimate(2)
    tukey_v_var: np.ndarray = _of_estimate(2)
    tukey_df: np.ndarray = _of_estimate()
    tukey_kappa: np.ndarray = _of_estimate()

    # The saddlepoint and Cox models test at the null fit, whose residuals are R.
    null_t: np.ndarray = _of_screen()  # the score test of the exposure
    null_se_xy: np.ndarray = _of_screen(1)  # the error of beta_xy, were it 0
    marker_strength: np.ndarray = _of_screen()  # |beta_xy| sd(x) (1 + |skewness(x)|)
    control_weight: np.ndarray = _of_screen()  # of a non-case, where cases are oversampled
    null_unit: np.ndarray = _of_estimate(-1)  # the standardised T'R that an effect of 1 gives
    null_inflation: np.ndarray = _of_estimate()  # of its variance, by relatives and by weights fitted here
    null_rho: np.ndarray = _of_estimate()  # its correlation with null_t
    null_f: np.ndarray = _of_estimate()  # T's own F statistic, allowing for relatives
    null_share: np.ndarray = _of_estimate()  # the pair's part of the disease's R'R

    # The outcomes of other people: the cohort's `rest`, who lack the exposure, and those of a GWAS. Each
    # estimate is their reduced form over the pair's own first stage, less any part that follows from the
    # pair's people. Its variance takes that stage as known.
    n_others: np.ndarray = ABSENT
    n_cases_others: np.ndarray = ABSENT
    beta_rest: np.ndarray = ABSENT
    var_rest: np.ndarray = ABSENT
    rest_unit: np.ndarray = ABSENT  # as null_unit and null_share
    rest_share: np.ndarray = ABSENT
    beta_gwas: np.ndarray = ABSENT
    var_gwas: np.ndarray = ABSENT
    var_first_stage: np.ndarray = ABSENT  # over its square: about 1 / F
    # The ordinary estimate from everyone, its error with the first stage known, and its whole variance. The
    # variants' spread and Tukey's estimate are then everyone's too.
    beta_all: np.ndarray = ABSENT
    se_all: np.ndarray = ABSENT
    var_all: np.ndarray = ABSENT

    @property
    def se_xy(self) -> np.ndarray:
        return np.sqrt(self.omega11 / self.n)

    @property
    def se_mr(self) -> np.ndarray:
        return np.sqrt(self.omega22 / self.n)

    @property
    def t(self) -> np.ndarray:
        """The statistic by which a pair is selected."""
        return np.where(np.isnan(self.null_t), self.beta_xy / self.se_xy, self.null_t)

    @property
    def rho(self) -> np.ndarray:
        """The correlation of beta_xy and beta_mr."""
        return np.clip(self.omega12 / np.sqrt(self.omega11) / np.sqrt(self.omega22), -1, 1)

    @property
    def sampling_variance(self) -> np.ndarray:
        """That of the estimate whose spread `v_var` measures."""
        return np.where(np.isnan(self.var_all), self.omega22 / self.n, self.var_all)

    def others(
        self, rest: np.ndarray | None = None, rows: np.ndarray | slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the others' joint estimate and its variance. `rest` stands in for `beta_rest`."""
        values = [self.beta_rest[rows] if rest is None else rest, self.beta_gwas[rows]]
        return inverse_variance_mean(np.array(values), np.array([self.var_rest[rows], self.var_gwas[rows]]))

    def in_units(self, unit: np.ndarray | float, *, screened: np.ndarray) -> "PairEstimates":
        """Return a fit of scaled traits in the user's units, without the numbers of what failed.

        `unit` is the outcome's scale over the exposure's. `screened` marks the pairs whose screen stands.
        """
        valid = {True: screened, False: self.status == Status.OK}
        numbers = {
            name: np.where(valid[of_screen], values * unit**power if power else values, np.nan)
            for name, of_screen, power in _NUMBERS
            if not is_absent(values := getattr(self, name))
        }
        return replace(self, **numbers)

    def with_screen(self, screen: "PairEstimates") -> "PairEstimates":
        """Return these estimates beside the screen of another sample. The caller gives the covariances."""
        numbers = {name: getattr(screen, name) for name, of_screen, _ in _NUMBERS if of_screen}
        both = replace(self, **numbers)
        both.n_screen, per_person = screen.n, self.n / np.maximum(screen.n, 1)
        both.omega11, both.omega11_classical = both.omega11 * per_person, both.omega11_classical * per_person
        both.status = first_reason(earlier(screen.status), earlier(self.status))
        return both.in_units(1, screened=np.isfinite(screen.beta_xy))


_NUMBERS = [
    (one.name, one.metadata["of_screen"], one.metadata["power"])
    for one in fields(PairEstimates)
    if one.metadata
]


class Effects(NamedTuple):
    """Per-allele effects on the exposure and the outcome, and their standard errors: (K,) or (B, K)."""

    beta_x: np.ndarray
    se_x: np.ndarray
    beta_y: np.ndarray
    se_y: np.ndarray

    def take(self, index: np.ndarray | int) -> "Effects":
        return Effects(*(values[index] for values in self))


@dataclass(kw_only=True)
class VariantSums(PairArrays):
    """Sums over the complete cases of B pairs of one exposure, for each of its own K variants.

    The units are the user's and alleles. A log odds or log hazard has a working outcome in place of y, whose
    slope on a variant is that variant's log ratio.
    """

    gg: np.ndarray  # (B, K), 0 for a variant that a pair does not use
    gx: np.ndarray  # (B, K)
    gy: np.ndarray  # (B, K)
    variance_y: np.ndarray  # (B, K) of gy / gg, in unrelated people
    outlier: np.ndarray  # (B, K) whether Tukey's biweight gives the variant no weight
    linkage: Linkage
    xx: np.ndarray = ABSENT  # (B,), like all that follow
    xy: np.ndarray = ABSENT
    yy: np.ndarray = ABSENT
    df: np.ndarray = ABSENT  # of a regression on the covariates and one variant
    inflation_x: np.ndarray = ABSENT  # of a first stage's variance, by relatives
    inflation_y: np.ndarray = ABSENT  # the same of a reduced form's
    sandwich: np.ndarray = ABSENT  # the estimate's robust variance over the one that these sums imply
    overfit_x: np.ndarray = ABSENT  # what debiased IVW takes from each variant's gx^2 / gg
    overfit_y: np.ndarray = ABSENT  # and from its gx gy / gg

    @staticmethod
    def unused(pairs: int, linkage: Linkage) -> "VariantSums":
        """Return the sums of pairs that have no estimate."""
        gg, gx, gy, variance = np.zeros((4, pairs, len(linkage.blocks)))
        return VariantSums(gg=gg, gx=gx, gy=gy, variance_y=variance, outlier=gg > 0, linkage=linkage)

    @property
    def correlation(self) -> np.ndarray:
        """That of the two traits. The errors of a variant's two effects have it too."""
        return np.clip(self.xy / np.sqrt(self.xx * self.yy), -1, 1)

    def of_variants(self, index: np.ndarray) -> "VariantSums":
        """Return the sums of the variants at these increasing positions."""
        some: dict[str, Any] = {
            name: values[:, index] for name, values in self.arrays().items() if values.ndim == 2
        }
        return replace(self, **some, linkage=self.linkage.take(index))

    def by_variants_used(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the positions of the estimated pairs that use the same variants, and those variants'."""
        alike: dict[bytes, list[int]] = {}
        for i, pattern in enumerate(np.packbits(self.gg > 0, axis=1)):
            alike.setdefault(pattern.tobytes(), []).append(i)
        for rows in alike.values():
            if len(used := np.flatnonzero(self.gg[rows[0]] > 0)):
                yield np.array(rows), used

    def weights(self, score: np.ndarray | None) -> np.ndarray:
        """Return the variants' (B, K) weights in T, at any scale: an allele `score`'s, or else IVW's."""
        if score is not None:
            return np.broadcast_to(score, self.gg.shape)
        return self.gx / self.gg / np.where(self.overfit_x[:, None] > 0, 1, self.gg * self.variance_y)

    def effects(self) -> Effects:
        """Return each variant's (B, K) first stage and reduced form, NaN where it is not used."""
        gg = np.where(self.gg > 0, self.gg, np.nan)
        variance_x = (
            unexplained(self.xx[:, None], self.gx**2 / gg) * (self.inflation_x / self.df)[:, None] / gg
        )
        variance_y = np.where(self.gg > 0, self.variance_y * self.inflation_y[:, None], np.nan)
        return Effects(self.gx / gg, np.sqrt(variance_x), self.gy / gg, np.sqrt(variance_y))


@dataclass(kw_only=True)
class ReducedForms(PairArrays):
    """The slopes of B outcomes on one exposure's K variants, in people other than the complete cases."""

    slopes: np.ndarray  # (B, K), NaN where it is not known
    variances: np.ndarray  # (B, K), in unrelated people
    # The cohort's own people have the variants' (B, K) sums of squares, at any scale, and their LD.
    squares: np.ndarray = ABSENT
    linkage: Linkage = field(default_factory=lambda: Linkage(np.empty((0, 0)), np.empty(0), 0))
    n: np.ndarray = ABSENT  # (B,), like all that follow
    n_cases: np.ndarray = ABSENT
    share: np.ndarray = ABSENT  # of the outcome's R'R
    inflation: np.ndarray = ABSENT  # of the instrument's variance, by relatives
    shared: np.ndarray = ABSENT  # the correlation with the pair's own estimate, by relatives in both
    includes_cohort: np.ndarray = ABSENT  # 1 for a GWAS that does

    @staticmethod
    def unknown(pairs: int, variants: int) -> "ReducedForms":
        slopes, variances = np.full((2, pairs, variants), np.nan)
        return ReducedForms(slopes=slopes, variances=variances)


@dataclass(kw_only=True)
class NullSums(PairArrays):
    """What the screen of B diseases leaves for the estimate: sums over each pair's people at the null fit.

    R are its residuals and w their variances. x has unit variance, and is centred under w.
    """

    w: np.ndarray
    r: np.ndarray
    rr: np.ndarray
    xr: np.ndarray
    wxx: np.ndarray
    xxr: np.ndarray
    wxxx: np.ndarray
    relatives: np.ndarray  # the factor on the variance of x'R

    @property
    def dispersion(self) -> np.ndarray:
        return self.rr / self.w

    @property
    def variance(self) -> np.ndarray:
        """That of x'R."""
        return self.dispersion * self.wxx * self.relatives


@dataclass
class Fitted:
    """One exposure against B outcomes. An exposure that is only screened has no `variants`."""

    pairs: PairEstimates
    variants: VariantSums | None = None
    # Under the saddlepoint and Cox models: the binned law of T, or what a screen leaves for the estimate.
    law: np.ndarray | None = None
    null_sums: NullSums | None = None
    nodes: dict[int, np.ndarray] = field(default_factory=dict)  # by position, those of oversampled pairs

    def take(self, index: np.ndarray) -> "Fitted":
        variants, sums = (
            self.variants and self.variants.take(index),
            self.null_sums and self.null_sums.take(index),
        )
        nodes = {
            place: self.nodes[i] for place, i in enumerate(index if self.nodes else ()) if i in self.nodes
        }
        return Fitted(self.pairs.take(index), variants, self.law, sums, nodes)

    def put(self, index: np.ndarray, found: "Fitted") -> None:
        """Overwrite the pairs at these positions, and their variants."""
        self.pairs.put(index, found.pairs)
        if self.variants and found.variants:
            self.variants.put(index, found.variants)
        self.nodes |= {int(index[i]): nodes for i, nodes in found.nodes.items()}

    @staticmethod
    def concatenate(parts: Sequence["Fitted"]) -> "Fitted":
        """Join one exposure's fits to successive batches of outcomes."""
        variants = [part.variants for part in parts if part.variants is not None]
        sums = [part.null_sums for part in parts if part.null_sums is not None]
        starts = accumulate((len(part.pairs) for part in parts), initial=0)
        return Fitted(
            PairEstimates.concatenate([part.pairs for part in parts]),
            VariantSums.concatenate(variants) if variants else None,
            parts[0].law,
            NullSums.concatenate(sums) if sums else None,
            {
                start + i: nodes
                for part, start in zip(parts, starts, strict=False)
                for i, nodes in part.nodes.items()
            },
        )
