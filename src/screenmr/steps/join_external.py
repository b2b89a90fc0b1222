"""Gather the blocks into one table, and join the external summaries to it."""

from functools import partial
from pathlib import Path

import polars as pl

from screenmr.contracts.fitting import Plan, Tile
from screenmr.contracts.reading import InputFile, Reading
from screenmr.contracts.requests import JoinExternal
from screenmr.files import file_sha256, write_json
from screenmr.io.external_table import read_external
from screenmr.names import as_list
from screenmr.pipeline.lookup import planned_traits
from screenmr.results.fits import associations, combine_fits, describe_pairs, fit_frame, require_estimates
from screenmr.results.studies import as_studies, join_external
from screenmr.results.write import write_parquet, write_tsv
from screenmr.stats.fit.kernel import empty_fit
from screenmr.store import Store
from screenmr.tiles.tile_file import load_tile


def run(request: JoinExternal, store: Store, out: Path) -> None:
    plan, paths = store.result(request.plan, Plan), as_list(request.settings.external)
    models = {outcome.name: outcome.model for block in plan.blocks for outcome in block}
    traits = {name: trait.facts for name, trait in planned_traits(store, plan).items()}
    describe = partial(describe_pairs, traits=traits, estimators=plan.estimators, models=models)
    fits = combine_fits(_gather(store, plan, plan.screens), _gather(store, plan, plan.estimates))
    require_estimates(fits)

    studies, warnings = [as_studies(pl.DataFrame())], []
    if paths:
        table = read_external(request.settings, exposures=list(plan.estimators), outcomes=list(models))
        studies.append(as_studies(table.rows))
        warnings += table.warnings
    if plan.external_screens:
        screens = describe(_gather(store, plan, plan.external_screens))
        studies.append(as_studies(associations(screens).with_columns(study=pl.lit("external_samples"))))
        if lacking := screens["beta_xy"].null_count():
            warnings.append(f"external_samples gives no slope for {lacking:,} of {screens.height:,} pairs.")
    rows = pl.concat(studies)
    pairs, fates = join_external(describe(fits), rows)
    unused = fates.filter(rows["problem"].is_null() & (fates["fate"] == "unused"))
    for reason, count in sorted(unused["reason"].value_counts().rows()):
        warnings.append(f"{count:,} external rows were not used: {reason}. They are listed in external.tsv.")

    out.mkdir()
    write_parquet(pairs, out / "joined.parquet")
    write_tsv(fates, out / "external.tsv")
    inputs = [InputFile("external", path, file_sha256(path), Path(path).stat().st_size) for path in paths]
    write_json(out / "reading.json", Reading(warnings=warnings, inputs=inputs))


def _gather(store: Store, plan: Plan, tiles: list[Tile]) -> pl.DataFrame:
    """Read the jobs' rows, which run over each exposure's block of outcomes in turn."""
    frames = []
    for tile in tiles:
        block = [outcome.name for outcome in plan.blocks[tile.block]]
        exposures = pl.Series([name for name in tile.exposures for _ in block])
        fit = load_tile(store.work / tile.path, keys=()).pairs
        frames.append(fit_frame(exposures, pl.Series(block * len(tile.exposures)), fit))
    nobody = pl.Series(dtype=pl.String)
    return pl.concat([fit_frame(nobody, nobody, empty_fit(0)), *frames], how="diagonal_relaxed")
