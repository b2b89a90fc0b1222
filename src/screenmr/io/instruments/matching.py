"""Find each instrument among the cohort's variants: by ID and alleles, else by position and alleles."""

import polars as pl

from screenmr.io.findings import Findings
from screenmr.io.genotypes.variant_index import VariantIndex, Wanted, id_keys
from screenmr.io.instruments.allele_text import POSITION_IN_ID, complement
from screenmr.io.instruments.alleles import aligned, records
from screenmr.io.instruments.repeats import tell_once
from screenmr.names import quoted

OWN = ("row", "source", "chrom", "pos", "effect_allele", "other_allele", "written", "effect_is_ref", "digits")
OTHER_ALLELES = "alleles differ from the cohort's"
MIRROR = "the cohort has the opposite indel, a deletion for an insertion or the reverse"


def wanted_variants(instruments: pl.DataFrame) -> Wanted:
    live = instruments.filter(pl.col("reason").is_null())
    return Wanted(
        pl.concat([live["variant"], live["alias"]]).drop_nulls().str.to_lowercase().unique(),
        pl.concat([live["pos"], live["id_pos"]]).drop_nulls().unique(),
    )


def match_instruments(instruments: pl.DataFrame, index: VariantIndex, findings: Findings) -> pl.DataFrame:
    """Add to each instrument the cohort's record, or a reason why there is none.

    New columns: `fileset index` (where), `allele` (the number there of the allele to read, 0 for ref),
    `inverted` (the effect allele's count is 2 less that), `multiallelic palindromic matched_by`, `flipped`
    (strand), `mirrored doubtful` (an indel's direction), and `cohort_` + `id chrom pos effect other`.
    """
    instruments = _on_cohort_build(instruments.with_row_index("row"), index.sites, findings)
    wanted = instruments.filter(pl.col("reason").is_null())
    cohort, row = records(index.sites), pl.col("row")
    by_id = _by_id(wanted, cohort)
    other_build = _sources_of_another_build(by_id, instruments, findings)
    named = by_id.filter(~(pl.col("chrom") != pl.col("cohort_chrom")).fill_null(False))
    fits = aligned(named)
    usable = pl.col("excluded").is_null() & ~(pl.col("mirrored") & pl.col("sure"))
    rest = wanted.filter(
        ~pl.col("source").is_in(other_build), ~row.is_in(fits.filter(usable)["row"].implode())
    )
    by_position = (
        rest.select(OWN)
        .join(cohort, left_on=["chrom", "pos"], right_on=["cohort_chrom", "cohort_pos"], coalesce=False)
        .with_columns(matched_by=pl.lit("position"), in_part=False)
        .select(by_id.columns)
    )
    fits = pl.concat([fits, aligned(by_position)])
    best = _best(fits.filter(usable))

    def among(*frames: pl.DataFrame) -> pl.Expr:
        return row.is_in(pl.concat([frame["row"] for frame in frames]).implode())

    unmatched = (
        pl.when(pl.col("index").is_not_null())
        .then(None)
        .when(among(best))
        .then(pl.lit("fits several of the cohort's variants"))
        .when(pl.col("excluded").is_not_null())
        .then("excluded")
        .when(among(fits))
        .then(pl.lit(MIRROR))
        .when(among(named, by_position))
        .then(pl.lit(OTHER_ALLELES))
        .when(among(by_id))
        .then(pl.lit("the ID is on another chromosome in the cohort"))
        .otherwise(pl.lit("not in the genotypes"))
    )
    unnamed = rest.filter(~pl.col("source").is_in(by_id["source"].implode()))
    _warn_of_unmatched_positions(unnamed, by_position, findings)
    for path in unnamed.filter(pl.col("pos").is_null().all().over("source"))["file"].unique():
        findings.warn(
            f"No ID is among the genotypes', which are like {quoted(index.example)}, and there are no "
            "positions to match by. Add the columns chrom and pos, on the cohort's build, to:",
            path,
        )
    excluded = fits.drop_nulls("excluded").group_by("row").agg(pl.col("excluded").min())
    return (
        instruments.join(_matches(best), on="row", how="left", maintain_order="left")
        .join(excluded, on="row", how="left", maintain_order="left")
        .with_columns(reason=pl.coalesce("reason", unmatched))
        .drop("excluded", "written", "alias", "id_pos")
    )


def _by_id(wanted: pl.DataFrame, cohort: pl.DataFrame) -> pl.DataFrame:
    keyed = pl.concat(
        wanted.select(*OWN, "lifted", key=pl.col(name).str.to_lowercase()).drop_nulls("key")
        for name in ("variant", "alias")
    )
    named = cohort.with_columns(key=id_keys("cohort_id").list.unique()).explode("key")
    found = keyed.join(named, on="key")
    if found["lifted"].any():
        # An ID that is a position on the file's build may be another variant's on the cohort's.
        moved = pl.col("pos").ne_missing(pl.col("cohort_pos"))
        found = found.filter(~(pl.col("lifted") & moved & pl.col("key").str.contains(POSITION_IN_ID)))
    in_part = ~pl.col("cohort_id").str.to_lowercase().str.split(";").list.contains(pl.col("key"))
    return found.with_columns(matched_by=pl.lit("id"), in_part=in_part).drop("key", "lifted")


def _matches(best: pl.DataFrame) -> pl.DataFrame:
    is_alt = pl.col("is_alt")
    # Against one alt, ref's count is 2 less that alt's, so that a row means the same whichever it names.
    all_ref = pl.col("multiallelic") & ~is_alt & pl.col("other_allele").is_null()
    return best.filter(~pl.col("ambiguous")).select(
        *("row", "fileset", "index", "multiallelic", "matched_by", "flipped", "mirrored"),
        *("cohort_id", "cohort_chrom", "cohort_pos", "pseudo_autosomal"),
        allele=pl.when(all_ref).then(0).otherwise("alt_number").cast(pl.Int16),
        inverted=~is_alt & ~all_ref,
        cohort_effect=pl.when(is_alt).then("alt").otherwise("ref"),
        cohort_other=pl.when(is_alt).then("ref").otherwise("alt"),
        palindromic=(complement(pl.col("ref")) == pl.col("alt")).fill_null(False),
        doubtful=pl.col("mirrored")
        | (pl.col("twinned") & ~pl.col("sure") & (pl.col("matched_by") == "position")),
    )


def _best(fits: pl.DataFrame) -> pl.DataFrame:
    """Return one candidate a row, `ambiguous` if an equally good one is a different variant."""
    moved = (pl.col("pos") != pl.col("cohort_pos")).fill_null(False)
    name = (pl.col("matched_by") == "position") * 2 + pl.col("in_part")  # rs1 itself comes before GSA-rs1
    rank = name * 16 + pl.col("fit") * 4 + moved * 2 + pl.col("mirrored")
    ref, alt = pl.col("ref"), pl.col("alt")
    # A/G twice at one position is one variant typed twice; A/AT and AT/A are an insertion and a deletion.
    alleles = (
        pl.when(pl.col("multiallelic") & ~pl.col("is_alt") & pl.col("other_allele").is_null())
        .then(ref)
        .when(~pl.col("indel") & (alt < ref))
        .then(alt + "/" + ref)
        .otherwise(ref + "/" + alt)
    )
    several = fits["row"].is_duplicated()
    chosen = (
        fits.filter(several)
        .filter(rank == rank.min().over("row"))
        .with_columns(
            ambiguous=pl.struct("cohort_chrom", "cohort_pos", alleles.alias("alleles")).n_unique().over("row")
            > 1
        )
        .sort("row", "fileset", "index", "alt_number")
        .unique("row", keep="first", maintain_order=True)
    )
    return pl.concat([fits.filter(~several).with_columns(ambiguous=False), chosen])


def _paths(instruments: pl.DataFrame, sources: pl.DataFrame) -> pl.DataFrame:
    return sources.join(instruments.select("source", "file").unique(), on="source").sort("source")


def _on_cohort_build(instruments: pl.DataFrame, sites: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Where the IDs hold positions on a second build, as UKB-PPP's do, take the cohort's of the two."""
    rows = instruments.filter(pl.col("reason").is_null(), (pl.col("id_pos") - pl.col("pos")).abs() > 1)
    if rows.is_empty():
        return instruments
    known = pl.struct("chrom", "pos")
    there = sites.select(known).to_series().implode()
    counts = rows.group_by("source").agg(
        stated=known.is_in(there).sum(), in_id=pl.struct("chrom", pos="id_pos").is_in(there).sum()
    )
    better = _paths(instruments, counts.filter(pl.col("in_id") > pl.col("stated")))
    for path in better["file"]:
        findings.note("The positions inside the IDs are on the cohort's build, and were used, in:", path)
    moved = pl.col("source").is_in(better["source"].implode())
    return instruments.with_columns(pos=pl.when(moved).then("id_pos").otherwise("pos"))


def _sources_of_another_build(
    by_id: pl.DataFrame, instruments: pl.DataFrame, findings: Findings
) -> list[int]:
    # An indel's position differs by one between conventions.
    gaps = by_id.select("source", "row", moved=(pl.col("pos") - pl.col("cohort_pos")).abs() > 1).drop_nulls()
    if not gaps["moved"].any():
        return []
    rows = gaps.group_by("source", "row").agg(pl.col("moved").all())
    counts = (
        rows.group_by("source")
        .agg(pl.col("moved").sum(), n=pl.len())
        .filter(2 * pl.col("moved") > pl.col("n"))
    )
    text = (
        "{} seems to be on another genome build: {:,} of the {:,} variants found by ID are at another "
        "position in the genotypes. Its variants were matched by ID only. To use its positions too, set "
        "instruments.NAME.chain."
    )
    found = _paths(instruments, counts).iter_rows()
    tell_once(findings.warn, ((path, text.format(path, moved, n)) for _, moved, n, path in found))
    return counts["source"].to_list()


def _warn_of_unmatched_positions(
    unnamed: pl.DataFrame, by_position: pl.DataFrame, findings: Findings
) -> None:
    """`unnamed` are the rows of the files of which no ID is in the cohort."""
    counts = (
        unnamed.drop_nulls("pos")
        .group_by("file")
        .agg(n=pl.len(), found=pl.col("row").is_in(by_position["row"].implode()).sum())
    )
    text = (
        "{} may be on another genome build than the genotypes: no ID matches, and only {:,} of {:,} "
        "positions do. Set instruments.NAME.chain, or use a file on the cohort's build."
    )
    doubtful = counts.filter(pl.col("n") >= 5, pl.col("found") < pl.col("n") / 5).sort("file")
    tell_once(findings.warn, ((path, text.format(path, found, n)) for path, n, found in doubtful.iter_rows()))
