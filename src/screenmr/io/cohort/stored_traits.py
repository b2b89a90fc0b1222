"""Read each trait for the chosen people, transform it, and put it in the store."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from screenmr.contracts.reading import Trait, TraitFacts
from screenmr.errors import InputError
from screenmr.io.cohort.cells import FEW, Column
from screenmr.io.cohort.cohort_tables import CohortTables, Source
from screenmr.io.cohort.people import Group
from screenmr.io.cohort.traits import Interpretation, NotATraitError, interpret
from screenmr.io.cohort.treatment import Treatments
from screenmr.io.findings import Findings
from screenmr.names import examples
from screenmr.progress import progress
from screenmr.store import Store
from screenmr.trait_store import put_values

MAX_THREADS = 4


def store_traits(
    tables: CohortTables, groups: Sequence[Group], treatments: Treatments, store: Store, findings: Findings
) -> dict[str, Trait]:
    """Return the traits, and add the other columns to `tables.skipped`. Without groups, only judge them."""

    def read(source: Source) -> tuple[Trait | str | None, str, Findings]:
        """Return the trait, or why it is skipped, or None; and what `screenmr check` says of it."""
        own = Findings()
        with own.attempt():
            column = tables.column(source)
            try:
                found = interpret(column, tables.rules[source.name], own)
            except NotATraitError as reason:
                return str(reason), "", own
            kind = "continuous" if found.case_level is None else "binary"
            column.steps += treatments.step(source.name, continuous=found.case_level is None)
            decision = "; ".join([kind + (f" ({found.rule.unit})" if found.rule.unit else ""), *column.steps])
            gathered = []
            for group in groups:
                values, rows = tables.gather(source, found.values, group)
                gathered.append((treatments.corrected(source.name, values, group, own), rows))
            return _store(column, found, gathered, store, own) if groups else None, decision, own
        return None, "", own

    traits: dict[str, Trait] = {}
    with ThreadPoolExecutor(min(pl.thread_pool_size(), MAX_THREADS)) as pool:
        results = progress(pool.map(read, tables.traits), "Traits stored", total=len(tables.traits))
        for source, (entry, decision, own) in zip(tables.traits, results, strict=True):
            findings.extend(own)
            if isinstance(entry, Trait):
                traits[source.name] = entry
            elif entry:
                tables.skipped[source.name] = entry
            if decision:
                tables.decisions[source.name] = decision
    _describe(tables, findings)
    return traits


def _describe(tables: CohortTables, findings: Findings) -> None:
    """Give each field of UK Biobank a line, and other columns one for each thing that was decided."""
    decisions = {name: f"skipped: {reason}" for name, reason in tables.skipped.items()} | tables.decisions
    for path, names in tables.names.items():
        alike: dict[str, list[str]] = {}
        for name in filter(decisions.__contains__, names):
            rule = tables.rules[name]
            if rule.biobank:
                title = f" ({rule.label})" if rule.label and rule.label != name else ""
                findings.decide(path, f"{name}{title}: {decisions[name]}")
            else:
                alike.setdefault(decisions[name], []).append(name)
        for decision, members in alike.items():
            findings.decide(path, f"{examples(members, 10)}: {decision}")


def _store(
    column: Column,
    found: Interpretation,
    gathered: list[tuple[np.ndarray, np.ndarray]],
    store: Store,
    findings: Findings,
) -> Trait:
    rule, binary = found.rule, found.case_level is not None
    transform = None if rule.transform == "none" else rule.transform
    if transform and binary:
        findings.note("Binary traits are not transformed:", column.name)
        transform = None
    # Each group is transformed within itself, as it would be if it were a cohort of its own.
    arrays = [_transformed(column, values, rows, transform) for values, rows in gathered]
    n, mean, sd = _moments(arrays[0])
    if sd is not None and not np.isfinite(sd):
        raise InputError(
            f"{column.origins[0].table.path}: {column.name!r} has values too large to square. Rescale it."
        )
    facts = TraitFacts(
        binary=binary,
        case_level=found.case_level,
        n=n,
        sd=sd,
        transform=transform,
        label=rule.label or column.name,
        unit=rule.unit,
        category=rule.category,
        mean=mean if n > FEW and not binary else None,
        n_cases=int(np.count_nonzero(arrays[0] == 1)) if binary else None,
    )
    stored = [put_values(store, array, binary=binary) for array in arrays]
    return Trait(facts=facts, values=stored[0], external_values=stored[1] if len(stored) > 1 else None)


def _moments(values: np.ndarray) -> tuple[int, float | None, float | None]:
    """Return the number, mean and SD of the values that are not NaN."""
    present = ~np.isnan(values)
    n = int(np.count_nonzero(present))
    if n < 2:
        return n, None, None
    # Zeroing the bits of each NaN takes no branch, as selecting by the mask would.
    filled = (values.view(np.int64) * present).view(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        mean = filled.sum() / n
        filled -= mean
        filled *= present
        filled *= filled
        return n, float(mean), float(np.sqrt(filled.sum() / (n - 1)))


def _transformed(column: Column, values: np.ndarray, rows: np.ndarray, transform: str | None) -> np.ndarray:
    """Return `values` (n,) transformed within themselves. `rows` are their rows in `column`, for messages."""
    if transform is None or not (present := ~np.isnan(values)).any():
        return values
    x = values[present]
    if transform == "log":
        if (x <= 0).any():
            raise InputError(
                f"{column.place(rows[present][x <= 0][0])}: {column.name!r} has no log, being 0 or less in "
                f"{(x <= 0).sum():,} rows. Use inverse_normal, or list the value under traits.NAME.missing."
            )
        x = np.log(x)
    elif transform == "standardise":
        x = (x - x.mean()) / x.std(ddof=1) if x.min() < x.max() else np.zeros(len(x))
    else:
        from scipy.special import ndtri

        x = ndtri((pl.Series(x).rank("average").to_numpy() - 3 / 8) / (len(x) + 1 / 4))  # Blom's offset
    values[present] = x
    return values
