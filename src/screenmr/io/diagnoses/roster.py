"""The people for whom outcomes are made, and where each stands in a table that may list them many times."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import polars as pl

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.cohort.ids import Ids, cleaned, id_columns, id_recogniser, make_ids, match, match_some
from screenmr.io.diagnoses.distinct_cells import DistinctCells
from screenmr.io.findings import Findings
from screenmr.io.tables.table import Table
from screenmr.names import as_list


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
            for matcher in (partial(match_some, required=False), match):
                spare = np.flatnonzero(people < 0)
                rows = matcher(group, ids.take(spare), findings)
                people[spare[rows[rows >= 0]]] = np.flatnonzero(rows >= 0) + span.start
        if (people < 0).all():
            match_some(self.groups[0], ids, findings)  # which raises, and says why
        return people


class PersonRows:
    """A table's rows with a `person` column, which `people` turns into the roster's numbers afterwards."""

    def __init__(self, table: Table, settings: Config) -> None:
        self.table, self._ids = table, DistinctCells()
        # Only R PheWAS's layout is opened without a known ID column.
        known = id_recogniser(settings)(table.columns)
        self.keys = id_columns(table, settings) if known else {"iid": table.columns[0]}
        # As in the phenotype tables, a column that id_column names is matched without FID.
        if table.find(*as_list(settings.id_column)) == self.keys["iid"]:
            self.keys.pop("fid", None)

    def frames(self, columns: Mapping[str, str], *, trim: bool = True) -> Iterator[pl.DataFrame]:
        both = pl.col("iid") + "\t" + pl.col("fid").fill_null("0")
        for frame in self.table.frames({**self.keys, **columns}, trim=trim):
            if frame["iid"].has_nulls():
                cleaned(frame, self.table)  # which raises at that line
            labels = frame.select(both if "fid" in self.keys else "iid").to_series()
            yield frame.drop(*self.keys).with_columns(person=self._ids.encode(labels, frame["line"]))

    def people(self, roster: Roster) -> np.ndarray:
        """Return the roster's number, or -1, for each value of `person`."""
        seen = self._ids.frame
        if seen.is_empty():
            raise InputError(f"{self.table.path} has a header but no rows.")
        parts = pl.col("text").str.splitn("\t", 2).struct.rename_fields(["iid", "fid"]).struct.unnest()
        frame = cleaned(seen.select("line", parts).select("line", *self.keys), self.table)
        ids = make_ids(frame, self.table, repeats=True)
        found = ids.frame.select(*self.keys, person=roster.locate(ids, self.table.findings))
        joined = frame.join(found, on=list(self.keys), how="left", maintain_order="left")
        return joined["person"].fill_null(-1).to_numpy()
