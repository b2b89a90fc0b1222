"""Odds and hazard ratios where they are apt to come out wrong. Each cohort goes through `screenmr.scan`."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit, logit

from screenmr.api import scan_tables, screen
from screenmr.progress import progress
from screenmr.simulation.polygenic import Polygenic
from screenmr.validation import tally
from screenmr.validation.simulated_scan import covers, flagged, numbers, selected_in
from screenmr.validation.tally import Row

# The exposure as a function of the instrument's part and the rest, and the true ratio per SD or if exposed.
LARGE: dict[str, tuple[Callable[[np.ndarray, np.ndarray], np.ndarray], float]] = {
    "normal, 1.5": (np.add, 1.5),
    "skewed and shifted, 1.5": (lambda g, rest: g + 1.3 * np.exp(0.6 * rest), 1.5),
    "normal, 3": (np.add, 3),
    "log-normal, 1.5": (lambda g, rest: np.exp(0.6 * (g + rest)), 1.5),
    "binary, 3": (lambda g, rest: 1.0 * (g + rest > 1.28), 3),
}
NULL_DISEASES, LOG_RATIO = 8, 0.7


class Cohort:
    """People of a `kind`: plain, relatives, ivw, polygenic, adjusted (for a second exposure) or delayed.

    The exposure `x` has variance 1, and a part `rest` that is not genetic.
    """

    def __init__(self, rng: np.random.Generator, kind: str, n: int, *, explained: float = 0.2) -> None:
        k = {"ivw": 5, "adjusted": 2, "polygenic": 10}.get(kind, 1)
        self.model = Polygenic(n=n, k=k, explained=explained, siblings=3 if kind == "relatives" else 1)
        self.rng, self.kind, self.people, self.age = rng, kind, self.model.draw(rng), rng.uniform(-1, 1, n)
        self.x, self.rest = self.people.exposure, self.people.rest
        self.traits: dict[str, np.ndarray] = {}
        self.survival: dict[str, dict[str, str]] = {}
        self.continuous: list[str] = []

    def add_trait(self, name: str, values: np.ndarray) -> None:
        self.traits[name] = values
        self.continuous.append(name)

    def add_disease(self, name: str, log_risk: np.ndarray, risk: float) -> tuple[np.ndarray, np.ndarray]:
        """Add it as `name`, a binary outcome, and as `name`_cox. Return the cases of each."""
        log_risk = log_risk - log_risk.mean() + 0.5 * self.age
        onset = self.rng.standard_exponential(len(log_risk)) * np.exp(-log_risk)
        end = np.quantile(onset, risk)
        ill = self.rng.random(len(onset)) < expit(logit(risk) + log_risk - log_risk.var() / 2)
        time, entry = np.minimum(onset, end) / end, {}
        if self.kind == "delayed":
            self.traits["entry"], time, entry = 2 + self.age, 2 + self.age + time, {"entry": "entry"}
        self.traits |= {name: 1.0 * ill, f"{name}_time": time, f"{name}_event": 1.0 * (onset < end)}
        self.survival[f"{name}_cox"] = {"time": f"{name}_time", "event": f"{name}_event"} | entry
        return ill, onset < end

    def slopes(self, x: np.ndarray) -> pl.DataFrame:
        return screen(self.traits | {"x": x}, exposures=["x"], **self._shared())

    def scan(self, x: np.ndarray, model: str | None = None, **more: Any) -> pl.DataFrame:
        """Return the pairs of the exposure with these values, under one model or all."""
        return self.tables(x, model, **more)["pairs"]

    def tables(self, x: np.ndarray, model: str | None = None, **more: Any) -> dict[str, pl.DataFrame]:
        traits, genotypes = self.traits | {"x": x}, {"x": self.people.genotypes}
        weights = {} if self.kind == "ivw" else {"x": self.model.effects}
        if self.kind == "adjusted":
            # The second exposure shares a variant with the first, and causes nothing.
            calls = np.c_[self.people.genotypes[:, 0], self.rng.binomial(2, 0.3, len(x))]
            traits["second"] = calls @ [0.3, 0.7] + self.rng.standard_normal(len(x))
            genotypes["second"], weights["second"], more["adjust_for"] = (
                calls,
                np.array([0.3, 0.7]),
                {"x": "second"},
            )
        with warnings.catch_warnings(action="ignore"):
            return scan_tables(
                traits, genotypes=genotypes, weights=weights, exposures=["x"], **self._shared(model), **more
            )

    def _shared(self, model: str | None = None) -> dict[str, Any]:
        names = {
            "cox": list(self.survival),
            "saddlepoint": [name.removesuffix("_cox") for name in self.survival],
        }
        return {
            "outcomes": names[model] if model else [*names["cox"], *names["saddlepoint"], *self.continuous],
            "covariates": self.age,
            "clusters": self.people.families,
            "survival": self.survival,
            "preset": "robust",
        }


def large_effects(rng: np.random.Generator, replications: int, *, n: int = 50_000) -> list[Row]:
    """Everyone is measured, and risk is exactly log-linear in the exposure."""
    rows = []
    for design, (exposure, ratio) in LARGE.items():
        tables = []
        for _ in progress(range(replications), design):
            cohort = Cohort(rng, "plain", n)
            x = exposure(cohort.x - cohort.rest, cohort.rest)
            x = x if design.startswith("binary") else x / x.std()
            cohort.add_disease("d", np.log(ratio) * x, 0.04)
            tables.append(cohort.scan(x))
        rows += _sizes_of_effects({"design": design}, pl.concat(tables), np.log(ratio), "distorted_effect")
    return rows


def oversampled(rng: np.random.Generator, replications: int, *, kind: str, n: int = 12_000) -> list[Row]:
    """The exposure is measured in all the cases of some diseases, and in 6% of everyone else.

    One scan has a disease that it causes, and another has diseases that it does not, half of them confounded.
    The control is Cox's model in the measured people alone.
    """
    tables: dict[str, list[pl.DataFrame]] = {"causal": [], "null": [], "control": []}
    for _ in progress(range(replications), kind):
        for name, count in (("causal", 1), ("null", NULL_DISEASES)):
            cohort = Cohort(rng, kind, n)
            shared = cohort.model.noise(rng, count).T * (kind == "relatives")
            risks = (
                [LOG_RATIO * cohort.x]
                if name == "causal"
                else shared + np.outer(np.arange(count) % 2, 0.2 * cohort.rest)
            )
            cases = np.any(
                [
                    cohort.add_disease(f"d{i}", one, 0.05 if count == 1 else 0.02)
                    for i, one in enumerate(risks)
                ],
                axis=0,
            )
            for model, ill in zip(("saddlepoint", "cox"), cases, strict=True):
                measured = ill | (rng.random(n) < 0.06)
                tables[name].append(cohort.scan(np.where(measured, cohort.x, np.nan), model))
            if name == "causal":
                cohort.traits["d0_event"][~measured] = np.nan
                tables["control"].append(cohort.scan(cohort.x, "cox"))
    design, (causal, null, control) = {"kind": kind}, map(pl.concat, tables.values())
    return [
        *_sizes_of_effects(design | {"analysis": "valid"}, causal, LOG_RATIO, "cases_oversampled"),
        *_sizes_of_effects(design | {"analysis": "measured alone"}, control, LOG_RATIO, "cases_oversampled"),
        *_sizes_of_tests(design | {"analysis": "valid"}, null, {"answer": "p"}),
    ]


def strong_marker(rng: np.random.Generator, replications: int, *, kind: str, n: int = 3_000) -> list[Row]:
    """A log-normal exposure marks a disease that it does not cause. The external study is sound."""

    def draw(size: int) -> tuple[Cohort, np.ndarray]:
        cohort = Cohort(rng, kind, size, explained=0.25)
        cause = 0.92 * cohort.rest / cohort.rest.std() + 0.38 * cohort.model.noise(rng, 1)[:, 0]
        cohort.add_disease("d", 1.5 * cause, 0.2)
        return cohort, np.exp(0.7 * cohort.x)

    tables = []
    # The control's size is furthest from the level in the plain design, which so needs the most cohorts.
    for _ in progress(range(replications if kind == "plain" else replications // 2), kind):
        (ours, x), (theirs, their_x) = draw(n), draw(4 * n)
        tables.append(ours.scan(x, external=theirs.slopes(their_x)))
    return _sizes_of_tests({"kind": kind}, pl.concat(tables), {"answer": "p", "u2_alone": "p_u2"})


def _sizes_of_effects(design: Row, table: pl.DataFrame, truth: float, flag: str) -> list[Row]:
    rows = []
    for (model,), own in table.filter(status="tested").partition_by("model", as_dict=True).items():
        cell, selected, ratio = design | {"model": model}, selected_in(own), numbers(own, "beta") / truth
        means = {
            "ratio": ratio.mean(),
            "ratio_mc_se": ratio.std(ddof=1) / np.sqrt(len(ratio)),
            "slope_ratio": numbers(own, "beta_xy").mean() / truth,
        }
        slope_covers = np.abs(numbers(own, "beta_xy") - truth) < 1.96 * numbers(own, "se_xy")
        rows.append(tally.count(cell, "covers", "answer", covers(own, truth), selected, **means))
        rows.append(tally.count(cell, "covers", "slope", slope_covers, selected))
        rows.append(tally.count(cell, "flags", flag, flagged(own, flag), selected))
    return rows


def _sizes_of_tests(design: Row, table: pl.DataFrame, columns: Mapping[str, str]) -> list[Row]:
    rows = []
    for (model,), own in table.partition_by("model", as_dict=True).items():
        p_values = {test: numbers(own, column) for test, column in columns.items()}
        rows += tally.rejections(design | {"model": model}, p_values, selected_in(own))
    return rows
