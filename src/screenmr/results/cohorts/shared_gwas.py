"""Keep the people of an outcome's GWAS from being counted twice when cohorts are pooled.

An export does not say which GWAS it used, and two releases of one share their people. So all the cohorts'
GWAS of an outcome are taken to be the same, unless the user says that they are separate.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from screenmr.results.cohorts.cohort import Cohort, some_pairs


def others_that_count(
    cohorts: Sequence[Cohort], tables: Sequence[pl.DataFrame], separate: bool
) -> tuple[np.ndarray, list[str]]:
    """Return (K, m) where a cohort's other people may be used, and warnings. `tables` have the same m pairs.

    One cohort gives the GWAS: the one that is part of it, since its own people have been taken out, or else
    the most precise. If two are part of it, each one's others hold the other's people, and none does.
    """
    uses = np.array([one["others_from"].str.contains("gwas").fill_null(False).to_numpy() for one in tables])
    if separate or not uses.any():
        return np.ones_like(uses), []
    inside = np.array(
        [
            table["outcome"].is_in(_included(one)).to_numpy()
            for one, table in zip(cohorts, tables, strict=True)
        ]
    )
    inside &= np.array([one["beta_mr"].is_not_null().to_numpy() for one in tables])
    allowed = uses & (inside.sum(axis=0) - inside == 0)
    errors = np.where(allowed, [one["se_others"].to_numpy() for one in tables], np.inf)
    kept = allowed & (np.arange(len(tables))[:, None] == errors.argmin(axis=0))
    warnings = [
        f"The other people of {one.name!r} are not used for {some_pairs(table.filter(dropped))}: another "
        "cohort's scan may have the same GWAS. If no GWAS shares people with another, or with another "
        "cohort, add --separate-gwas."
        for one, table, dropped in zip(cohorts, tables, uses & ~kept, strict=True)
        if dropped.any()
    ]
    warnings += [
        f"{one.name!r} adds a GWAS to {some_pairs(table.filter(own))}. If that GWAS holds people of another "
        "of these cohorts, the pooled p-values are too small: scan without it."
        for one, table, own in zip(cohorts, tables, kept, strict=True)
        if own.any()
    ]
    return ~uses | kept, warnings


def _included(cohort: Cohort) -> list[str]:
    """Return the outcomes whose GWAS holds the cohort's people."""
    facts = cohort.manifest.outcome_gwas if cohort.manifest else {}
    return [outcome for outcome, one in facts.items() if one.includes_cohort]
