"""Where each instrument lies: whether in the wanted region, and where on the cohort's genome build."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from screenmr.contracts.instrument_files import Listed, Region
from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.genotypes.filesets import chromosome, position
from screenmr.io.instruments.allele_text import POSITION_IN_ID, complement, from_ids, on_other_strand
from screenmr.io.instruments.effect_sizes import numbers, require
from screenmr.io.instruments.instrument_file import InstrumentFile
from screenmr.io.instruments.repeats import tell_once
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


def outside_region(frame: pl.DataFrame, file: InstrumentFile) -> pl.Expr:
    """Which rows the file places elsewhere. Those that it does not place wait for the cohort's record."""
    return _outside(frame, file, [file.listed.region] if file.listed.region else [])


def outside_windows(frame: pl.DataFrame, file: InstrumentFile) -> pl.Expr:
    """A file whose IDs hold positions on a second build keeps both, since the genes may be on either."""
    return _outside(frame, file, file.listed.windows, ("pos", "id_pos"))


def _outside(
    frame: pl.DataFrame, file: InstrumentFile, regions: list[Region], positions: tuple[str, ...] = ("pos",)
) -> pl.Expr:
    if not regions or frame.is_empty():
        return pl.lit(False)
    if "pos" in file.format.derived:
        frame = frame.with_columns(pos=file.format.derived["pos"])
    inside = pl.any_horizontal(
        (pl.col("chrom") == chromosome(pl.lit(chrom), file.format.chromosomes))
        & pl.coalesce(key, "pos").is_between(start, end)
        for chrom, start, end in regions
        for key in positions
    )
    return pl.lit(places(frame, file).select(~inside.fill_null(True)).to_series())


def in_windows(rows: pl.DataFrame, windows: Mapping[str, list[Region]]) -> pl.Series:
    """Return whether each row's `chrom` and `pos` lie in a window of its `exposure`."""
    schema = {"exposure": pl.String, "chrom": pl.String, "start": pl.Int64, "end": pl.Int64}
    bounds = pl.DataFrame(
        [(name, *one) for name, own in windows.items() for one in own], schema, orient="row"
    )
    rows = rows.select("exposure", "chrom", "pos").with_row_index()
    inside = rows.join(bounds, on=["exposure", "chrom"]).filter(pl.col("pos").is_between("start", "end"))
    return rows["index"].is_in(inside["index"].implode())


def restrict_unplaced(rows: pl.DataFrame, sources: list[Listed], findings: Findings) -> pl.DataFrame:
    """Apply the regions to the matched rows whose files gave no position."""
    regions = [(number, *region) for number, one in enumerate(sources) if (region := one.region)]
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


def lift(rows: pl.DataFrame, sources: list[Listed], findings: Findings) -> pl.DataFrame:
    """Move the rows of the files with a chain to the cohort's build."""
    if not any(one.options.chain for one in sources):
        return rows
    parts, lost = [rows.clear()], {True: list[tuple[str, str]](), False: []}
    for part in rows.partition_by("source"):
        chain, path = sources[part["source"][0]].options.chain, part["file"][0]
        with findings.attempt():
            part, unmoved, total = _lifted(part, chain) if chain else (part, 0, 0)
            parts.append(part)
            text = (
                f"{path}: {unmoved:,} of {total:,} positions have no one place in {chain}, and are matched "
                "by ID only. instruments.NAME.chain must go from the file's build to the cohort's."
            )
            lost[unmoved > total / 10] += [(path, text)] if unmoved else []
    tell_once(findings.warn, lost[True])
    tell_once(findings.note, lost[False])
    return pl.concat(parts, rechunk=True)


class Lifter:
    """A chain file, which moves positions to the cohort's genome build."""

    def __init__(self, chain: str) -> None:
        try:
            self._chain = _chain(chain, Path(chain).stat().st_mtime_ns)
        except (ValueError, RuntimeError, IndexError, OSError) as error:
            raise InputError(
                f"{chain} is not a chain file, or is damaged ({str(error)[:200]}). Give one such as UCSC's "
                "hg38ToHg19.over.chain.gz."
            ) from None
        contigs = pl.DataFrame({"name": list(self._chain.keys())}, {"name": pl.String})
        self._names = dict(contigs.select(chromosome(pl.col("name")).alias("chrom"), "name").rows())

    def place(self, chrom: str, pos: int) -> tuple[str, int, str] | None:
        """Return the new chromosome, position and strand, if there is just one."""
        found = self._chain[self._names[chrom]][pos] if chrom in self._names else []
        return found[0] if len(found) == 1 else None


def _lifted(rows: pl.DataFrame, chain: str) -> tuple[pl.DataFrame, int, int]:
    """Also count the positions with no one place there, whose rows keep only their IDs, and all positions."""
    lifter = Lifter(chain)
    wanted = rows.filter(pl.col("reason").is_null()).select("chrom", "pos").drop_nulls().unique()
    moves = [(chrom, pos, *found) for chrom, pos in wanted.iter_rows() if (found := lifter.place(chrom, pos))]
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
    rows = rows.with_columns(
        *on_other_strand(reversed_),
        chrom=pl.when(kept).then(chromosome(pl.col("new_chrom"))),
        pos=pl.when(kept).then("new_pos"),
        id_pos=pl.lit(None, pl.Int64),
        lifted=True,
    ).drop("new_chrom", "new_pos", "sense")
    return rows, wanted.height - len(moves), wanted.height


@lru_cache(maxsize=2)
def _chain(path: str, _modified: int) -> "ChainFile":
    from liftover import ChainFile  # only the reader: the package's downloads are never called

    lifter = ChainFile(path, one_based=True)
    if not len(lifter):
        raise ValueError("it has no chain")
    return lifter
