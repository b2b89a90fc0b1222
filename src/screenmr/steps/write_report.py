"""Write the report, and the tables of the sensitivity analyses."""

from pathlib import Path

from screenmr.contracts.requests import WriteReport
from screenmr.contracts.sensitivity_results import ExposureAnalyses
from screenmr.progress import progress
from screenmr.report.whole_report import write_report
from screenmr.store import Store


def run(request: WriteReport, store: Store, out: Path) -> None:
    jobs = progress(request.sensitivity, "Blocks of pair pages")
    analyses = (block for job in jobs for block in store.result(job, list[ExposureAnalyses]))
    write_report(store.work / request.scan, analyses, out)
