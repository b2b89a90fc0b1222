"""Power and the false discovery rate of whole scans at q <= 0.05, by the number of variants."""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import expit

from screenmr.contracts.analysis_settings import Inference
from screenmr.contracts.settings import Config
from screenmr.progress import progress
from screenmr.results.bare_fit import answer_fit
from screenmr.results.spread_priors import Scatter
from screenmr.results.testing import Context
from screenmr.simulation.polygenic import Polygenic
from screenmr.stats.estimates import Fitted
from screenmr.stats.from_arrays import as_exposure, as_samples, fit_diseases, fit_outcomes
from screenmr.stats.inference.pooled_spread import scatter_of
from screenmr.stats.models.disease import Disease
from screenmr.validation import tally
from screenmr.validation.simulated_scan import numbers, selected_in
from screenmr.validation.tally import Row

# Of the outcomes, ten are caused by the exposure, by this many standard errors.
CAUSAL, EFFECT = 10, 7.0
_RISK = 0.15


class Design(NamedTuple):
    spread: float = 1.0  # of the variants' effects on an outcome, over their sampling variance
    alike: int = 1  # outcomes in a group, whose noise and direct effects have the correlation 0.9
    kind: str = "score"
    outcomes: int = 300


DESIGNS = {
    "no direct effects": Design(outcomes=3_000),
    "direct effects": Design(2.5),
    "groups of 20 outcomes": Design(4, alike=20),
    "all outcomes alike": Design(4, alike=300),
}
_WITH_SEVEN = {
    kind: Design(2.5, alike=5, kind=kind, outcomes=100 if "entry" in kind else 300)
    for kind in ("relatives", "debiased IVW", "adjusted", "delayed entry")
}
ANALYSES = {
    "pooled": Inference(pleiotropy="auto", anderson_rubin=True, spread="pooled"),
    "separate": Inference(pleiotropy="auto", anderson_rubin=True),
    "fixed": Inference(anderson_rubin=True),
}


def discoveries(rng: np.random.Generator, replications: int, *, variants: int) -> list[Row]:
    """`replications` counts scans. Two variants have no random effects, and so get no direct effects."""
    designs = {2: dict([*DESIGNS.items()][:1]), 7: DESIGNS | _WITH_SEVEN}.get(variants, DESIGNS)
    rows = []
    for name, design in designs.items():
        count = replications if design.outcomes < 1_000 else max(replications // 4, 2)
        scans = [_scan(rng, variants, design) for _ in progress(range(count), name)]
        for analysis in ANALYSES:
            cell, tables = {"variants": variants, "design": name}, [one[analysis] for one in scans]
            found = np.array([one["significant"] for one in tables])
            false = found[:, CAUSAL:].sum(axis=1) / np.maximum(found.sum(axis=1), 1)
            rate = {"scans": count, "fdr": false.mean(), "fdr_mc_se": false.std(ddof=1) / np.sqrt(len(false))}
            causal, null = (
                pl.concat(one[part] for one in tables) for part in (slice(CAUSAL), slice(CAUSAL, None))
            )
            rows.append(
                tally.count(
                    cell, "finds", analysis, causal["significant"].to_numpy(), selected_in(causal), **rate
                )
            )
            rows += tally.rejections(cell, {analysis: numbers(null, "p")}, selected_in(null))
    return rows


def _scan(rng: np.random.Generator, variants: int, design: Design) -> dict[str, pl.DataFrame]:
    fit, context = _fit(rng, variants, design)
    if fit.variants and (scatter := scatter_of(fit.variants)) is not None:
        context.scatter = {"x": [Scatter([str(i) for i in range(len(scatter))], scatter)]}
    estimator, model = "ivw" if "IVW" in design.kind else "score", "cox" if context.shapes.laws else "linear"
    return {
        name: answer_fit(
            fit.pairs, settings=Config(test=test), estimator=estimator, model=model, context=context
        ).pairs.select("selected", "significant", "p")
        for name, test in ANALYSES.items()
    }


def _fit(rng: np.random.Generator, variants: int, design: Design) -> tuple[Fitted, Context]:
    timed, related = design.kind == "delayed entry", design.kind == "relatives"
    # Seven variants of unequal weight would have too few degrees of freedom for `pleiotropy: auto`.
    model = Polygenic(
        n=1_800,
        k=variants + (design.kind in ("adjusted", "debiased IVW")),
        explained=0.25,
        decay=0.5 * (variants > 7),
        siblings=1 + 2 * related,
    )
    people, count = model.draw(rng), design.outcomes

    def in_groups(own: np.ndarray, other: np.ndarray) -> np.ndarray:
        return (
            own
            if design.alike == 1
            else 0.1**0.5 * own + 0.9**0.5 * other[:, np.arange(count) // design.alike]
        )

    groups = -(-count // design.alike)
    direct = in_groups(*(rng.standard_normal((model.k, size)) for size in (count, groups)))
    # Half the nulls pass the screen nearly always, and the rest by luck.
    confounding = (
        5 * (np.arange(count) >= count // 2) * rng.choice([-1, 1], groups)[np.arange(count) // design.alike]
    )
    signal = people.standardised @ direct * np.sqrt(design.spread - 1) + np.outer(people.rest, confounding)
    signal[:, :CAUSAL] += people.exposure[:, None] * EFFECT / np.sqrt(model.explained)
    noise = in_groups(model.noise(rng, count), model.noise(rng, groups))

    others = []
    if design.kind == "adjusted":
        calls = rng.binomial(2, 0.3, model.n)
        others = [(calls + 0.3 * people.exposure + rng.standard_normal(model.n), calls, None)]
    weights = None if "IVW" in design.kind else model.effects
    exposure = as_exposure(people.exposure, people.genotypes, weights, ivw="debiased", adjust_for=others)
    samples = as_samples(model.n, clusters=people.families)
    if not timed:
        return fit_outcomes(samples, exposure, signal / np.sqrt(model.n) + noise), Context()
    onset = -np.log(expit(1.7 * noise)) * np.exp(-signal / np.sqrt(_RISK * model.n))
    entry, end = rng.uniform(0, 1, model.n), np.quantile(onset, _RISK, axis=0)
    diseases = {
        str(i): Disease.survival(entry + np.minimum(one, 1), one < 1, entry)
        for i, one in enumerate((onset / end).T)
    }
    fits, shapes = fit_diseases(samples, {"x": exposure}, diseases)
    return fits[0], Context(shapes=shapes)
