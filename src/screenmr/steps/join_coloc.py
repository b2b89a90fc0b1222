"""Add the colocalisation to the tables of a scan."""

import shutil
from pathlib import Path

import polars as pl

from screenmr.contracts.coloc_results import ColocPair, ColocPlan
from screenmr.contracts.requests import JoinColoc
from screenmr.contracts.scan_summary import Verdict
from screenmr.files import read_json, write_json
from screenmr.results.colocalised import coloc_table, region_table, sparse_regions, with_coloc
from screenmr.results.summary import with_coloc_counts
from screenmr.results.write import write_parquet, write_tsv
from screenmr.store import TIMESTAMP, Store


def run(request: JoinColoc, store: Store, out: Path) -> None:
    tables, plan = store.verified(request.tables), store.result(request.planned, ColocPlan)
    shutil.copytree(tables, out, ignore=shutil.ignore_patterns(TIMESTAMP, "pairs.*"))
    colocs, regions = [coloc_table([])], [region_table([])]
    for found in (store.result(job, list[ColocPair]) for job in plan.jobs):
        colocs.append(coloc_table(found))
        regions.append(region_table(found))
    coloc, region = (
        pl.concat(parts).sort("exposure", "outcome", maintain_order=True) for parts in (colocs, regions)
    )
    pairs = with_coloc(pl.read_parquet(tables / "pairs.parquet", glob=False), coloc)
    write_parquet(pairs, out / "pairs.parquet")
    for name, table in (("pairs", pairs), ("coloc", coloc), ("regions", region)):
        write_tsv(table, out / f"{name}.tsv")
    verdict = read_json(tables / "verdict.json", Verdict)
    verdict.summary = with_coloc_counts(verdict.summary, pairs)
    verdict.warnings += plan.warnings + sparse_regions(coloc)
    write_json(out / "verdict.json", verdict)
