"""Read chosen variants of a PLINK 2 .pgen, with their dosages, through Pgenlib."""

import os

import numpy as np
import polars as pl

from screenmr.errors import InputError
from screenmr.io.genotypes.locate import Fileset


class Pgen:
    def __init__(
        self, fileset: Fileset, *, n_samples: int, n_variants: int, multiallelic: pl.DataFrame
    ) -> None:
        from pgenlib import PgenReader

        self.path, self.n_samples = fileset.calls, n_samples
        self.multiallelic = set(multiallelic["index"])
        offsets = None
        if self.multiallelic:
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
            self.read(n_variants - 1, 0)  # fails if the file is cut short

    def read(self, index: int, allele: int) -> np.ndarray:
        """Return an allele's counts (samples,), as float32 with NaN or as int8 with -1 for missing."""
        values: np.ndarray = np.empty(self.n_samples, np.int8 if index in self.multiallelic else np.float32)
        try:
            if index in self.multiallelic:  # the format has no dosages for these yet
                self.reader.read(index, values, allele)
            else:
                self.reader.read_dosages(index, values, 1)
        except RuntimeError as error:
            raise InputError(f"{self.path} is damaged or cut short ({error}). Copy it again.") from None
        missing = values < 0
        if index not in self.multiallelic and allele == 0:
            values = 2 - values
        return np.where(missing, values.dtype.type(-1 if values.dtype == np.int8 else np.nan), values)

    def close(self) -> None:
        self.reader.close()
