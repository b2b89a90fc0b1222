"""Apply the screen, run the tests, and write the tables of a scan."""

from pathlib import Path

import polars as pl

from screenmr.contracts.fitting import SADDLEPOINT_MODELS, Plan
from screenmr.contracts.genotype_catalogue import GenotypeCatalogue
from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.contracts.reading import Reading
from screenmr.contracts.requests import TestPairs
from screenmr.contracts.scan_summary import Verdict
from screenmr.errors import InputError
from screenmr.files import read_json, write_json
from screenmr.pipeline.combinations import analyses, fallbacks
from screenmr.pipeline.first_stage import FirstStage, first_stage_warnings
from screenmr.pipeline.lookup import planned_traits
from screenmr.results.fits import PAIR, associations
from screenmr.results.pair_table import Context, tested_pairs
from screenmr.results.summary import alerts, summarise
from screenmr.results.write import write_parquet, write_tsv
from screenmr.scanning import scan_context
from screenmr.store import Store
from screenmr.tiles.tile_file import BriefTile, load_tile


def run(request: TestPairs, store: Store, out: Path) -> None:
    settings, plan, joined = (
        request.settings,
        store.result(request.plan, Plan),
        store.verified(request.joined),
    )
    truth = _read_truth(settings.truth, settings.test.gamma0) if settings.truth else None
    pairs, judged = (pl.read_parquet(joined / f"{name}.parquet", glob=False) for name in ("pairs", "studies"))
    context = _context(plan, store, pooled=settings.test.spread == "pooled")
    scan = tested_pairs(pairs, judged, settings, context)
    genotypes = store.result(plan.genotypes, GenotypeCatalogue)
    fates = store.get(genotypes.fates, dict[str, list[object]])

    out.mkdir()
    write_parquet(scan.pairs, out / "pairs.parquet")
    write_tsv(scan.pairs, out / "pairs.tsv")
    write_tsv(associations(pairs), out / "associations.tsv")
    write_tsv(pl.DataFrame(fates, strict=False), out / "instruments.tsv")
    write_tsv(scan.external, out / "external.tsv")
    reading = read_json(joined / "reading.json", Reading)
    models = {outcome.model for block in plan.blocks for outcome in block}
    facts = {name: trait.facts for name, trait in planned_traits(store, plan).items()}
    verdict = Verdict(
        inputs=reading.inputs,
        warnings=reading.warnings
        + first_stage_warnings(_first_stages(scan.pairs), genotypes.published, facts)
        + fallbacks(analyses(plan.exposures), models=models, test=settings.test),
        notes=reading.notes,
        summary=summarise(scan, alpha=settings.test.alpha, truth=truth),
        alerts=alerts(scan, plan.negative_controls),
        instruments=dict(sorted(context.checks.items())),
    )
    write_json(out / "verdict.json", verdict)


def _first_stages(pairs: pl.DataFrame) -> list[FirstStage]:
    terms = pl.when(pl.col("estimator") == "score").then(1).otherwise("n_variants")
    stages = pairs.select("exposure", "f_stat", "n", terms=terms).filter(pl.col("f_stat").is_finite())
    largest = stages.group_by("exposure").agg(pl.all().get(pl.col("n").arg_max()))
    return list(map(FirstStage._make, largest.iter_rows()))


def _context(plan: Plan, store: Store, *, pooled: bool) -> Context:
    checks: dict[str, InstrumentChecks] = {}
    for job in plan.checks:
        checks |= store.result(job, dict[str, InstrumentChecks])
    shaped = (
        tile for tile in plan.estimates if pooled or plan.blocks[tile.block][0].model in SADDLEPOINT_MODELS
    )
    tiles = (load_tile(store.verified(tile.path), BriefTile) for tile in shaped)
    return scan_context(plan.exposures, plan.negative_controls, checks, tiles)


def _read_truth(path: str, gamma0: float) -> pl.DataFrame:
    try:
        table = pl.read_csv(Path(path).read_bytes(), separator="\t", infer_schema=False)
        return table.select(*PAIR, null=pl.col("effect").cast(pl.Float64) == gamma0).unique(PAIR)
    except pl.exceptions.PolarsError as error:
        raise InputError(
            f"{path}: {str(error).splitlines()[0]}. truth must be a tab-separated table with the columns "
            "exposure, outcome and a numeric effect."
        ) from error
