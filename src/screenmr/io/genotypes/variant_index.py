"""Pass once over the cohort's variant lists, and keep the records that an instrument may mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from screenmr.contracts.settings import Config
from screenmr.io.findings import Findings
from screenmr.io.genotypes.bgen import RSID, Bgen
from screenmr.io.genotypes.filesets import chromosome, chromosome_code, upper_pair, variant_frames
from screenmr.io.genotypes.locate import Fileset
from screenmr.io.genotypes.pgen import has_true_refs
from screenmr.io.genotypes.ploidy import PSEUDO_AUTOSOMAL_CODES
from screenmr.io.genotypes.windows import NO_WINDOWS, Windows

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
COMPOUND_ID = r"(?i);|.rs[0-9]|rs[0-9]+[^0-9]"


class Wanted(NamedTuple):
    ids: pl.Series  # in lower case
    positions: pl.Series
    windows: Windows = NO_WINDOWS  # all of whose variants are wanted too

    @staticmethod
    def within(windows: Windows, ids: Sequence[str] = ()) -> "Wanted":
        return Wanted(
            pl.Series([one.lower() for one in ids], dtype=pl.String), pl.Series(dtype=pl.Int64), windows
        )


@dataclass
class VariantIndex:
    """As much of the variant files as the instruments need."""

    # The columns of WRITTEN, `fileset`, `sure` (that ref is the genome's), `pseudo_autosomal`, and
    # `excluded` (why, or null).
    sites: pl.DataFrame
    counts: list[int]  # variants in each fileset
    multiallelic: list[pl.DataFrame]  # for each .pgen, `index` and `alleles` where there are over two
    bgens: dict[int, Bgen]  # open, by fileset
    human: bool  # no chromosome's number rules it out, so 24 is Y
    example: str  # the first variant's ID


def id_keys(name: str) -> pl.Expr:
    """Return a variant's names: its IDs, which a VCF parts by semicolons, and any rsID inside them."""
    text = pl.col(name).str.to_lowercase()
    return pl.concat_list(text.str.split(";"), text.str.extract_all(RSID))


def index_variants(
    filesets: list[Fileset], wanted: Wanted, *, settings: Config, findings: Findings
) -> VariantIndex:
    ids, positions = wanted.ids.implode(), wanted.positions.implode()
    parts = [pl.DataFrame(schema=WRITTEN).with_columns(fileset=pl.lit(0, pl.Int32), sure=False)]
    counts, multiallelic, bgens, chroms = [], [], {}, set()
    example: object = None
    alleles = pl.col("alt").str.count_matches(",", literal=True) + 2
    for number, fileset in enumerate(filesets):
        count, several = 0, [pl.DataFrame(schema={"index": pl.Int64, "alleles": pl.UInt32})]
        hits = [pl.DataFrame(schema=WRITTEN)]
        with findings.attempt():
            if fileset.kind == "bgen":
                bgens[number] = Bgen(fileset)
                hits += [pl.DataFrame(rows, WRITTEN, orient="row") for rows in bgens[number].find(*wanted)]
                count, example = bgens[number].n_variants, example or bgens[number].first_id
            for frame in (
                () if number in bgens else variant_frames(fileset, settings=settings, findings=findings)
            ):
                count += frame.height
                chroms |= set(frame["chrom"].unique())
                example = example or frame["id"].drop_nulls().first()
                named = pl.col("id").str.to_lowercase().is_in(ids)
                if frame["id"].str.contains(COMPOUND_ID).any():
                    named = id_keys("id").list.eval(pl.element().is_in(ids)).list.any()
                inside = pl.lit(wanted.windows.contain(frame))
                hits.append(frame.filter(named | pl.col("pos").abs().is_in(positions) | inside))
                if fileset.kind == "pgen":
                    several.append(frame.select("index", alleles=alleles).filter(pl.col("alleles") > 2))
        sure = fileset.kind == "pgen" and has_true_refs(fileset.calls)
        parts.append(pl.concat(hits).with_columns(fileset=pl.lit(number, pl.Int32), sure=sure))
        counts.append(count)
        multiallelic.append(pl.concat(several))
    human = not any(chrom and chrom.isdigit() and int(chrom) > LAST_HUMAN_CODE for chrom in chroms)
    return VariantIndex(
        _tidy(pl.concat(parts, rechunk=True), list(bgens)),
        counts,
        multiallelic,
        bgens,
        human,
        str(example or "."),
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
        pseudo_autosomal=chromosome_code(pl.col("chrom")).is_in(PSEUDO_AUTOSOMAL_CODES).fill_null(False),
    )
