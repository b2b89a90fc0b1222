"""Read a table of related pairs, and make clusters of the relatives or choose unrelated people."""

import heapq
from typing import NamedTuple

import numpy as np
import polars as pl

from screenmr.contracts.sample_settings import Kinship
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.cohort.cells import spelled
from screenmr.io.cohort.ids import Ids, cleaned, make_ids, match, match_some
from screenmr.io.findings import Findings
from screenmr.io.tables.layout import column_key
from screenmr.io.tables.table import Table
from screenmr.names import as_list

# Each with its value for a kinship of 1: the share of the genome that is identical by descent is twice it.
COEFFICIENTS = {"kinship": 1, "kin": 1, "propibd": 2, "pi_hat": 2}
MEMBERS = (("iid1", "id1", "i.s"), ("iid2", "id2", "j.s"))
EXPECTED = "ID1, ID2 and Kinship, as KING, plink2 --make-king-table and UK Biobank write them"
MAX_KINSHIP = 0.75  # identical twins have 0.5, and inbreeding adds little


class _Member(NamedTuple):
    """One side of a table's pairs."""

    ids: Ids  # each person once
    rows: np.ndarray  # (pairs,) into `ids`


class RelatedPairs:
    """The pairs whose kinship coefficient is at least `kinship.min`."""

    def __init__(self, kinship: Kinship, *, settings: Config, findings: Findings) -> None:
        self.kinship, self.findings = kinship, findings
        self._tables = [self._read(path, settings) for path in as_list(kinship.file)]

    def _read(self, path: str, settings: Config) -> list[_Member]:
        table = Table(
            path, settings=settings, findings=self.findings, recognise=_is_header, expected=EXPECTED
        )
        name = str(table.find(*COEFFICIENTS))
        found = {"kinship": name}
        for side, names in enumerate(MEMBERS):
            # KING's table of pairs within families has one FID for both.
            found |= {
                f"iid{side}": str(table.find(*names)),
                f"fid{side}": table.find(f"fid{side + 1}", "fid") or "",
            }
        columns = {key: own for key, own in found.items() if own}
        close, total = [pl.DataFrame(schema=dict.fromkeys(columns, pl.String) | {"line": pl.Int64})], 0
        for frame in table.frames(columns):
            # plink2 writes -inf for a person without a heterozygous call.
            kinship = (
                table.numbers(frame, "kinship", name=name, finite=False) / COEFFICIENTS[column_key(name)]
            )
            if (wrong := frame.filter(kinship > MAX_KINSHIP)).height:
                raise InputError(
                    f"{table.place(wrong['line'][0])}: {name} is {wrong['kinship'][0]}, but a kinship "
                    "coefficient is 0.25 for siblings and 0.5 for identical twins. Halve a coefficient of "
                    "relationship."
                )
            if kinship.has_nulls():
                self.findings.warn(
                    "Some pairs have no kinship coefficient, and count as unrelated, in:", path
                )
            close.append(frame.filter(kinship >= self.kinship.min))
            total += frame.height
        pairs = pl.concat(close)
        self.findings.decide(
            path, f"{table.format}; {pairs.height:,} of {total:,} pairs are related, by the column {name}"
        )
        if not total:
            self.findings.warn("A table under kinship has no pairs. Check that this is meant:", path)
        return [_member(pairs, side, table) for side in range(2)]

    def require_known(self, samples: Ids) -> None:
        """A table in which no relative is a sample has the IDs of another cohort or application."""
        for members in self._tables:
            sides = [_to_match(member.ids, samples) for member in members]
            if len(sides[0]) and not any((match(samples, ids) >= 0).any() for ids in sides):
                match_some(samples, sides[0], self.findings, otherwise="Give the pairs of this cohort's IDs.")

    def _places(self, people: Ids) -> np.ndarray:
        """Return (pairs, 2) the place of each member among `people`, or -1."""
        sides: list[list[np.ndarray]] = [[], []]
        for members in self._tables:
            for side, member in zip(sides, members, strict=True):
                rows = match_some(people, _to_match(member.ids, people), self.findings, required=False)
                places = np.full(len(member.ids), -1)
                places[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
                side.append(places[member.rows])
        return np.column_stack([np.concatenate(side) for side in sides])

    def among(self, people: Ids) -> np.ndarray:
        """Return (pairs, 2) the distinct pairs of which both are among `people`, in order."""
        places = np.sort(self._places(people), axis=1)
        return np.unique(places[(places[:, 0] >= 0) & (places[:, 0] < places[:, 1])], axis=0)

    def relatives_of(self, people: Ids, others: Ids) -> np.ndarray:
        """Return the places of the `others` who are related to any of `people`."""
        places = self._places(others)[:, ::-1][self._places(people) >= 0]
        return np.unique(places[places >= 0])

    def described(self) -> str:
        least = f"a kinship coefficient of at least {spelled(self.kinship.min)}"
        if self.kinship.relatives == "drop":
            return f"Samples were left out, as few as a greedy search allows, until no two had {least}."
        return f"Samples linked by pairs with {least} formed a cluster."


def _is_header(fields: list[str]) -> bool:
    keys = set(map(column_key, fields))
    return all(keys.intersection(names) for names in (*MEMBERS, COEFFICIENTS))


def _member(pairs: pl.DataFrame, side: int, table: Table) -> _Member:
    keys = {key: f"{key}{side}" for key in ("fid", "iid") if f"{key}{side}" in pairs.columns}
    frame = cleaned(pairs.select("line", **keys), table)
    ids = make_ids(frame, table, repeats=True)
    numbered = ids.frame.drop("line").with_row_index("index")
    return _Member(ids, frame.join(numbered, on=list(keys), maintain_order="left")["index"].to_numpy())


def _to_match(ids: Ids, people: Ids) -> Ids:
    """A relative must not be missed for an FID that was rewritten, so a unique IID is enough."""
    return ids.without_fid() if ids.unique_iids and people.unique_iids else ids


def joined(codes: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return (n,) clusters from 0: those of `codes` (n,), with any two made one that a pair links."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size, ends = int(codes.max()) + 1, codes[pairs].astype(np.int32)
    links = coo_array((np.ones(len(pairs)), (ends[:, 0], ends[:, 1])), shape=(size, size))
    return connected_components(links, directed=False)[1][codes].astype(np.int64)


def unrelated(n: int, pairs: np.ndarray) -> np.ndarray:
    """Return (n,) who is kept so that no pair is left.

    Whoever has the fewest relatives left is kept, and those relatives are dropped, until all are decided.
    That keeps the most people possible in any family whose pairs form a tree or are all related. Ties go by
    the order of the IDs, so that no trait bears on the choice.
    """
    relatives: dict[int, set[int]] = {}
    for first, second in pairs.tolist():
        relatives.setdefault(first, set()).add(second)
        relatives.setdefault(second, set()).add(first)
    kept, queue = np.ones(n, bool), sorted((len(own), person) for person, own in relatives.items())
    while queue:
        _, person = heapq.heappop(queue)
        for dropped in relatives.pop(person, ()):
            kept[dropped] = False
            for other in relatives.pop(dropped):
                if other in relatives:
                    relatives[other].remove(dropped)
                    heapq.heappush(queue, (len(relatives[other]), other))
    return kept
