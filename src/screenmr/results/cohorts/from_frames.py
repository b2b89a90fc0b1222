"""Pool pairs tables that a program holds."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from screenmr.errors import InputError
from screenmr.results.cohorts.cohort import as_cohort
from screenmr.results.cohorts.pooled_tables import pool_cohorts
from screenmr.results.cohorts.settings import pooled_settings

Frames = Mapping[str, pl.DataFrame] | Sequence[pl.DataFrame]


def pool_frames(
    frames: Frames,
    *,
    preset: str | None = None,
    screen: Any = None,
    test: Any = None,
    independent_list: Any = False,
    separate_gwas: Any = False,
) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """Return the tables by name, and the warnings. `screen` and `test` are sections of a config."""
    if not isinstance(frames, Mapping):
        frames = (
            {}
            if isinstance(frames, pl.DataFrame)
            else {f"cohort {i + 1}": one for i, one in enumerate(frames)}
        )
    if len(frames) < 2 or not all(isinstance(one, pl.DataFrame) for one in frames.values()):
        raise InputError("frames must hold the pairs tables of two or more cohorts, as polars frames.")
    cohorts = [as_cohort(str(name), table) for name, table in frames.items()]
    sections = {"screen": screen or {}, "test": test or {}}
    given = {f"{section}.{key}": value for section, own in sections.items() for key, value in own.items()}
    config, warnings = pooled_settings(cohorts, given, preset)
    pooled = pool_cohorts(cohorts, config, independent_list=independent_list, separate_gwas=separate_gwas)
    tables = {"pairs": pooled.tested.pairs, "cohorts": pooled.cohorts, "left_out": pooled.left_out}
    return tables, pooled.alerts + warnings + pooled.warnings
