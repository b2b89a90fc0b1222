"""Correct a trait for medication by a constant, as `traits.NAME.treated` says.

Adding to the blood pressure of the treated is from Tobin et al. (2005), Statistics in Medicine 24:2911.
"""

import numpy as np

from screenmr.contracts.trait_settings import Treated
from screenmr.errors import InputError
from screenmr.io.cohort.cells import spelled
from screenmr.io.cohort.cohort_tables import CohortTables
from screenmr.io.cohort.conditions import Condition, has_answer
from screenmr.io.cohort.people import Group
from screenmr.io.findings import Findings


class Treatments:
    """The corrections of the traits and covariates that are read."""

    def __init__(self, tables: CohortTables, findings: Findings) -> None:
        self.tables = tables
        self._of: dict[str, tuple[Treated, Condition]] = {}
        shared: dict[str, Condition | None] = {}  # a glob may give hundreds of traits one treatment
        for name, sources in tables.treatment_columns.items():
            given = tables.rules[name].treated
            assert given is not None
            if repr(given) not in shared:
                shared[repr(given)] = None
                with findings.attempt():
                    codes = given.contains if given.value is None else given.value
                    assert codes is not None
                    shared[repr(given)] = has_answer(
                        tables,
                        sources,
                        codes,
                        key=f"traits.{name}.treated",
                        among_several=given.value is None,
                    )
            if condition := shared[repr(given)]:
                self._of[name] = given, condition

    def step(self, name: str, *, continuous: bool) -> list[str]:
        """Return what is done to a column, in words. Only a quantity can be corrected."""
        if name not in self._of:
            return []
        if not continuous:
            raise InputError(
                f"traits.{name}.treated cannot be applied, since {name!r} is not continuous. Take it out, or "
                f"set traits.{name}.type to continuous."
            )
        given, condition = self._of[name]
        if given.add is None:
            return [f"divided by {spelled(given.divide or 1)} where {condition.text}"]
        return [
            f"{'lowered' if given.add < 0 else 'raised'} by {spelled(abs(given.add))} where {condition.text}"
        ]

    def described(self) -> list[str]:
        """Return a sentence for each treatment, for the methods text."""
        alike: dict[str, list[str]] = {}
        for name in self._of:
            alike.setdefault(self.step(name, continuous=True)[0], []).append(name)
        return [
            f"To allow for treatment, values of {', '.join(names)} were {step}."
            for step, names in alike.items()
        ]

    def corrected(self, name: str, values: np.ndarray, group: Group, findings: Findings) -> np.ndarray:
        """Return a group's `values` (n,) of a column as they would be without treatment."""
        if name not in self._of:
            return values
        (given, condition), measured = self._of[name], ~np.isnan(values)
        treated, unknown = (own & measured for own in condition.judge(group, self.tables))
        say = findings.note if treated.any() else findings.warn
        say(f"{treated.sum():,} of {group.who} are corrected for treatment ({condition.text}) in:", name)
        # Where a column marks the treated alone, an empty cell is its way of saying no.
        if unknown.any() and any((verdicts == 0).any() for _, verdicts in condition.columns):
            findings.warn(
                f"{unknown.sum():,} of {group.who} have no value to show whether {condition.text}, and are "
                "taken as untreated. keep_if can leave them out. This concerns:",
                name,
            )
        return np.where(treated, values / (given.divide or 1) + (given.add or 0), values)
