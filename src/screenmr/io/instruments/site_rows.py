"""Every variant of the cohort in some windows, as rows that can be read like matched instruments."""

import polars as pl

from screenmr.io.genotypes.variant_index import VariantIndex
from screenmr.io.instruments.alleles import records


def site_rows(index: VariantIndex) -> pl.DataFrame:
    """Return a row for each alternative allele, with the columns that `harmonise.with_calls` reads."""
    cohort_id, unknown = pl.col("cohort_id"), pl.lit(None, pl.Float64)
    return (
        records(index.sites.filter(pl.col("excluded").is_null()))
        .with_row_index("row")
        .with_columns(
            exposure=pl.lit(""),
            name=pl.when(cohort_id != ".")
            .then(cohort_id)
            .otherwise(pl.format("{}:{}", "cohort_chrom", "cohort_pos")),
            allele="alt_number",
            cohort_effect="alt",
            cohort_other="ref",
            **dict.fromkeys(("beta", "se", "eaf"), unknown),
            **dict.fromkeys(("inverted", "palindromic", "doubtful"), pl.lit(False)),
        )
    )
