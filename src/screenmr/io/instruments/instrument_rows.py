"""Read instruments of any known format into one frame."""

from collections import defaultdict
from typing import NamedTuple

import polars as pl

from screenmr.contracts.settings import Config
from screenmr.io.findings import Findings
from screenmr.io.genotypes.filesets import upper_pair
from screenmr.io.instruments.allele_text import ALLELES_IN_ID, coded_as_digits, from_ids, on_other_strand
from screenmr.io.instruments.effect_sizes import numbers, require, weights
from screenmr.io.instruments.gwas_stream import stream
from screenmr.io.instruments.instrument_file import InstrumentFile
from screenmr.io.instruments.instrument_formats import open_instruments
from screenmr.io.instruments.known_formats import NOT_ADDITIVE
from screenmr.io.instruments.placement import OUTSIDE, lift, places
from screenmr.io.instruments.row_filters import not_kept
from screenmr.io.tables.table import unless_missing
from screenmr.names import canonical, examples, select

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
        **dict.fromkeys(("beta", "se", "eaf", "neg_log10_p"), pl.Float64()),
        "file": pl.String(),
        "source": pl.Int32(),  # its number among the files
        "clump": pl.Boolean(),
        "reason": pl.String(),  # why the row is dropped; null while it may be used
    }
)
TEXTS = ("variant", "alias", "effect_allele", "other_allele", "inferred_allele", "ref", "alt", "which_is_ref")
BY_DESIGN = ("p above clump.p", "no p-value", OUTSIDE)


class InstrumentRows(NamedTuple):
    rows: pl.DataFrame  # of the chosen exposures, with the columns of SCHEMA
    exposures: list[str]
    files: list[InstrumentFile]


def read_instruments(settings: Config, findings: Findings) -> InstrumentRows:
    files = open_instruments(settings, findings)
    frames = []
    studies: dict[str, dict[str, set[str]]] = defaultdict(dict)
    for number, file in enumerate(files):
        with findings.attempt():
            found = stream(file, settings.clump, findings)
            frames.append(_numeric(found.rows, file, findings).with_columns(source=pl.lit(number, pl.Int32)))
            for name, own in found.studies.items():
                studies[name][file.path] = own
    chosen, _ = select(settings.exposures, sorted(studies))
    for name in chosen:
        _require_one_study(name, studies[name], findings)
    if not frames:
        return InstrumentRows(pl.DataFrame(schema=SCHEMA), chosen, files)
    rows = _standardised(pl.concat(frames, how="diagonal").filter(pl.col("exposure").is_in(chosen)))
    for path in rows.filter("digits")["file"].unique():
        findings.warn(
            "The alleles are coded 1 to 4. Where the genotypes have letters, these are read as A, C, G and "
            "T, as PLINK codes them. If the study coded them otherwise, write the letters in:",
            path,
        )
    if any(file.listed.options.chain for file in files):
        parts = [rows.clear()]
        for part in rows.partition_by("source"):
            chain = files[part["source"][0]].listed.options.chain
            with findings.attempt():
                parts.append(lift(part, chain, findings) if chain else part)
        rows = pl.concat(parts, rechunk=True)
    return InstrumentRows(rows, chosen, files)


def exposure_names(settings: Config) -> list[str]:
    """Return every exposure that the instruments name, reading as little as possible."""
    if isinstance(settings.instruments, dict):
        return sorted(select(settings.exposures, list(settings.instruments))[0])
    findings, names = Findings(), set()
    for file in open_instruments(settings, findings):
        for frame in file.table.frames({"name": file.columns.get("exposure") or file.columns["trait"]}):
            names |= set(map(canonical, frame["name"].drop_nulls().unique()))
    findings.stop_if_problems()
    return sorted(names)


def _require_one_study(name: str, studies: dict[str, set[str]], findings: Findings) -> None:
    """Two studies' effects may differ in units, and repeat the same loci under other variants."""
    for path, own in studies.items():
        if len(own) > 1:
            findings.problems.append(
                f"{path}: the rows of {name!r} are from {len(own)} studies (id.exposure or accession "
                f"{examples(sorted(own))}), which are not one score. Choose one: instruments: "
                f"{{{name}: {{file: {path}, trait: {min(own)}}}}}"
            )
            return
    if len(set().union(*studies.values())) > 1:
        findings.warn(
            "Files with different id.exposure were joined into one score. If they are different studies, "
            "list only one under instruments, for:",
            name,
        )


def _numeric(frame: pl.DataFrame, file: InstrumentFile, findings: Findings) -> pl.DataFrame:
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
    eaf = numbers(frame, file, key)
    require(frame, file, key, eaf.is_between(0, 1), "a frequency from 0 to 1")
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
        eaf=eaf if key == "eaf" else 1 - eaf,
        not_additive=pl.any_horizontal(*flags, pl.lit(False)),
        not_kept=not_kept(frame.columns),
        file=pl.lit(file.path),
    ).select(
        *("exposure", "chrom", "pos", "id_pos", "beta", "se", "eaf", "neg_log10_p", "file", "clump"),
        *("passes", "outside", "not_additive", "not_kept", *optional),
    )


def _question_rows(frame: pl.DataFrame, file: InstrumentFile, findings: Findings) -> None:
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


def _standardised(frame: pl.DataFrame) -> pl.DataFrame:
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
            pl.col("variant").str.extract(r"^(rs\d+)[:_]"),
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
