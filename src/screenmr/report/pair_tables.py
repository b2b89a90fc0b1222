"""The rows that a scan's other tables hold for each pair. Each file is read once, for all the pages."""

from collections import defaultdict
from itertools import pairwise
from typing import TypeVar

import polars as pl
from msgspec import Struct
from msgspec.structs import fields

from screenmr.report.finished_scan import Scan
from screenmr.results.fits import PAIR

Key = tuple[str, str]  # exposure and outcome


class Study(Struct):
    """A row of external.tsv."""

    study: str | None
    fate: str | None
    reason: str | None
    n: float | None
    beta_used: float | None
    se_used: float | None


class GwasVariant(Struct):
    """A row of outcome_gwas.tsv."""

    variant: str
    proxy: str | None
    r2: float | None
    fate: str | None
    reason: str | None


class Coloc(Struct):
    """A row of coloc.tsv."""

    n_variants: float | None
    pp_h0: float | None
    pp_h1: float | None
    pp_h2: float | None
    pp_h3: float | None
    pp_h4: float | None
    conditioned_on: str | None
    pp_h4_conditional: float | None
    lead: str | None
    source: str | None


class RegionVariant(Struct):
    """A row of regions.tsv."""

    variant: str
    chrom: str | None
    pos: float | None
    r2: float | None
    z_exposure: float | None
    z_outcome: float | None


class Group(Struct):
    """A row of strata.tsv or of cohorts.tsv: a pair's estimate in a part of its people."""

    name: str
    status: str | None = None
    flags: str | None = None
    n: float | None = None
    n_cases: float | None = None
    n_others: float | None = None
    n_cases_others: float | None = None
    beta: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    p: float | None = None


Row = TypeVar("Row", bound=Struct)


def records(rows: pl.DataFrame | None, kind: type[Row]) -> dict[Key, list[Row]]:
    """Return a table from `read_rows` by pair."""
    found = defaultdict(list)
    for exposure, outcome, *values in () if rows is None else rows.iter_rows():
        found[exposure, outcome].append(kind(*values))
    return found


def slices(rows: pl.DataFrame | None) -> dict[Key, pl.DataFrame]:
    """Likewise, for a table with too many rows to make an object of each."""
    if rows is None:
        return {}
    changes = pl.any_horizontal(pl.col(side).ne_missing(pl.col(side).shift()) for side in PAIR)
    starts = rows.select(changes.arg_true()).to_series()
    keys, values = rows.select(PAIR)[starts], rows.drop(PAIR)
    # The scan writes a pair's rows together, which spares the copy that sorting makes.
    if keys.is_duplicated().any():
        return slices(rows.sort(PAIR, maintain_order=True))
    runs = zip(keys.rows(), pairwise([*starts, rows.height]), strict=True)
    return {(x, y): values.slice(start, end - start) for (x, y), (start, end) in runs}


def read_rows(
    scan: Scan, file: str, kind: type[Struct], pairs: pl.DataFrame, **renamed: str
) -> pl.DataFrame | None:
    """Return the rows of these `pairs`: exposure, outcome, and the fields of `kind`. None without the file.

    A column that the file lacks is null. `renamed` gives the columns of the fields that are named otherwise.
    """
    if (table := scan.table(file)) is None:
        return None
    have, cells = table.collect_schema().names(), []
    for field in fields(kind):
        column = renamed.get(field.name, field.name)
        cell = pl.col(column) if column in have else pl.lit(None, pl.String)
        if field.type == float | None:
            cell = cell.cast(pl.Float64, strict=False)
        elif field.type is not str:  # a name that must be there may be NA
            cell = pl.when(cell != "NA").then(cell)
        cells.append(cell.alias(field.name))
    wanted = table.select(*PAIR, *cells).join(
        pairs.lazy().select(PAIR), on=PAIR, how="semi", maintain_order="left"
    )
    return wanted.collect(engine="streaming")
