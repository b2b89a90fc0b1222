"""Apply the screen, run the tests, and write the tables of a scan."""

import shutil
from pathlib import Path
from typing import Any

import polars as pl

from screenmr.errors import InputError
from screenmr.pipeline.jobs import result_of
from screenmr.results.fits import PAIR, associations
from screenmr.results.pair_table import tested_pairs
from screenmr.results.summary import alerts, summarise
from screenmr.results.write import write_parquet, write_tsv
from screenmr.store import Store, read_json, write_json


def run(request: dict[str, Any], store: Store, out: Path) -> None:
    settings, joined = request["settings"], store.work / request["needs"]["joined"]
    pairs, facts = tested_pairs(pl.read_parquet(joined / "joined.parquet", glob=False), settings)
    truth = _read_truth(settings["truth"], settings["test"]["gamma0"]) if settings["truth"] else None
    genotypes = result_of(store, request["genotypes"])

    out.mkdir()
    write_parquet(pairs, out / "pairs.parquet")
    write_tsv(pairs, out / "pairs.tsv")
    write_tsv(associations(pairs), out / "associations.tsv")
    write_tsv(pl.DataFrame(store.json(genotypes["fates"]), strict=False), out / "instruments.tsv")
    shutil.copyfile(joined / "external.tsv", out / "external.tsv")
    summary = summarise(pairs, alpha=settings["test"]["alpha"], truth=truth) | facts
    notes = read_json(joined / "notes.json") | {
        "summary": summary,
        "alerts": alerts(pairs, facts["mismatch"]),
    }
    write_json(out / "notes.json", notes)


def _read_truth(path: str, gamma0: float) -> pl.DataFrame:
    try:
        table = pl.read_csv(Path(path).read_bytes(), separator="\t", infer_schema=False)
        return table.select(*PAIR, null=pl.col("effect").cast(pl.Float64) == gamma0).unique(PAIR)
    except pl.exceptions.PolarsError as error:
        raise InputError(
            f"{path}: {str(error).splitlines()[0]}. truth must be a tab-separated table with the columns "
            "exposure, outcome and a numeric effect."
        ) from error
