"""The analysed samples' genotypes at chosen variants, from any mixture of filesets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from screenmr.errors import InputError
from screenmr.io.cohort.ids import Ids, match
from screenmr.io.findings import Findings
from screenmr.io.genotypes.bed import check_bed, decode, read_packed
from screenmr.io.genotypes.locate import Fileset
from screenmr.io.genotypes.pgen import Pgen
from screenmr.io.instruments.matching import VariantIndex
from screenmr.io.prefetch import prefetch

BATCH_CALLS = 2**25
Request = tuple[int, int, int]  # fileset, variant's index in it, allele to count (0 is ref)


@dataclass
class Calls:
    """One allele's count in each analysed sample."""

    values: np.ndarray  # (n,) int8 with -1 missing if all are hard calls, else float32 with NaN
    missing: np.ndarray  # indices
    mean: float  # NaN if nobody is called

    @staticmethod
    def of(values: np.ndarray) -> "Calls":
        missing = np.flatnonzero(~(values >= 0))
        called = len(values) - len(missing)
        if values.dtype != np.int8:
            filled = np.fmax(values, np.float32(-1))
            small = filled.astype(np.int8)
            if (small != filled).any():
                return Calls(values, missing, (filled.sum(dtype=float) + len(missing)) / called)
            values = small
        total = int(values.sum(dtype=np.int32)) + len(missing)
        return Calls(values, missing, total / called if called else np.nan)

    @property
    def call_rate(self) -> float:
        return (len(self.values) - len(self.missing)) / len(self.values)

    def is_constant(self) -> bool:
        return np.count_nonzero(self.values == np.fmax.reduce(self.values)) + len(self.missing) >= len(
            self.values
        )

    def other_allele(self) -> "Calls":
        return Calls.of(_other_allele(self.values))

    def imputed(self) -> np.ndarray:
        dosages = self.values.astype(float)
        dosages[self.missing] = self.mean
        return dosages


def _other_allele(values: np.ndarray) -> np.ndarray:
    other = 2 - values
    if values.dtype == np.int8:
        other -= (other == 3).view(np.int8) * np.int8(4)  # missing stays -1
    return other


class Genotypes:
    def __init__(
        self,
        filesets: list[Fileset],
        samples: list[Ids],
        index: VariantIndex,
        *,
        scratch: Path,
        findings: Findings,
    ) -> None:
        """Check that each fileset's three files belong together."""
        self.filesets, self.samples, self.scratch = filesets, samples, scratch
        self.pgens: dict[int, Pgen] = {}
        self.rows: list[np.ndarray] = []
        for number, (fileset, ids, count) in enumerate(zip(filesets, samples, index.counts, strict=True)):
            with findings.attempt():
                if fileset.pgen:
                    several = index.multiallelic[number]
                    self.pgens[number] = Pgen(
                        fileset, n_samples=len(ids), n_variants=count, multiallelic=several
                    )
                else:
                    check_bed(fileset, n_samples=len(ids), n_variants=count)

    def choose(self, analysed: Ids) -> None:
        """Set whose genotypes `read` returns, and in which order."""
        rows = {key: match(analysed, ids) for key, ids in {id(ids): ids for ids in self.samples}.items()}
        self.rows = [rows[id(ids)] for ids in self.samples]
        if any((found < 0).any() for found in rows.values()):
            raise InputError("The sample files changed during the run. Run it again.")

    def read(self, requests: Sequence[Request]) -> Iterator[Calls]:
        """Yield each request's calls in turn, holding only a batch or two of them."""
        step = max(BATCH_CALLS // max(map(len, self.samples)), 1)
        batches = (requests[start : start + step] for start in range(0, len(requests), step))
        for batch, rows in prefetch((batch, self._decode(batch)) for batch in batches):
            for (number, _, _), values in zip(batch, rows, strict=True):
                yield Calls.of(values.take(self.rows[number], mode="wrap"))

    def _decode(self, batch: Sequence[Request]) -> list[np.ndarray]:
        """Return each request's counts for all the samples of its fileset."""
        rows: dict[int, np.ndarray] = {}
        packed: dict[int, dict[int, np.ndarray]] = {}  # by size, so that one call decodes many filesets
        for number in sorted({request[0] for request in batch}):
            own = [i for i, request in enumerate(batch) if request[0] == number]
            if number in self.pgens:
                rows |= {i: self.pgens[number].read(*batch[i][1:]) for i in own}
            else:
                indices, n = [batch[i][1] for i in own], len(self.samples[number])
                data = read_packed(self.filesets[number].calls, indices, n_samples=n)
                packed.setdefault(n, {}).update(zip(own, data, strict=True))
        for group in packed.values():
            for i, counts in zip(group, decode(np.stack(list(group.values())), self.scratch), strict=True):
                rows[i] = _other_allele(counts) if batch[i][2] else counts
        return [rows[i] for i in range(len(batch))]

    def close(self) -> None:
        for pgen in self.pgens.values():
            pgen.close()
