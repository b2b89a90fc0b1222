import polars as pl
import pytest

from screenmr.report.selection import paged_pairs

PAIRS = pl.DataFrame(
    {
        "exposure": ["x"] * 5,
        "outcome": ["e", "d", "c", "b", "a"],
        "status": ["tested", "tested", "tested", "tested", "screened_out"],
        "significant": [True, False, False, False, False],
        "neg_log10_p": [400.0, 1.0, 1.0, 0.1, None],
    }
)


@pytest.mark.parametrize(("pages", "chosen"), [("tested", "bcde"), ("significant", "e"), ("top", "ce")])
def test_pages(pages, chosen):
    assert paged_pairs(PAIRS, {"pages": pages, "top": 2})["outcome"].to_list() == list(chosen)
