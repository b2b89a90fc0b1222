"""Many outcomes against simulated cohorts, through the kernel and the code that makes a scan's table."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from screenmr.contracts.analysis_settings import Inference
from screenmr.contracts.settings import Config
from screenmr.results.bare_fit import answer_fit
from screenmr.simulation.polygenic import People, Polygenic
from screenmr.stats.fit.kernel import fit_pairs
from screenmr.validation import tally
from screenmr.validation.tally import THRESHOLD, Fit, Row

OUTCOMES_PER_COHORT = 500
# In standard errors of the estimate: an unscreened 5% test has a power of 94%.
EFFECT = 3.5
METHODS: dict[str, Literal["conditional", "decorrelated"]] = {
    "conditional": "conditional",
    "u2": "decorrelated",
}


class Regime(NamedTuple):
    """`confounding` is in standard errors of the screen, and `share` multiplies the replications."""

    name: str
    confounding: float
    effect: float
    share: float


# Pairs pass the screen by luck, half the time, and always. The confounding has either sign.
NULLS = (Regime("zero", 0, 0, 3), Regime("edge", THRESHOLD, 0, 1), Regime("far", 8, 0, 1))
CAUSAL = Regime("causal", 8, EFFECT, 0.5)
REGIMES = (*NULLS, CAUSAL)


class Pairs(NamedTuple):
    fit: Fit
    regime: np.ndarray  # each pair's position in REGIMES
    external: pl.DataFrame


def cohorts(
    rng: np.random.Generator, model: Polygenic, regime: np.ndarray
) -> Iterator[tuple[People, dict[str, np.ndarray]]]:
    """Yield people, with the `effect` and `confounding` of the next of the pairs."""
    for part in np.array_split(regime, -(-len(regime) // OUTCOMES_PER_COHORT)):
        confounding, effect = np.array([(one.confounding, one.effect) for one in REGIMES])[part].T
        signs = rng.choice([-1, 1], len(part))
        truth = {"effect": effect * model.se_estimate, "confounding": signs * confounding * model.se_screen}
        yield model.draw(rng), truth


def draw_regimes(rng: np.random.Generator, replications: int) -> np.ndarray:
    return rng.permutation(np.repeat(range(len(REGIMES)), [int(one.share * replications) for one in REGIMES]))


def score_pairs(
    rng: np.random.Generator,
    model: Polygenic,
    replications: int,
    direct: Callable[[int], np.ndarray] | None = None,
) -> Pairs:
    """Fit the score. `direct` draws the variants' own effects on so many outcomes."""
    regime, fits, slopes = draw_regimes(rng, replications), [], []
    for people, truth in cohorts(rng, model, regime):
        y, slope = model.outcomes(rng, people, **truth, direct=direct and direct(len(truth["effect"])))
        slopes.append(slope)
        fits.append(
            fit_pairs(
                people.exposure,
                y,
                genotypes=people.genotypes,
                weights=model.effects,
                clusters=people.families,
            )
        )
    fit = tally.concatenate(fits)
    return Pairs(fit, regime, external_study(rng, np.concatenate(slopes), tally.se_xy(fit)))


def external_study(rng: np.random.Generator, slope: np.ndarray, se: np.ndarray) -> pl.DataFrame:
    """The table of a study whose people share these true slopes, direct effects included."""
    table = pl.DataFrame({"beta": rng.normal(slope, se), "se": se})
    return table.with_columns(exposure=pl.lit("x"), outcome=pl.int_range(pl.len()).cast(pl.String))


def answer(
    fit: Fit, test: Inference, external: pl.DataFrame | None = None, estimator: str = "score"
) -> pl.DataFrame:
    """The table of pairs."""
    return answer_fit(fit, settings=Config(test=test), external=external, estimator=estimator).pairs


def numbers(table: pl.DataFrame, column: str) -> np.ndarray:
    return table[column].cast(pl.Float64).to_numpy()


def flagged(table: pl.DataFrame, flag: str) -> np.ndarray:
    return table["flags"].str.split(";").list.contains(flag).to_numpy()


def covers(table: pl.DataFrame, effect: float | np.ndarray) -> np.ndarray:
    return (numbers(table, "ci_low") <= effect) & (effect <= numbers(table, "ci_high"))


def by_regime(
    design: Row,
    regime: np.ndarray,
    selected: np.ndarray,
    p_values: Mapping[str, np.ndarray],
    levels: Sequence[float] = (0.05, 0.001),
) -> list[Row]:
    """Each test's rejections among the selected pairs of each regime: its size, or else its power."""
    rows = []
    for i, one in enumerate(REGIMES):
        cell, here = design | {"regime": one.name, "effect": float(one.effect)}, regime == i
        for level in levels:
            own = {test: p[here] for test, p in p_values.items()}
            rows += tally.rejections(cell, own, selected[here], level=level)
    return rows
