"""Read the lists of `keep`, `remove` and `external_samples`: `FID IID` or `IID`, with or without a header."""

import re

import polars as pl

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.cohort.case_words import is_yes_or_no
from screenmr.io.cohort.ids import ROW_NUMBERS, Ids, id_columns, id_recogniser, is_id_column, make_ids
from screenmr.io.cohort.rewritten_ids import GROUPED
from screenmr.io.findings import Findings
from screenmr.io.tables.layout import column_key
from screenmr.io.tables.table import Table, unless_missing
from screenmr.names import examples

# Beside the IDs of a .psam or a .sample file, which often serve as lists, these choose nobody.
SAMPLE_FILE_COLUMNS = {"sid", "pat", "mat", "sex", "pheno1", "missing"}
MAX_GROUPS = 20
MAX_JUDGED = 30  # further columns; a table with more is no list with a flag


def read_id_list(path: str, *, key: str, settings: Config, findings: Findings) -> Ids:
    """`key` is the config's key that names the file."""
    table = Table(
        path, settings=settings, findings=findings, recognise=id_recogniser(settings), separators=()
    )
    columns = id_columns(table, settings) if table.layout.header else _unnamed_ids(table)
    further = [name for name in table.unread(columns.values()) if not ROW_NUMBERS.fullmatch(name)]
    judged = {f"further {i}": name for i, name in enumerate(_may_choose(table, further)[:MAX_JUDGED])}
    frame = table.read(columns | judged)
    if len(table.columns) == 1:
        frame = frame.drop_nulls("iid")  # a blank line
    if not table.layout.header:
        frame = frame.filter(~pl.col(next(iter(columns))).str.starts_with("# ").fill_null(False))
    ids = make_ids(frame, table, repeats=True)
    taken = " and ".join(columns[key] for key in ("fid", "iid") if key in columns)
    findings.decide(path, f"{table.format}; {len(ids):,} IDs from {taken}")
    if further:
        findings.decide(path, f"not used: {examples(further, 12)}")
    frame = frame.with_columns(map(unless_missing, judged))
    if marks := [name for own, name in judged.items() if _marks_people(frame[own], key)]:
        findings.warn(
            f"Every row of {path} counts for {key}, whatever stands in {examples(marks)}. If that marks who "
            "is meant, delete the other rows"
            + ", or list the file under phenotypes and choose by keep_if." * (key == "keep")
            + "." * (key != "keep")
        )
    if not table.layout.header and (
        more := [name for own, name in judged.items() if _are_ids(frame[own], frame["iid"])]
    ):
        findings.warn(
            f"{path} seems to have more IDs in {examples(more)}, which were not read. Write one person "
            "a line."
        )
    return ids


def _unnamed_ids(table: Table) -> dict[str, str]:
    filled = [name for i, name in enumerate(table.columns) if table.has_cells(i)]
    if len(filled) > 2 and all(re.fullmatch(GROUPED, ",".join(row)) for row in table.layout.rows):
        raise InputError(
            f"{table.path} seems to hold numbers with thousands separators. Write the IDs without them."
        )
    if len(filled) < 2:
        return {"iid": (filled or table.columns)[0]}
    first, second = (
        [row[i].strip() for row in table.layout.rows if row[i:]] for i in map(table.position, filled[:2])
    )
    # Within families, IIDs may be 1 and 2; but none is 0, yes or empty.
    if len(set(first)) == len(first) > 2 and set(second) != {"1"} and all(map(_is_flag, second)):
        raise InputError(
            f"{table.path} has a flag beside each ID, but two columns without a header mean FID and IID. "
            "Leave only the IDs of those who are meant."
        )
    return {"fid": filled[0], "iid": filled[1]}


def _may_choose(table: Table, further: list[str]) -> list[str]:
    """Return the columns that are not just those of a file of samples."""
    is_fam = not table.layout.header and len(table.columns) == 6
    if is_fam and all(row[4:5] in (["0"], ["1"], ["2"], ["-9"], ["NA"]) for row in table.layout.rows):
        return []
    return [
        name for name in further if column_key(name) not in SAMPLE_FILE_COLUMNS and not is_id_column(name)
    ]


def _is_flag(cell: str | None) -> bool:
    return not cell or is_yes_or_no(cell) is not None


def _marks_people(cells: pl.Series, key: str) -> bool:
    """Whether a column parts the rows by a flag or into a few groups. Under `remove`, groups are reasons."""
    levels = cells.unique()
    if not 1 < len(levels) <= MAX_GROUPS:
        return False
    return all(map(_is_flag, levels)) or (key != "remove" and 2 * len(levels) <= len(cells))


def _are_ids(cells: pl.Series, iids: pl.Series) -> bool:
    """Whether a column's cells are all different, and have the letters and digits in the places of IIDs."""
    cells = cells.drop_nulls()
    own, theirs = (one.str.replace_all(r"\d", "0").str.replace_all(r"\pL", "a") for one in (cells, iids))
    return cells.n_unique() == len(cells) > 0 and bool(own.is_in(theirs.unique().implode()).all())
