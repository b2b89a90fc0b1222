"""Gather the tiles into one table, and find the pair that each external row serves."""

from collections.abc import Iterable
from pathlib import Path

import polars as pl

from screenmr.contracts.fitting import Plan, Tile
from screenmr.contracts.reading import InputFile, Reading
from screenmr.contracts.requests import JoinExternal
from screenmr.files import file_sha256, write_json
from screenmr.io.external_table import read_external
from screenmr.names import as_list
from screenmr.pipeline.lookup import planned_traits
from screenmr.results.fits import associations, combine_fits, describe_pairs, require_estimates, tile_frame
from screenmr.results.studies import as_studies, judged_studies, unused_rows
from screenmr.results.write import write_parquet
from screenmr.store import Store
from screenmr.tiles.tile_file import BriefTile, load_tile


def run(request: JoinExternal, store: Store, out: Path) -> None:
    plan = store.result(request.plan, Plan)
    traits, reading = planned_traits(store, plan), Reading()
    models = {outcome.name: outcome.model for block in plan.blocks for outcome in block}

    def described(fits: pl.DataFrame) -> pl.DataFrame:
        return describe_pairs(fits, traits=traits, estimators=plan.estimators, models=models)

    def frames(tiles: Iterable[Tile]) -> list[pl.DataFrame]:
        found = []
        for tile in (load_tile(store.verified(one.path), BriefTile) for one in tiles):
            reading.notes += [note for note in tile.notes if note not in reading.notes]
            found.append(tile_frame(tile))
        return found

    # An estimate brings its own screen.
    screened = [tile for tile in plan.screens if not plan.exposures.keys() >= set(tile.exposures)]
    pairs = described(combine_fits(frames(screened), frames(plan.estimates)))
    require_estimates(pairs)

    studies = [as_studies(pl.DataFrame())]
    if paths := as_list(request.settings.external):
        table = read_external(request.settings, exposures=list(plan.estimators), outcomes=list(models))
        studies.append(as_studies(table.rows))
        reading.warnings += table.warnings
        reading.notes += table.notes
        reading.inputs += [
            InputFile("external", path, file_sha256(path), Path(path).stat().st_size) for path in paths
        ]
    if plan.external_screens:
        screens = described(pl.concat(frames(plan.external_screens), how="diagonal"))
        studies.append(
            as_studies(
                associations(screens)
                .drop("sd_exposure", "sd_outcome")
                .with_columns(study=pl.lit("external_samples"))
            )
        )
        if lacking := screens["beta_xy"].null_count():
            reading.warnings.append(
                f"external_samples gives no slope for {lacking:,} of {screens.height:,} pairs."
            )
    judged = judged_studies(pairs, pl.concat(studies))
    reading.warnings += [f"{text} They are listed in external.tsv." for text in unused_rows(judged)]

    out.mkdir()
    write_parquet(pairs, out / "pairs.parquet")
    write_parquet(judged, out / "studies.parquet")
    write_json(out / "reading.json", reading)
