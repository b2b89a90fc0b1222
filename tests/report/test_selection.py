import polars as pl
import pytest

from screenmr.contracts.report_settings import Reporting
from screenmr.report.selection import paged_pairs

PAIRS = pl.DataFrame(
    {
        "exposure": ["x"] * 7,
        "outcome": ["e", "d", "c", "b", "a", "f", "g"],
        "status": [
            "tested",
            "tested",
            "tested",
            "tested",
            "screened_out",
            "negative_control",
            "negative_control",
        ],
        "significant": [True, False, False, False, False, False, False],
        "neg_log10_p": [400.0, 1.0, 1.0, 0.1, None, 9.0, 0.1],
        "flags": [""] * 5 + ["control_failed", ""],
    }
)


@pytest.mark.parametrize(("pages", "chosen"), [("tested", "bcdefg"), ("significant", "ef"), ("top", "cef")])
def test_pages(pages, chosen):
    assert paged_pairs(PAIRS, Reporting(pages=pages, top=2))["outcome"].to_list() == list(chosen)
