"""Which pairs get a page, and with it the sensitivity analyses."""

import polars as pl

from screenmr.contracts.report_settings import Reporting


def paged_pairs(pairs: pl.DataFrame, report_config: Reporting) -> pl.DataFrame:
    """Return the rows of the pairs table that `report.pages` chooses, sorted by exposure and outcome."""
    chosen = pairs.filter(pl.col("status") == "tested")
    if report_config.pages == "significant":
        chosen = chosen.filter(pl.col("significant"))
    elif report_config.pages == "top":
        ranked = chosen.sort(["neg_log10_p", "exposure", "outcome"], descending=[True, False, False])
        chosen = ranked.head(report_config.top)
    return chosen.sort("exposure", "outcome")
