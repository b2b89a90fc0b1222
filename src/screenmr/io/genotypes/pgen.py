"""Read chosen variants of a PLINK 2 .pgen, with their dosages, through Pgenlib."""

import os
from pathlib import Path

import numpy as np
import polars as pl

from screenmr.errors import InputError
from screenmr.io.genotypes.locate import Fileset


def has_true_refs(path: str) -> bool:
    """Whether the header says that no REF is provisional, as those taken over from a .bim are."""
    with Path(path).open("rb") as handle:
        start = handle.read(12)
    return len(start) == 12 and start[2] > 1 and start[11] >> 6 == 1


class Pgen:
    def __init__(
        self, fileset: Fileset, *, n_samples: int, n_variants: int, multiallelic: pl.DataFrame | None = None
    ) -> None:
        from pgenlib import PgenReader

        self.path, self.n_samples = fileset.calls, n_samples
        self.multiallelic = set() if multiallelic is None else set(multiallelic["index"])
        self.hard = fileset.kind == "bed"
        offsets = None
        if multiallelic is not None and self.multiallelic:
            offsets = np.full(n_variants + 1, 2, np.uintp)
            offsets[0], offsets[multiallelic["index"].to_numpy() + 1] = 0, multiallelic["alleles"].to_numpy()
            np.cumsum(offsets, out=offsets)
        try:
            self.reader = PgenReader(
                os.fsencode(self.path),
                raw_sample_ct=n_samples,
                variant_ct=n_variants,
                allele_idx_offsets=offsets,
            )
        except RuntimeError as error:
            raise InputError(
                f"{self.path} is damaged, or does not belong with the {n_variants:,} variants of "
                f"{fileset.variants} and the {n_samples:,} samples of {fileset.samples}. Pgenlib says: "
                f"{str(error).strip()}"
            ) from None
        if n_variants:
            self.read(n_variants - 1, 1)  # fails if the file is cut short

    def read(self, index: int, allele: int) -> np.ndarray:
        """Return an allele's counts (samples,), as float32 with NaN or as int8 with -1 for missing."""
        hard = self.hard or index in self.multiallelic  # the format has no dosages for these yet
        values: np.ndarray = np.empty(self.n_samples, np.int8 if hard else np.float32)
        try:
            (self.reader.read if hard else self.reader.read_dosages)(index, values, allele)
        except RuntimeError as error:
            raise InputError(f"{self.path} is damaged or cut short ({error}). Copy it again.") from None
        values[values < 0] = -1 if hard else np.nan
        return values

    def close(self) -> None:
        self.reader.close()
