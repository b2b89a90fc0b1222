"""Find a text table's header and separator from its first lines."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, lru_cache
from itertools import islice

from screenmr.io.tables.numbers import MISSING
from screenmr.io.tables.quotes import Fields
from screenmr.names import canonical

Recogniser = Callable[[list[str]], bool]

# " " is any run of spaces and tabs.
SEPARATORS = ("\t", ",", ";", "|", " ")
MAX_TITLE_LINES = 100
SAMPLE_ROWS = 200
SAMPLE_CELLS = 20_000
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_fields = cache(Fields)


@dataclass
class Layout:
    separator: str
    columns: list[str]  # "" where a column has no name
    skip: int  # lines before the first row
    header: str | None  # the header line as written
    rows: list[list[str]]  # the first few
    types: dict[str, str] = field(default_factory=dict)  # those of an Oxford .sample file: 0, B, C, D or P


@lru_cache(maxsize=2**16)
def column_key(name: str) -> str:
    """Return a header's name without the differences of case and punctuation that people introduce."""
    return re.sub(r"[\s-]+", "_", name.lstrip("#").strip().lower())


def find_header(lines: list[str], recognise: Recogniser) -> Layout | None:
    """Return the layout under which a line is a known header and the rows below it fit best."""
    candidates = (i for i, line in enumerate(lines) if line.strip() and not line.startswith("##"))
    best: tuple[float, Layout] | None = None
    for start in islice(candidates, MAX_TITLE_LINES):
        for separator in SEPARATORS:
            header, length = _first_record(lines[start : start + 50], separator)
            columns = [canonical(re.sub(r"\s*[\n\t]\s*", " ", name)) for name in header]
            if not recognise(columns):
                continue
            rows = _rows(lines[start + length :], separator, len(columns))
            if _is_row(header, lines[:start], rows, separator):
                continue
            _name_extra_column(columns, rows)
            fit = _fit(rows, len(columns), separator)
            # Splitting a tab-separated file at spaces could shift cells, so that must fit clearly better.
            if separator == " " and best and best[1].columns == columns and best[0] > 0.75:
                continue
            # A title may happen to hold a column's name; the real header is then still to come.
            if any(
                recognise(row)
                and row != header
                and (_filled(row) > _filled(header) or _heads(row, rows[i + 1 :]))
                for i, row in enumerate(rows[:5])
            ):
                fit -= 1
            if len(columns) == 1 and any(re.search("[\t;]", row[0]) for row in rows):
                fit -= 1
            if best is None or fit > best[0] or (fit == best[0] and len(best[1].columns) == 1):
                best = fit, Layout(separator, columns, start + length, lines[start], rows)
        if best and best[0] > 0.9:
            break
    return best[1] if best else None


def _is_row(cells: list[str], above: list[str], rows: list[list[str]], separator: str) -> bool:
    """Whether a line is data, though one of its cells reads like a column's name, as the genotype ID does."""
    if len(cells) < 2 or _heads(cells, rows):
        return False
    before = next((line for line in reversed(above) if line.strip()), "#")
    if before.startswith("#"):
        return bool(NUMBER.fullmatch(cells[0].strip()))
    previous = _first_record([before], separator)[0]
    return len(previous) == len(cells) and _filled(previous) >= _filled(cells)


def _heads(cells: list[str], rows: list[list[str]]) -> bool:
    """Whether more of the cells that stand over numbers are words than numbers."""
    balance = 0
    for i, cell in enumerate(cells[:200]):
        below = [text for row in rows[:10] if row[i:] and (text := row[i].strip()).lower() not in MISSING]
        if cell.strip().lower() not in MISSING and 2 * sum(bool(NUMBER.fullmatch(c)) for c in below) > len(
            below
        ):
            balance += -1 if NUMBER.fullmatch(cell.strip()) else 1
    return balance > 0


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def take_types(layout: Layout, lines: list[str], path: str) -> None:
    """The line below the header of an Oxford .sample file gives each column's type, and is no person."""
    if not (layout.header and layout.rows):
        return
    types, keys = [cell.strip() for cell in layout.rows[0]], list(map(column_key, layout.columns))
    named = keys[0] == "id_1" or "missing" in keys[1:3] or re.search(r"\.sample(\.\w+)?$", path)
    if named and len(types) == len(keys) and types[0] == "0" and set(types) <= set("0BCDP"):
        layout.types, layout.rows = dict(zip(layout.columns, types, strict=True)), layout.rows[1:]
        layout.skip += 1 + next(i for i, line in enumerate(lines[layout.skip :]) if line.strip())


def without_header(lines: list[str], separators: tuple[str, ...] = SEPARATORS) -> Layout:
    """Return the layout of a table whose columns are known by their order."""
    body = [line for line in lines[: SAMPLE_ROWS + MAX_TITLE_LINES] if not line.startswith("#")]
    for separator in separators:
        rows = _rows(body, separator, 6)
        widths = [len(row) for row in rows]
        width = max(sorted(set(widths)), key=widths.count, default=1)
        if width > 1 and _fit(rows, width, separator) == 1 and not _mixes_spaces(rows, separator):
            break
    return Layout(separator, [f"column {i + 1}" for i in range(width)], 0, None, rows)


def _mixes_spaces(rows: list[list[str]], separator: str) -> bool:
    """Whether tabs part only some of the fields, as in the .fam that some tools write."""
    return separator == "\t" and len(rows[0]) < 6 and sum(len(cell.split()) for cell in rows[0]) == 6


def single_spaced(text: bytes) -> bytes:
    """Make each run of spaces and tabs between cells one space."""
    if b'"' in text:
        text = re.sub(rb'(?<![^ \t\n])("[^"\n]*")(?![^ \t\n])|[ \t]+', lambda match: match[1] or b" ", text)
    else:
        text = text.replace(b"\t", b" ")
        while b"  " in text:
            text = text.replace(b"  ", b" ")
    return text.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")


def _first_record(lines: list[str], separator: str) -> tuple[list[str], int]:
    if separator == " ":
        lines = [single_spaced(lines[0].encode()).decode()]
    cells, length, _ = _fields(separator).record(lines, 0)
    return [cell.lstrip(" ") for cell in cells], length


def _rows(lines: list[str], separator: str, width: int) -> list[list[str]]:
    count = min(SAMPLE_ROWS, max(SAMPLE_CELLS // width, 10))
    sample = [line for line in lines[: 2 * count] if not line.startswith("# ")]
    if separator == " ":
        # With exactly one space between fields, two in a row enclose an empty cell.
        exact = all(line.count(" ") == width - 1 for line in sample if line)
        sample = sample if exact else single_spaced("\n".join(sample).encode()).decode().split("\n")
    fields, rows, i = _fields(separator), list[list[str]](), 0
    while i < len(sample) and len(rows) < count:
        cells, length, _ = fields.record(sample, i, width)
        i += length
        if "".join(cells).strip():
            rows.append([cell.lstrip(" ") for cell in cells])
    return rows


def _fit(rows: list[list[str]], width: int, separator: str) -> float:
    """Share of the rows that have `width` fields. A row that lost its empty last cells counts half."""
    if not rows:
        return 1
    short = 0 if separator == " " else 0.5
    return sum(1 if len(row) == width else short * (1 < len(row) < width) for row in rows) / len(rows)


def _name_extra_column(columns: list[str], rows: list[list[str]]) -> None:
    """R's write.table gives its row numbers no place in the header."""
    if len(rows) > 1 and all(len(row) == len(columns) + 1 and row[-1].strip() for row in rows):
        first = [row[0] for row in rows]
        if first == [str(i + 1) for i in range(len(rows))] and not _is_numbered(rows):
            columns.insert(0, "")


def _is_numbered(rows: list[list[str]]) -> bool:
    """Whether the second column has fractions, so that the first must be the ID rather than a row number."""
    return any(re.fullmatch(r"-?\d*\.\d+", row[1]) for row in rows)
