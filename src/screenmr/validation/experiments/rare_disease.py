"""Size given selection for a disease outcome, under the linear and the logistic model."""

from math import comb

import numpy as np
from scipy.special import expit, logit

from screenmr.progress import progress
from screenmr.stats.diagnostics.limits import few_cases
from screenmr.stats.estimates import PairEstimates
from screenmr.validation import tally
from screenmr.validation.batched.grouped import Groups, fit_groups
from screenmr.validation.simulated_scan import (
    p_values,
    screens_of,
    with_study,
)
from screenmr.validation.tally import Row

VARIANCE_EXPLAINED = 0.3
# (trials, probability) of the binomial instrument, and of the binomial rest of the exposure
DESIGNS = {
    "score": ((6, 0.5), (8, 0.5)),
    "score, skewed exposure": ((6, 0.5), (8, 0.1)),
    "common variant": ((2, 0.3), (8, 0.5)),
    "low-frequency variant": ((2, 0.05), (8, 0.5)),
}
EXPECTED_CASES = {0.15: (300, 1500), 0.01: (20, 50, 100, 200, 500, 1000), 0.001: (10, 20, 50, 100, 200, 500)}
BATCH = 2_000


def _standardised_binomial(trials: int, p: float) -> tuple[np.ndarray, np.ndarray]:
    levels = np.arange(trials + 1)
    mass = np.array([comb(trials, k) * p**k * (1 - p) ** (trials - k) for k in range(trials + 1)])
    return (levels - trials * p) / np.sqrt(trials * p * (1 - p)), mass


def draw_groups(
    rng: np.random.Generator, design: str, *, n: int, prevalence: float, log_odds: float, replications: int
) -> Groups:
    """Cohorts in which X has no effect, and its non-genetic part has `log_odds` per SD: pure confounding."""
    (g, g_mass), (v, v_mass) = (_standardised_binomial(*law) for law in DESIGNS[design])
    g, v, mass = np.repeat(g, len(v)), np.tile(v, len(g)), np.outer(g_mass, v_mass).ravel()
    intercept = logit(prevalence)
    for _ in range(20):
        intercept += logit(prevalence) - logit(mass @ expit(intercept + log_odds * v))
    people = rng.multinomial(n, mass, size=replications)
    cases = rng.binomial(people, expit(intercept + log_odds * v))
    x = np.sqrt(VARIANCE_EXPLAINED) * g + np.sqrt(1 - VARIANCE_EXPLAINED) * v
    return Groups(x, g, people.astype(float), cases.astype(float))


def disease(rng: np.random.Generator, replications: int, *, design: str) -> list[Row]:
    """No minimum of cases is applied: these rows are the evidence for that minimum."""
    rows = []
    for prevalence, counts in EXPECTED_CASES.items():
        for cases in progress(counts, f"sizes at prevalence {prevalence:g}"):
            for confounded in (False, True):
                # Most confounded pairs pass the screen, so a tenth as many give as many tests.
                size = replications // 10 if confounded else replications
                rows += disease_cell(
                    rng, size, design=design, prevalence=prevalence, cases=cases, confounded=confounded
                )
    return rows


def disease_cell(
    rng: np.random.Generator,
    replications: int,
    *,
    design: str,
    prevalence: float,
    cases: int,
    confounded: bool,
) -> list[Row]:
    n = round(cases / prevalence)
    log_odds = 3 / np.sqrt(cases) if confounded else 0.0

    def draw(size: int) -> Groups:
        return draw_groups(rng, design, n=n, prevalence=prevalence, log_odds=log_odds, replications=size)

    fits: dict[str, list[tuple[PairEstimates, PairEstimates]]] = {"linear": [], "logistic": []}
    for start in range(0, replications, BATCH):
        groups = draw(min(BATCH, replications - start))
        for model, found in fits.items():
            logistic = model == "logistic"
            screen = fit_groups(groups, logistic=logistic, estimate=False)
            passed = groups.take(np.abs(screen.t) > tally.THRESHOLD)
            external = fit_groups(draw(len(passed.people)), logistic=logistic, estimate=False)
            found.append((fit_groups(passed, logistic=logistic), external))

    levels, mass = _standardised_binomial(*DESIGNS[design][0])
    rows, skewness = [], mass @ levels**3
    for model, found in fits.items():
        fit, external = map(PairEstimates.concatenate, zip(*found, strict=True))
        tests = p_values(with_study(fit, screens_of(external)))
        # Pairs that failed the screen were never estimated: they take the remaining places.
        selected = np.arange(replications) < len(fit)
        padded = {test: np.pad(p, (0, replications - len(p))) for test, p in tests.items()}
        flag = few_cases(n_cases=np.array(cases), n=np.array(n), skewness=skewness * (model == "linear"))
        cell = {"design": design, "prevalence": prevalence, "n": n, "cases": cases}
        cell |= {"confounded": confounded, "model": model, "few_cases": bool(flag)}
        for level in (0.05, 0.001):
            rows += tally.rejections(cell, padded, selected, level=level)
    return rows
