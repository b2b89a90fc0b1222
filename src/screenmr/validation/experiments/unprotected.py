"""Faults of design that no test here repairs. Every outcome is null, and goes through `screenmr.scan`."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from screenmr.api import scan
from screenmr.progress import progress
from screenmr.simulation.polygenic import Polygenic
from screenmr.validation import tally
from screenmr.validation.simulated_scan import numbers, selected_in
from screenmr.validation.tally import Row

Arguments = dict[str, Any]


def unprotected(rng: np.random.Generator, replications: int) -> list[Row]:
    """`replications` counts cohorts, of which the large designs take fewer."""
    designs: dict[str, tuple[Callable[[np.random.Generator], Arguments], int]] = {
        "score chosen in these people": (_chosen_score, 4),
        "cis variant chosen in these people": (_chosen_variant, 1),
        "faint structure": (_faint_structure, 16),
        "death by the exposure": (_competing_death, 2),
    }
    rows = []
    for name, (draw, fewer) in designs.items():
        with warnings.catch_warnings(action="ignore"):
            cohorts = progress(range(-(-replications // fewer)), name)
            table = pl.concat(scan(**draw(rng), preset="robust") for _ in cohorts)
        selected, design = selected_in(table), {"design": name}
        rows += tally.rejections(design, {"answer": numbers(table, "p")}, selected)
        rows.append(
            tally.count(design, "flags", "any", (table["flags"] != "").to_numpy()[selected], selected)
        )
    return rows


def _with_hits(
    rng: np.random.Generator, model: Polygenic, choose: Callable[[np.ndarray], np.ndarray]
) -> Arguments:
    """Ten outcomes have a correlation of 0.3 with the exposure. `choose` takes the variants' z."""
    people = model.draw(rng)
    z = people.exposure @ people.standardised / np.sqrt(model.n)
    y, _ = model.outcomes(rng, people, effect=np.zeros(10), confounding=np.full(10, 0.3))
    return {
        "traits": {"x": people.exposure} | {f"y{i}": one for i, one in enumerate(y.T)},
        "genotypes": {"x": people.genotypes[:, choose(z)]},
        "weights": {"x": z[choose(z)]},
    }


def _chosen_score(rng: np.random.Generator) -> Arguments:
    """The variants of 1,000 that reach p < 0.001 in 4,000 people. Together all explain 30%."""
    return _with_hits(rng, Polygenic(k=1_000, explained=0.3, decay=0.3), lambda z: np.abs(z) > 3.29)


def _chosen_variant(rng: np.random.Generator) -> Arguments:
    """The best of 30 variants in LD, which explain 2%."""
    model = Polygenic(k=30, block=30, ld=0.9, explained=0.02, decay=0)
    return _with_hits(rng, model, lambda z: np.abs(z).argmax(keepdims=True))


def _faint_structure(rng: np.random.Generator, n: int = 200_000, k: int = 20) -> Arguments:
    """Two groups are 0.03 apart in each variant's frequency, and 0.05 SD in every trait."""
    group = np.arange(n) % 2 - 0.5
    calls = (rng.random((2, k, n), dtype=np.float32) < 0.3 + 0.03 * group).sum(axis=0, dtype=np.int8)
    cause, noise = rng.standard_normal(n), rng.standard_normal((21, n))
    traits = noise + 0.3 * cause + 0.05 * group
    traits[0] += 0.1 * calls.sum(axis=0)
    return {
        "traits": {"x": traits[0]} | {f"y{i}": one for i, one in enumerate(traits[1:])},
        "genotypes": {"x": calls.T},
        "weights": {"x": np.ones(k)},
        "chromosomes": {"x": list(range(1, k + 1))},
    }


def _competing_death(rng: np.random.Generator, n: int = 40_000) -> Arguments:
    """The exposure doubles the hazard of death per SD. A frailty of SD 1 raises it and the disease's."""
    people, frailty = Polygenic(n=n, k=1, explained=0.1).draw(rng), rng.standard_normal(n)
    death, onset = rng.standard_exponential((2, n)) * np.exp(
        -frailty - np.outer([np.log(2), 0], people.exposure)
    )
    end = np.minimum(death, np.quantile(death, 0.3))
    return {
        "traits": {
            "x": people.exposure,
            "time": np.minimum(2 * onset, end),
            "event": 1.0 * (2 * onset < end),
        },
        "genotypes": {"x": people.genotypes},
        "survival": {"disease": {"time": "time", "event": "event"}},
    }
