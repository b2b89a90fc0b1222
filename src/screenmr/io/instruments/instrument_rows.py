"""Turn the rows of any known format into one frame of numbers and alleles."""

import polars as pl

from screenmr.io.findings import Findings
from screenmr.io.genotypes.filesets import upper_pair
from screenmr.io.instruments.allele_text import ALLELES_IN_ID, coded_as_digits, from_ids, on_other_strand
from screenmr.io.instruments.effect_sizes import loose_numbers, numbers, require, weights
from screenmr.io.instruments.instrument_file import InstrumentFile
from screenmr.io.instruments.known_formats import NOT_ADDITIVE
from screenmr.io.instruments.placement import OUTSIDE, places
from screenmr.io.instruments.row_filters import not_kept
from screenmr.io.instruments.unread_columns import FALSE, TRUE, question_unread
from screenmr.io.tables.table import unless_missing

SCHEMA = pl.Schema(
    {
        **dict.fromkeys(("exposure", "variant", "alias", "chrom"), pl.String()),
        "pos": pl.Int64(),
        "id_pos": pl.Int64(),  # the position inside the ID, which may be on another build
        "placed": pl.Boolean(),  # whether the file gave a position
        "lifted": pl.Boolean(),
        **dict.fromkeys(("effect_allele", "other_allele"), pl.String()),
        "written": pl.String(),  # the effect allele in the file's own case
        "digits": pl.Boolean(),  # whether the file writes A, C, G and T as 1 to 4
        "effect_is_ref": pl.Boolean(),  # null unless the file says which allele is the reference genome's
        **dict.fromkeys(("beta", "se", "eaf", "neg_log10_p", "z", "n"), pl.Float64()),
        "marked_cis": pl.Boolean(),  # null unless a column says whether the variant is cis or trans
        "study": pl.String(),
        "file": pl.String(),  # or its pattern
        "source": pl.Int32(),  # the number of that among those listed
        "clump": pl.Boolean(),
        "reason": pl.String(),  # why the row is dropped; null while it may be used
    }
)
TEXTS = ("variant", "alias", "effect_allele", "other_allele", "inferred_allele", "ref", "alt", "which_is_ref")


def numeric_rows(frame: pl.DataFrame, file: InstrumentFile, findings: Findings) -> pl.DataFrame:
    """Do what depends on the file: its numbers, and its format's own ways."""
    known, ids = file.format, [key for key in ("variant", "alias") if key in frame.columns]
    if ids and known.id_gives != "nothing":
        frame = frame.with_columns(
            id_ref=from_ids(ALLELES_IN_ID, 3, *ids), id_alt=from_ids(ALLELES_IN_ID, 4, *ids)
        )
        if file.alleles_in_id:
            frame = frame.with_columns(
                effect_allele="id_alt", other_allele="id_ref", ref="id_ref", alt="id_alt"
            )
        elif (spelled := frame["id_ref"].count()) >= 8 and (
            frame["id_ref"] < frame["id_alt"]
        ).sum() == spelled:
            frame = frame.drop("id_ref", "id_alt")  # in alphabetical order, which says nothing
    for key, value in known.derived.items():
        if key not in file.mapped and set(value.meta.root_names()) <= set(frame.columns):
            frame = frame.with_columns(value.alias(f"derived {key}"))
    frame = frame.with_columns(pl.col("^derived .*$").name.map(lambda name: name.removeprefix("derived ")))
    se = numbers(frame, file, "se")
    require(frame, file, "se", se >= 0, "positive")
    key = "other_frequency" if "other_frequency" in frame.columns else "eaf"
    eaf = numbers(frame, file, key).replace(-9, None)  # GWAMA's and PLINK's missing value
    require(frame, file, key, eaf.is_between(0, 1), "a frequency from 0 to 1")
    eaf = eaf if key == "eaf" else 1 - eaf
    if "usual_allele" in frame.columns:
        frame, eaf = _beside_usual_alleles(frame, eaf)
    frame = frame.with_columns(marked_cis=_marked_cis(file))
    _question_rows(frame, file, findings)
    flags = [
        pl.col(k).str.to_lowercase().is_in(["true", "t", "1", "yes"])
        for k in NOT_ADDITIVE
        if k in frame.columns
    ]
    if "dosage_weight" in frame.columns:
        flags.append(unless_missing("dosage_weight").is_not_null())
    optional = [key for key in (*TEXTS, "id_ref", "id_alt", "strand") if key in frame.columns]
    return frame.with_columns(
        *places(frame, file),
        se=se.replace(0, None),
        beta=weights(frame, file, findings),
        eaf=eaf,
        not_additive=pl.any_horizontal(*flags, pl.lit(False)),
        not_kept=not_kept(frame.columns),
        z=loose_numbers(frame, file, "z"),
        n=loose_numbers(frame, file, "n"),
        study=pl.col("study") if "study" in frame.columns else pl.lit(file.listed.assay, pl.String),
        file=pl.lit(file.listed.source),
    ).select(
        *("exposure", "chrom", "pos", "id_pos", "beta", "se", "eaf", "neg_log10_p", "file", "clump"),
        *("passes", "outside", "not_additive", "not_kept", "z", "n", "study", "marked_cis", *optional),
    )


def _marked_cis(file: InstrumentFile) -> pl.Expr:
    """The column holds cis or trans, or is named after one of them and holds true or false."""
    if "cis" not in file.columns:
        return pl.lit(None, pl.Boolean)
    word, name = pl.col("cis").str.normalize("NFKC").str.to_lowercase(), file.columns["cis"].lower()
    marked = pl.when(word.str.starts_with("cis")).then(True).when(word.str.starts_with("trans")).then(False)
    if ("cis" in name) == ("trans" in name):
        return marked
    return marked.when(word.is_in([*TRUE, *FALSE])).then(word.is_in(TRUE if "cis" in name else FALSE))


def _beside_usual_alleles(frame: pl.DataFrame, eaf: pl.Series) -> tuple[pl.DataFrame, pl.Series]:
    """Where a column overrules the tool's effect allele, turn the other allele and the frequency to match."""
    usual = frame["effect_allele"].str.to_uppercase() == frame["usual_allele"].str.to_uppercase()
    if "usual_other" in frame.columns and "other_allele" not in frame.columns:
        frame = frame.with_columns(other_allele=frame["usual_other"].zip_with(usual, frame["usual_allele"]))
    return frame, eaf.zip_with(usual, 1 - eaf) if "frequency_of_usual" in frame.columns else eaf


def _question_rows(frame: pl.DataFrame, file: InstrumentFile, findings: Findings) -> None:
    live, listed = frame.filter("passes", ~pl.col("outside")), file.listed
    question_unread(live.filter(pl.col("marked_cis").fill_null(True)) if listed.cis else live, file, findings)
    settled = listed.cis or not listed.options.cis or file.columns.get("cis") in listed.options.rows
    if not settled and not live["marked_cis"].all():
        findings.warn(
            f"The column {file.columns['cis']!r} marks some variants as trans, and they were used with the "
            "cis ones. For cis variants alone, set cis: {}. To keep both, set cis: false beside the file, "
            "for:",
            file.path,
        )
    if "qualifier" in frame.columns and frame.filter("passes")["qualifier"].count():
        findings.warn(
            f"Some rows are for a subgroup or another model, as {file.columns['qualifier']} says, and were "
            "used like the rest. Remove those that you do not want from:",
            file.path,
        )
    if "strand" in frame.columns and (frame["strand"] == "-").any():
        findings.warn(
            f"Where {file.columns['strand']} is -, the alleles were read as those of the reverse strand. If "
            "it is a gene's strand, leave variants.palindromic at frequency, or rename the column, in:",
            file.path,
        )


def _allele(name: str) -> pl.Expr:
    """R reads a column of T alone as TRUE. "-" is a deletion; "0" is unknown, as is deCODE's "!"."""
    return pl.col(name).replace({"TRUE": "T", "True": "T", "true": "T", "0": None, "!": None, "?": None})


def standardised(frame: pl.DataFrame) -> pl.DataFrame:
    """Do what is the same for every file, once for all of them."""
    frame = frame.with_columns(
        unless_missing(key) if key in frame.columns else pl.lit(None, pl.String).alias(key)
        for key in (*TEXTS, "id_ref", "id_alt", "strand")
    )
    effect, ref, alt = _allele("effect_allele"), _allele("ref"), _allele("alt")
    is_ref = effect.str.to_uppercase() == ref.str.to_uppercase()
    by_case = ref.str.to_uppercase() == alt.str.to_uppercase()
    # PLINK 2's A1 is either allele. A list of several leaves the other allele to the cohort's record.
    from_record = (
        pl.when(pl.when(by_case).then(effect == ref).otherwise(is_ref))
        .then(alt)
        .when(alt.is_not_null() | ref.str.contains("^[ACGTacgt]+$"))
        .then(ref)
    )
    other = pl.coalesce(_allele("other_allele"), from_record, _allele("inferred_allele"))
    ids = pl.coalesce("variant", "alias").str.split(",")
    frame = frame.with_columns(
        written=effect,
        other_allele=pl.when(~other.str.contains("[,/]")).then(other),
        variant=ids.list.first(),
        alias=pl.coalesce(
            ids.list.get(1, null_on_oob=True),
            pl.when(pl.col("variant").is_not_null()).then("alias"),
            pl.col("variant").str.extract(r"^(rs\d+)(?:[:_]|\s*[*\u2020\u2021\u00a7\u00b6#]+$)"),
        ),
        stated=pl.when(alt.is_not_null()).then(is_ref),
    )
    effect, other = upper_pair(pl.col("written"), pl.col("other_allele"))
    frame = frame.with_columns(effect_allele=effect, other_allele=other)
    effect, other = pl.col("effect_allele"), pl.col("other_allele")
    id_ref, id_alt = pl.col("id_ref").str.to_uppercase(), pl.col("id_alt").str.to_uppercase()
    effect_is_ref = pl.coalesce(
        "stated",
        pl.col("which_is_ref").replace_strict(
            {"EA": True, "OA": False}, default=None, return_dtype=pl.Boolean
        ),
        pl.when((effect == id_ref) & (other == id_alt))
        .then(True)
        .when((effect == id_alt) & (other == id_ref))
        .then(False),
    )
    reason = (
        pl.when("outside")
        .then(pl.lit(OUTSIDE))
        .when(~pl.col("passes") & pl.col("neg_log10_p").is_null())
        .then(pl.lit("no p-value"))
        .when(~pl.col("passes"))
        .then(pl.lit("p above clump.p"))
        .when("not_kept")
        .then(pl.lit("mr_keep is false"))
        .when("not_additive")
        .then(pl.lit("not an additive weight"))
        .when(effect.is_null())
        .then(pl.lit("no effect allele"))
        .when(pl.col("variant").is_null() & (pl.col("chrom").is_null() | pl.col("pos").is_null()))
        .then(pl.lit("no ID or position"))
    )
    return (
        frame.with_columns(
            *on_other_strand((pl.col("strand") == "-").fill_null(False)),
            effect_is_ref=effect_is_ref,
            reason=reason,
            placed=pl.col("chrom").is_not_null() & pl.col("pos").is_not_null(),
            lifted=False,
            digits=coded_as_digits(),
        )
        .select(list(SCHEMA))
        .cast(SCHEMA)
    )
