"""Whether a row's alleles are those of a record of the cohort, and which of them has the effect."""

import polars as pl

from screenmr.io.instruments.allele_text import ALLELES_IN_ID, DIGITS, complement


def records(sites: pl.DataFrame) -> pl.DataFrame:
    """Return one row for each alternative allele of each site, and what is known of an indel's direction.

    PLINK 1 puts the minor allele first, whichever is the reference. So `ref` is `sure` to be the genome's
    only where the file or the ID says so, and it is `swapped` where the ID says otherwise.
    """
    alts, ref, alt = pl.col("alt").fill_null("0").str.split(","), pl.col("ref"), pl.col("alt")
    found = (
        sites.rename({key: f"cohort_{key}" for key in ("id", "chrom", "pos")})
        .with_columns(
            alt=alts, alt_number=pl.int_ranges(1, alts.list.len() + 1), multiallelic=alts.list.len() > 1
        )
        .explode("alt", "alt_number")
        .with_columns(indel=(ref.str.len_bytes() != alt.str.len_bytes()).fill_null(False))
    )
    named = pl.when("indel").then("cohort_id")
    first, second = (named.str.extract(ALLELES_IN_ID, group).str.to_uppercase() for group in (3, 4))
    swapped = (~pl.col("sure") & (first == alt) & (second == ref)).fill_null(False)
    # Some IDs have their alleles in alphabetical order, so only another order overrules the columns for sure.
    sure = pl.col("sure") | ((first == ref) & (second == alt)).fill_null(False) | (swapped & (first > second))
    site = pl.struct(
        "cohort_chrom",
        "cohort_pos",
        pl.min_horizontal(ref, alt).alias("a"),
        pl.max_horizontal(ref, alt).alias("b"),
    )
    return found.with_columns(
        swapped=swapped,
        sure=sure,
        twinned=pl.col("indel") & (ref.n_unique().over(pl.when("indel").then(site)) > 1),
    )


def _indel_spellings(first: pl.Expr, second: pl.Expr) -> list[pl.Expr]:
    """Other ways to write the first allele of an indel: without the shared bases (AT or -), and as I or D."""
    a, b = first.replace("-", ""), second.replace("-", "")
    longer = a.str.len_bytes() > b.str.len_bytes()
    indel = (a != b) & (a.str.starts_with(b) | b.str.starts_with(a))
    return [
        pl.when(indel).then(pl.when(longer).then(a.str.strip_prefix(b)).otherwise(pl.lit("-"))),
        pl.when(indel).then(pl.when(longer).then(pl.lit("I")).otherwise(pl.lit("D"))),
    ]


def _code(fit: int, row: tuple[pl.Expr, pl.Expr], record: tuple[pl.Expr, pl.Expr]) -> pl.Expr:
    """Return 2 x fit, plus 1 if the effect allele is the record's alt. Null if the alleles differ."""
    (effect, other), (ref, alt) = row, record
    # Without the other allele nothing could contradict a respelling or a flip, so neither is tried.
    free = pl.col("other_allele").is_null() if fit == 0 else pl.lit(False)
    return (
        pl.when((effect == alt) & ((other == ref) | free))
        .then(2 * fit + 1)
        .when((effect == ref) & ((other == alt) | free))
        .then(2 * fit)
    )


def aligned(found: pl.DataFrame) -> pl.DataFrame:
    """Keep the candidates whose alleles fit. `fit` is 0 as written, 1 respelled, 2 on the other strand.

    `mirrored` marks an indel whose reference allele is the record's other one: an insertion for a deletion.
    """
    effect, other, ref, alt = (pl.col(name) for name in ("effect_allele", "other_allele", "ref", "alt"))
    decoded = pl.col("digits") & ~ref.is_in(list(DIGITS))
    by_case = ref.str.to_uppercase() == alt.str.to_uppercase()
    found = found.with_columns(
        effect_allele=pl.when(by_case)
        .then("written")
        .when(decoded)
        .then(effect.replace(DIGITS))
        .otherwise(effect),
        other_allele=pl.when(decoded).then(other.replace(DIGITS)).otherwise(other),
    )
    written, cohort = (effect, other), (ref, alt)
    ours = zip(_indel_spellings(effect, other), _indel_spellings(other, effect), strict=True)
    theirs = zip(_indel_spellings(ref, alt), _indel_spellings(alt, ref), strict=True)
    respelled = pl.coalesce(
        *(_code(1, written, pair) for pair in theirs),
        *(_code(1, pair, cohort) for pair in ours),
        _code(2, (complement(effect), complement(other)), cohort),
    )
    code = pl.col("code")
    found = found.with_columns(code=_code(0, written, cohort))
    rest = found.filter(code.is_null()).with_columns(code=respelled)
    is_alt = code % 2 == 1
    mirrored = pl.col("indel") & (pl.col("effect_is_ref") == (is_alt != pl.col("swapped")))
    return (
        pl.concat([found, rest])
        .drop_nulls("code")
        .with_columns(
            is_alt=is_alt, fit=code // 2, flipped=code // 2 == 2, mirrored=mirrored.fill_null(False)
        )
    )
