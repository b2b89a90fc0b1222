"""Gather the blocks into one table, and join the external summaries to it."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from screenmr.io.external_table import read_external
from screenmr.pipeline.jobs import result_of
from screenmr.results.fits import associations, combine_fits, describe_pairs, fit_frame, require_estimates
from screenmr.results.studies import as_studies, join_external
from screenmr.results.write import write_parquet, write_tsv
from screenmr.stats.fit.kernel import empty_fit
from screenmr.store import Store, file_sha256, write_json


def run(request: dict[str, Any], store: Store, out: Path) -> None:
    plan = result_of(store, request["needs"]["plan"])
    phenotypes = result_of(store, plan["phenotypes"])
    about = {"traits": phenotypes["traits"], "estimators": plan["estimators"], "logistic": plan["logistic"]}
    fits = combine_fits(_gather(store, plan, "screens"), _gather(store, plan, "estimates"))
    require_estimates(fits)

    studies, warnings = [as_studies(pl.DataFrame())], []
    if request["files"]:
        table = read_external(
            request["settings"], exposures=list(plan["estimators"]), outcomes=phenotypes["outcomes"]
        )
        studies.append(as_studies(table.rows))
        warnings += table.warnings
    if plan["external_screens"]:
        screens = describe_pairs(_gather(store, plan, "external_screens"), **about)
        studies.append(as_studies(associations(screens).with_columns(study=pl.lit("external_samples"))))
        if lacking := screens["beta_xy"].null_count():
            warnings.append(f"external_samples gives no slope for {lacking:,} of {screens.height:,} pairs.")
    rows = pl.concat(studies)
    pairs, fates = join_external(describe_pairs(fits, **about), rows)
    unused = fates.filter(rows["problem"].is_null() & (fates["fate"] == "unused"))
    for reason, count in sorted(unused["reason"].value_counts().rows()):
        warnings.append(f"{count:,} external rows were not used: {reason}. They are listed in external.tsv.")

    out.mkdir()
    write_parquet(pairs, out / "joined.parquet")
    write_tsv(fates, out / "external.tsv")
    inputs = [
        {"role": "external", "path": path, "sha256": file_sha256(path), "bytes": signature[0]}
        for path, signature in request["files"].items()
    ]
    write_json(out / "notes.json", {"warnings": warnings, "inputs": inputs})


def _gather(store: Store, plan: dict[str, Any], kind: str) -> pl.DataFrame:
    """Read the jobs' rows, which run over each exposure's block of outcomes in turn."""
    exposures, outcomes, parts = [], [], []
    for job in plan[kind]:
        parts.append(np.load(store.work / job["path"]))
        block = plan["blocks"][job["block"]]
        for name in job["exposures"]:
            exposures += [name] * len(block)
            outcomes += block
    fit = empty_fit(0)
    if parts:
        rows = np.concatenate(parts)
        fit = {name: rows[name] for name in fit}
    return fit_frame(pl.Series(exposures, dtype=pl.String), pl.Series(outcomes, dtype=pl.String), fit)
