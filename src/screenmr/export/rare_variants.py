"""Find the rows of regions.tsv and outcome_gwas.tsv that tell of a variant's few carriers."""

import numpy as np
import polars as pl

from screenmr.contracts.manifest import Manifest
from screenmr.export.precision import Precision
from screenmr.results.fits import PAIR


def rare_in_regions(
    regions: pl.DataFrame, coloc: pl.DataFrame, manifest: Manifest, precision: Precision
) -> np.ndarray:
    """Return the variants that few carry: of the people with either trait, or of its cases or controls."""
    maf = regions["maf"].cast(pl.Float64).to_numpy()
    sources = regions.select(PAIR).join(coloc, on=PAIR, how="left", maintain_order="left")["source"]
    rare = precision.rare(maf)
    for side in PAIR:
        n, cases = (
            regions[side]
            .replace_strict(
                {key: getattr(one, name) for key, one in manifest.traits.items()},
                default=None,
                return_dtype=pl.Float64,
            )
            .cast(pl.Float64)
            .to_numpy()
            for name in ("n", "n_cases")
        )
        # A z statistic is the cases' excess of alleles over its SD. Its sign is not kept, so take the worse.
        excess = regions[f"z_{side}"].cast(pl.Float64).to_numpy() * np.sqrt(
            2 * maf * (1 - maf) * cases * (1 - cases / n)
        )
        alleles = np.fmin(2 * maf * n, 2 * maf * np.minimum(cases, n - cases) - excess)
        ours = side == "exposure" or (sources != "gwas").to_numpy()
        rare |= ours & (alleles * (1 - maf / 2) < precision.limit + 0.5)  # some carry two
    return rare


def rare_with_proxy(gwas: pl.DataFrame, instruments: pl.DataFrame, precision: Precision) -> np.ndarray:
    """Return the rare variants that have a proxy, whose r2 and slope are ratios of their few carriers."""
    rare = precision.rare(instruments["cohort_eaf"].cast(pl.Float64).to_numpy())
    names = ["exposure", "variant"]
    listed = pl.struct(names).is_in(instruments.filter(rare).select(names).to_struct().implode())
    return gwas.select(listed & pl.col("r2").is_not_null()).to_series().fill_null(False).to_numpy()
