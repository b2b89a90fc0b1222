"""Sample IDs: find them in a table, and match one list to another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.tables.layout import Recogniser, column_key
from screenmr.io.tables.numbers import trimmed
from screenmr.io.tables.table import Table
from screenmr.names import as_list, canonical, examples

ID_COLUMNS = ("iid", "eid", "f.eid", "participant.eid", "userid", "person_id")
EXPECTED = (
    "an ID column: IID, eid, f.eid, participant.eid, userId, person_id, or the one that id_column names"
)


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

    def take(self, rows: np.ndarray) -> "Ids":
        subset = Ids(self.frame[rows], self.source)
        # What an ID means is a property of the whole file.
        subset.unique_iids, subset.real_fids = self.unique_iids, self.real_fids
        return subset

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


def id_recogniser(settings: Config) -> Recogniser:
    keys = {*ID_COLUMNS, *(column_key(canonical(name)) for name in as_list(settings.id_column))}
    return lambda fields: any(column_key(field) in keys for field in fields)


def id_columns(table: Table, settings: Config) -> dict[str, str]:
    """Return {"iid": column}, and "fid" if there is one."""
    iid = table.find(*map(canonical, as_list(settings.id_column)), *ID_COLUMNS)
    assert iid is not None
    fid = table.find("fid")
    return {"iid": iid} | ({"fid": fid} if fid and fid != iid else {})


def make_ids(frame: pl.DataFrame, table: Table, *, repeats: bool = False) -> Ids:
    """Clean a table's `iid` and `fid`. Without `repeats`, a person who is there twice is an error."""
    keys = [key for key in ("fid", "iid") if key in frame.columns]
    # ="007" is how a spreadsheet is made to keep the zeros.
    frame = frame.select("line", trimmed(pl.col(keys)).str.replace(r'^="(.*)"$', "$1").replace("", None))
    if "fid" in keys:
        frame = frame.with_columns(pl.col("fid").fill_null("0"))
    if frame["iid"].has_nulls():
        line = frame.filter(pl.col("iid").is_null())["line"][0]
        raise InputError(f"{table.place(line)}: the row has no ID. Give it one, or delete the row.")
    ids = Ids(frame, table.path)
    if ids.unique_iids:
        return ids
    twice = frame.filter(frame.select(keys).is_duplicated())
    if twice.height and not repeats:
        first = twice.join(twice.head(1), on=keys, how="semi", maintain_order="left")
        raise InputError(
            f"{table.place(first['line'][1])}: ID {Ids(first.head(1), '').shown()} is already on line "
            f"{first['line'][0]}. Keep one row a person ({twice.height:,} rows share an ID)."
        )
    return Ids(frame.unique(keys, keep="first", maintain_order=True), table.path)


def read_id_list(path: str, *, settings: Config, findings: Findings) -> Ids:
    """Read a keep-file: `FID IID` or `IID`, with or without a header."""
    table = Table(
        path, settings=settings, findings=findings, recognise=id_recogniser(settings), separators=()
    )
    filled = [
        name
        for i, name in enumerate(table.columns)
        if any(row[i:] and row[i].strip() for row in table.layout.rows)
    ]
    if table.layout.header:
        columns = id_columns(table, settings)
    elif len(filled) > 1:
        columns = {"fid": filled[0], "iid": filled[1]}
    else:
        columns = {"iid": (filled or table.columns)[0]}
    frame = table.read(columns)
    if not table.layout.header:
        frame = frame.filter(~pl.col(next(iter(columns))).str.starts_with("# ").fill_null(False))
    return make_ids(frame, table, repeats=True)


def match(people: Ids, table: Ids) -> np.ndarray:
    """Return each person's row in `table`, or -1. FID counts where both sides have one that says anything."""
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
    rows = table.frame.select(keys).with_row_index("row")
    joined = people.frame.select(keys).join(rows, on=keys, how="left", maintain_order="left")
    return joined["row"].cast(pl.Int64).fill_null(-1).to_numpy()


def near_misses(people: Ids, table: Ids, rows: np.ndarray) -> int:
    """Count the unmatched people whom an unmatched row would fit but for FID, case, leading zeros or ".0"."""
    spare = np.ones(len(table), bool)
    spare[rows[rows >= 0]] = False
    loose = pl.col("iid").str.to_lowercase().str.strip_chars_start("0'").str.strip_suffix(".0")
    if not (people.unique_iids and table.unique_iids) and people.has_fid and table.has_fid:
        loose = (loose + "\t" + pl.col("fid").str.to_lowercase().str.strip_chars_start("0")).alias("iid")
    left, right = people.frame.filter(rows < 0).select(loose), table.frame.filter(spare).select(loose)
    return left.join(right, on="iid", how="semi").height


def match_some(people: Ids, table: Ids, findings: Findings) -> np.ndarray:
    """Like `match`, but no match at all is an error, and near misses are a warning."""
    rows = match(people, table)
    near = near_misses(people, table, rows) if (rows < 0).any() else 0
    causes = "FID, upper and lower case, leading zeros or a final .0"
    remedy = " To match on IID alone, set id_column: IID." if people.has_fid and table.has_fid else ""
    if not (rows >= 0).any():
        hint = (
            f"They differ in {causes}.{remedy}" if near else "If another column holds the IDs, set id_column."
        )
        raise InputError(
            f"No ID of {table.source} ({table.shown()}) is in {people.source} ({people.shown()}). {hint}"
        )
    if near:
        findings.warn(
            f"{near:,} IDs of {table.source} differ from those of {people.source} only in {causes}, "
            f"and were not matched.{remedy}"
        )
    return rows
