import shutil
import subprocess

import numpy as np
import polars as pl
import pytest

from screenmr.simulation.plink import pack_genotypes, write_plink


def test_the_bed_codes_and_padding():
    assert pack_genotypes(np.array([[2], [-1], [1], [0], [1]], dtype=np.int8)) == bytes([0b11100100, 0b10])


@pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")
def test_plink_counts_column_5_as_we_do(tmp_path):
    genotypes = np.random.default_rng(1).integers(-1, 3, (13, 300), dtype=np.int8)
    write_plink(tmp_path / "a.b", genotypes)
    (tmp_path / "alleles").write_text("".join(f"v{j + 1} A\n" for j in range(300)))
    command = ["plink2", "--bfile", "a.b", "--export", "A", "--export-allele", "alleles", "--threads", "1"]
    subprocess.run([*command, "--memory", "700"], cwd=tmp_path, check=True, capture_output=True)
    exported = pl.read_csv(tmp_path / "plink2.raw", separator="\t", null_values="NA")
    assert np.array_equal(exported[:, 6:].fill_null(-1).to_numpy(), genotypes)


@pytest.mark.parametrize("genotypes", [[[3]], [[-2]], [[0.5]]])
def test_other_values_are_refused(genotypes):
    with pytest.raises(ValueError, match="0, 1, 2"):
        pack_genotypes(np.array(genotypes))
