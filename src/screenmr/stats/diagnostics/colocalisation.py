"""Whether two traits share a causal variant in a region, or each has its own.

The posteriors are those of coloc (Giambartolomei et al. 2014, PLoS Genetics 10:e1004383), from Wakefield's
(2009, Genetic Epidemiology 33:79) approximate Bayes factors. They assume one causal variant a trait. So
where they deny a shared one, the outcome's own lead variants are conditioned on in turn.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from screenmr.stats.linalg import unexplained, whitener
from screenmr.stats.models.risk_sets import weighted_products
from screenmr.stats.sample import Sample, columns_at

PRIORS = (1e-4, 1e-4, 1e-5)  # that a variant acts on the exposure alone, the outcome alone, and both
# The prior SD of an allele's effect: on a quantity, in its SDs, and on a log odds or log hazard.
QUANTITY_SD, RATIO_SD = 0.15, 0.2
SHARED = 0.5  # a posterior that decides
_STEPS, _LEAST_Z, _SAME_SIGNAL_R2, _COPY_R2 = 3, 4, 0.8, 0.9
# A disease's score test is far from normal with fewer minor alleles expected among the cases.
_LEAST_INFORMATION = 5

# Yields the region's variants in turn, as (variants, n) dosages with none missing. Each call starts again.
Region = Callable[[], Iterator[np.ndarray]]


@dataclass(frozen=True)
class Associations:
    """A trait's score statistics for V variants, whose slopes are `score` / `information`. NaN if unknown."""

    score: np.ndarray
    information: np.ndarray
    prior_sd: float
    squares: float | None = None  # of a quantity, whose residual variance then scales the information
    df: float = 0
    inflation: float = 1  # of the variances, by relatives

    @property
    def variance(self) -> np.ndarray:
        noise = (
            1
            if self.squares is None
            else unexplained(np.array(self.squares), self.score**2 / self.information) / self.df
        )
        return self.inflation * noise / self.information

    @property
    def z(self) -> np.ndarray:
        return self.score / self.information / np.sqrt(self.variance)

    def log_bayes_factors(self) -> np.ndarray:
        shrinkage = self.prior_sd**2 / (self.prior_sd**2 + self.variance)
        return (np.log1p(-shrinkage) + shrinkage * self.z**2) / 2

    def given(self, lead: int, shared: np.ndarray) -> "Associations":
        """Adjust for one variant, whose information is `shared` (V,) with each."""
        slopes = shared / self.information[lead]
        left = self.information - slopes * shared
        return replace(
            self,
            score=self.score - slopes * self.score[lead],
            information=np.where(left > 1e-6 * self.information, left, np.nan),
            squares=self.squares and self.squares - self.score[lead] ** 2 / self.information[lead],
            df=self.df - 1,
        )


class Residuals:
    """A trait less its fit on the covariates: (n,) `residuals` and `weights`, 0 where it is missing.

    A quantity has weights of 1, and its `sd`. A disease has the variances of its null fit.
    """

    def __init__(self, sample: Sample, residuals: np.ndarray, weights: np.ndarray, sd: float | None) -> None:
        self.sample, self.sd, self.n = sample, sd, int(np.count_nonzero(weights))
        self.rows = slice(None) if 2 * self.n > sample.n else np.flatnonzero(weights)
        self.residuals, self.weights, self._basis = (
            residuals[self.rows],
            weights[self.rows],
            sample.by_person[self.rows],
        )
        self.sharing = sample.clusters.sharing(residuals)
        self._root = whitener(
            weighted_products(self._basis, self.weights), smallest=1e-9 * self.weights.sum()
        )

    def adjusted(self, g: np.ndarray) -> np.ndarray:
        """Return a variant's (n,) weighted residual, whose product with another is their information."""
        own, whole = g[self.rows], np.zeros(len(g))
        slopes = (own * self.weights) @ self._basis @ self._root.T @ self._root
        whole[self.rows] = self.weights * (own - self._basis @ slopes)
        return whole

    def sums(self, batch: np.ndarray) -> np.ndarray:
        """Return (2, variants) their scores and informations."""
        g = columns_at(batch, self.rows)
        weighted = g * self.weights
        along, whole = weighted @ self._basis @ self._root.T, np.einsum("vn,vn->v", weighted, g)
        left = whole - np.einsum("vr,vr->v", along, along)
        least = np.maximum(1e-8 * whole, _LEAST_INFORMATION * (self.sd is None))
        return np.array([g @ self.residuals, np.where(left > least, left, np.nan)])

    def associations(self, sums: np.ndarray, instrument: np.ndarray) -> Associations:
        clusters = self.sample.clusters
        inflation = float(clusters.inflation(clusters.sharing(instrument), self.sharing))
        if self.sd is None:
            return Associations(sums[0], sums[1], RATIO_SD, inflation=inflation)
        squares, df = self.residuals @ self.residuals, self.n - len(self._root) - 1
        return Associations(sums[0], sums[1], QUANTITY_SD * self.sd, squares, df, inflation)


class Colocalised(NamedTuple):
    """One pair. The arrays run over the region's variants, and are NaN for those that a trait lacks."""

    posteriors: np.ndarray  # (5,) of H0 to H4, before any conditioning
    conditioned_on: list[int]  # the variants behind `conditional`
    conditional: float  # the largest posterior of H4 once some were conditioned on; NaN if none was
    z_exposure: np.ndarray
    z_outcome: np.ndarray
    r2: np.ndarray  # with the instrument's lead variant


def posteriors(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return those of H0 to H4, from two traits' log Bayes factors, over the variants that both have."""
    known = np.isfinite(first + second)
    if not known.any():
        return np.full(5, np.nan)
    one, other, both = (logsumexp(values[known]) for values in (first, second, first + second))
    with np.errstate(divide="ignore"):
        apart = one + other + np.log(-np.expm1(min(both - one - other, 0)))
    alone, by_itself, shared = np.log(PRIORS)
    logs = np.array([0, alone + one, by_itself + other, alone + by_itself + apart, shared + both])
    return np.exp(logs - logsumexp(logs))


def colocalise(
    sample: Sample,
    region: Region,
    lead: np.ndarray,
    exposure: Residuals,
    outcomes: Sequence[Residuals | Associations],
) -> list[Colocalised]:
    """Compare an exposure with each outcome: in the cohort, or in a GWAS that is taken to have its LD.

    `lead` (n,) holds the dosages of the instrument's strongest variant.
    """
    everyone = Residuals(sample, np.zeros(sample.n), np.ones(sample.n), 1)
    instrument = everyone.adjusted(lead)
    measured = [everyone, exposure, *(one for one in outcomes if isinstance(one, Residuals))]
    parts = [[*(one.sums(batch) for one in measured), (batch @ instrument)[None]] for batch in region()]
    *sums, (with_lead,) = map(np.hstack, zip(*parts, strict=True))
    found = {id(one): one.associations(own, instrument) for one, own in zip(measured, sums, strict=True)}
    r2 = with_lead**2 / sums[0][1] / (instrument @ instrument)
    return [
        _stepwise(
            region,
            (everyone, exposure, one),
            [found.get(id(own), own) for own in (everyone, exposure, one)],
            r2,
        )
        for one in outcomes
    ]


def _stepwise(
    region: Region, traits: tuple[Residuals, Residuals, Residuals | Associations], found: list, r2: np.ndarray
) -> Colocalised:
    """`traits` and `found` are for everyone, which gives the LD, then the exposure, and then the outcome."""
    everyone, exposure, outcome = found
    kept, first = (
        np.isfinite(exposure.z + outcome.z),
        posteriors(exposure.log_bayes_factors(), outcome.log_bayes_factors()),
    )
    result = Colocalised(
        first, [], np.nan, *(np.where(kept, one, np.nan) for one in (exposure.z, outcome.z, r2))
    )
    leads: list[int] = []
    # For each trait, the information that each lead shared with every variant once the earlier ones were out.
    earlier: list[list[np.ndarray]] = [[], []]
    latest, marginal = first[4], outcome.information
    while latest < SHARED and len(leads) < _STEPS and kept.any():
        lead = int(np.where(kept, np.nan_to_num(np.abs(outcome.z)), -1).argmax())
        if not abs(outcome.z[lead]) >= _LEAST_Z or r2[lead] > _SAME_SIGNAL_R2:
            break
        ld, *shared = _shared_with(region, lead, [one for one in traits if isinstance(one, Residuals)])
        correlation = ld / np.sqrt(everyone.information * everyone.information[lead])
        shared += [correlation * np.sqrt(marginal * marginal[lead])][: 2 - len(shared)]
        for own, before in zip(shared, earlier, strict=True):
            for other, column in zip(leads, before, strict=True):
                own -= column * column[lead] / column[other]
            before.append(own)
        exposure, outcome = exposure.given(lead, shared[0]), outcome.given(lead, shared[1])
        leads.append(lead)
        kept &= (correlation**2 <= _COPY_R2) & np.isfinite(exposure.z + outcome.z)
        latest = posteriors(
            np.where(kept, exposure.log_bayes_factors(), np.nan), outcome.log_bayes_factors()
        )[4]
        if np.isfinite(latest) and not latest <= result.conditional:
            result = result._replace(conditioned_on=list(leads), conditional=float(latest))
    return result


def _shared_with(region: Region, lead: int, traits: list[Residuals]) -> np.ndarray:
    """Return (traits, V) the information that every variant shares with one of them."""
    start = 0
    for batch in region():
        if lead < start + len(batch):
            adjusted = np.array([one.adjusted(batch[lead - start]) for one in traits])
            break
        start += len(batch)
    return np.hstack([adjusted @ batch.T for batch in region()])
