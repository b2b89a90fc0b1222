"""The levels of the column `strata`, and who is in each."""

from dataclasses import replace

import numpy as np

from screenmr.errors import InputError
from screenmr.io.cohort.cells import loosely, spelled
from screenmr.io.cohort.cohort_tables import CohortTables, Source
from screenmr.io.cohort.covariates import read_covariate
from screenmr.io.cohort.people import Group
from screenmr.io.findings import Findings

MAX_STRATA = 20


def read_strata(
    source: Source, group: Group, tables: CohortTables, findings: Findings
) -> dict[str, np.ndarray]:
    """Return the (n,) mask of each level that somebody has, by its value or by its label in a dictionary."""
    rule = tables.rules[source.name]
    # Whatever reading the column turns up was said where it is a covariate or a trait.
    column = read_covariate(
        tables.column(source), replace(rule, levels=[]), categorical=True, findings=Findings()
    )
    values = tables.gather(source, column.values, group)[0]
    present = np.unique(values[~np.isnan(values)]).astype(int)
    if not 2 <= len(present) <= MAX_STRATA:
        remedy = "Group it into fewer in a column of its own" if present[1:].size else "Name another column"
        raise InputError(
            f"strata: {source.name!r} has {len(present):,} level{'s' * (len(present) != 1)} among "
            f"{group.who}, and needs 2 to {MAX_STRATA}. {remedy}, or remove strata."
        )
    if lacking := int(np.isnan(values).sum()):
        say = findings.warn if lacking > len(values) / 10 else findings.note
        say(f"{lacking:,} of {group.who} have no value of {source.name!r}, and are in no stratum.")
    names = [spelled(column.levels[i]) for i in present]
    if len(set(map(loosely, names))) < len(names) and any(isinstance(one, str) for one in column.levels):
        findings.warn(
            "Strata that differ only in case, spacing or a full stop were kept apart. If they are one, write "
            "them alike in:",
            source.name,
        )
    masks = {name: values == i for name, i in zip(names, present, strict=True)}
    for name, mask in masks.items():
        findings.decide(f"Strata of {source.name}", f"{mask.sum():>9,}  {name}")
    return masks
