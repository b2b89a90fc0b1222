"""What region.js draws: both traits' associations around a pair's instrument."""

import numpy as np
import polars as pl
from msgspec import Struct
from scipy.special import log_ndtr

from screenmr.report.pair_tables import Coloc


class PlottedRegion(Struct, rename="camel"):
    """`numbers` holds float32 columns in turn: megabases, r2, and -log10 p of each of the `traits`."""

    chrom: str
    id: list[str]
    numbers: bytes
    lead: str | None
    conditioned_on: list[str]
    traits: tuple[str, str]


def plotted_region(coloc: Coloc, variants: pl.DataFrame, traits: tuple[str, str]) -> PlottedRegion | None:
    """`variants` has the fields of RegionVariant. None if nothing of them can be drawn."""
    pos, r2, *z = (variants[name].to_numpy() for name in ("pos", "r2", "z_exposure", "z_outcome"))
    names, chroms = (np.array(variants[name].to_list(), object) for name in ("variant", "chrom"))
    chrom = chroms[np.nan_to_num(r2).argmax()]
    shown = np.isfinite(pos + r2 + z[0] + z[1]) & (chroms == chrom)
    if not shown.any():
        return None
    heights = -(log_ndtr(-np.abs(z)) + np.log(2)) / np.log(10)
    return PlottedRegion(
        chrom=chrom or "",
        id=names[shown].tolist(),
        numbers=np.array([pos / 1e6, r2, *heights], "<f4")[:, shown].tobytes(),
        lead=coloc.lead,
        conditioned_on=coloc.conditioned_on.split(";") if coloc.conditioned_on else [],
        traits=traits,
    )
