"""Strata after the whole cohort's screen, and the replication of listed pairs, through the Python API."""

import numpy as np
import polars as pl

from screenmr.progress import progress
from screenmr.stats.normal import two_sided_p
from screenmr.validation import tally
from screenmr.validation.experiments.effect_sizes import Cohort
from screenmr.validation.experiments.other_people import (
    EXPLAINED,
    GROUPS,
    LUCK,
    LUCK_COHORTS,
    MEASURED,
    add_outcomes,
    with_groups,
)
from screenmr.validation.simulated_scan import covers, numbers, selected_in
from screenmr.validation.tally import Row

_SHARES = {2: (0.4, 0.6), 3: (0.3, 0.3, 0.4)}
# In the first stratum the exposure's effect on these is larger by about four errors of the difference.
_DIFFERING, _DIFFERENCE = 10, 0.5


def strata(rng: np.random.Generator, replications: int, *, design: str) -> list[Row]:
    """Two strata of a thousand measured people; or three, of relatives, with as many who lack the exposure.

    The first stratum's traits are twice as noisy as the rest, so the screen bears on the difference.
    """
    everyone, lucky = design == "three", design == "luck"
    kind, levels = ("relatives", 3) if everyone else ("plain", 2)
    pairs, parts, n = [], [], (1 + everyone) * (MEASURED + 2)
    for _ in progress(range(0, replications, LUCK_COHORTS if lucky else 1), design):
        cohort, labels = Cohort(rng, kind, n, explained=EXPLAINED), rng.choice(levels, n, p=_SHARES[levels])
        truth = add_outcomes(cohort, LUCK if lucky else GROUPS)
        for name in (name for name in cohort.continuous if not truth[name]):
            cohort.traits[name] = cohort.traits[name] * np.where(labels == 0, 1.5, 0.75)
        for i, noise in enumerate(cohort.model.noise(rng, _DIFFERING).T):
            cohort.add_trait(f"differing{i}", _DIFFERENCE * (labels == 0) * cohort.x + noise)
        x = np.where(rng.permutation(n) < MEASURED, cohort.x, np.nan)
        found = cohort.tables(
            x, strata=labels, min_cases=20, outcome_samples="all" if everyone else "complete"
        )
        pairs.append(found["pairs"])
        own = found["strata"].join(found["pairs"].select("outcome", "model"), on="outcome")
        parts.append(own.with_columns(truth=pl.col("outcome").replace_strict(truth, default=np.nan)))
    rows = []
    for (model, group), own in (
        with_groups(pl.concat(pairs)).partition_by("model", "group", as_dict=True).items()
    ):
        cell = {"design": design, "model": model, "pairs": group}
        rows += tally.rejections(cell, {"difference": numbers(own, "p_difference")}, selected_in(own))
    each = with_groups(pl.concat(parts)).filter(pl.col("group") != "differing")
    for (model, group), own in each.partition_by("model", "group", as_dict=True).items():
        cell, selected = {"design": design, "model": model, "pairs": group}, np.ones(own.height, dtype=bool)
        uncorrected = two_sided_p(numbers(own, "beta_mr") / numbers(own, "se_mr"))
        rows += tally.rejections(cell, {"stratum": numbers(own, "p"), "uncorrected": uncorrected}, selected)
        rows.append(tally.count(cell, "covers", "stratum", covers(own, numbers(own, "truth")), selected))
    return rows


def replication(rng: np.random.Generator, replications: int, *, n: int = MEASURED) -> list[Row]:
    """One cohort's screen lists the pairs, and another tests them. The control lists its own cohort's."""
    tables: dict[str, list[pl.DataFrame]] = {"another": [], "the same": []}
    groups = GROUPS | {"luck": (1600, 0)}
    for _ in progress(range(replications), "replication"):
        first, second = (Cohort(rng, "plain", n, explained=EXPLAINED) for _ in range(2))
        truth = add_outcomes(first, groups) | add_outcomes(second, groups)
        listed = first.scan(first.x).filter("selected").select("exposure", "outcome")
        known = listed.with_columns(beta=pl.col("outcome").replace_strict(truth))
        tables["another"].append(second.scan(second.x, screen={"pairs": known}))
        tables["the same"].append(first.scan(first.x, screen={"pairs": listed}))
    rows = []
    for cohort, parts in tables.items():
        for (model, group), own in (
            with_groups(pl.concat(parts)).partition_by("model", "group", as_dict=True).items()
        ):
            cell, listed_pairs = (
                {"cohort": cohort, "model": model, "pairs": group},
                np.ones(own.height, dtype=bool),
            )
            rows += tally.rejections(cell, {"answer": np.nan_to_num(numbers(own, "p"), nan=1)}, listed_pairs)
            if cohort == "another" and group == "caused":
                replicated, power = numbers(own, "replicated") == 1, float(numbers(own, "power").mean())
                rows.append(tally.count(cell, "replicates", "answer", replicated, listed_pairs, theory=power))
    return rows
