"""Take simulated estimates through the code that makes a scan's table, from which every p-value comes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from screenmr.contracts.analysis_settings import Inference, Screening
from screenmr.contracts.settings import Config
from screenmr.results.bare_fit import answer_fit
from screenmr.simulation.polygenic import People, Polygenic
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.from_arrays import fit_traits
from screenmr.validation import tally
from screenmr.validation.tally import LEVEL, THRESHOLD, Row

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
    fit: PairEstimates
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


def polygenic_pairs(
    rng: np.random.Generator,
    model: Polygenic,
    replications: int,
    direct: Callable[[int], np.ndarray] | None = None,
) -> Pairs:
    """Fit the allele score. `direct` draws the variants' own effects on so many outcomes."""
    regime, fits, slopes = draw_regimes(rng, replications), [], []
    for people, truth in cohorts(rng, model, regime):
        y, slope = model.outcomes(rng, people, **truth, direct=direct and direct(len(truth["effect"])))
        slopes.append(slope)
        fits.append(
            fit_traits(
                people.exposure,
                y,
                genotypes=people.genotypes,
                weights=model.effects,
                clusters=people.families,
            )
        )
    fit = PairEstimates.concatenate(fits)
    return Pairs(fit, regime, external_study(rng, np.concatenate(slopes), fit.se_xy))


def study_table(beta: np.ndarray, **columns: np.ndarray | float) -> pl.DataFrame:
    """The external table with these slopes, one for each pair in turn, and their `se` or `n`."""
    table = pl.DataFrame({"beta": beta}).with_columns(**columns)
    named = table.with_columns(exposure=pl.lit("x"), outcome=pl.int_range(pl.len()).cast(pl.String))
    return named.filter(pl.col("beta").is_not_nan())


def external_study(rng: np.random.Generator, slope: np.ndarray, se: np.ndarray) -> pl.DataFrame:
    """The table of a study whose people share these true slopes, direct effects included."""
    return study_table(rng.normal(slope, se), se=se)


def screens_of(study: PairEstimates) -> pl.DataFrame:
    """Another cohort's screens, as its associations.tsv has them."""
    return study_table(study.beta_xy, se=study.se_xy, n=study.n)


def answer(
    fit: PairEstimates,
    test: Inference,
    external: pl.DataFrame | None = None,
    *,
    estimator: str = "score",
    screen: float = LEVEL,
) -> pl.DataFrame:
    """The table of pairs. A `screen` of 1 selects them all."""
    settings = Config(test=test, screen=Screening(alpha=screen))
    return answer_fit(fit, settings=settings, external=external, estimator=estimator).pairs


def with_study(fit: PairEstimates, external: pl.DataFrame, *, screen: float = LEVEL) -> pl.DataFrame:
    """The table of pairs when no study is set aside."""
    return answer(fit, Inference(method="decorrelated"), external, screen=screen)


def p_values(table: pl.DataFrame, *tests: str) -> dict[str, np.ndarray]:
    """The p-values of these tests, by default the three with fixed effects. `package` is uncorrected."""
    wanted = tests or ("package", "u2", "conditional")
    return {test: numbers(table, "p_naive" if test == "package" else f"p_{test}") for test in wanted}


def selected_in(table: pl.DataFrame) -> np.ndarray:
    return table["selected"].to_numpy()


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
    tests: Mapping[str, np.ndarray],
    levels: Sequence[float] = (0.05, 0.001),
) -> list[Row]:
    """Each test's rejections among the selected pairs of each regime: its size, or else its power."""
    rows = []
    for i, one in enumerate(REGIMES):
        cell, here = design | {"regime": one.name, "effect": float(one.effect)}, regime == i
        for level in levels:
            own = {test: p[here] for test, p in tests.items()}
            rows += tally.rejections(cell, own, selected[here], level=level)
    return rows
