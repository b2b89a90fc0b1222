"""Find each instrument among the cohort's variants: by ID and alleles, else by position and alleles."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from screenmr.contracts.settings import Config
from screenmr.io.findings import Findings
from screenmr.io.genotypes.filesets import variant_frames
from screenmr.io.genotypes.locate import Fileset

BASES = {"A": "T", "T": "A", "C": "G", "G": "C"}
SITES: dict[str, Any] = {
    "id": pl.String,
    "chrom": pl.String,
    "pos": pl.Int64,
    "ref": pl.String,
    "alt": pl.String,
    "index": pl.Int64,
}


@dataclass
class VariantIndex:
    """As much of the variant files as the instruments need."""

    sites: pl.DataFrame  # the columns of SITES and `fileset`, for the variants that an instrument may mean
    counts: list[int]  # variants in each fileset
    multiallelic: list[pl.DataFrame]  # for each fileset, `index` and `alleles` where there are over two


def index_variants(
    filesets: list[Fileset], instruments: pl.DataFrame, *, settings: Config, findings: Findings
) -> VariantIndex:
    wanted = instruments.filter(pl.col("reason").is_null())
    ids = pl.concat([wanted["variant"], wanted["alias"]]).drop_nulls().unique().str.to_lowercase().implode()
    positions = wanted["pos"].drop_nulls().unique().implode()
    parts = [pl.DataFrame(schema=SITES | {"fileset": pl.Int32})]
    counts, multiallelic = [], []
    alleles = pl.col("alt").str.count_matches(",", literal=True) + 2
    for number, fileset in enumerate(filesets):
        count, several = 0, [pl.DataFrame(schema={"index": pl.Int64, "alleles": pl.UInt32})]
        with findings.attempt():
            for frame in variant_frames(fileset, settings=settings, findings=findings):
                count += frame.height
                named = pl.col("id").str.to_lowercase().is_in(ids)
                if frame["id"].str.contains(";", literal=True).any():
                    named = _id_keys("id").list.eval(pl.element().is_in(ids)).list.any()
                hits = frame.filter(named | pl.col("pos").is_in(positions))
                parts.append(hits.select(*SITES, fileset=pl.lit(number, pl.Int32)))
                if fileset.pgen:
                    several.append(frame.select("index", alleles=alleles).filter(pl.col("alleles") > 2))
        counts.append(count)
        multiallelic.append(pl.concat(several))
    return VariantIndex(pl.concat(parts, rechunk=True), counts, multiallelic)


def _id_keys(name: str) -> pl.Expr:
    """A VCF, and so a .pvar, may give a variant several IDs with semicolons between."""
    return pl.col(name).str.to_lowercase().str.split(";")


def match_instruments(instruments: pl.DataFrame, sites: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Add to each instrument the cohort's record, or a reason why there is none.

    New columns: `fileset index` (where), `allele` (the effect allele's number there, 0 for ref),
    `multiallelic palindromic matched_by`, `flipped` (strand), and `cohort_` + `id chrom pos effect other`.
    """
    instruments = instruments.with_row_index("row")
    wanted = instruments.filter(pl.col("reason").is_null())
    records = _records(sites)
    own = ("row", "file", "chrom", "pos", "effect_allele", "other_allele")
    keyed = pl.concat(
        [wanted.select(*own, key=pl.col(name).str.to_lowercase()) for name in ("variant", "alias")]
    )
    named = records.with_columns(key=_id_keys("cohort_id")).explode("key")
    by_id = (
        keyed.unique(["row", "key"]).join(named, on="key").drop("key").with_columns(matched_by=pl.lit("id"))
    )
    other_build = _files_of_another_build(by_id, findings)
    by_position = (
        wanted.filter(~pl.col("file").is_in(other_build))
        .select(own)
        .join(records, left_on=["chrom", "pos"], right_on=["cohort_chrom", "cohort_pos"], coalesce=False)
        .with_columns(matched_by=pl.lit("position"))
    )
    found = pl.concat([by_id, by_position.select(by_id.columns)])
    elsewhere = (pl.col("chrom") != pl.col("cohort_chrom")).fill_null(False)
    best = _best(_aligned(found.filter(~elsewhere)))
    is_alt, row = pl.col("is_alt"), pl.col("row")
    matches = best.filter(~pl.col("ambiguous")).select(
        *(
            "row",
            "fileset",
            "index",
            "multiallelic",
            "matched_by",
            "flipped",
            "cohort_id",
            "cohort_chrom",
            "cohort_pos",
        ),
        allele=pl.when(is_alt).then("alt_number").otherwise(0),
        cohort_effect=pl.when(is_alt).then("alt").otherwise("ref"),
        cohort_other=pl.when(is_alt).then("ref").otherwise("alt"),
        palindromic=(_complement("ref") == pl.col("alt")).fill_null(False),
    )
    unmatched = (
        pl.when(pl.col("index").is_not_null())
        .then(None)
        .when(row.is_in(best["row"].implode()))
        .then(pl.lit("fits several of the cohort's variants"))
        .when(row.is_in(found.filter(~elsewhere)["row"].implode()))
        .then(pl.lit("alleles differ from the cohort's"))
        .when(row.is_in(found["row"].implode()))
        .then(pl.lit("the ID is on another chromosome in the cohort"))
        .otherwise(pl.lit("not in the genotypes"))
    )
    matched = instruments.join(matches, on="row", how="left", maintain_order="left")
    _warn_of_unmatched_positions(
        matched.filter(pl.col("reason").is_null() & ~pl.col("file").is_in(other_build)), findings
    )
    return matched.with_columns(reason=pl.coalesce("reason", unmatched))


def _records(sites: pl.DataFrame) -> pl.DataFrame:
    """Return one row for each alternative allele of each site."""
    alts = pl.col("alt").fill_null("0").str.split(",")
    return (
        sites.rename({key: f"cohort_{key}" for key in ("id", "chrom", "pos")})
        .with_columns(
            alt=alts, alt_number=pl.int_ranges(1, alts.list.len() + 1), multiallelic=alts.list.len() > 1
        )
        .explode("alt", "alt_number")
    )


def _complement(name: str) -> pl.Expr:
    return pl.col(name).replace_strict(BASES, default=None, return_dtype=pl.String)


def _indel_spellings(first: pl.Expr, second: pl.Expr) -> list[pl.Expr]:
    """Other ways to write the first allele of an indel: without the shared bases (AT or -), and as I or D."""
    a, b = first.replace("-", ""), second.replace("-", "")
    longer = a.str.len_bytes() > b.str.len_bytes()
    indel = (a != b) & (a.str.starts_with(b) | b.str.starts_with(a))
    return [
        pl.when(indel).then(pl.when(longer).then(a.str.strip_prefix(b)).otherwise(pl.lit("-"))),
        pl.when(indel).then(pl.when(longer).then(pl.lit("I")).otherwise(pl.lit("D"))),
    ]


def _aligned(found: pl.DataFrame) -> pl.DataFrame:
    """Keep the candidates whose alleles fit. `fit` is 0 as written, 1 respelled, 2 on the other strand."""
    effect, other, ref, alt = (pl.col(name) for name in ("effect_allele", "other_allele", "ref", "alt"))
    written, cohort = (effect, other), (ref, alt)
    ours = list(zip(_indel_spellings(effect, other), _indel_spellings(other, effect), strict=True))
    theirs = list(zip(_indel_spellings(ref, alt), _indel_spellings(alt, ref), strict=True))
    ways = [
        (0, written, cohort),
        *((1, written, pair) for pair in theirs),
        *((1, pair, cohort) for pair in ours),
    ]
    ways.append((2, (_complement("effect_allele"), _complement("other_allele")), cohort))
    fits = []
    for fit, (e, o), (r, a) in ways:
        # Without the other allele nothing could contradict a respelling or a flip, so neither is tried.
        free = other.is_null() if fit == 0 else pl.lit(False)
        fits.append(
            pl.when((e == a) & ((o == r) | free))
            .then(2 * fit + 1)
            .when((e == r) & ((o == a) | free))
            .then(2 * fit)
        )
    code = pl.col("code")
    return (
        found.with_columns(code=pl.coalesce(fits))
        .drop_nulls("code")
        .with_columns(is_alt=code % 2 == 1, fit=code // 2, flipped=code // 2 == 2)
    )


def _best(aligned: pl.DataFrame) -> pl.DataFrame:
    """Return one candidate a row, `ambiguous` if an equally good one is a different variant."""
    moved = (pl.col("pos") != pl.col("cohort_pos")).fill_null(False)
    rank = (pl.col("matched_by") == "position") * 8 + pl.col("fit") * 2 + moved
    ref, alt = pl.col("ref"), pl.col("alt")
    # A/G twice at one position is one variant typed twice; A/AT and AT/A are an insertion and a deletion.
    alleles = (
        pl.when(pl.col("multiallelic") & ~pl.col("is_alt"))
        .then(ref)
        .when((ref.str.len_bytes() == alt.str.len_bytes()) & (alt < ref))
        .then(alt + "/" + ref)
        .otherwise(ref + "/" + alt)
    )
    return (
        aligned.with_columns(
            rank=rank, site=pl.struct("cohort_chrom", "cohort_pos", alleles.alias("alleles"))
        )
        .filter(pl.col("rank") == pl.col("rank").min().over("row"))
        .with_columns(ambiguous=pl.col("site").n_unique().over("row") > 1)
        .sort("row", "fileset", "index", "alt_number")
        .unique("row", keep="first", maintain_order=True)
    )


def _files_of_another_build(by_id: pl.DataFrame, findings: Findings) -> list[str]:
    gap = (pl.col("pos") - pl.col("cohort_pos")).abs()
    # An indel's position differs by one between conventions.
    rows = by_id.group_by("file", "row").agg(moved=gap.min() > 1).drop_nulls()
    files = (
        rows.group_by("file").agg(pl.col("moved").sum(), n=pl.len()).filter(2 * pl.col("moved") > pl.col("n"))
    )
    for path, moved, n in files.sort("file").iter_rows():
        findings.warn(
            f"{path} seems to be on another genome build: {moved:,} of the {n:,} variants found by ID are at "
            "another position in the genotypes. Its variants were matched by ID only."
        )
    return files["file"].to_list()


def _warn_of_unmatched_positions(matched: pl.DataFrame, findings: Findings) -> None:
    counts = (
        matched.drop_nulls("pos")
        .group_by("file")
        .agg(n=pl.len(), found=pl.col("index").count(), by_id=(pl.col("matched_by") == "id").sum())
    )
    for path, n, found, by_id in counts.sort("file").iter_rows():
        if n >= 5 and not by_id and found < n / 5:
            findings.warn(
                f"{path} may be on another genome build than the genotypes: no ID matches, and only "
                f"{found:,} of {n:,} positions do. Use a file on the cohort's build."
            )
