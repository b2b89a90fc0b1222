"""What the report says of an outcome's GWAS."""

from pathlib import PurePath
from typing import NamedTuple

import polars as pl

from screenmr.contracts.gwas_effects import GwasFacts
from screenmr.contracts.variant_settings import GwasSource
from screenmr.names import as_list
from screenmr.report.finished_scan import Scan
from screenmr.report.pair_row import RATIOS, Pair
from screenmr.report.pair_tables import GwasVariant

_RATIO_OF_SCALE = {"log_odds": "odds", "log_hazard": "hazard"}
_WITHHELD = "(path withheld)"  # what an export's config has for a path


class ShownGwas(NamedTuple):
    files: list[str]
    facts: GwasFacts
    other_ratio: str | None
    n_variants: int  # of the instrument
    proxied: list[GwasVariant]
    lacking: list[GwasVariant]


def shown_gwas(scan: Scan, pair: Pair) -> ShownGwas | None:
    """Return the GWAS that was given for the pair's outcome, used or not."""
    if (facts := scan.manifest.outcome_gwas.get(pair.outcome)) is None:
        return None
    variants = [] if pair.gwas is None else [GwasVariant(*row) for row in pair.gwas.iter_rows()]
    return ShownGwas(
        files=gwas_files(scan, pair.outcome),
        facts=facts,
        other_ratio=other_ratio(facts, pair.model),
        n_variants=len(variants),
        proxied=[one for one in variants if one.fate == "used" and one.proxy],
        lacking=[one for one in variants if one.fate != "used"],
    )


def gwas_files(scan: Scan, outcome: str) -> list[str]:
    """Return the names of an outcome's files, as the config gives them."""
    given = scan.config.outcome_gwas
    source = given.get(outcome) if isinstance(given, dict) else given
    paths = as_list(source.file if isinstance(source, GwasSource) else source)
    return [PurePath(path).name.replace("{outcome}", outcome) for path in paths if path != _WITHHELD]


def other_ratio(facts: GwasFacts, model: str) -> str | None:
    """Return `odds` or `hazard` where the GWAS gives that ratio, and the model the other."""
    theirs, ours = _RATIO_OF_SCALE.get(facts.scale), RATIOS.get(model)
    return theirs if ours and theirs != ours else None


def proxies_used(scan: Scan, pairs: pl.DataFrame) -> tuple[int, float | None]:
    """Return how many of these pairs' variants had a proxy in some GWAS, and the lowest r2 among those."""
    if (table := scan.table("outcome_gwas.tsv")) is None:
        return 0, None
    proxied = table.filter(pl.col("proxy") != "NA", fate="used")
    own = proxied.join(pairs.lazy(), on=["exposure", "outcome"], how="semi")
    r2 = pl.col("r2").cast(pl.Float64, strict=False)
    return own.select(pl.col("variant").n_unique(), r2.min()).collect().row(0)
