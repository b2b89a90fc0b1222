"""Two cohorts of one population. Each goes through `screenmr.scan`, and both through `screenmr.meta`."""

import warnings
from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

from screenmr.api import meta_tables, screen
from screenmr.progress import progress
from screenmr.simulation.polygenic import Polygenic
from screenmr.stats.normal import two_sided_p
from screenmr.validation import tally
from screenmr.validation.experiments.effect_sizes import Cohort
from screenmr.validation.simulated_scan import covers, numbers, selected_in
from screenmr.validation.tally import LEVEL, Row

SIZES, EXPLAINED, MEASURED, RISK = (1_200, 800), 0.45, 0.5, 0.25
DISEASES_PER_SCAN, FEWEST_TRAITS, LUCKY_TRAITS = 250, 160, 120
# By kind of outcome, in the pooled complete cases' standard errors of the screen. Then that of the estimate.
CONFOUNDING, EFFECT = {"faint": 0.7, "edge": 1.8, "causal": 0.0}, 3.0
_TRAITS, _DISEASES = ("causal", *["faint"] * 4, *["edge"] * 3), ("causal", *["edge"] * 7)
_CAUSAL, _LUCKY = (pl.col("outcome").str.starts_with(kind) for kind in ("causal", "lucky"))


class _Biobank(Cohort):
    def __init__(self, rng: np.random.Generator, n: int, variants: int) -> None:
        super().__init__(rng, "plain", n)
        self.model = Polygenic(n=n, k=variants, explained=EXPLAINED)
        self.people = self.model.draw(rng)
        self.x, self.rest = self.people.exposure, self.people.rest

    def add_lucky_traits(self) -> None:
        """Add noise, drawn given that its slope on the exposure all but passes the screen: few would."""
        along = (self.x - self.x.mean()) / np.linalg.norm(self.x - self.x.mean())
        t = ndtri(self.rng.uniform(0, ndtr(-1.8), LUCKY_TRAITS)) * self.rng.choice([-1, 1], LUCKY_TRAITS)
        for i, noise in enumerate(self.model.noise(self.rng, LUCKY_TRAITS).T):
            self.add_trait(f"lucky{i}", noise + along * (t[i] - along @ noise))


def pooled_cohorts(
    rng: np.random.Generator, replications: int, *, others: bool, variants: int = 1, i2: float = 0.0
) -> list[Row]:
    """A replication is a disease, under both models, and three traits.

    With `others`, half of each cohort lacks the exposure. The variants' direct effects are the same in both
    cohorts, and give the larger one this `i2`. With neither, they exchange the slopes of some traits.
    """
    complete, exchanged = sum(SIZES) * (MEASURED if others else 1), not others and not i2
    effect, pooled, by_cohort, by_hand = EFFECT / np.sqrt(complete * EXPLAINED), [], [], []
    scans = -(-replications // DISEASES_PER_SCAN)
    diseases = replications // scans
    traits = max(3 * diseases, FEWEST_TRAITS)
    kinds = np.concatenate([np.resize(_TRAITS, traits), np.resize(_DISEASES, diseases)])
    for _ in progress(range(scans), "pairs of cohorts"):
        cohorts = [_Biobank(rng, n, variants) for n in SIZES]
        direct = cohorts[0].model.pleiotropy(rng, len(kinds), i2)
        confounding = rng.choice([-1, 1], len(kinds)) * [CONFOUNDING[kind] for kind in kinds] / complete**0.5
        for one in cohorts:
            means = np.outer((kinds == "causal") * effect, one.x) + direct @ one.people.standardised.T
            means += np.outer(confounding, one.rest / (1 - EXPLAINED))
            for i, mean in enumerate(means[:traits]):
                one.add_trait(f"{kinds[i]}{i}", mean + rng.standard_normal(len(mean)))
            # A disease's statistics are then about those of a trait.
            for i, mean in enumerate(means[traits:] / np.sqrt(RISK), traits):
                one.add_disease(f"{kinds[i]}{i}", mean, RISK)
            if exchanged:
                one.add_lucky_traits()
        own = list(_scans(cohorts, others=others, exchanged=exchanged))
        by_hand.append(_by_hand(own))
        own = [one.filter(~_LUCKY) for one in own]
        with warnings.catch_warnings(action="ignore"):
            tables = meta_tables(own, preset="robust")
        pooled.append(tables["pairs"].with_columns(p_larger=own[0]["p"]))
        by_cohort.append(tables["cohorts"].join(tables["pairs"].select("outcome", "model"), on="outcome"))

    rows = []
    for (model,), table in pl.concat(pooled).partition_by("model", as_dict=True).items():
        design = {"others": others, "variants": variants, "i2": i2, "model": model}
        truth = effect / (1 if model == "linear" else np.sqrt(RISK))
        rows += _of_nulls(design, table.filter(~_CAUSAL)) + _of_effects(design, table.filter(_CAUSAL), truth)
        p = numbers(pl.concat(by_cohort).filter(~_CAUSAL, model=model), "p")
        rows += tally.rejections(design, {"cohort": p}, np.ones(len(p), dtype=bool))
        if exchanged and model == "linear":
            p = np.concatenate(by_hand)
            rows += tally.rejections(design, {"by_hand": p}, np.isfinite(p))
    return rows


def _scans(cohorts: list[_Biobank], *, others: bool, exchanged: bool) -> Iterator[pl.DataFrame]:
    for ours, theirs in zip(cohorts, cohorts[::-1], strict=True):
        lucky = {name: values for name, values in theirs.traits.items() if name.startswith("lucky")}
        study = screen(lucky | {"x": theirs.x}, exposures=["x"], covariates=theirs.age) if exchanged else None
        lacking = others & (np.arange(len(ours.x)) >= MEASURED * len(ours.x))
        yield ours.scan(np.where(lacking, np.nan, ours.x), external=study, outcome_samples="all")


def _by_hand(scans: list[pl.DataFrame]) -> np.ndarray:
    """Return the p-values of the inverse-variance mean of the decorrelated estimates, where all have one."""
    z = np.array([numbers(one, "u2") for one in scans])
    root = np.array([np.sqrt(numbers(one, "relative_efficiency")) / numbers(one, "se_mr") for one in scans])
    return two_sided_p((root * z).sum(axis=0) / np.linalg.norm(root, axis=0))


def _of_nulls(design: Row, table: pl.DataFrame) -> list[Row]:
    columns = {"answer": "p", "fixed": "p_conditional", "package": "p_naive", "difference": "p_difference"}
    return tally.rejections(
        design, {test: numbers(table, one) for test, one in columns.items()}, selected_in(table)
    )


def _of_effects(design: Row, table: pl.DataFrame, truth: float) -> list[Row]:
    """A pair that does not pass the screen is not found."""
    selected = selected_in(table)
    return [
        tally.count(design, "finds", "answer", numbers(table, "p") < LEVEL, selected),
        tally.count(design, "finds", "larger_cohort", numbers(table, "p_larger") < LEVEL, selected),
        tally.count(design, "covers", "answer", covers(table, truth)[selected], selected),
    ]
