"""Fit each disease on the covariates alone, and keep the few numbers from which the fit can be rebuilt.

A score test (Rao 1948) needs no other fit, so all exposures and instruments share this one.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from screenmr.stats.estimates import Status
from screenmr.stats.inference.saddlepoint import NODES, martingale_nodes, residual_nodes
from screenmr.stats.models.disease import Disease
from screenmr.stats.models.regression import Regression, predictor_products, regress, risks
from screenmr.stats.models.risk_sets import RiskSets
from screenmr.stats.sample import Sample

_TOGETHER = 64
# The most by which a starting value may move anybody's log odds.
LONGEST_START = 6
# Polynomials in time that stand for the baseline hazard when an exposure is checked against it.
_TIME_TERMS = 3


class NullFit(NamedTuple):
    """With R the residuals and w their variances. The last four say how far a slope's shortcuts hold."""

    status: int  # the Status: OK, or why the disease has no pairs
    coefficients: np.ndarray  # (r,) on the sample's basis
    increments: np.ndarray  # of the baseline hazard, at each distinct event time. A binary outcome has none
    nodes: np.ndarray  # (2, NODES) of R, for the saddlepoint
    totals: np.ndarray  # the sums of w and of R^2
    sharing: np.ndarray  # of R among relatives
    whitening: np.ndarray  # from the covariates and terms in time, to ones centred and orthonormal under w
    risk: float  # the mean fitted risk under w; next to 0 for a time to event
    risk_variance: float  # its variance, or the mean square of the hazard already lived through
    roughness: float  # sum (w - mean w)^2 / sum w
    thinness: float  # the mean share of a case in its own risk set


def fit_null_models(sample: Sample, diseases: Sequence[Disease]) -> list[NullFit]:
    """Return the fit of each of the cohort's diseases in a sample."""
    basis, diseases = sample.basis, [disease.of(sample) for disease in diseases]
    fits = [_unfitted(sample, _too_few(sample, disease)) for disease in diseases]
    reach = np.abs(basis).max(axis=1)
    for timed in (False, True):
        chosen = [
            i for i, one in enumerate(diseases) if bool(one.timing) == timed and fits[i].status == Status.OK
        ]
        size = int(np.clip(2**23 // sample.n, 40 if timed else 16, _TOGETHER))
        for some in (chosen[start : start + size] for start in range(0, len(chosen), size)):
            batch = [diseases[i] for i in some]
            found = regress(basis, batch, _starts(sample, batch, reach))
            done = np.flatnonzero(found.converged)
            describe = _describe_timed if timed else _describe_binary
            each = describe(sample, [batch[j] for j in done], Regression(*(one[done] for one in found)))
            for i, converged in zip(some, found.converged, strict=True):
                fits[i] = next(each) if converged else _unfitted(sample)
    return fits


def _too_few(sample: Sample, disease: Disease) -> Status:
    n, cases = np.count_nonzero(disease.present), len(disease.cases)
    if n < max(sample.min_n, 3):
        return Status.TOO_FEW_SAMPLES
    rarer = cases if disease.timing else min(cases, n - cases)
    if rarer < sample.min_cases:
        return Status.TOO_FEW_CASES
    return Status.OK if rarer else Status.CONSTANT_TRAIT


def _unfitted(sample: Sample, status: Status = Status.NOT_CONVERGED) -> NullFit:
    r, sharing = sample.rank, sample.clusters.sharing(np.zeros(sample.n))
    return NullFit(
        status,
        np.zeros(r),
        np.zeros(0),
        np.zeros((2, NODES)),
        np.zeros(2),
        sharing,
        np.zeros((0, r)),
        0,
        0,
        0,
        0,
    )


def _starts(sample: Sample, diseases: Sequence[Disease], reach: np.ndarray) -> np.ndarray:
    """Return the discriminants' coefficients, which are the regressions' if the covariates are normal."""
    starts = []
    for disease in diseases:
        n, cases = np.count_nonzero(disease.present), len(disease.cases)
        risk = cases / (n + 1)
        # The basis has mean 0 in everyone, but for the intercept.
        mean = (sample.n * np.eye(len(reach))[0] - sample.by_person[~disease.present].sum(axis=0)) / n
        beta = (sample.by_person[disease.cases].mean(axis=0) - mean) / (1 - risk)
        beta *= LONGEST_START / max(np.abs(beta) @ reach, LONGEST_START)
        beta[0] = np.log(risk / (1 - risk)) - beta @ mean - (0.5 - risk) * (beta @ beta)
        starts.append(beta)
    return np.array(starts)


def expected_cases(disease: Disease, linear: np.ndarray) -> np.ndarray:
    """Return each person's fitted risk or cumulative hazard, 0 if missing. `linear` is overwritten."""
    if disease.timing:
        sets = RiskSets(disease)
        risk, increments = sets.hazards(linear)
        return risk * sets.spread(increments)
    return risks(linear, disease.present)


def _describe_binary(sample: Sample, diseases: Sequence[Disease], found: Regression) -> Iterator[NullFit]:
    for i, linear in enumerate(found.coefficients @ sample.basis):
        expected = risks(linear, diseases[i].present)
        yield _describe(sample, diseases[i], found.coefficients[i], expected, found.information[i])


def _describe_timed(sample: Sample, diseases: Sequence[Disease], found: Regression) -> Iterator[NullFit]:
    """The baseline hazard is that of the cases' mean covariates, which is what the intercept is set for."""
    coefficients, expected, baselines = found.coefficients.copy(), found.coefficients @ sample.basis, []
    for disease, beta, own in zip(diseases, coefficients, expected, strict=True):
        sets = RiskSets(disease)
        beta[0] -= own[disease.cases].mean()
        (relative, increments), terms = sets.hazards(own), time_terms(sets)
        np.multiply(relative, sets.spread(increments), out=own)
        across = (terms * sets.events) @ sets.means(sample.by_person, relative, increments)
        thinness = (increments**2 / sets.events) @ sets.total(relative**2) / own.sum()
        baselines.append((increments, across, (terms * sets.events) @ terms.T, thinness))
    for i, gram in enumerate(predictor_products(sample.basis, expected)):
        increments, across, in_time, thinness = baselines[i]
        fit = _describe(
            sample, diseases[i], coefficients[i], expected[i], np.block([[gram, across.T], [across, in_time]])
        )
        yield (
            fit._replace(increments=increments, thinness=float(thinness)) if fit.status == Status.OK else fit
        )


def _describe(
    sample: Sample, disease: Disease, beta: np.ndarray, expected: np.ndarray, gram: np.ndarray
) -> NullFit:
    """`gram` has the products, under the weights, of the basis and any terms in time."""
    residuals = -expected
    residuals[disease.cases] += 1
    if (squares := residuals @ residuals) < 1e-4:
        return _unfitted(sample, Status.CONSTANT_TRAIT)
    weights = expected if disease.timing else expected * (1 - expected)
    total, tilted = weights.sum(), weights * expected
    risk, second = tilted.sum() / total, tilted @ expected / total
    risk, variance = (1e-9, second / 3) if disease.timing else (risk, second - risk**2)
    centring = np.eye(len(gram)) - np.outer(gram[0] / gram[0, 0], np.eye(len(gram))[0])
    values, vectors = np.linalg.eigh(centring @ gram @ centring.T)
    kept = values > 1e-6 * total
    return NullFit(
        Status.OK,
        beta,
        np.zeros(0),
        martingale_nodes(residuals, weights) if disease.timing else residual_nodes(residuals),
        np.array([total, squares]),
        sample.clusters.sharing(residuals),
        (vectors[:, kept] / np.sqrt(values[kept])).T @ centring,
        *map(float, (risk, variance, max(weights @ weights / total - total / sample.n, 0), 0)),
    )


def time_terms(sets: RiskSets) -> np.ndarray:
    """Return (terms, times) powers of the share of events that have passed, which runs from -1 to 1."""
    passed = (2 * sets.events.cumsum() - sets.events) / sets.events.sum() - 1
    return passed ** np.arange(1, _TIME_TERMS + 1)[:, None]
