"""How strong each exposure's instruments were in the study that published them."""

import polars as pl

from screenmr.contracts.genotype_catalogue import PublishedStrength


def published_strength(rows: pl.DataFrame) -> dict[str, PublishedStrength]:
    """Sum over the used variants, as if they were independent."""
    beta, frequency = pl.col("beta"), pl.col("cohort_eaf")
    # Without z, the tail of the normal distribution gives z^2 to within a few per cent.
    twice = pl.col("neg_log10_p").clip(0, 300) * 4.605
    z2 = pl.coalesce(
        (beta / pl.col("se")) ** 2, pl.col("z") ** 2, (twice - (1.571 * twice).clip(1).log()).clip(0)
    )
    r2 = z2 / (z2 + pl.when(pl.col("n") > 0).then("n"))
    # Weights of one size count alleles, and are no effects.
    effects = ~beta.has_nulls() & ((beta.abs() != 1).any())
    sums = (
        rows.filter(pl.col("reason").is_null())
        .group_by("exposure")
        .agg(
            score_variance=pl.when(effects).then((2 * frequency * (1 - frequency) * beta**2).sum()),
            r2=pl.when(r2.is_finite().fill_null(False).all()).then(r2.sum()),
        )
    )
    return {
        name: PublishedStrength(score_variance=v, r2=r2) for name, v, r2 in sums.sort("exposure").iter_rows()
    }
