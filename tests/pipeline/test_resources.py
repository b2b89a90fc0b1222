import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pytest
from backports import zstd

from screenmr.contracts.requests import IngestGenotypes
from screenmr.contracts.settings import Config
from screenmr.io import text_size
from screenmr.pipeline import resources
from screenmr.pipeline.jobs import Job, Size


def zipped(path, text):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.tsv", text)


WRITERS = {
    "plain": lambda path, text: path.write_bytes(text),
    "gzip": lambda path, text: path.write_bytes(gzip.compress(text, 1)),
    "zst": lambda path, text: path.write_bytes(zstd.compress(text)),
    "bz2": lambda path, text: path.write_bytes(bz2.compress(text, 1)),
    "xz": lambda path, text: path.write_bytes(lzma.compress(text, preset=0)),
    "zip": zipped,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_compressed_file_counts_at_its_size_as_text(tmp_path, kind):
    rows = np.random.default_rng(0).integers(10**6, size=150_000)
    text = "".join(f"{number}\t{'0' * 50}\n" for number in rows).encode()
    WRITERS[kind](tmp_path / "table", text)
    assert text_size.text_size(str(tmp_path / "table")).bytes == pytest.approx(len(text), rel=0.3)


def reading(path, header, rows):
    path.write_text(header + "\n" + "rs1 A G 0.1\n" * rows)
    request = IngestGenotypes(settings=Config(instruments={"bmi": str(path)}), samples="")
    return Job(request=request, code="", needs=[], files={}, size=Size(samples=1000))


def test_requests_grow_with_a_score_but_not_with_whole_results_and_double_on_a_retry(tmp_path):
    few = reading(tmp_path / "few", "variant effect_allele other_allele beta", 10)
    score = reading(tmp_path / "score", "variant effect_allele other_allele beta", 3_000_000)
    whole = reading(tmp_path / "whole", "SNP A1 A2 P", 3_000_000)
    assert resources.memory_mb(score, 1) - resources.memory_mb(few, 1) > 3 * 750
    assert resources.memory_mb(whole, 1) < resources.memory_mb(score, 1)
    for amount in (resources.memory_mb, resources.runtime_minutes):
        assert amount(few, 1) < amount(score, 1) == amount(score, 2) / 2
