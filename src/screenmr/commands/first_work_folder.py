"""Read a pair's data from a work folder of screenmr 0.1.0, whose objects are named by their SHA-256."""

import hashlib
import json
from typing import TypeVar

import msgspec
import numpy as np
from msgspec import Struct

from screenmr.contracts.fitting import Adjustment, Estimator, Exposure, Outcome, StoredTrait
from screenmr.contracts.genotype_catalogue import Instruments
from screenmr.contracts.requests import AssessSensitivity
from screenmr.contracts.stored import Dense
from screenmr.files import read_json
from screenmr.store import DamagedError, Store, key_of

T = TypeVar("T")


class _Trait(Struct):
    values: str
    binary: bool


class _Model(Adjustment, kw_only=True, frozen=True):
    logistic: bool


class _Exposure(Instruments, kw_only=True, frozen=True):
    trait: _Trait
    model: _Model
    estimator: Estimator


class _Plan(Struct):
    phenotypes: str
    exposures: dict[str, str]


class _Phenotypes(Struct):
    traits: dict[str, _Trait]


class FirstStore(Store):
    def array(self, name: str) -> np.ndarray:
        try:
            array = np.load(self.path(name), allow_pickle=False)
        except (ValueError, EOFError) as error:
            raise DamagedError(str(self.path(name))) from error
        self._check(name, f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
        return array

    def get(self, name: str, kind: type[T]) -> T:
        value = json.loads(self.path(name).read_bytes())
        self._check(name, json.dumps(value, sort_keys=True).encode())
        return msgspec.convert(value, kind)

    def request(self, plan_job: str, exposure: str, outcome: str) -> AssessSensitivity:
        """Return the request for one estimated pair's sensitivity analyses. It names no tile."""
        plan = read_json(self.work / plan_job, _Plan)
        entry = self.get(plan.exposures[exposure], _Exposure)
        trait = read_json(self.work / plan.phenotypes, _Phenotypes).traits[outcome]
        own = StoredTrait(exposure, Dense(entry.trait.values), entry.trait.binary)
        logistic = trait.binary and entry.model.logistic
        pair = (
            Exposure(trait=own, instruments=entry, estimator=entry.estimator),
            [Outcome(outcome, Dense(trait.values), trait.binary, "logistic" if logistic else "linear")],
        )
        return AssessSensitivity(adjustment=entry.model, pairs=[pair], estimates="")

    def _check(self, name: str, content: bytes) -> None:
        if not hashlib.sha256(content).hexdigest().startswith(key_of(name)):
            raise DamagedError(str(self.path(name)))
