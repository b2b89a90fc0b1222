"""A screen with its own covariates, or by false discovery rate. Each cohort goes through `screenmr.scan`."""

import numpy as np
import polars as pl

from screenmr.progress import progress
from screenmr.validation import tally
from screenmr.validation.experiments.effect_sizes import Cohort
from screenmr.validation.simulated_scan import numbers, selected_in
from screenmr.validation.tally import Row

SCREENS: dict[str, dict[str, object]] = {
    "covariate": {"covariates": ["collider"]},
    "fdr": {"correction": "fdr"},
    "both": {"covariates": ["collider"], "correction": "fdr"},
}
TRAITS, DISEASES, RISK = 200, 30, 0.15


def own_screen(rng: np.random.Generator, replications: int, *, kind: str, n: int = 3_000) -> list[Row]:
    """The exposure and a confounder both cause the screen's covariate, which a fifth of the people lack.

    No outcome is caused. Every other one is confounded, by enough to pass the screen more often than not.
    """
    tables: dict[str, list[pl.DataFrame]] = {name: [] for name in SCREENS}
    for _ in progress(range(replications), kind):
        cohort = Cohort(rng, kind, n, explained=0.3)
        confounder = 0.7 * cohort.rest / cohort.rest.std() + 0.7 * rng.standard_normal(n)
        collider = 0.3 * cohort.x + 0.3 * confounder + rng.standard_normal(n)
        cohort.traits["collider"] = np.where(rng.random(n) < 0.2, np.nan, collider)
        for i, noise in enumerate(cohort.model.noise(rng, TRAITS + DISEASES).T):
            name, push = f"{('luck', 'confounded')[i % 2]}{i}", i % 2 * 6 * confounder / np.sqrt(n)
            if i < TRAITS:
                cohort.add_trait(name, push + noise)
            else:
                cohort.add_disease(name, push / np.sqrt(RISK) + noise * (kind == "relatives"), RISK)
        for name, screen in SCREENS.items():
            tables[name].append(cohort.scan(cohort.x, screen=screen))

    rows = []
    for name, parts in tables.items():
        table = pl.concat(parts).with_columns(pairs=pl.col("outcome").str.extract("([a-z]+)"))
        for (model, pairs), own in table.partition_by("model", "pairs", as_dict=True).items():
            design = {"kind": kind, "screen": name, "model": model, "pairs": pairs}
            p_values = {"answer": numbers(own, "p"), "conditional": numbers(own, "p_conditional")}
            rows += tally.rejections(
                design, p_values | {"package": numbers(own, "p_naive")}, selected_in(own)
            )
    return rows
