"""Decode chosen variants of a PLINK 1 .bed with pandas-plink.

Its readers trust the .bed's size, take IDs such as NA for missing, treat paths as globs, and plan over the
whole file. So they are never shown the user's files: the chosen variants' bytes are copied to a small
fileset with made-up IDs, and that is decoded.
"""

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from screenmr.errors import InputError
from screenmr.io.genotypes.locate import Fileset

MAGIC = b"\x6c\x1b\x01"
CHUNK_CALLS = 2**20  # pandas-plink makes several passes over a chunk; this many stay in the cache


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


def read_packed(path: str, indices: Sequence[int], *, n_samples: int) -> np.ndarray:
    """Return the variants' bytes, (variants, ceil(samples / 4))."""
    packed = np.empty((len(indices), -(-n_samples // 4)), np.uint8)
    with Path(path).open("rb") as handle:
        for index, row in zip(indices, packed, strict=True):
            handle.seek(3 + index * len(row))
            if handle.readinto(row.data) != len(row):
                raise InputError(f"{path} was cut short while it was being read.")
    return packed


def decode(packed: np.ndarray, scratch: Path) -> np.ndarray:
    """Return int8 counts of the .bim's sixth column, -1 if missing: (variants, 4 x bytes a variant)."""
    from pandas_plink import Chunk, read_plink1_bin

    # Calls are just consecutive pairs of bits. Declaring them a square keeps the .bim and the .fam, which
    # pandas-plink parses line by line, to a few thousand lines whatever the cohort's size.
    width = math.isqrt(packed.size // 4) + 1
    height = -(-packed.size // width)
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        bed, bim, fam = (Path(folder, f"chosen.{ending}") for ending in ("bed", "bim", "fam"))
        bed.write_bytes(b"".join((MAGIC, packed.tobytes(), bytes(width * height - packed.size))))
        bim.write_text("1 v 0 1 A C\n" * height)
        fam.write_text("f i 0 0 0 0\n" * (4 * width))
        chunk = Chunk(nsamples=None, nvariants=max(CHUNK_CALLS // (4 * width), 1))
        counts = read_plink1_bin(bed, bim, fam, verbose=False, ref="a1", chunk=chunk).data.T
        calls = counts.map_blocks(_small, dtype=np.int8, meta=np.empty((0, 0), np.int8))
        square = calls.compute(scheduler="synchronous", optimize_graph=False)
    return square.reshape(-1)[: 4 * packed.size].reshape(len(packed), -1)


def _small(counts: np.ndarray) -> np.ndarray:
    return np.fmax(counts, np.float32(-1)).astype(np.int8)  # fmax replaces NaN
