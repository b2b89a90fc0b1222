"""Sample IDs: find them in a table, and match one list to another."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.cohort.near_ids import Unmatched, count_near
from screenmr.io.cohort.rewritten_ids import most_digits, restored, rounded_onto
from screenmr.io.findings import Findings
from screenmr.io.tables.layout import Recogniser, column_key
from screenmr.io.tables.numbers import trimmed
from screenmr.io.tables.table import Table
from screenmr.names import as_list, canonical, examples

ID_COLUMNS = (
    *("iid", "eid", "f.eid", "participant.eid", "userid", "person_id"),
    *("participant_id", "finngenid", "n_eid", "id_2", "id_1"),
)
# These are IDs only in a table that has none of the above, and may otherwise be traits.
LOOSE_ID_COLUMNS = ("id", "sample_id", "sampleid", "subject_id")
# The Research Analysis Platform puts the table's name first: olink_instance_0.eid.
ENTITY_ID = re.compile(r"\w+\.eid")
EXPECTED = (
    "an ID column: IID, eid, Participant ID, person_id, ID, or the one that id_column names. If the file has "
    "no header, add one such as 'FID IID age sex'"
)
OTHER_COLUMN = "If another column holds the IDs, set id_column."
ROW_NUMBERS = re.compile(r"Unnamed: \d+|__index_level_\d+__|\.\.\.\d+")
VISIT_COLUMNS = re.compile(r"visit|instance|ins_index|wave|time.?point|(redcap_)?event_name", re.IGNORECASE)
CODE_COLUMNS = re.compile(r"(?<!post)(?<!zip)(?<!bar)code|icd|diag|concept", re.IGNORECASE)


@dataclass
class Ids:
    """The people of one file, in its order: columns `iid`, `line` and perhaps `fid`."""

    frame: pl.DataFrame
    source: str

    def __len__(self) -> int:
        return self.frame.height

    @property
    def has_fid(self) -> bool:
        return "fid" in self.frame.columns

    @cached_property
    def unique_iids(self) -> bool:
        return self.frame["iid"].n_unique() == len(self)

    @cached_property
    def real_fids(self) -> bool:
        """False where FID only fills its column, with 0 or a copy of the IID."""
        fid = pl.col("fid")
        return (
            self.has_fid
            and not self.frame.select((fid.is_in(["0", "NA"]) | (fid == pl.col("iid"))).all()).item()
        )

    @cached_property
    def original(self) -> pl.DataFrame:
        """The `iid`, and any `fid`, as they were before software rewrote them."""
        return pl.DataFrame(
            {key: restored(self.frame[key]) for key in self.frame.columns if key in ("iid", "fid")}
        )

    @cached_property
    def digits(self) -> int:
        """How many digits the file keeps of a number, if it has any in scientific notation."""
        iids = self.frame["iid"]
        return most_digits(iids) if iids.str.contains_any(["e", "E"]).any() else 0

    def take(self, rows: np.ndarray) -> "Ids":
        subset = Ids(self.frame[rows], self.source)
        # What an ID means is a property of the whole file.
        subset.unique_iids, subset.real_fids = self.unique_iids, self.real_fids
        subset.original, subset.digits = self.original[rows], self.digits
        return subset

    def unmatched(self, chosen: np.ndarray) -> Unmatched:
        frame = (
            self.frame.select("iid", "fid" if self.has_fid else pl.lit("").alias("fid"))
            .with_columns(self.original.get_columns())
            .with_columns(pl.col("iid").fill_null(self.frame["iid"]), written=self.frame["iid"])
        )
        return Unmatched(frame.filter(chosen), self.has_fid, self.unique_iids, self.digits)

    def without_fid(self) -> "Ids":
        return Ids(self.frame.drop("fid", strict=False), self.source)

    def labels(self) -> list[str]:
        """One text a person: the IID, or FID and IID with a tab between where IIDs repeat."""
        return (
            self.frame["iid"] if self.unique_iids else self.frame["fid"] + "\t" + self.frame["iid"]
        ).to_list()

    @staticmethod
    def from_labels(labels: list[str]) -> "Ids":
        frame = pl.DataFrame({"iid": labels}, schema={"iid": pl.String})
        if labels and "\t" in labels[0]:
            frame = frame["iid"].str.splitn("\t", 2).struct.rename_fields(["fid", "iid"]).struct.unnest()
        return Ids(frame.with_row_index("line"), "the analysed samples")

    def shown(self) -> str:
        rows = self.frame.head(3).select(["fid", "iid"] if self.has_fid else ["iid"]).rows()
        return examples(" ".join(row) for row in rows) or "no IDs"


def is_id_column(name: str) -> bool:
    return column_key(name) in ID_COLUMNS or bool(ENTITY_ID.fullmatch(name))


def id_recogniser(settings: Config) -> Recogniser:
    keys = {*LOOSE_ID_COLUMNS, *(column_key(canonical(name)) for name in as_list(settings.id_column))}
    return lambda fields: any(is_id_column(field) or column_key(field) in keys for field in fields)


def id_columns(table: Table, settings: Config) -> dict[str, str]:
    """Return {"iid": column}, and "fid" if there is one."""
    named, by_entity = map(canonical, as_list(settings.id_column)), filter(ENTITY_ID.fullmatch, table.columns)
    iid = table.find(*named, *ID_COLUMNS, *by_entity, *LOOSE_ID_COLUMNS)
    assert iid is not None
    fid = table.find("fid", "id_1") if column_key(iid) == "id_2" else table.find("fid")
    return {"iid": iid} | ({"fid": fid} if fid and fid != iid else {})


def open_people(path: str, *, settings: Config, findings: Findings) -> Table:
    """Open a table of people. Only PLINK 1's .eigenvec may lack a header, since its columns are known."""
    table = Table(
        path,
        settings=settings,
        findings=findings,
        recognise=id_recogniser(settings),
        expected=EXPECTED,
        separators=() if re.search(r"\.eigenvec(\.\w+)?$", path) else None,
    )
    if not table.layout.header:
        table.name_columns(
            ["FID", "IID", *(f"PC{i}" for i in range(1, len(table.columns) - 1))][-len(table.columns) :]
        )
    columns = id_columns(table, settings)
    findings.decide(path, f"{table.format}; IDs from {' and '.join(reversed(columns.values()))}")
    _question_row_numbers(table, columns["iid"], settings)
    return table


def _question_row_numbers(table: Table, chosen: str, settings: Config) -> None:
    """A column `ID` that counts the rows would match a cohort's numbers, but to the wrong people."""
    others = [name for name in table.unread([chosen]) if column_key(name) in LOOSE_ID_COLUMNS]
    if column_key(chosen) not in LOOSE_ID_COLUMNS or not others or table.find(*as_list(settings.id_column)):
        return
    position = table.position(chosen)
    cells = [row[position].strip() for row in table.layout.rows if row[position:]]
    if cells and any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1)):
        table.findings.warn(
            f"The IDs of {table.path} were taken from {chosen!r}, which counts its rows, and not from "
            f"{examples(others)}. Set id_column to the one that is meant."
        )


def matched_on(ids: Ids, table: Table, settings: Config) -> Ids:
    """Unique IDs in a column that `id_column` names are matched without their FID."""
    named = {column_key(canonical(name)) for name in as_list(settings.id_column)}
    return (
        ids.without_fid()
        if column_key(id_columns(table, settings)["iid"]) in named and ids.unique_iids
        else ids
    )


def cleaned(frame: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Return a frame whose `iid`, and any `fid`, have lost their padding and quotes."""
    keys = [key for key in ("fid", "iid") if key in frame.columns]
    # ="007" and '007 are how a spreadsheet is made to keep the zeros.
    frame = frame.with_columns(
        trimmed(pl.col(keys)).str.strip_prefix('="').str.strip_chars("\"'").replace("", None)
    )
    if frame["iid"].has_nulls():
        line = frame.filter(pl.col("iid").is_null())["line"][0]
        raise InputError(f"{table.place(line)}: the row has no ID. Give it one, or delete the row.")
    return frame.with_columns(pl.col("fid").fill_null("0")) if "fid" in keys else frame


def make_ids(frame: pl.DataFrame, table: Table, *, repeats: bool = False) -> Ids:
    """Clean a table's `iid` and `fid`. Without `repeats`, a person who is there twice is an error."""
    keys = [key for key in ("fid", "iid") if key in frame.columns]
    frame = cleaned(frame.select("line", *keys), table)
    ids = Ids(frame, table.path)
    if ids.unique_iids:
        return ids
    twice = frame.filter(frame.select(keys).is_duplicated())
    if twice.height and not repeats:
        first = twice.join(twice.head(1), on=keys, how="semi", maintain_order="left")
        raise InputError(
            f"{table.place(first['line'][1])}: ID {Ids(first.head(1), '').shown()} is already on line "
            f"{first['line'][0]}, and {twice.height:,} rows share an ID. "
            f"{_remedy(table, first['iid'][0], twice.height / frame.height)}"
        )
    return Ids(frame.unique(keys, keep="first", maintain_order=True), table.path)


def _remedy(table: Table, repeated: str, share: float) -> str:
    if re.fullmatch(r"\d[.,\d]*[eE]\+\d+", repeated):
        return "The IDs were rounded, as a spreadsheet rounds long numbers. Export them again as text."
    if share >= 0.2 and any(map(CODE_COLUMNS.search, table.columns)):
        return "The table is in long format. List diagnoses under diagnoses.files, or make one column a code."
    if visit := next(filter(VISIT_COLUMNS.match, table.columns), None):
        return f"Keep one row a person. If {visit!r} tells their visits apart, keep the rows of one visit."
    if share < 0.2:
        return "Keep one row a person."
    return "If the table is in long format, name its columns trait and value, or make one column a trait."


def match(people: Ids, table: Ids, findings: Findings | None = None) -> np.ndarray:
    """Return each person's row in `table`, or -1. FID counts where both sides have one that says anything.

    An ID that software has rewritten is matched where that is unique, and `findings` is told.
    """
    keys = ["iid"]
    repeats = not (people.unique_iids and table.unique_iids)
    if people.has_fid and table.has_fid and (repeats or (people.real_fids and table.real_fids)):
        keys = ["fid", "iid"]
    elif repeats:
        for side, other in ((people, table), (table, people)):
            twice = side.frame.filter(pl.col("iid").is_duplicated()).join(other.frame, on="iid", how="semi")
            if twice.height:
                raise InputError(
                    f"IID {twice['iid'][0]!r} is in several families of {side.source}, and {other.source} "
                    "has no FID to tell them apart. Add an FID column."
                )
    rows = _join(people.frame.select(keys), table.frame.select(keys))
    if (exact := np.count_nonzero(rows >= 0)) < min(len(people), len(table)):
        _match_rewritten(people, table, keys, rows)
    if findings is not None and (rewritten := np.count_nonzero(rows >= 0) - exact):
        findings.warn(
            f"{rewritten:,} IDs of {table.source} were matched to those of {people.source} though software "
            "has rewritten them, as 1000000 becomes 1e+06, 1000000.0 or 1000000_1000000. Each fits one "
            "person only."
        )
    return rows


def _join(left: pl.DataFrame, right: pl.DataFrame) -> np.ndarray:
    joined = left.join(right.with_row_index("row"), on=left.columns, how="left", maintain_order="left")
    return joined["row"].cast(pl.Int64).fill_null(-1).to_numpy(writable=True)


def _match_rewritten(people: Ids, table: Ids, keys: list[str], rows: np.ndarray) -> None:
    """Add to `rows` the pairs that are alike once restored, and like no other ID on either side."""
    sides = [ids.original.select(keys) for ids in (people, table)]
    attempts = (
        []
        if sides[0].equals(people.frame.select(keys)) and sides[1].equals(table.frame.select(keys))
        else [sides]
    )
    for i, (ids, other) in enumerate(((people, table), (table, people))):
        if ids.real_fids and other.frame["iid"].str.contains("_", literal=True).any():
            pair = [ids.original.select(iid=pl.col("fid") + "_" + pl.col("iid")), other.frame.select("iid")]
            attempts.append(pair[::-1] if i else pair)
    for left, right in attempts:
        found = _join(_unambiguous(left, people, table), _unambiguous(right, table, people))
        fresh = (rows < 0) & (found >= 0) & ~np.isin(found, rows)
        rows[fresh] = found[fresh]


def _unambiguous(keys: pl.DataFrame, ids: Ids, other: Ids) -> pl.DataFrame:
    """Make null the keys that repeat, or that may have been rounded from another of the other side's IDs."""
    rounded, _ = rounded_onto(ids.frame["iid"], ids.digits, other.original["iid"])
    doubtful = keys.is_duplicated() | ids.frame["iid"].is_in(rounded)
    return keys.with_columns(pl.when(~doubtful).then("iid"))


def near_misses(people: Ids, table: Ids, rows: np.ndarray) -> dict[str, int]:
    """Count, by cause, the people whom `match` gave no row, though a spare row nearly fits."""
    spare = np.ones(len(table), bool)
    spare[rows[rows >= 0]] = False
    if not spare.any() or (rows >= 0).all():
        return {}
    return count_near(people.unmatched(rows < 0), table.unmatched(spare))


def match_some(
    people: Ids, table: Ids, findings: Findings, *, required: bool = True, otherwise: str = OTHER_COLUMN
) -> np.ndarray:
    """Like `match`, but near misses are a warning and, if `required`, no match at all is an error.

    `otherwise` is that error's remedy where the IDs are not even alike.
    """
    rows = match(people, table, findings)
    near = near_misses(people, table, rows)
    causes = " or ".join(near)
    remedy = "To match on IID alone, set id_column: IID." if "FID" in near else "Write the IDs alike."
    if required and not (rows >= 0).any():
        hint = f"They differ in {causes}. {remedy}" if near else otherwise
        raise InputError(
            f"No ID of {table.source} ({table.shown()}) is in {people.source} ({people.shown()}). {hint}"
        )
    if near:
        findings.warn(
            f"{sum(near.values()):,} IDs of {table.source} differ from those of {people.source} only in "
            f"{causes}, and were not matched. {remedy}"
        )
    return rows
