"""coloc.tsv and regions.tsv, and what they add to the table of pairs."""

from collections.abc import Sequence

import polars as pl
from msgspec.structs import asdict

from screenmr.contracts.coloc_results import ColocPair
from screenmr.contracts.tables import COLOC_COLUMNS, REGION_COLUMNS
from screenmr.names import examples
from screenmr.results.fits import PAIR, schema_of
from screenmr.stats.diagnostics.colocalisation import SHARED

# With fewer variants than this the outcome's own is likely to be missing, and H4 wins by default.
ENOUGH_VARIANTS = 20


def coloc_table(found: Sequence[ColocPair]) -> pl.DataFrame:
    rows = [
        (
            *(one.exposure, one.outcome, len(one.variants.variant), *one.posteriors),
            *(";".join(one.conditioned_on) or None, one.conditional, one.lead, one.source),
        )
        for one in found
    ]
    return pl.DataFrame(rows, schema_of(COLOC_COLUMNS), orient="row")


def region_table(found: Sequence[ColocPair]) -> pl.DataFrame:
    schema = schema_of(REGION_COLUMNS)
    parts = (
        pl.DataFrame(
            {side: [getattr(one, side)] * len(one.variants.variant) for side in PAIR} | asdict(one.variants),
            schema,
        )
        for one in found
    )
    return pl.concat([pl.DataFrame(schema=schema), *parts])


def with_coloc(pairs: pl.DataFrame, coloc: pl.DataFrame) -> pl.DataFrame:
    """Fill in `pp_h4` and raise `distinct_variants`, which is the last of the flags."""
    shared = pl.max_horizontal("pp_h4", "pp_h4_conditional")
    distinct = (pl.col("pp_h3") >= SHARED) & (shared < SHARED)
    # A sparse region can still show that the variants differ, but not that they are one.
    verdicts = coloc.filter(distinct | (pl.col("n_variants") >= ENOUGH_VARIANTS)).select(
        *PAIR, shared=shared, distinct=distinct
    )
    flagged = (pl.col("flags") + ";distinct_variants").str.strip_chars_start(";")
    return (
        pairs.join(verdicts, on=PAIR, how="left", maintain_order="left")
        .with_columns(pp_h4="shared", flags=pl.when("distinct").then(flagged).otherwise("flags"))
        .drop("shared", "distinct")
    )


def sparse_regions(coloc: pl.DataFrame) -> list[str]:
    names = coloc.filter(pl.col("n_variants") < ENOUGH_VARIANTS)["exposure"].unique().sort()
    text = (
        f"Under {ENOUGH_VARIANTS} variants lie around the instruments of {examples(names, 10)}: too few to "
        "show a shared variant, so pairs.tsv gives them no pp_h4. Give denser genotypes, the whole of any "
        "outcome's GWAS, or a larger coloc.kb."
    )
    return [text] * bool(len(names))
