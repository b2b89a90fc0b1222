"""Fit each disease on the covariates alone, and keep the few numbers from which the fit can be rebuilt."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from screenmr.stats.inference.saddlepoint import NODES, martingale_nodes, residual_nodes
from screenmr.stats.score.regressions import regress
from screenmr.stats.score.risk_sets import RiskSets, weighted_products
from screenmr.stats.score.score_inputs import Background, Disease

_TOGETHER = 64
# The most by which a starting value may move anybody's log odds.
LONGEST_START = 6
# Polynomials in time that stand for the baseline hazard when an exposure is checked against it.
_TIME_TERMS = 3


class NullFit(NamedTuple):
    """With R the residuals and w their variances. The last four say how far a slope's shortcuts hold."""

    status: np.ndarray  # ok, or why the disease has no pairs
    coefficients: np.ndarray  # (r,) on the background's basis
    nodes: np.ndarray  # (2, NODES) of R, for the saddlepoint
    totals: np.ndarray  # the sums of w and of R^2
    sharing: np.ndarray  # of R among relatives
    whitening: np.ndarray  # from the covariates and terms in time, to ones centred and orthonormal under w
    risk: np.ndarray  # the mean fitted risk under w; next to 0 for a time to event
    risk_variance: np.ndarray  # its variance, or the mean square of the hazard already lived through
    roughness: np.ndarray  # sum (w - mean w)^2 / sum w
    thinness: np.ndarray  # the mean share of a case in its own risk set


def fit_null_models(background: Background, diseases: Sequence[Disease]) -> list[NullFit]:
    basis = background.basis
    fits = [_unfitted(background, _too_few(background, disease)) for disease in diseases]
    reach = np.abs(basis).max(axis=1)
    for timed in (False, True):
        chosen = [i for i, one in enumerate(diseases) if bool(one.timing) == timed and fits[i].status == "ok"]
        size = 1 if timed else int(np.clip(2**23 // background.n, 16, _TOGETHER))
        for some in (chosen[start : start + size] for start in range(0, len(chosen), size)):
            batch = [diseases[i] for i in some]
            found = regress(
                background.by_person.T if timed else basis,
                batch,
                np.array([_start(background, one, reach) for one in batch]),
            )
            linear = found.coefficients @ basis
            for j, i in enumerate(some):
                fit = (found.coefficients[j], linear[j], found.information[j])
                fits[i] = (
                    _describe(background, batch[j], *fit) if found.converged[j] else _unfitted(background)
                )
    return fits


def _too_few(background: Background, disease: Disease) -> str:
    n, cases = np.count_nonzero(disease.present), len(disease.cases)
    if n < max(background.min_n, 3):
        return "too_few_samples"
    rarer = cases if disease.timing else min(cases, n - cases)
    return "too_few_cases" if rarer < background.min_cases else "ok" if rarer else "constant_trait"


def _unfitted(background: Background, status: str = "not_converged") -> NullFit:
    r, families = len(background.basis), background.families
    sharing = families.sharing(np.zeros(background.n)) if families else np.empty(0)
    shapes = (np.zeros(r), np.zeros((2, NODES)), np.zeros(2), sharing, np.zeros((0, r)))
    return NullFit(np.array(status), *shapes, *np.zeros(4))


def _start(background: Background, disease: Disease, reach: np.ndarray) -> np.ndarray:
    """Return the discriminant's coefficients, which are the regression's if the covariates are normal."""
    n, cases = np.count_nonzero(disease.present), len(disease.cases)
    risk = cases / (n + 1)
    mean = background.basis @ disease.present / n if n < background.n else np.eye(len(reach))[0]
    beta = (background.by_person[disease.cases].mean(axis=0) - mean) / (1 - risk)
    beta *= LONGEST_START / max(np.abs(beta) @ reach, LONGEST_START)
    beta[0] = np.log(risk / (1 - risk)) - beta @ mean - (0.5 - risk) * (beta @ beta)
    return beta


def expected_cases(disease: Disease, linear: np.ndarray) -> np.ndarray:
    """Return each person's fitted risk or cumulative hazard, 0 if missing. `linear` is overwritten."""
    if disease.timing:
        sets = RiskSets(disease)
        risk, increments = sets.hazards(linear)
        return risk * sets.spread(increments)
    return risks(linear, disease.present)


def risks(linear: np.ndarray, present: np.ndarray | None) -> np.ndarray:
    """Turn log odds into risks in place, with 0 where a person is not `present`."""
    odds = np.exp(np.minimum(linear, 40, out=linear), out=linear)
    if present is not None:
        odds *= present
    odds /= odds + 1
    return odds


def _describe(
    background: Background, disease: Disease, beta: np.ndarray, linear: np.ndarray, gram: np.ndarray
) -> NullFit:
    """`gram` is the information, which for a binary outcome is the basis's products under the weights."""
    expected = expected_cases(disease, linear.copy())
    residuals = -expected
    residuals[disease.cases] += 1
    if (squares := residuals @ residuals) < 1e-4:
        return _unfitted(background, "constant_trait")
    weights = expected if disease.timing else expected * (1 - expected)
    total, tilted = weights.sum(), weights * expected
    risk, second, thinness = tilted.sum() / total, tilted @ expected / total, 0.0
    variance = second - risk**2
    if disease.timing:
        sets = RiskSets(disease)
        relative, increments = sets.hazards(linear)
        terms = time_terms(sets)
        across = (relative * sets.spread(terms * increments)) @ background.by_person
        gram = weighted_products(background.by_person, weights)
        gram = np.block([[gram, across.T], [across, (terms * sets.events) @ terms.T]])
        risk, variance = 1e-9, second / 3
        thinness = (increments**2 / sets.events) @ sets.total(relative**2) / total
    centring = np.eye(len(gram)) - np.outer(gram[0] / gram[0, 0], np.eye(len(gram))[0])
    values, vectors = np.linalg.eigh(centring @ gram @ centring.T)
    kept = values > 1e-6 * total
    return NullFit(
        np.array("ok"),
        beta,
        martingale_nodes(residuals, weights) if disease.timing else residual_nodes(residuals),
        np.array([total, squares]),
        background.families.sharing(residuals) if background.families else np.empty(0),
        (vectors[:, kept] / np.sqrt(values[kept])).T @ centring,
        *np.array([risk, variance, max(weights @ weights / total - total / background.n, 0), thinness]),
    )


def time_terms(sets: RiskSets) -> np.ndarray:
    """Return (terms, times) powers of the share of events that have passed, which runs from -1 to 1."""
    passed = (2 * sets.events.cumsum() - sets.events) / sets.events.sum() - 1
    return passed ** np.arange(1, _TIME_TERMS + 1)[:, None]
