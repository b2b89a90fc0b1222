"""Weak instruments: Anderson-Rubin in the answer, and debiased IVW.

Outcomes of one cohort share the chance error of its first stage, so here each replication is a cohort.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np

from screenmr.contracts.analysis_settings import Inference
from screenmr.progress import progress
from screenmr.simulation.model import StructuralModel
from screenmr.simulation.polygenic import Polygenic
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.from_arrays import fit_traits
from screenmr.validation import tally
from screenmr.validation.batched.moments import (
    draw_external,
    draw_moments,
    external_slope,
    fit_moments,
    gaussian_moments,
)
from screenmr.validation.simulated_scan import (
    EFFECT,
    METHODS,
    answer,
    covers,
    external_study,
    numbers,
    selected_in,
)
from screenmr.validation.tally import THRESHOLD, Row

_BASE = StructuralModel(frequency=0.5, var_e1=0.25)
# The errors of the exposure and the outcome then have correlation 0.85.
STRONG_CONFOUNDING = 3.0
_BATCH = 50_000


def anderson_rubin(rng: np.random.Generator, replications: int, *, n: int = 2_000) -> list[Row]:
    """The answer with and without `test.anderson_rubin`, for one variant."""
    moments = draw_moments(rng, _BASE, n=n, replications=replications)
    others = draw_external(rng, _BASE, sizes=(n,), replications=replications)[n]
    rows = []
    designs = list(product((0.05, STRONG_CONFOUNDING), (2, 10, 52), (0.0, EFFECT)))
    for confounding, f, effect in progress(designs, "designs"):
        model = replace(_BASE, confounding=confounding).with_strength(f=f, n=n)
        model = replace(
            model, gamma=effect * np.sqrt((1 + confounding**2) / (n * model.alpha**2 * model.var_g))
        )
        fit = fit_moments(moments, model)
        external = external_study(rng, fit.beta_xy, fit.se_xy)
        external = external.with_columns(beta=external_slope(others, model))
        design = {"lambda": confounding, "expected_f": f, "effect": effect}
        for test, method in METHODS.items():
            table = answer(fit, Inference(method=method, anderson_rubin=True), external)
            selected = selected_in(table)
            p_values = {test: numbers(table, f"p_{test}"), f"{test}_ar": numbers(table, "p")}
            rows += tally.rejections(design, p_values, selected)
            unbounded = np.isinf(numbers(table, "ci_high") - numbers(table, "ci_low"))
            for measure, events in (("covers", covers(table, model.gamma)), ("unbounded", unbounded)):
                rows.append(tally.count(design, measure, f"{test}_ar", events[selected], selected))
    return rows


def far_tail(rng: np.random.Generator, replications: int, *, n: int = 100_000) -> list[Row]:
    """A normal score of F = 52 under strong confounding, down to 1e-5. Every pair passes the screen."""
    model = StructuralModel(var_e1=0.25, confounding=STRONG_CONFOUNDING).with_strength(f=52, n=n)
    found = defaultdict(list)
    for start in progress(range(0, replications, _BATCH), "batches"):
        size = min(_BATCH, replications - start)
        fit = fit_moments(gaussian_moments(rng, n=n, replications=size), model)
        table = answer(fit, Inference(anderson_rubin=True))
        for name in ("selected", "p_conditional", "p"):
            found[name].append(numbers(table, name))
    selected, fixed, both = map(np.concatenate, found.values())
    p_values = {"conditional": fixed, "conditional_ar": both}
    return [
        row
        for level in (0.05, 1e-2, 1e-3, 1e-4, 1e-5)
        for row in tally.rejections({"expected_f": 52}, p_values, selected == 1, level=level)
    ]


def debiased(
    rng: np.random.Generator, replications: int, *, designs: tuple[tuple[int, int, int], ...], n: int = 3_000
) -> list[Row]:
    """Classical against debiased IVW. A design is (variants, the expected F of each, siblings)."""
    rows = []
    for k, f, siblings in designs:
        model = Polygenic(n=n, k=k, explained=k * (f - 1) / n, decay=0, siblings=siblings)
        cells = [("edge", 0.0), ("far", 0.0), ("far", EFFECT)]
        truth = {
            "effect": np.array(
                [0, 0, EFFECT * model.se_estimate * np.sqrt(1 + 0.25 / (1 - model.explained))]
            ),
            "confounding": np.array([THRESHOLD * model.se_screen, 0.5, 0.5]),
        }
        fits = defaultdict(list)
        for _ in progress(range(replications), f"cohorts with {k} variants"):
            people = model.draw(rng)
            y, slope = model.outcomes(rng, people, **truth)
            for ivw in ("classical", "debiased"):
                fits[ivw].append(
                    fit_traits(
                        people.exposure, y, genotypes=people.genotypes, clusters=people.families, ivw=ivw
                    )
                )
        for ivw, found in fits.items():
            fit = PairEstimates.concatenate(found)
            external = external_study(rng, np.tile(slope, replications), fit.se_xy)
            table = answer(fit, Inference(method="decorrelated"), external, estimator="ivw")
            for i, (regime, effect) in enumerate(cells):
                design = {
                    "k": k,
                    "f": f,
                    "siblings": siblings,
                    "ivw": ivw,
                    "regime": regime,
                    "effect": effect,
                }
                p_values = {test: numbers(table, f"p_{test}")[i :: len(cells)] for test in METHODS}
                rows += tally.rejections(design, p_values, selected_in(table)[i :: len(cells)])
    return rows
