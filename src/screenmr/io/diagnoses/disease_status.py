"""Decide, for one disease at a time, who is a case, who is neither case nor control, and from when."""

from dataclasses import dataclass

import numpy as np

from screenmr.io.diagnoses.diagnosis_records import Records
from screenmr.io.diagnoses.disease_codes import Disease
from screenmr.io.diagnoses.follow_up import Observation
from screenmr.io.diagnoses.record_file import UNDATED


@dataclass
class Status:
    """Of all the roster's people."""

    cases: np.ndarray  # increasing numbers
    missing: np.ndarray  # (n,) bool
    days: np.ndarray  # (cases,) of each one's first record
    prevalent: np.ndarray  # the numbers of those left out for a record from before follow-up
    doubtful: np.ndarray  # and of those with records on too few dates


class Classifier:
    def __init__(
        self,
        records: Records,
        diseases: dict[str, Disease],
        *,
        n: int,
        min_count: int,
        male: np.ndarray | None,
        observation: Observation | None,
    ) -> None:
        """`male` is (n,): 1, 0 or NaN. With an `observation`, the records must end where it does."""
        self.records, self.diseases, self.n = records, diseases, n
        self.min_count, self.male, self.observation = min_count, male, observation
        self._starts = np.searchsorted(records.code, np.arange(len(records.codes) + 1, dtype=np.int32))
        self._recorded: dict[str, np.ndarray] = {}

    def status(self, name: str) -> Status:
        disease = self.diseases[name]
        people, occasions, first = self._tally(disease)
        missing = np.zeros(self.n, bool)
        for other in disease.related:
            missing[self._with_any_record(other)] = True
        missing[people] = occasions < self.min_count
        prevalent = people[:0]
        if self.observation:
            prevalent = people[first <= self.observation.start[people]]
            missing[prevalent] = True
            missing |= self.observation.unobserved
        if self.male is not None and disease.male_only is not None:
            missing |= self.male != disease.male_only
        is_case = ~missing[people]
        return Status(people[is_case], missing, first[is_case], prevalent, people[occasions < self.min_count])

    def _of(self, disease: Disease, values: np.ndarray) -> np.ndarray:
        runs = (values[self._starts[code] : self._starts[code + 1]] for code in disease.codes)
        return np.concatenate([values[:0], *runs])

    def _with_any_record(self, name: str) -> np.ndarray:
        if name not in self._recorded:
            people = self.records.person
            self._recorded[name] = (
                np.unique(self._of(self.diseases[name], people)) if name in self.diseases else people[:0]
            )
        return self._recorded[name]

    def _tally(self, disease: Disease) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the people with a record, on how many occasions each has one, and the first day."""
        person, day = self._of(disease, self.records.person), self._of(disease, self.records.day)
        # One sort of (person, day), packed in 64 bits with the day made positive.
        packed = person.astype(np.int64) << 32 | day.astype(np.int64) + 2**31
        keys = np.unique(packed)
        firsts = np.flatnonzero(np.diff(keys >> 32, prepend=-1))
        people, occasions = keys[firsts] >> 32, np.diff(firsts, append=len(keys))
        if self.records.further is not None:
            # An undated row's count stands once, however many of the disease's codes the row has.
            once = day > UNDATED
            once[np.unique(packed, return_index=True)[1]] = True
            further = self._of(disease, self.records.further) * once
            occasions = occasions + np.bincount(np.searchsorted(people, person), further, len(people))
        return people, occasions, (keys[firsts] & 2**32 - 1) - 2**31
