"""Variants with other paths to the outcome: random effects, the outlier-robust score, multivariable MR."""

from functools import partial
from typing import Literal

import numpy as np

from screenmr.contracts.analysis_settings import Inference
from screenmr.progress import progress
from screenmr.simulation.polygenic import Polygenic
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.from_arrays import fit_traits
from screenmr.validation import tally
from screenmr.validation.simulated_scan import (
    CAUSAL,
    METHODS,
    REGIMES,
    answer,
    by_regime,
    cohorts,
    covers,
    draw_regimes,
    external_study,
    flagged,
    numbers,
    polygenic_pairs,
    selected_in,
)
from screenmr.validation.tally import Row

DESIGNS = {
    "10 variants": Polygenic(k=10),
    "50 variants": Polygenic(),
    "LD": Polygenic(k=60, block=3, ld=0.75),
    "sibships": Polygenic(siblings=4),
    "directional": Polygenic(),
}
# name: (share of the variants, their direct effect in standard errors, whether all have one sign)
OUTLIERS = {
    "none": (0.0, 0, True),
    "10% at 8, either sign": (0.1, 8, False),
    "10% at +8": (0.1, 8, True),
    "10% at +4": (0.1, 4, True),
    "30% at +8": (0.3, 8, True),
}


def pleiotropy(rng: np.random.Generator, replications: int, *, designs: dict[str, tuple]) -> list[Row]:
    """The answer under `test.pleiotropy: auto` and `none`. `designs` gives the values of I^2 for each."""
    rows = []
    for name, i2 in progress([(name, i2) for name, values in designs.items() for i2 in values], "designs"):
        model = DESIGNS[name]
        mean = 0.5 * model.se_screen * (name == "directional")
        fit, regime, external = polygenic_pairs(
            rng, model, replications, partial(_balanced_about, mean, rng, model, i2)
        )
        design: Row = {"design": name, "i2": i2, "df": float(np.median(fit.df_random))}
        for test, method in METHODS.items():
            tables = {
                f"{test}_random": answer(fit, Inference(method=method, pleiotropy="auto"), external),
                test: answer(fit, Inference(method=method), external),
            }
            selected = selected_in(tables[test])
            causal = selected & (regime == REGIMES.index(CAUSAL))
            rows += by_regime(design, regime, selected, {key: numbers(t, "p") for key, t in tables.items()})
            for key, table in tables.items():
                covered = covers(table, CAUSAL.effect * model.se_estimate)
                rows.append(tally.count(design, "covers", key, covered[causal], selected))
        rows.append(tally.count(design, "flags", "heterogeneity", flagged(table, "heterogeneity"), selected))
    return rows


def _balanced_about(
    mean: float, rng: np.random.Generator, model: Polygenic, i2: float, outcomes: int
) -> np.ndarray:
    return mean + model.pleiotropy(rng, outcomes, i2)


def outliers(rng: np.random.Generator, replications: int) -> list[Row]:
    """`p_tukey` beside the fixed and random-effects tests. Each outcome has its own outliers."""
    model, rows = Polygenic(), []
    for name, kind in progress(list(OUTLIERS.items()), "kinds of outlier"):
        fit, regime, external = polygenic_pairs(
            rng, model, replications, partial(_outliers, rng, model, *kind)
        )
        for test, method in METHODS.items():
            table = answer(fit, Inference(method=method), external)
            columns = {test: "p", f"{test}_random": "p_random", f"{test}_tukey": "p_tukey"}
            p_values = {key: numbers(table, column) for key, column in columns.items()}
            rows += by_regime({"outliers": name}, regime, selected_in(table), p_values, levels=[0.05])
    return rows


def _outliers(
    rng: np.random.Generator, model: Polygenic, share: float, size: float, one_sign: bool, outcomes: int
) -> np.ndarray:
    chosen = rng.random((outcomes, model.k)).argsort(axis=1) < round(share * model.k)
    return chosen * size * model.se_screen * (1 if one_sign else rng.choice([-1, 1], chosen.shape))


def multivariable(rng: np.random.Generator, replications: int) -> list[Row]:
    """A second exposure shares the variants, and causes the null outcomes.

    It has no effect on the others, so their loss of power is the price of adjusting for it needlessly.
    """
    model, rows = Polygenic(), []
    for overlap, i2 in progress([(0.5, 0.0), (0.8, 0.0), (0.95, 0.0), (0.5, 0.6)], "designs"):
        apart = rng.standard_normal(model.k)
        apart -= model.effects * (apart @ model.effects) / model.explained
        apart *= np.sqrt(model.explained / (apart @ apart))
        weights = overlap * model.effects + np.sqrt(1 - overlap**2) * apart
        regime, slopes = draw_regimes(rng, replications), []
        fits: dict[str, list[PairEstimates]] = {"": [], "_adjusted": []}
        for people, truth in cohorts(rng, model, regime):
            other = people.standardised @ weights + np.sqrt(1 - model.explained) * model.noise(rng, 1)[:, 0]
            y, slope = model.outcomes(
                rng, people, **truth, direct=model.pleiotropy(rng, len(truth["effect"]), i2)
            )
            # Enough to bias the univariable estimate by two standard errors.
            through = (truth["effect"] == 0) * 2 * model.se_estimate / overlap
            y += np.outer(through, other).T
            slopes.append(slope + through * overlap * model.explained)
            own = partial(fit_traits, people.exposure, y, genotypes=people.genotypes, weights=model.effects)
            fits[""].append(own())
            fits["_adjusted"].append(own(adjust_for=[(other, people.genotypes, weights)]))
        joined = {suffix: PairEstimates.concatenate(found) for suffix, found in fits.items()}
        external = external_study(rng, np.concatenate(slopes), joined[""].se_xy)
        f = float(np.median(joined["_adjusted"].f_conditional))
        pleiotropy: Literal["auto", "none"] = "auto" if i2 else "none"
        tables = {
            test + suffix: answer(fit, Inference(method=method, pleiotropy=pleiotropy), external)
            for suffix, fit in joined.items()
            for test, method in METHODS.items()
        }
        p_values = {test: numbers(table, "p") for test, table in tables.items()}
        design = {"genetic_correlation": overlap, "i2": i2, "f_conditional": f}
        rows += by_regime(design, regime, selected_in(tables["conditional"]), p_values, levels=[0.05])
    return rows
