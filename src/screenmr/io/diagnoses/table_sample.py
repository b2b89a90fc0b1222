"""The first cells of a table's columns, by which their roles are judged."""

from collections import Counter
from functools import lru_cache

from screenmr.io.tables.layout import SAMPLE_ROWS
from screenmr.io.tables.numbers import MISSING
from screenmr.io.tables.table import Table

Cells = list[tuple[str, int]]  # a column's distinct texts, each with its first line


def named_once(table: Table) -> list[str]:
    """Return the columns that can be asked for by name."""
    return [name for name, count in Counter(table.columns).items() if name and count == 1]


@lru_cache(maxsize=4096)
def first_cells(table: Table, name: str) -> tuple[str, ...]:
    """Return a column's cell in each of the first rows, empty where it is missing."""
    if table.parquet:
        block = next(table.frames({"cell": name}), None)
        cells = [] if block is None else block["cell"].head(SAMPLE_ROWS).fill_null("").to_list()
    else:
        position = table.columns.index(name)
        cells = [row[position].strip() if row[position:] else "" for row in table.layout.rows]
    return tuple("" if cell.lower() in MISSING else cell for cell in cells)


def first_values(table: Table, name: str) -> list[str]:
    """Return the distinct cells of the first rows that are not missing."""
    return list(dict.fromkeys(filter(None, first_cells(table, name))))
