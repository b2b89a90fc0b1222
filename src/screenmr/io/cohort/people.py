"""Decide who is analysed and who forms the external study, counting them at each filter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from screenmr.contracts.phenotype_catalogue import FlowStep
from screenmr.errors import InputError
from screenmr.io.cohort.ids import Ids, match, match_some, near_misses
from screenmr.io.findings import Findings


@dataclass
class Group:
    """Some people, in the order of their IDs, and the row of each in every table (-1 if absent)."""

    who: str
    ids: Ids
    rows: dict[str, np.ndarray] = field(default_factory=dict)
    flow: list[FlowStep] = field(default_factory=list)

    @staticmethod
    def of(ids: Ids, *, who: str, step: str) -> "Group":
        order = ids.frame.select(pl.arg_sort_by(["iid", "fid"] if ids.has_fid else ["iid"])).to_series()
        return Group(who, ids.take(order.to_numpy()), flow=[FlowStep(step, len(ids))])

    def __len__(self) -> int:
        return len(self.ids)

    def restrict(self, kept: np.ndarray, step: str) -> None:
        if not kept.all():
            self.ids = self.ids.take(np.flatnonzero(kept))
            self.rows = {path: rows[kept] for path, rows in self.rows.items()}
        self.flow.append(FlowStep(step, len(self)))
        if not len(self):
            counts = "; ".join(f"{entry.step}: {entry.n:,}" for entry in self.flow)
            raise InputError(f"None of {self.who} is left ({counts}).")

    def locate(self, tables: Mapping[str, Ids], findings: Findings, *, required: bool) -> None:
        for path, ids in tables.items():
            with findings.attempt():
                self.rows[path] = match_some(self.ids, ids, findings) if required else match(self.ids, ids)

    def in_any(self, paths: Sequence[str]) -> np.ndarray:
        return np.any([self.rows[path] >= 0 for path in paths], axis=0)


def genotyped(samples: list[Ids], findings: Findings) -> Group:
    """Return the people who are in every fileset."""
    first, *others = {id(ids): ids for ids in samples}.values()
    group = Group.of(first, who="the analysed samples", step="genotyped")
    everywhere = np.ones(len(group), bool)
    for other in others:
        everywhere &= match_some(group.ids, other, findings) >= 0
    if not everywhere.all():
        group.restrict(everywhere, "in every genotype fileset")
    if any(len(ids) != len(group) for ids in samples):
        findings.warn(
            f"The genotype filesets hold different people. Only the {len(group):,} in all of them count."
        )
    return group


def listed(group: Group, lists: Sequence[Ids], findings: Findings) -> np.ndarray:
    """Return which of the group are in any of the keep-files."""
    kept = np.zeros(len(group), bool)
    for ids in lists:
        with findings.attempt():
            found = match_some(group.ids, ids, findings) >= 0
            if absent := len(ids) - found.sum():
                findings.note(f"{absent:,} IDs of {ids.source} are not among the genotyped samples.")
            kept |= found
    return kept


def withdrawn(people: Ids, lists: Sequence[Ids], findings: Findings) -> np.ndarray:
    """Return which people are in any of the remove-files. A doubtful ID must not leave someone in."""
    removed = np.zeros(len(people), bool)
    for ids in lists:
        rows = match(people, ids)
        if people.unique_iids:
            by_iid = people.frame["iid"].is_in(ids.frame["iid"].implode()).to_numpy()
            if (by_iid & (rows < 0)).any():
                findings.warn(
                    "Some people were removed by their IID though their FID differs in:", ids.source
                )
            removed |= by_iid
        removed |= rows >= 0
        spare = ids.frame.join(people.frame.filter(removed), on="iid", how="anti")
        others = people.take(np.flatnonzero(~removed))
        if near := near_misses(others, Ids(spare, ids.source), np.full(len(others), -1)):
            findings.problems.append(
                f"{near:,} IDs of {ids.source} differ from those of {people.source} only in case, leading "
                "zeros or a final .0, so those people would not be removed. Write the IDs alike."
            )
    return removed


def question_unmatched_removals(people: Ids, lists: Sequence[Ids], findings: Findings) -> None:
    """Removing nobody is right if the biobank has already taken them out, but may be a misread list."""
    for ids in filter(len, lists):
        if ids.has_fid and ids.frame["fid"].is_in(people.frame["iid"].implode()).any():
            findings.problems.append(
                f"{ids.source} has IIDs in its first column, but two columns mean FID and IID. Give it a "
                "header that names the IID column."
            )
        findings.warn(
            "No ID in remove is that of a sample. Check that the cohort's IDs are used in:", ids.source
        )


def external_people(lists: Sequence[Ids]) -> Group:
    keys = ["fid", "iid"] if all(ids.has_fid for ids in lists) else ["iid"]
    frame = pl.concat([ids.frame.select(*keys, "line") for ids in lists]).unique(keys, keep="first")
    ids = Ids(frame, ", ".join(ids.source for ids in lists))
    return Group.of(ids, who="the external samples", step="listed in external_samples")


def refuse_overlap(analysed: Group, external: Group) -> None:
    """The same row of a table is the same person, however the two lists spell the ID."""
    shared = match(external.ids, analysed.ids) >= 0
    for path, rows in external.rows.items():
        shared |= (rows >= 0) & np.isin(rows, analysed.rows[path])
    if shared.any():
        raise InputError(
            f"{shared.sum():,} people of external_samples are also analysed, such as "
            f"{external.ids.take(np.flatnonzero(shared)).shown()}. The external study must be other people: "
            f"take them out of {external.ids.source}, or leave them out of keep."
        )
