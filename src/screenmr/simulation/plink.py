"""Write simulated genotypes as a PLINK 1 fileset."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

BED_MAGIC = bytes([0x6C, 0x1B, 0x01])
# Two-bit codes, indexed by the count of .bim column 5. The last entry serves -1, a missing call.
BED_CODES = np.array([0b11, 0b10, 0b00, 0b01], dtype=np.uint8)
VARIANTS_PER_WRITE = 256


def pack_genotypes(genotypes: np.ndarray) -> bytes:
    """The .bed records, without the magic bytes, of (n, K) counts of .bim column 5 with -1 missing."""
    if genotypes.dtype.kind != "i" or (genotypes.size and (genotypes.min() < -1 or genotypes.max() > 2)):
        raise ValueError("genotypes must be signed integers: 0, 1, 2, or -1 for missing")
    n, k = genotypes.shape
    codes = np.zeros((k, -(-n // 4) * 4), dtype=np.uint8)
    codes[:, :n] = BED_CODES[genotypes.T]
    return (codes[:, 0::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6).tobytes()


def write_plink(
    prefix: str | Path,
    genotypes: np.ndarray,
    *,
    samples: Sequence[str] | None = None,
    families: Sequence[str] | None = None,
    variants: Sequence[str] | None = None,
    chromosomes: Sequence[int | str] | None = None,
    positions: Sequence[int] | None = None,
    alleles: Sequence[tuple[str, str]] | None = None,
) -> None:
    """Write `prefix`.bed, .bim and .fam.

    `genotypes` is (n, K): counts of the first of each variant's `alleles` (.bim column 5), -1 if missing.
    By default samples are S1, S2, ..., each its own family, and variants are v1, v2, ..., 1 kb apart on
    chromosome 1, with alleles A (counted) and G.
    """
    n, k = genotypes.shape
    samples = [f"S{i + 1}" for i in range(n)] if samples is None else samples
    people = zip(range(n), samples if families is None else families, samples, strict=True)
    sites = zip(
        range(k),
        [1] * k if chromosomes is None else chromosomes,
        [f"v{j + 1}" for j in range(k)] if variants is None else variants,
        range(1000, 1000 * k + 1, 1000) if positions is None else positions,
        [("A", "G")] * k if alleles is None else alleles,
        strict=True,
    )
    fam = "".join(f"{family}\t{sample}\t0\t0\t0\t-9\n" for _, family, sample in people)
    bim = "".join(f"{chrom}\t{name}\t0\t{pos}\t{a1}\t{a2}\n" for _, chrom, name, pos, (a1, a2) in sites)
    Path(prefix).parent.mkdir(parents=True, exist_ok=True)
    Path(f"{prefix}.fam").write_text(fam)
    Path(f"{prefix}.bim").write_text(bim)
    with Path(f"{prefix}.bed").open("wb") as bed:
        bed.write(BED_MAGIC)
        for start in range(0, k, VARIANTS_PER_WRITE):
            bed.write(pack_genotypes(genotypes[:, start : start + VARIANTS_PER_WRITE]))
