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
    _lacking: dict[str, np.ndarray] = field(default_factory=dict)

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
            self._lacking = {}
        self.flow.append(FlowStep(step, len(self)))
        if not len(self):
            counts = "; ".join(f"{entry.step}: {entry.n:,}" for entry in self.flow)
            raise InputError(f"None of {self.who} is left ({counts}).")

    def locate(self, tables: Mapping[str, Ids], findings: Findings, *, required: bool) -> None:
        for path, ids in tables.items():
            with findings.attempt():
                self.rows[path] = match_some(self.ids, ids, findings, required=required)

    def lacking(self, path: str) -> np.ndarray:
        """Return the places of those who have no row in a table."""
        if path not in self._lacking:
            self._lacking[path] = np.flatnonzero(self.rows[path] < 0)
        return self._lacking[path]

    def in_any(self, paths: Sequence[str]) -> np.ndarray:
        return np.any([self.rows[path] >= 0 for path in paths], axis=0)


def genotyped(samples: list[Ids], findings: Findings) -> Group:
    """Return the people who are in every fileset."""
    first, *others = {id(ids): ids for ids in samples}.values()
    group = Group.of(first, who="the analysed samples", step="genotyped")
    _leave_out_negative(group, findings)
    everywhere = np.ones(len(group), bool)
    for other in others:
        everywhere &= match_some(group.ids, other, findings) >= 0
    if not everywhere.all():
        group.restrict(everywhere, "in every genotype fileset")
    if others and any(np.count_nonzero(~_negative(ids)) != len(group) for ids in samples):
        findings.warn(
            f"The genotype filesets hold different people. Only the {len(group):,} in all of them count."
        )
    return group


def _negative(ids: Ids) -> np.ndarray:
    """UK Biobank keeps a withdrawn person's place in its genotype files, under a negative ID."""
    iids = ids.original["iid"].fill_null("")
    negative = iids.str.contains(r"^-\d+$")
    return (negative & (negative.any() and iids.str.contains(r"^\d+$").any())).to_numpy()


def _leave_out_negative(group: Group, findings: Findings) -> None:
    if (negative := _negative(group.ids)).any():
        findings.warn(
            f"{negative.sum():,} IDs of {group.ids.source} are negative, which is how UK Biobank marks "
            "people who have withdrawn. They were left out."
        )
        group.restrict(~negative, "not withdrawn (a negative ID)")


def listed(group: Group, lists: Sequence[Ids], findings: Findings) -> np.ndarray:
    """Return which of the group are in any of the keep-files."""
    kept = np.zeros(len(group), bool)
    for ids in lists:
        with findings.attempt():
            if ids.has_fid and (match(group.ids, ids) < 0).all():
                _refuse_iids_first(group.ids, ids)
            found = match_some(group.ids, ids, findings) >= 0
            if absent := len(ids) - found.sum():
                findings.note(f"{absent:,} IDs of {ids.source} are not among the genotyped samples.")
            kept |= found
    return kept


def withdrawn(groups: Sequence[Ids], lists: Sequence[Ids], findings: Findings) -> list[np.ndarray]:
    """Return which people of each group are in any of the remove-files."""
    removed = [np.zeros(len(people), bool) for people in groups]
    for ids in lists:
        if not len(ids):
            findings.warn(
                "A list under remove is empty, so it removes nobody. Check that this is meant:", ids.source
            )
            continue
        found = [_in_list(people, ids, findings) for people in groups]
        removed = [before | own for before, own in zip(removed, found, strict=True)]
        if not any(own.any() for own in found):
            _question_unmatched(groups[0], ids, findings)
        elif all(_numeric(people).all() for people in groups) and (odd := (~_numeric(ids)).sum()):
            findings.warn(
                f"{odd:,} entries of {ids.source} are not numbers, as the cohort's IDs are, and remove "
                "nobody. Check that no ID is hidden in them."
            )
    return removed


def _numeric(ids: Ids) -> pl.Series:
    return ids.original["iid"].str.contains(r"^-?[0-9]+$").fill_null(False)


def _in_list(people: Ids, ids: Ids, findings: Findings) -> np.ndarray:
    """A doubtful ID must not leave someone in: a unique IID is enough, and a near miss is a problem."""
    own = Findings()
    rows = match(people, ids, own)
    found = rows >= 0
    if people.unique_iids and people.has_fid and ids.has_fid:
        iids = Ids(ids.frame.drop("fid").unique("iid", maintain_order=True), ids.source)
        by_iid = match(people.without_fid(), iids) >= 0
        if (by_iid & ~found).any():
            findings.warn("Some people were removed by their IID though their FID differs in:", ids.source)
        found |= by_iid
    findings.extend(own)
    spare = ids.take(
        np.flatnonzero(~ids.frame["iid"].is_in(people.frame["iid"].filter(found).implode()).to_numpy())
    )
    if not people.unique_iids:
        spare = ids.take(np.setdiff1d(np.arange(len(ids)), rows))
    others = people.take(np.flatnonzero(~found))
    if near := near_misses(others, spare, np.full(len(others), -1)):
        findings.problems.append(
            f"{sum(near.values()):,} IDs of {ids.source} differ from those of {people.source} only in "
            f"{' or '.join(near)}, so those people would not be removed. Write the IDs alike."
        )
    return found


def _question_unmatched(people: Ids, ids: Ids, findings: Findings) -> None:
    """Removing nobody is right if the biobank has already taken them out, but may be a misread list."""
    with findings.attempt():
        _refuse_iids_first(people, ids)
    findings.warn("No ID in remove is that of a sample. Check that the cohort's IDs are used in:", ids.source)


def _refuse_iids_first(people: Ids, ids: Ids) -> None:
    """For a list that matches nobody, as one of IDs and their groups or dates does without a header."""
    if ids.has_fid and ids.original["fid"].is_in(people.original["iid"].implode()).any():
        raise InputError(
            f"{ids.source} has IIDs in its first column, but two columns mean FID and IID. Give it a "
            "header that names the IID column."
        )


def _united(lists: Sequence[Ids]) -> Ids:
    keys = ["fid", "iid"] if all(ids.has_fid for ids in lists) else ["iid"]
    frame = pl.concat([ids.frame.select(*keys, "line") for ids in lists]).unique(keys, keep="first")
    return Ids(frame, ", ".join(ids.source for ids in lists))


def count_listed(lists: Sequence[Ids]) -> int:
    filled = list(filter(len, lists))
    return len(_united(filled)) if filled else 0


def external_people(lists: Sequence[Ids], findings: Findings) -> Group:
    group = Group.of(_united(lists), who="the external samples", step="listed in external_samples")
    _leave_out_negative(group, findings)
    return group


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
