"""Apply the screen, run the tests, and write the tables of a scan."""

import shutil
from pathlib import Path

import polars as pl

from screenmr.contracts.fitting import Plan
from screenmr.contracts.genotype_catalogue import GenotypeCatalogue
from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.contracts.reading import Reading
from screenmr.contracts.requests import TestPairs
from screenmr.contracts.scan_summary import Verdict
from screenmr.errors import InputError
from screenmr.files import read_json, write_json
from screenmr.results.fits import PAIR, associations
from screenmr.results.pair_table import tested_pairs
from screenmr.results.summary import alerts, summarise
from screenmr.results.write import write_parquet, write_tsv
from screenmr.store import Store


def run(request: TestPairs, store: Store, out: Path) -> None:
    settings, joined = request.settings, store.work / request.joined
    pairs, threshold, agreement = tested_pairs(
        pl.read_parquet(joined / "joined.parquet", glob=False), settings
    )
    truth = _read_truth(settings.truth, settings.test.gamma0) if settings.truth else None
    plan = store.result(request.plan, Plan)
    genotypes = store.result(plan.genotypes, GenotypeCatalogue)

    out.mkdir()
    write_parquet(pairs, out / "pairs.parquet")
    write_tsv(pairs, out / "pairs.tsv")
    write_tsv(associations(pairs), out / "associations.tsv")
    write_tsv(pl.DataFrame(store.get(genotypes.fates, dict), strict=False), out / "instruments.tsv")
    shutil.copyfile(joined / "external.tsv", out / "external.tsv")
    read = read_json(joined / "reading.json", Reading)
    checks = [store.result(job, dict[str, InstrumentChecks]) for job in plan.checks]
    verdict = Verdict(
        summary=summarise(
            pairs, alpha=settings.test.alpha, threshold=threshold, agreement=agreement, truth=truth
        ),
        alerts=alerts(pairs, agreement),
        instruments=dict(sorted(item for found in checks for item in found.items())),
        inputs=read.inputs,
        warnings=read.warnings,
    )
    write_json(out / "verdict.json", verdict)


def _read_truth(path: str, gamma0: float) -> pl.DataFrame:
    try:
        table = pl.read_csv(Path(path).read_bytes(), separator="\t", infer_schema=False)
        return table.select(*PAIR, null=pl.col("effect").cast(pl.Float64) == gamma0).unique(PAIR)
    except pl.exceptions.PolarsError as error:
        raise InputError(
            f"{path}: {str(error).splitlines()[0]}. truth must be a tab-separated table with the columns "
            "exposure, outcome and a numeric effect."
        ) from error
