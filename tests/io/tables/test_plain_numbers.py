import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from screenmr.io.tables.block import Block
from screenmr.io.tables.plain_numbers import split_off


def block_of(rows):
    text = "".join(",".join(row) + "\n" for row in rows).encode()
    return Block(memoryview(text), np.arange(len(rows)), ",", range(len(rows[0])))


def test_every_bit_is_that_of_pythons_float():
    rng = np.random.default_rng(0)
    values = rng.normal(size=4000) * 10.0 ** rng.integers(-6, 6, 4000)
    cells = [[f"{v:.4f}", f"{v:.9E}", f"{v:.0f}", "id", f"{v:.7g}", f"{v % 1:.15f}"] for v in values]
    cells += [["5.", ".5", "007", "id", "1e22", "9007199254740992"]]
    numbers, odd, _ = split_off(block_of(cells), [0, 1, 2, 4, 5], [3], [])
    assert not odd
    assert_array_equal(numbers.T, [[float(cell) for cell in row if cell != "id"] for row in cells])


@pytest.mark.parametrize(
    "cell",
    ["x", "-", ".", "1.2.3", "1-2", "--1", "+1", " 1", "1 ", "1e", "e5", "1e+", "1e23", "1e-23", "1e5x",
     "inf", "9007199254740993", "18446744073709551617", "1e18446744073709551617", '"1"',
     '"1,\n2"', "NAN", "xxxxxxxmissing!"],
)  # fmt: skip
def test_anything_else_is_left_to_polars(cell):
    rows = [["a", "1", "NA"], ["b", cell, ""], ["c", "3", "-4.5"]]
    numbers, odd, _ = split_off(block_of(rows), [1, 2], [0], ["NA", "missing!"])
    assert odd == [1]
    assert_array_equal(numbers[1], [np.nan, np.nan, -4.5])


def test_the_text_columns_are_kept_and_the_unwanted_are_not():
    rows = [["1", '"a,""b"""', '"x\n,"', "", "z"], ["2", "c", "y", "d", '"z,"']]
    _, _, rest = split_off(block_of(rows), [0], [1, 3], [])
    assert rest.read({1: pl.String, 3: pl.String}).to_dict(as_series=False) == {
        "1": ['a,"b"', "c"],
        "3": [None, "d"],
    }


@pytest.mark.parametrize("rows", [1, 2, 11])
def test_threads_share_a_block_without_changing_it(monkeypatch, rows):
    monkeypatch.setattr(pl, "thread_pool_size", lambda: 3)
    cells = [[f'"p\n{i}"', str(7**i / 8), "x" if i == rows - 1 else "1"] for i in range(rows)]
    block = block_of(cells)
    block.ends = np.cumsum([len(",".join(row)) + 1 for row in cells])
    numbers, odd, rest = split_off(block, [1, 2], [0], [])
    assert odd == [2]
    assert_array_equal(numbers[0], 7.0 ** np.arange(rows) / 8)
    assert rest.read({0: pl.String})["0"].to_list() == [f"p\n{i}" for i in range(rows)]
