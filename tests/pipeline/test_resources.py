import bz2
import gzip
import lzma
import zipfile

import numpy as np
import polars as pl
import pytest

from screenmr.contracts.requests import IngestGenotypes, ReadInstruments
from screenmr.contracts.settings import Config
from screenmr.io import text_size
from screenmr.pipeline import resources
from screenmr.pipeline.fingerprint import file_signatures
from screenmr.pipeline.jobs import Job, Size
from tests.io.tables.test_workbook import workbook
from tests.io.zstd import zstd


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


@pytest.mark.parametrize("kind", ["gzip", "zst", "xz"])
def test_a_file_that_all_but_vanishes_when_compressed_counts_in_full(tmp_path, kind):
    text = (b"0\t" * 499 + b"0\n") * 30_000
    WRITERS[kind](tmp_path / "table", text)
    assert text_size.text_size(str(tmp_path / "table"))[:2] == pytest.approx((len(text), 30_000), rel=0.01)


def test_lines_may_end_in_carriage_returns(tmp_path):
    (tmp_path / "table").write_bytes(b"a\tb\r" * 1000)
    assert text_size.text_size(str(tmp_path / "table")).lines == 1000


def test_parquet_counts_by_its_cells_however_well_they_pack(tmp_path):
    table = pl.select(code=pl.repeat("E11.9 Without complications", 500_000), value=0.123456)
    table.write_parquet(tmp_path / "table", row_group_size=200_000)
    size, text = text_size.text_size(str(tmp_path / "table")), table.write_csv()
    assert (tmp_path / "table").stat().st_size < len(text) / 1000
    assert (size.lines, size.start) == (500_000, "code\tvalue\n")
    assert size.bytes == pytest.approx(len(text), rel=0.01)


def test_a_workbook_counts_by_its_cells_the_empty_ones_too(tmp_path):
    rows = [list("abcdefghij"), *([i, *[None] * 9] for i in range(1999))]
    size = text_size.text_size(str(workbook(tmp_path / "book.xlsx", notes=[["title"]], data=rows)))
    assert (size.lines, size.sheet_cells) == (2000, 20_000)


def test_a_damaged_file_counts_at_its_size_on_disk(tmp_path):
    (tmp_path / "table").write_bytes(b"PAR1" + bytes(96))
    assert text_size.text_size(str(tmp_path / "table")).bytes == 100


def reading(path, header, rows):
    path.write_text(header + "\n" + "rs1 A G 0.1\n" * rows)
    return job_for(path)


def job_for(path):
    request = IngestGenotypes(
        settings=Config(),
        samples="",
        genes=None,
        readings=[],
        groups=[],
        exposures=None,
        files_like={str(path): 1},
    )
    return Job(request=request, code="", needs=[], files={}, size=Size(samples=1000))


def test_requests_grow_with_a_score_but_not_with_whole_results_and_double_on_a_retry(tmp_path):
    few = reading(tmp_path / "few", "variant effect_allele other_allele beta", 10)
    score = reading(tmp_path / "score", "variant effect_allele other_allele beta", 3_000_000)
    whole = reading(tmp_path / "whole", "SNP A1 A2 P", 3_000_000)
    assert resources.memory_mb(score, 1) - resources.memory_mb(few, 1) > 3 * 750
    assert resources.memory_mb(whole, 1) < resources.memory_mb(score, 1)
    for amount in (resources.memory_mb, resources.runtime_minutes):
        assert amount(few, 1) < amount(score, 1) == amount(score, 2) / 2


@pytest.mark.parametrize("header", ["variant effect_allele other_allele beta", "SNP A1 A2 P"])
def test_instruments_in_parquet_get_the_request_of_the_same_in_text(tmp_path, header):
    text = reading(tmp_path / "text", header, 1_000_000)
    pl.read_csv(tmp_path / "text", separator=" ").write_parquet(tmp_path / "packed")
    packed = job_for(tmp_path / "packed")
    assert resources.memory_mb(packed, 1) == pytest.approx(resources.memory_mb(text, 1), rel=0.01)


def memory_to_read(path):
    request, files = ReadInstruments(settings=Config(), groups={}), file_signatures([str(path)])
    return resources.memory_mb(Job(request=request, code="", needs=[], files=files, size=Size()), 1)


def test_a_workbook_asks_for_more_than_the_same_in_text(tmp_path):
    header = "variant effect_allele other_allele beta"
    book = workbook(tmp_path / "book.xlsx", data=[header.split(), *[["rs1", "A", "G", 0.1]] * 20_000])
    reading(tmp_path / "text", header, 20_000)
    assert memory_to_read(book) > memory_to_read(tmp_path / "text") + 80_000 * 150 / 2**20
