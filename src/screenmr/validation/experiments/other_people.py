"""The carved test, with the outcomes of people who lack the exposure or of a GWAS, through the API."""

import numpy as np
import polars as pl

from screenmr.progress import progress
from screenmr.validation import tally
from screenmr.validation.experiments.effect_sizes import Cohort
from screenmr.validation.simulated_scan import covers, numbers, selected_in
from screenmr.validation.tally import Row

MEASURED, RISK, EXPLAINED = 1_000, 0.15, 0.25
# The outcomes of each cohort by group, as (traits, diseases). Only those called caused have an effect.
GROUPS = {"luck": (400, 0), "confounded": (60, 44), "caused": (40, 6)}
# Pairs that pass by luck are those that the screen harms most, and one design has only them.
LUCK, LUCK_COHORTS = {"luck": (5000, 0)}, 4
# The effect, and the confounding of the screen, each in standard errors of the measured people's estimate.
EFFECT, CONFOUNDING = 2.2, 2.2
_KINDS = {"relatives": "relatives", "ivw": "ivw", "pleiotropy": "polygenic"}


def carved(rng: np.random.Generator, replications: int, *, design: str) -> list[Row]:
    """A quarter of the people have the exposure, which one variant predicts unless the `design` has more.

    Under gwas and gwas_overlap the rest are known only as a GWAS, without or with the measured people in it.
    Under external the pairs take U2, and under pleiotropy ten variants each have direct effects. Under
    luck half of the people have the exposure, the variant explains 60% of it, and there is one cohort for
    LUCK_COHORTS replications.
    """
    tables, lucky = [], design == "luck"
    n, groups = (2 * MEASURED, LUCK) if lucky else (4 * MEASURED + 2, GROUPS)
    for _ in progress(range(0, replications, LUCK_COHORTS if lucky else 1), design):
        cohort = Cohort(rng, _KINDS.get(design, "plain"), n, explained=0.6 if lucky else EXPLAINED)
        truth, measured = (
            add_outcomes(cohort, groups, direct=design == "pleiotropy"),
            rng.permutation(n) < MEASURED,
        )
        x = np.where(measured, cohort.x, np.nan)
        if design.startswith("gwas"):
            overlap = design == "gwas_overlap"
            more: dict = {
                "outcome_gwas": _gwas(cohort, ~measured | overlap).with_columns(includes_cohort=overlap)
            }
        else:
            more = {"outcome_samples": "all"}
        if design == "external":
            other = Cohort(rng, "plain", n, explained=EXPLAINED)
            add_outcomes(other, GROUPS)
            more["external"] = other.slopes(other.x)
        tables.append(cohort.scan(x, **more).with_columns(truth=pl.col("outcome").replace_strict(truth)))
    rows, table = [], with_groups(pl.concat(tables))
    for (model, group), own in table.partition_by("model", "group", as_dict=True).items():
        cell, selected = {"design": design, "model": model, "pairs": group}, selected_in(own)
        p_values = {"answer": numbers(own, "p"), "uncorrected": numbers(own, "p_naive")}
        p_values |= {"complete_cases": numbers(own, "p_conditional")}
        for level in (0.05, 0.001):
            rows += tally.rejections(cell, p_values, selected, level=level)
        tested = own.filter("selected")
        rows.append(tally.count(cell, "covers", "answer", covers(tested, numbers(tested, "truth")), selected))
        above = numbers(tested, "beta") * np.sign(numbers(tested, "beta_xy")) > np.abs(
            numbers(tested, "truth")
        )
        rows.append(tally.count(cell, "overstates", "answer", above, selected))
    return rows


def add_outcomes(
    cohort: Cohort, groups: dict[str, tuple[int, int]], *, direct: bool = False
) -> dict[str, float]:
    """Add the outcomes of some `groups`, and return their true effects by name."""
    rng, genotypes, truth = cohort.rng, cohort.people.genotypes, {}
    per_error = 1 / np.sqrt(MEASURED * EXPLAINED)
    for group, (traits, diseases) in groups.items():
        effect, confounding = EFFECT * per_error * (group == "caused"), CONFOUNDING * (group == "confounded")
        for i, noise in enumerate(cohort.model.noise(rng, traits + diseases).T):
            push = effect * cohort.x + confounding * cohort.rest / cohort.rest.var() / np.sqrt(MEASURED)
            if direct:  # each as large as its sampling error in all the people, and half as much again
                push = push + genotypes @ (
                    rng.normal(size=genotypes.shape[1]) * 1.5 / genotypes.std(axis=0)
                ) / np.sqrt(len(push))
            name = f"{group}{i}"
            if i < traits:
                cohort.add_trait(name, push + noise)
                truth[name] = effect
            else:
                # A frailty that relatives share would shrink a true ratio, so a caused disease has none.
                shared = noise * (cohort.kind == "relatives" and not effect)
                cohort.add_disease(name, push / np.sqrt(RISK) + shared, RISK)
                truth |= dict.fromkeys((name, f"{name}_cox"), effect / np.sqrt(RISK))
    return truth


def with_groups(table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(group=pl.col("outcome").str.extract("([a-z]+)"))


def _gwas(cohort: Cohort, people: np.ndarray) -> pl.DataFrame:
    """Return the variant's slopes among these people. A disease's is a log odds ratio, by one Newton step."""
    names = {name: name for name in cohort.continuous}
    for name, columns in cohort.survival.items():
        names |= {name: columns["event"], name.removesuffix("_cox"): name.removesuffix("_cox")}
    y = np.array([cohort.traits[column][people] for column in names.values()])
    g = cohort.people.genotypes[people, 0] - cohort.people.genotypes[people, 0].mean()
    variance, is_disease = y.var(axis=1), np.arange(len(y)) >= len(cohort.continuous)
    unit = np.where(is_disease, 1 / variance, 1)
    slopes = {"beta": y @ g / (g @ g) * unit, "se": np.sqrt(variance / (g @ g)) * unit}
    return pl.DataFrame({"outcome": list(names), **slopes}).with_columns(exposure=pl.lit("x"))
