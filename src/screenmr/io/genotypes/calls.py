"""The analysed samples' genotypes at chosen variants, from any mixture of filesets."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xxhash

from screenmr.contracts.reading import InputFile
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.cohort.ids import Ids, match
from screenmr.io.findings import Findings
from screenmr.io.genotypes import ploidy
from screenmr.io.genotypes.bed import Bed, open_bed
from screenmr.io.genotypes.bgen import Bgen
from screenmr.io.genotypes.filesets import read_samples, read_sexes
from screenmr.io.genotypes.locate import Fileset, find_filesets
from screenmr.io.genotypes.pgen import Pgen
from screenmr.io.genotypes.variant_index import VariantIndex, Wanted, index_variants
from screenmr.io.prefetch import prefetch
from screenmr.store import content_key

BATCH_CALLS = 2**22
BATCH_VARIANTS = 1000
MALE, FEMALE = 1, 2


class Request(NamedTuple):
    fileset: int
    variant: int  # its `index` there
    allele: int  # 0 is ref
    inverted: bool  # count every other allele instead
    chrom: str | None
    pos: int | None
    pseudo_autosomal: bool  # by its chromosome's code


@dataclass
class Calls:
    """One allele's count in each analysed sample."""

    values: np.ndarray  # (n,) int8 with -1 missing if all are hard calls, else float32 with NaN
    missing: np.ndarray  # indices
    mean: float  # NaN if nobody is called
    constant: bool
    call_rate: float  # among those who have the chromosome
    info: float = 1  # the dosages' variance over that of known genotypes: MaCH's r2. 1 for hard calls

    @staticmethod
    def of(values: np.ndarray, *, absent: int = 0, haploid: float = 0) -> "Calls":
        """`absent` of the missing lack the chromosome. A share `haploid` has one copy, counted 0 or 2."""
        hard = values.dtype == np.int8
        missing = np.flatnonzero(values < 0 if hard else np.isnan(values))
        called = len(values) - len(missing)
        rate = called / max(len(values) - absent, 1)
        if not hard:
            filled = np.fmax(values, np.float32(-1))
            small = filled.astype(np.int8)
            if (small != filled).any():
                mean = (float(filled.sum(dtype=float)) + len(missing)) / called
                variance = (np.square(filled, dtype=float).sum() - len(missing)) / called - mean**2
                info = variance / (mean * (1 - mean / 2) * (1 + haploid))
                return Calls(values, missing, mean, np.nanmin(values) == np.nanmax(values), rate, info)
            values = small
        twos, some = np.count_nonzero(values == 2), np.count_nonzero(values) - len(missing)
        mean = int(some + twos) / called if called else np.nan
        return Calls(values, missing, mean, called in (twos, some - twos, called - some), rate)

    def other_allele(self) -> "Calls":
        return replace(Calls.of(_other_allele(self.values)), call_rate=self.call_rate, info=self.info)

    def imputed(self) -> np.ndarray:
        dosages = self.values.astype(float)
        dosages[self.missing] = self.mean
        return dosages


def _other_allele(values: np.ndarray) -> np.ndarray:
    other = 2 - values
    if values.dtype == np.int8:
        other -= (other == 3).view(np.int8) * np.int8(4)  # missing stays -1
    return other


@contextmanager
def open_genotypes(
    settings: Config, wanted: Wanted, findings: Findings
) -> Iterator[tuple[VariantIndex, "Genotypes"]]:
    """Yield the records of the `wanted` variants, and their reader. The files' problems are raised first."""
    filesets, known = find_filesets(settings.genotypes), len(findings.problems)
    with findings.attempt():
        people = read_samples(filesets, settings=settings, findings=findings)
    index = index_variants(filesets, wanted, settings=settings, findings=findings)
    with ExitStack() as cleanup:
        for bgen in index.bgens.values():
            cleanup.callback(bgen.close)
        if len(findings.problems) > known:
            findings.stop_if_problems()
        genotypes = Genotypes(filesets, people, index, settings=settings, findings=findings)
        cleanup.callback(genotypes.close)
        yield index, genotypes


class Genotypes:
    def __init__(
        self,
        filesets: list[Fileset],
        samples: list[Ids],
        index: VariantIndex,
        *,
        settings: Config,
        findings: Findings,
    ) -> None:
        """Check that each fileset's files belong together."""
        self.filesets, self.samples, self.human = filesets, samples, index.human
        self.settings, self.findings = settings, findings
        self.readers: dict[int, Bed | Pgen | Bgen] = dict(index.bgens)
        self.n = 0
        self.rows: list[np.ndarray | None] = []  # None where the analysed samples are the file's, in order
        self.sexes: dict[int, np.ndarray] = {}
        # For each large fileset, a checksum of everyone's calls at each (variant, allele) that was read.
        self._checksums: dict[int, dict[tuple[int, int], int]] = {
            number: {} for number, fileset in enumerate(filesets) if fileset.large
        }
        for number, (fileset, ids, count) in enumerate(zip(filesets, samples, index.counts, strict=True)):
            with findings.attempt():
                if fileset.kind == "bgen":
                    index.bgens[number].check_samples(ids)
                elif fileset.kind == "pgen":
                    several = index.multiallelic[number]
                    self.readers[number] = Pgen(
                        fileset, n_samples=len(ids), n_variants=count, multiallelic=several
                    )
                else:
                    self.readers[number] = open_bed(fileset, n_samples=len(ids), n_variants=count)

    def choose(self, analysed: Ids) -> None:
        """Set whose genotypes `read` returns, and in which order."""
        rows: dict[int, np.ndarray | None] = {}
        for key, ids in {id(ids): ids for ids in self.samples}.items():
            found = match(analysed, ids)
            if (found < 0).any():
                raise InputError("The sample files changed during the run. Run it again.")
            rows[key] = None if np.array_equal(found, np.arange(len(ids))) else found
        self.n, self.rows = len(analysed), [rows[id(ids)] for ids in self.samples]

    def read(self, requests: Iterator[Request]) -> Iterator[Calls]:
        """Yield each request's calls in turn, holding only a batch or two of them."""
        step = min(max(BATCH_CALLS // self.n, 1), BATCH_VARIANTS)
        for batch in prefetch(iter(lambda: [self._calls(request) for request in islice(requests, step)], [])):
            yield from batch

    def _calls(self, request: Request) -> Calls:
        values = self.readers[request.fileset].read(request.variant, request.allele)
        if (seen := self._checksums.get(request.fileset)) is not None:
            seen[request.variant, request.allele] = xxhash.xxh3_64_intdigest(values.data)
        if request.inverted:
            values = _other_allele(values)
        if not self.human or request.chrom not in ("X", "Y", "MT") or request.pseudo_autosomal:
            return Calls.of(self._analysed(values, request.fileset))
        if request.chrom == "MT":
            return Calls.of(self._analysed(values, request.fileset), haploid=1)
        return self._by_sex(values, request)

    def _by_sex(self, values: np.ndarray, request: Request) -> Calls:
        """Count a male's X or Y as 0 or 2. `values` are everyone's in the file, who show how it is stored."""
        fileset, on_x = self.filesets[request.fileset], request.chrom == "X"
        sexes = self._sexes(request.fileset)
        male, female = sexes == MALE, sexes == FEMALE
        if not on_x:
            # Some files hold a female's Y as homozygous, others as missing. Either way she has no call.
            values[female] = -1 if values.dtype == np.int8 else np.nan
        males, females = ploidy.called(values[male]), ploidy.called(values[female])
        maybe_diploid = on_x and ploidy.may_be_pseudo_autosomal(request.pos)
        absent = ploidy.absent_count(males, females, maybe_diploid=maybe_diploid)
        if absent is not None:
            doubled = male & (values >= 0)
            values[doubled] = np.clip(2 * values[doubled] - absent, 0, 2)
            self.findings.note(
                f"Males' {request.chrom} is stored as 0 or 1, and was counted as 0 or 2, in:", fileset.calls
            )
        elif not sexes.any() and not on_x:
            self.findings.warn(
                "An instrument is on the Y chromosome, but nobody's sex is given, so females' calls were "
                "taken as they are stored. Fill in the sexes, in:",
                fileset.samples,
            )
        elif not sexes.any() and not maybe_diploid and ploidy.look_diploid(ploidy.called(values)):
            self.findings.warn(
                "An instrument is on the X chromosome, and its calls do not look as if males count 0 or 2. "
                "Nobody's sex is given, so they were taken as they are stored. Fill in the sexes, in:",
                fileset.samples,
            )
        values, sexes = self._analysed(values, request.fileset), self._analysed(sexes, request.fileset)
        if not on_x:
            return Calls.of(values, absent=int((sexes == FEMALE).sum()), haploid=1)
        diploid = maybe_diploid and absent is None and ploidy.look_diploid(males, females)
        return Calls.of(values, haploid=0 if diploid else float(np.mean(sexes == MALE)))

    def _analysed(self, values: np.ndarray, fileset: int) -> np.ndarray:
        rows = self.rows[fileset]
        return values if rows is None else values.take(rows, mode="wrap")

    def _sexes(self, fileset: int) -> np.ndarray:
        if fileset not in self.sexes:
            sexes = read_sexes(self.filesets[fileset], settings=self.settings)
            self.sexes[fileset] = np.zeros(len(self.samples[fileset]), np.int8) if sexes is None else sexes
        return self.sexes[fileset]

    def large_files(self) -> list[InputFile]:
        """Identify each file that is too large to hash, by its size and the calls that were read from it."""
        found = []
        for number, seen in self._checksums.items():
            path = self.filesets[number].calls
            size = Path(path).stat().st_size
            found.append(
                InputFile("genotypes", path, "", size, calls=content_key([size, sorted(seen.items())]))
            )
        return found

    def close(self) -> None:
        for reader in self.readers.values():
            reader.close()
