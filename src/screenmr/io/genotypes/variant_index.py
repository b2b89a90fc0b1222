"""Pass once over the cohort's variant lists, and keep the records that an instrument may mean."""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from screenmr.contracts.settings import Config
from screenmr.io.findings import Findings
from screenmr.io.genotypes.bgen import Bgen
from screenmr.io.genotypes.filesets import chromosome, upper_pair, variant_frames
from screenmr.io.genotypes.locate import Fileset
from screenmr.io.genotypes.pgen import has_true_refs

WRITTEN = pl.Schema(
    {
        "id": pl.String,
        "chrom": pl.String,
        "pos": pl.Int64,
        "ref": pl.String,
        "alt": pl.String,
        "index": pl.Int64,
    }
)
LAST_HUMAN_CODE = 26


class Wanted(NamedTuple):
    ids: pl.Series  # in lower case
    positions: pl.Series


@dataclass
class VariantIndex:
    """As much of the variant files as the instruments need."""

    # The columns of WRITTEN, `fileset`, `sure` (that ref is the genome's) and `excluded` (why, or null).
    sites: pl.DataFrame
    counts: list[int]  # variants in each fileset
    multiallelic: list[pl.DataFrame]  # for each .pgen, `index` and `alleles` where there are over two
    bgens: dict[int, Bgen]  # open, by fileset
    human: bool  # no chromosome's number rules it out, so 24 is Y


def id_keys(name: str) -> pl.Expr:
    """A VCF, and so a .pvar, may give a variant several IDs with semicolons between."""
    return pl.col(name).str.to_lowercase().str.split(";")


def index_variants(
    filesets: list[Fileset], wanted: Wanted, *, settings: Config, findings: Findings
) -> VariantIndex:
    ids, positions = wanted.ids.implode(), wanted.positions.implode()
    parts = [pl.DataFrame(schema=WRITTEN).with_columns(fileset=pl.lit(0, pl.Int32), sure=False)]
    counts, multiallelic, bgens, chroms = [], [], {}, set()
    alleles = pl.col("alt").str.count_matches(",", literal=True) + 2
    for number, fileset in enumerate(filesets):
        count, several = 0, [pl.DataFrame(schema={"index": pl.Int64, "alleles": pl.UInt32})]
        hits = [pl.DataFrame(schema=WRITTEN)]
        with findings.attempt():
            if fileset.kind == "bgen":
                bgens[number] = Bgen(fileset)
                hits += [pl.DataFrame(rows, WRITTEN, orient="row") for rows in bgens[number].find(*wanted)]
                count = bgens[number].n_variants
            for frame in (
                () if number in bgens else variant_frames(fileset, settings=settings, findings=findings)
            ):
                count += frame.height
                chroms |= set(frame["chrom"].unique())
                named = pl.col("id").str.to_lowercase().is_in(ids)
                if frame["id"].str.contains(";", literal=True).any():
                    named = id_keys("id").list.eval(pl.element().is_in(ids)).list.any()
                hits.append(frame.filter(named | pl.col("pos").abs().is_in(positions)))
                if fileset.kind == "pgen":
                    several.append(frame.select("index", alleles=alleles).filter(pl.col("alleles") > 2))
        sure = fileset.kind == "pgen" and has_true_refs(fileset.calls)
        parts.append(pl.concat(hits).with_columns(fileset=pl.lit(number, pl.Int32), sure=sure))
        counts.append(count)
        multiallelic.append(pl.concat(several))
    human = not any(chrom and chrom.isdigit() and int(chrom) > LAST_HUMAN_CODE for chrom in chroms)
    return VariantIndex(
        _tidy(pl.concat(parts, rechunk=True), list(bgens)), counts, multiallelic, bgens, human
    )


def _tidy(sites: pl.DataFrame, bgens: list[int]) -> pl.DataFrame:
    pos, (ref, alt) = pl.col("pos"), upper_pair(pl.col("ref"), pl.col("alt"))
    excluded = (
        pl.when(pos < 0)
        .then(pl.lit("excluded from the genotypes by a negative position"))
        .when(pl.col("fileset").is_in(bgens) & pl.col("alt").str.contains(",", literal=True))
        .then(pl.lit("has over two alleles in the BGEN"))
    )
    return sites.with_columns(
        chromosome(pl.col("chrom")),
        pos=pl.when(pos != 0).then(pos.abs()),
        ref=ref,
        alt=alt,
        excluded=excluded,
    )
