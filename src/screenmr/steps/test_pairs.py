"""Apply the screen, run the tests, and write the tables of a scan."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import polars as pl

from screenmr.contracts.fitting import SADDLEPOINT_MODELS, Plan, Tile
from screenmr.contracts.genotype_catalogue import GenotypeCatalogue
from screenmr.contracts.gwas_effects import GwasEffects
from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.contracts.reading import Reading
from screenmr.contracts.requests import TestPairs
from screenmr.contracts.scan_summary import Verdict
from screenmr.contracts.tables import GWAS_COLUMNS
from screenmr.errors import InputError
from screenmr.files import read_json, write_json
from screenmr.pipeline.combinations import analyses, fallbacks, unused_outcomes_warning
from screenmr.pipeline.first_stage import FirstStage, first_stage_warnings
from screenmr.pipeline.lookup import planned_traits
from screenmr.results.fits import PAIR, associations, schema_of
from screenmr.results.pair_table import tested_pairs
from screenmr.results.strata import predicted_strata, stratified
from screenmr.results.summary import alerts, collider_alert, summarise, unused_outcomes
from screenmr.results.write import write_parquet, write_tsv
from screenmr.scanning import scan_context, stratum_of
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
    gwas = {outcome: store.result(job, GwasEffects) for outcome, (_, job) in plan.gwas.items()}
    pooled, traits = settings.test.spread == "pooled", planned_traits(store, plan)
    shaped = (
        tile for tile in plan.estimates if pooled or plan.blocks[tile.block][0].model in SADDLEPOINT_MODELS
    )
    context = replace(
        scan_context(plan.exposures, _tiles(store, shaped)),
        negative_controls=plan.negative_controls,
        checks=_checks(store, plan.checks),
        gwas=list(gwas),
        listed=plan.listed,
    )
    scan = tested_pairs(pairs, judged, settings, context)
    models = {outcome.name: outcome.model for block in plan.blocks for outcome in block}
    out.mkdir()
    if plan.strata:
        strata = {
            name: stratum_of(list(_tiles(store, own)), scan.pairs, plan.exposures, traits, models)
            for name, own in plan.strata.items()
        }
        scan.pairs, table = stratified(scan.pairs, strata, settings, scan.threshold)
        write_tsv(table, out / "strata.tsv")
    if settings.outcome_gwas:
        schema = schema_of(GWAS_COLUMNS)
        rows = (pl.DataFrame(store.get(one.fates, dict[str, list[object]]), schema) for one in gwas.values())
        write_tsv(pl.concat([pl.DataFrame(schema=schema), *rows]), out / "outcome_gwas.tsv")
    genotypes = store.result(plan.genotypes, GenotypeCatalogue)
    fates = store.get(genotypes.fates, dict[str, list[object]])

    write_parquet(scan.pairs, out / "pairs.parquet")
    write_tsv(scan.pairs, out / "pairs.tsv")
    write_tsv(associations(pairs), out / "associations.tsv")
    write_tsv(pl.DataFrame(fates, strict=False), out / "instruments.tsv")
    write_tsv(scan.external, out / "external.tsv")
    readings = [read_json(joined / "reading.json", Reading), *gwas.values()]
    facts = {name: trait.facts for name, trait in traits.items()}
    verdict = Verdict(
        inputs=[one for reading in readings for one in reading.inputs],
        warnings=[text for reading in readings for text in reading.warnings]
        + first_stage_warnings(_first_stages(scan.pairs), genotypes.published, facts)
        + fallbacks(analyses(plan.exposures), models=set(models.values()), config=settings)
        + unused_outcomes_warning(unused_outcomes(pairs), settings),
        notes=[text for reading in readings for text in reading.notes],
        summary=summarise(scan, alpha=settings.test.alpha, truth=truth),
        alerts=alerts(scan, plan.negative_controls)
        + collider_alert(predicted_strata(_checks(store, plan.strata_checks)), settings.strata),
        instruments=dict(sorted(context.checks.items())),
        gwas={outcome: one.facts for outcome, one in gwas.items()},
    )
    write_json(out / "verdict.json", verdict)


def _first_stages(pairs: pl.DataFrame) -> list[FirstStage]:
    terms = pl.when(pl.col("estimator") == "score").then(1).otherwise("n_variants")
    stages = pairs.select("exposure", "f_stat", "n", terms=terms).filter(pl.col("f_stat").is_finite())
    largest = stages.group_by("exposure").agg(pl.all().get(pl.col("n").arg_max()))
    return list(map(FirstStage._make, largest.iter_rows()))


def _tiles(store: Store, tiles: Iterable[Tile]) -> Iterator[BriefTile]:
    return (load_tile(store.verified(tile.path), BriefTile) for tile in tiles)


def _checks(store: Store, jobs: Iterable[str]) -> dict[str, InstrumentChecks]:
    return {name: one for job in jobs for name, one in store.result(job, dict[str, InstrumentChecks]).items()}


def _read_truth(path: str, gamma0: float) -> pl.DataFrame:
    try:
        table = pl.read_csv(Path(path).read_bytes(), separator="\t", infer_schema=False)
        return table.select(*PAIR, null=pl.col("effect").cast(pl.Float64) == gamma0).unique(PAIR)
    except pl.exceptions.PolarsError as error:
        raise InputError(
            f"{path}: {str(error).splitlines()[0]}. truth must be a tab-separated table with the columns "
            "exposure, outcome and a numeric effect."
        ) from error
