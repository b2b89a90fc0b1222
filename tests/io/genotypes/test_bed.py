"""Both decoders of a .bed give the calls that were written."""

import importlib.util
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from screenmr.io.genotypes import bed
from screenmr.io.genotypes.locate import find_filesets
from screenmr.io.genotypes.pgen import Pgen
from tests.io.helpers import write_bed

needs_pandas_plink = pytest.mark.skipif(
    not importlib.util.find_spec("pandas_plink"), reason="pandas-plink is not installed"
)


@pytest.mark.parametrize("n", [1, 6, 7, 64, 1001])
@pytest.mark.parametrize("kind", [pytest.param(bed.Bed, marks=needs_pandas_plink), Pgen])
def test_pandas_plink_and_pgenlib_give_the_same_calls(tmp_path, monkeypatch, kind, n):
    counts = np.random.default_rng(n).integers(-1, 3, (9, n))
    write_bed(tmp_path / "g", counts, [f"s{i}" for i in range(n)], [(1, "v", 1, "A", "G")] * 9)
    if kind is Pgen:
        monkeypatch.setattr(bed, "pandas_plink_decoder", lambda: None)
    reader = bed.open_bed(find_filesets(str(tmp_path / "g"))[0], n_samples=n, n_variants=9)
    assert type(reader) is kind
    for allele, expected in enumerate([np.where(counts < 0, -1, 2 - counts), counts]):
        assert_array_equal([reader.read(j, allele) for j in range(9)], expected.astype(np.int8), strict=True)
    reader.close()


@needs_pandas_plink
def test_the_decoder_loads_without_pandas():
    code = "import sys, screenmr.io.genotypes.bed as b; assert b.pandas_plink_decoder(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True
    ).stdout.split()
    assert not {"pandas", "dask", "xarray", "bgen"} & set(loaded)
