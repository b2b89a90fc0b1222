"""The people for whom outcomes are made, and where each stands in a table that may list them many times."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.cohort.ids import Ids, id_columns, id_recogniser, make_ids, match, match_some
from screenmr.io.diagnoses.distinct_cells import DistinctCells
from screenmr.io.findings import Findings
from screenmr.io.tables.layout import Recogniser, column_key
from screenmr.io.tables.table import Table
from screenmr.names import as_list

# IDs that only tables of records have. `dx extract_dataset` puts the table's name first: hesin.eid.
RECORD_IDS = re.compile(r"\w+\.eid|patient_id|subject_id|participant_id")


class Roster:
    """The analysed samples and then any external ones, numbered in one run."""

    def __init__(self, groups: list[Ids]) -> None:
        self.groups = groups
        ends = np.cumsum([len(group) for group in groups]).tolist()
        self.spans = [slice(end - len(group), end) for group, end in zip(groups, ends, strict=True)]
        self.n: int = ends[-1]
        self.analysed = self.spans[0]

    def locate(self, ids: Ids, findings: Findings) -> np.ndarray:
        """Return the number of the person whom each of `ids` means, or -1."""
        people = np.full(len(ids), -1, np.int32)
        for group, span in zip(self.groups, self.spans, strict=True):
            # Twice, since a table of many rows a person may spell one ID in two ways.
            for _ in range(2):
                spare = np.flatnonzero(people < 0)
                rows = match(group, ids.take(spare))
                people[spare[rows[rows >= 0]]] = np.flatnonzero(rows >= 0) + span.start
        # For what it says of rewritten IDs, of near misses, and of a table that fits nobody.
        external_only = people.max() >= 0 and people[people >= 0].min() >= self.analysed.stop
        match_some(self.groups[-1 if external_only else 0], ids, findings)
        return people


def record_recogniser(settings: Config) -> Recogniser:
    known = id_recogniser(settings)
    return lambda fields: known(fields) or any(RECORD_IDS.fullmatch(column_key(name)) for name in fields)


def record_id_columns(table: Table, settings: Config) -> dict[str, str]:
    if id_recogniser(settings)(table.columns):
        return id_columns(table, settings)
    named = (name for name in table.columns if RECORD_IDS.fullmatch(column_key(name)))
    return {"iid": next(named, table.columns[0])}


class PersonRows:
    """A table's rows with a `person` column, which `people` turns into the roster's numbers afterwards."""

    def __init__(self, table: Table, settings: Config) -> None:
        self.table, self.keys, self._ids = table, record_id_columns(table, settings), DistinctCells()
        # As in the phenotype tables, a column that id_column names is matched without FID.
        if table.find(*as_list(settings.id_column)) == self.keys["iid"]:
            self.keys.pop("fid", None)

    def frames(self, columns: Mapping[str, str]) -> Iterator[pl.DataFrame]:
        both = pl.col("iid") + "\t" + pl.col("fid").fill_null("0")
        for frame in self.table.frames({**self.keys, **columns}):
            if frame["iid"].has_nulls():
                line = frame.filter(pl.col("iid").is_null())["line"][0]
                raise InputError(f"{self.table.place(line)}: the row has no ID. Give it one, or delete it.")
            labels = frame.select(both if "fid" in self.keys else "iid").to_series()
            yield frame.drop(*self.keys).with_columns(person=self._ids.encode(labels, frame["line"]))

    def people(self, roster: Roster) -> np.ndarray:
        """Return the roster's number, or -1, for each value of `person`."""
        seen = self._ids.frame
        if seen.is_empty():
            raise InputError(f"{self.table.path} has a header but no rows.")
        parts = pl.col("text").str.splitn("\t", 2).struct.rename_fields(["iid", "fid"]).struct.unnest()
        frame = seen.select("line", parts).select("line", *self.keys)
        # Cleaned one by one, since ="7" and 7 are then the same person.
        frame = frame.with_columns(pl.col(*self.keys).str.replace(r'^="(.*)"$', "$1"))
        ids = make_ids(frame, self.table, repeats=True)
        found = ids.frame.select(*self.keys, person=roster.locate(ids, self.table.findings))
        joined = frame.join(found, on=list(self.keys), how="left", maintain_order="left")
        return joined["person"].fill_null(-1).to_numpy()
