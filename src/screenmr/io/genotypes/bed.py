"""Read chosen variants of a PLINK 1 .bed: with pandas-plink where it is installed, and else with Pgenlib."""

import importlib.machinery
import importlib.util
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np

from screenmr.errors import InputError
from screenmr.io.genotypes.locate import Fileset
from screenmr.io.genotypes.pgen import Pgen

MAGIC = b"\x6c\x1b\x01"


def open_bed(fileset: Fileset, *, n_samples: int, n_variants: int) -> "Bed | Pgen":
    check_bed(fileset, n_samples=n_samples, n_variants=n_variants)
    if decoder := pandas_plink_decoder():
        return Bed(fileset.calls, n_samples, decoder)
    return Pgen(fileset, n_samples=n_samples, n_variants=n_variants)


@cache
def pandas_plink_decoder() -> ModuleType | None:
    """Return pandas-plink's compiled decoder alone, or None where the package is not installed.

    Importing the package takes 1.3 s, for pandas, xarray and dask. Its readers also trust the .bed's size,
    take IDs such as NA for missing, and treat paths as globs. The decoder is handed only bytes.
    """
    package = importlib.util.find_spec("pandas_plink")
    folders = list(package.submodule_search_locations or []) if package else []
    spec = importlib.machinery.PathFinder.find_spec("pandas_plink.bed_reader", folders)
    if spec is None or spec.loader is None:
        return None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class Bed:
    def __init__(self, path: str, n_samples: int, decoder: ModuleType) -> None:
        self.path, self.n_samples, self.decoder = path, n_samples, decoder
        self.handle = Path(path).open("rb", buffering=0)  # noqa: SIM115 - until close()
        self.strides = decoder.ffi.new("uint64_t[]", [0, 1])

    def read(self, index: int, allele: int) -> np.ndarray:
        """Return the counts of the .bim's fifth column (allele 1) or sixth (0): int8, -1 if missing."""
        n, width, pointer = self.n_samples, -(-self.n_samples // 4), self.decoder.ffi.from_buffer
        self.handle.seek(3 + index * width)
        packed = self.handle.read(width)
        if len(packed) != width:
            raise InputError(f"{self.path} was cut short while it was being read.")
        counts = np.empty(n, np.int8)  # of the sixth column, and 3 if missing
        self.decoder.lib.read_bed_chunk(
            pointer("uint8_t[]", packed), 1, n, 0, 0, 1, n, pointer("uint8_t[]", counts), self.strides
        )
        return 2 - counts if allele else counts - 4 * (counts == 3).view(np.int8)

    def close(self) -> None:
        self.handle.close()


def check_bed(fileset: Fileset, *, n_samples: int, n_variants: int) -> None:
    path, row = Path(fileset.calls), -(-n_samples // 4)
    with path.open("rb") as handle:
        start = handle.read(3)
        if start == MAGIC[:2] + b"\0":
            raise InputError(f"{path} is in the old sample-major order. Rewrite it with plink2 --make-bed.")
        if start != MAGIC:
            raise InputError(
                f"{path} is not a PLINK 1 .bed: its first bytes are wrong. Is it compressed, or a .pgen?"
            )
        size, expected = path.stat().st_size, 3 + n_variants * row
        if size != expected:
            cause = "It is cut short, or the" if size < expected else "The"
            raise InputError(
                f"{path} has {size:,} bytes, but the {n_variants:,} variants of {fileset.variants} and the "
                f"{n_samples:,} samples of {fileset.samples} need {expected:,}. {cause} three files do not "
                "belong together."
            )
        # A .fam short of up to three lines needs the same size, but leaves calls where padding should be.
        padding = set()
        for variant in range(0, n_variants if n_samples % 4 else 0, max(n_variants // 200, 1)):
            handle.seek(2 + (variant + 1) * row)
            padding.add(handle.read(1)[0] >> 2 * (n_samples % 4))
        if len(padding) > 1:
            raise InputError(
                f"{path} has genotypes for more people than the {n_samples:,} of {fileset.samples}. Restore "
                "the original sample file, and leave people out with keep or remove."
            )
