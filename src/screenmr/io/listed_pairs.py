"""Read `screen.pairs`: the pairs to test, and any effects that another study found for them."""

import polars as pl

from screenmr.contracts.fitting import ListedPair
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.instruments.unread_columns import FALSE, TRUE
from screenmr.io.tables.layout import column_key
from screenmr.io.tables.table import Table, canonical_names, unless_missing

_PAIR = ("exposure", "outcome")
# Each is read as the log of the effect, in a table that has no `beta`.
_RATIOS = {"odds_ratio": "saddlepoint", "hazard_ratio": "cox"}


def read_listed_pairs(path: str, settings: Config, findings: Findings) -> list[ListedPair]:
    """Return the table's pairs: those marked `significant`, if it has that column."""
    table = Table(
        path,
        settings=settings,
        findings=findings,
        recognise=lambda fields: set(_PAIR) <= set(map(column_key, fields)),
        expected="exposure and outcome",
    )
    keys = (*_PAIR, "significant", "model", "beta", "beta_mr", *_RATIOS)
    columns = {key: name for key in keys if (name := table.find(key))}
    rows = table.read(columns).with_columns(
        pl.lit(None, pl.String).alias(key) for key in keys if key not in columns
    )
    if "significant" in columns:
        mark = unless_missing("significant").str.to_lowercase()
        if (odd := rows.filter(~mark.is_in([*TRUE, *FALSE]))).height:
            raise InputError(
                f"{table.place(odd['line'][0])}: significant is {odd['significant'][0]!r}. Write true or "
                "false, or remove the column to test every row."
            )
        rows = rows.filter(mark.is_in(TRUE))
    if rows.is_empty():
        marked = " marked as significant. Remove that column to test every row" * ("significant" in columns)
        raise InputError(f"screen.pairs: {path} has no pair{marked}.")
    # An export puts an apostrophe before a name that a spreadsheet would run.
    rows = rows.with_columns(
        canonical_names(*_PAIR).str.replace(r"^'([=+\-@])", "$1"), unless_missing("model")
    )
    if (empty := rows.filter(pl.any_horizontal(pl.col(_PAIR).is_null()))).height:
        raise InputError(
            f"{table.place(empty['line'][0])}: the exposure or the outcome is empty. Fill it in."
        )
    rows = rows.with_columns(
        table.numbers(rows, key, name=columns.get(key, key), finite=False) for key in keys[4:]
    )
    for key, model in _RATIOS.items():
        if (logged := rows.filter(pl.col(key) < 0)).height:
            raise InputError(
                f"{table.place(logged['line'][0])}: {columns[key]} is {logged[key][0]:g}, but a ratio is "
                "positive. If the column holds logs, name it beta."
            )
        instead = pl.col("beta").is_null() & (pl.col(key) > 0)
        rows = rows.with_columns(
            beta=pl.when(instead).then(pl.col(key).log()).otherwise("beta"),
            model=pl.coalesce("model", pl.when(instead).then(pl.lit(model))),
        )
    rows = rows.with_columns(pl.when(pl.col(key).is_finite()).then(key) for key in ("beta", "beta_mr"))
    rows = rows.unique([*_PAIR, "beta"], maintain_order=True)
    if (twice := rows.filter(pl.struct(_PAIR).is_duplicated())).height:
        raise InputError(
            f"{table.place(twice['line'][0])}: {twice['exposure'][0]!r} on {twice['outcome'][0]!r} is listed "
            "again with another effect. Keep one row for each pair."
        )
    return [ListedPair(*row) for row in rows.select(ListedPair.__struct_fields__).iter_rows()]
