"""Write the scan's page, a page for each chosen pair, and the tables of the sensitivity analyses."""

from collections.abc import Iterable
from pathlib import Path

from screenmr.contracts.sensitivity_results import ExposureAnalyses
from screenmr.report.finished_scan import Scan
from screenmr.report.methods_facts import SensitivityCounts
from screenmr.report.pair_page import PairPages
from screenmr.report.pair_row import ESSENTIAL, prepare_pairs
from screenmr.report.pairs_data import write_pairs_data
from screenmr.report.scan_page import render_scan
from screenmr.report.selection import paged_pairs
from screenmr.report.sensitivity_tables import SensitivityTables, effects_frame, sensitivity_rows
from screenmr.report.site import page_name, write_assets


def write_report(folder: Path, analyses: Iterable[ExposureAnalyses], out: Path) -> None:
    """Write `out`/report, sensitivity.tsv and harmonised.tsv from the scan in `folder` and its analyses.

    A pair whose estimates have been withheld gets no page, and no row in either table.
    """
    scan, site = Scan(folder), out / "report"
    paged = paged_pairs(scan.pairs, scan.config.report).drop_nulls(ESSENTIAL)
    waiting = prepare_pairs(scan, paged)
    write_assets(site / "assets")
    (site / "pairs").mkdir()

    tables, counts = SensitivityTables(scan), SensitivityCounts()
    for block in analyses:
        wanted = [one for one in block.pairs if (block.exposure, one.outcome) in waiting]
        if not wanted:
            continue
        pairs, effects = [waiting.pop((block.exposure, one.outcome)) for one in wanted], effects_frame(wanted)
        pages, block_rows = PairPages(scan, block, effects), []
        for pair, analysis in zip(pairs, wanted, strict=True):
            rows = sensitivity_rows(pair, analysis, alpha=scan.alpha, gamma0=scan.gamma0)
            page = pages.render(pair, analysis, rows)
            (site / "pairs" / page_name(pair.exposure, pair.outcome)).write_bytes(page.encode())
            block_rows += rows
            counts.add(analysis, rows)
        tables.add(block, pairs, block_rows, effects)
    if waiting:
        raise RuntimeError(
            f"{len(waiting)} pairs have no sensitivity analyses, such as {next(iter(waiting))}"
        )

    tables.write(out)
    write_pairs_data(scan, paged, site / "assets")
    (site / "index.html").write_text(render_scan(scan, paged, counts), encoding="utf-8")
