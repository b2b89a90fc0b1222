"""Where each instrument lies: whether in the wanted region, and where on the cohort's genome build."""

from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.genotypes.filesets import chromosome, position
from screenmr.io.instruments.allele_text import POSITION_IN_ID, complement, from_ids, on_other_strand
from screenmr.io.instruments.effect_sizes import numbers, require
from screenmr.io.instruments.instrument_file import InstrumentFile
from screenmr.io.tables.table import unless_missing

if TYPE_CHECKING:
    from liftover import ChainFile

OUTSIDE = "outside the region"


def places(frame: pl.DataFrame, file: InstrumentFile) -> pl.DataFrame:
    """Return `chrom` and `pos`, from their columns or else from the ID, and the ID's own `id_pos`."""
    pos = numbers(frame, file, "pos")
    require(frame, file, "pos", pos == pos.round(), "a whole number of bases")
    ids = [key for key in ("variant", "alias") if key in frame.columns]
    nothing = pl.lit(None, pl.String)
    chrom, id_pos = (from_ids(POSITION_IN_ID, group, *ids) if ids else nothing for group in (1, 2))
    if "chrom" in frame.columns:
        chrom = pl.coalesce(unless_missing("chrom"), chrom)
    return frame.with_columns(pos=position(pos), id_pos=id_pos.cast(pl.Int64)).select(
        "id_pos", chrom=chromosome(chrom, file.format.chromosomes), pos=pl.coalesce("pos", "id_pos")
    )


def outside_region(frame: pl.DataFrame, file: InstrumentFile) -> pl.Series | pl.Expr:
    """Which rows the file places elsewhere. Those that it does not place wait for the cohort's record."""
    if (region := file.listed.region) is None:
        return pl.lit(False)
    if "pos" in file.format.derived:
        frame = frame.with_columns(pos=file.format.derived["pos"])
    inside = (pl.col("chrom") == chromosome(pl.lit(region.chrom), file.format.chromosomes)) & pl.col(
        "pos"
    ).is_between(region.start, region.end)
    return places(frame, file).select(~inside.fill_null(True)).to_series()


def restrict_unplaced(rows: pl.DataFrame, files: list[InstrumentFile], findings: Findings) -> pl.DataFrame:
    """Apply the regions to the matched rows whose files gave no position."""
    regions = [(number, *region) for number, file in enumerate(files) if (region := file.listed.region)]
    if not regions:
        return rows
    schema = {"source": pl.Int32, "region": pl.String, "start": pl.Int64, "end": pl.Int64}
    bounds = pl.DataFrame(regions, schema, orient="row").with_columns(chromosome(pl.col("region")))
    rows = rows.join(bounds, on="source", how="left", maintain_order="left")
    unplaced = pl.col("reason").is_null() & pl.col("region").is_not_null() & ~pl.col("placed")
    for path in rows.filter(unplaced)["file"].unique():
        findings.note(
            "Rows without a position were compared with the region on the cohort's build, in:", path
        )
    inside = (pl.col("cohort_chrom") == pl.col("region")) & pl.col("cohort_pos").is_between("start", "end")
    reason = pl.when(unplaced & ~inside.fill_null(False)).then(pl.lit(OUTSIDE)).otherwise("reason")
    return rows.with_columns(reason=reason).drop("region", "start", "end")


def lift(rows: pl.DataFrame, chain: str, findings: Findings) -> pl.DataFrame:
    """Move one file's rows to the cohort's build. A row that has no one place there keeps only its ID."""
    try:
        lifter = _chain(chain, Path(chain).stat().st_mtime_ns)
    except (ValueError, RuntimeError, IndexError, OSError) as error:
        raise InputError(
            f"{chain} is not a chain file, or is damaged ({str(error)[:200]}). Give one such as UCSC's "
            "hg38ToHg19.over.chain.gz."
        ) from None
    contigs = pl.DataFrame({"name": list(lifter.keys())}, {"name": pl.String})
    names = dict(contigs.select(chromosome(pl.col("name")).alias("chrom"), "name").rows())
    wanted = rows.filter(pl.col("reason").is_null()).select("chrom", "pos").drop_nulls().unique()
    moves = [
        (chrom, pos, *found[0])
        for chrom, pos in wanted.iter_rows()
        if chrom in names and len(found := lifter[names[chrom]][pos]) == 1
    ]
    path = rows["file"][0]
    if len(moves) < wanted.height:
        (findings.warn if len(moves) < 0.9 * wanted.height else findings.note)(
            f"{path}: {wanted.height - len(moves):,} of {wanted.height:,} positions have no one place in "
            f"{chain}, and are matched by ID only. instruments.NAME.chain must go from the file's build to "
            "the cohort's."
        )
    schema = {
        "chrom": pl.String,
        "pos": pl.Int64,
        "new_chrom": pl.String,
        "new_pos": pl.Int64,
        "sense": pl.String,
    }
    rows = rows.join(
        pl.DataFrame(moves, schema, orient="row"), on=["chrom", "pos"], how="left", maintain_order="left"
    )
    reversed_ = (pl.col("sense") == "-").fill_null(False)
    # On the other strand an indel starts at another base, which only the genome could tell.
    one_base = complement(pl.col("effect_allele")).is_not_null() & (
        pl.col("other_allele").str.len_bytes() == 1
    ).fill_null(True)
    kept = ~reversed_ | one_base
    return rows.with_columns(
        *on_other_strand(reversed_),
        chrom=pl.when(kept).then(chromosome(pl.col("new_chrom"))),
        pos=pl.when(kept).then("new_pos"),
        id_pos=pl.lit(None, pl.Int64),
        lifted=True,
    ).drop("new_chrom", "new_pos", "sense")


@lru_cache(maxsize=2)
def _chain(path: str, _modified: int) -> "ChainFile":
    from liftover import ChainFile  # only the reader: the package's downloads are never called

    lifter = ChainFile(path, one_based=True)
    if not len(lifter):
        raise ValueError("it has no chain")
    return lifter
