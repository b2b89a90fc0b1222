"""Which pairs get a page, and with it the sensitivity analyses."""

import polars as pl

from screenmr.contracts.report_settings import Reporting


def paged_pairs(pairs: pl.DataFrame, report: Reporting) -> pl.DataFrame:
    """Return the rows of the pairs table that `report.pages` chooses, sorted by exposure and outcome."""
    chosen, controls = (pairs.filter(status=status) for status in ("tested", "negative_control"))
    if report.pages == "significant":
        chosen = chosen.filter(pl.col("significant"))
    elif report.pages == "top":
        order = ["neg_log10_p", "exposure", "outcome"]
        chosen = chosen.sort(order, descending=[True, False, False], nulls_last=True).head(report.top)
    if report.pages != "tested":
        controls = controls.filter(pl.col("flags").str.contains("control_failed"))
    return pl.concat([chosen, controls]).sort("exposure", "outcome")
