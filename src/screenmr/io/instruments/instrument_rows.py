"""Read instruments of any known format into one frame, streaming whole GWAS results."""

import math
from typing import Any

import numpy as np
import polars as pl
from msgspec import to_builtins

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.genotypes.filesets import chromosome, position
from screenmr.io.instruments.instrument_formats import InstrumentFile, open_instruments
from screenmr.io.instruments.listing import instrument_files
from screenmr.io.tables.table import Table, canonical_names, unless_missing
from screenmr.names import canonical, examples, select

SCHEMA: dict[str, Any] = {
    **dict.fromkeys(("exposure", "variant", "alias", "chrom"), pl.String),
    "pos": pl.Int64,
    **dict.fromkeys(("effect_allele", "other_allele"), pl.String),
    **dict.fromkeys(("beta", "se", "eaf", "neg_log10_p"), pl.Float64),
    "file": pl.String,
    "line": pl.Int64,
    "clump": pl.Boolean,
    "reason": pl.String,  # why the row is dropped; null while it may be used
}
LISTED_ROWS = 1000  # in a longer file, the rows above the p threshold are counted but not listed
NOT_ADDITIVE = ("is_dominant", "is_recessive", "is_haplotype", "is_diplotype", "is_interaction")
POSITION_IN_ID = r"(?i)^(?:chr)?(\d{1,2}|X|Y|MT?)[:_-](\d{1,10})(?:$|[:_-])"


def read_instruments(settings: Config, findings: Findings) -> tuple[pl.DataFrame, list[str]]:
    """Return the rows of the chosen exposures, with the columns of SCHEMA, and those exposures' names."""
    frames, names, mapped = [pl.DataFrame(schema=SCHEMA)], set(), []
    for exposure, path in instrument_files(settings):
        with findings.attempt():
            file = open_instruments(path, settings, findings)
            mapped.append(file.mapped)
            frame, found = _read(file, exposure, settings, findings)
            frames.append(frame)
            names |= found
    if (named := to_builtins(settings.instrument_columns)) and mapped and not any(mapped):
        findings.problems.append(
            f"instrument_columns: no file of instruments has all of {examples(named.values(), 12)}."
        )
    chosen, _ = select(settings.exposures, sorted(names))
    return pl.concat(frames).filter(pl.col("exposure").is_in(chosen)), chosen


def exposure_names(settings: Config) -> list[str]:
    """Return every exposure that the instruments name, reading as little as possible."""
    names = set()
    for exposure, path in instrument_files(settings):
        if exposure is None:
            file = open_instruments(path, settings, Findings())
            for frame in file.table.frames({"exposure": _exposure_column(file)}):
                names |= set(map(canonical, frame["exposure"].drop_nulls().unique()))
        else:
            names.add(exposure)
    return sorted(names)


def _exposure_column(file: InstrumentFile) -> str:
    if "exposure" not in file.columns:
        raise InputError(
            f"{file.table.path} ({file.format}) has no exposure column. Say which trait it is for: "
            f"instruments: {{TRAIT: {file.table.path}}}"
        )
    return file.columns["exposure"]


def _read(
    file: InstrumentFile, exposure: str | None, settings: Config, findings: Findings
) -> tuple[pl.DataFrame, set[str]]:
    table, apply, threshold = file.table, settings.clump.apply, settings.clump.p
    if exposure is None:
        _exposure_column(file)
    clump = apply == "always" or (apply == "auto" and file.whole)
    if clump and not ({"p", "neg_log10_p"} & set(file.columns) or {"beta", "se"} <= set(file.columns)):
        raise InputError(
            f"{table.path} has no p-values to clump on. Name them in instrument_columns, or set clump.apply "
            "to never."
        )
    parts, names, n_rows, n_additive, n_without_p = [], set(), 0, 0, 0
    for frame in table.frames(file.columns):
        n_rows += frame.height
        if "exposure" in frame.columns:
            frame = _named(frame, table)
            names |= set(frame["exposure"].unique())
        if "test" in frame.columns:  # the other rows are covariates, interactions and other models
            frame = frame.filter(pl.col("test").str.contains("^ADD(-WGR.*)?$"))
        n_additive += frame.height
        frame = frame.with_columns(neg_log10_p=_significance(frame, file, derive=clump))
        strength = frame["neg_log10_p"]
        if clump:
            n_without_p += strength.null_count()
            frame = frame.with_columns(passes=(strength >= -math.log10(threshold) - 1e-12).fill_null(False))
            parts.append(frame if n_rows <= LISTED_ROWS else frame.filter("passes"))
        elif apply == "auto" and (strength < -math.log10(0.05)).sum() > max(frame.height / 2, LISTED_ROWS):
            raise InputError(
                f"{table.path} looks like whole GWAS results: most of its p-values are above 0.05. Set "
                "clump.apply to always to choose instruments from it, or to never to use every row."
            )
        else:
            parts.append(frame.with_columns(passes=True))
    if not n_additive:
        raise InputError(
            f"{table.path} has no rows" + (" whose TEST is ADD, the additive model." if n_rows else ".")
        )
    if n_additive < n_rows:
        findings.note(f"{table.path}: {n_rows - n_additive:,} rows whose TEST is not ADD were left out.")
    frame = pl.concat(parts, rechunk=True)
    if clump:
        findings.note(
            f"{table.path} ({file.format}): {frame['passes'].sum():,} of {n_additive:,} variants have p at "
            "most "
            f"{threshold:g}." + (f" {n_without_p:,} have no p-value." if n_without_p else "")
        )
    if exposure is not None:
        if exposure in names:
            frame = frame.filter(pl.col("exposure") == exposure)
        elif len(names) > 1:
            raise InputError(
                f"{table.path} is given for {exposure!r}, but its rows are for {examples(sorted(names))}. "
                "Use the trait's name in its exposure column, or split the file."
            )
        frame, names = frame.with_columns(exposure=pl.lit(exposure)), {exposure}
    return _standardised(frame, file, findings).with_columns(clump=clump).select(list(SCHEMA)).cast(
        pl.Schema(SCHEMA)
    ), names


def _named(frame: pl.DataFrame, table: Table) -> pl.DataFrame:
    if frame["exposure"].has_nulls():
        line = frame.filter(pl.col("exposure").is_null())["line"][0]
        raise InputError(f"{table.place(line)}: the exposure is empty. Fill it in on every row.")
    return frame.with_columns(canonical_names("exposure"))


def _numbers(frame: pl.DataFrame, file: InstrumentFile, key: str, *, finite: bool = True) -> pl.Series:
    if key not in file.columns:
        return pl.Series(key, dtype=pl.Float64).extend_constant(None, frame.height)
    return file.table.numbers(frame, key, name=file.columns[key], finite=finite)


def _require(frame: pl.DataFrame, file: InstrumentFile, key: str, valid: pl.Series, wanted: str) -> None:
    if not valid.all():
        row = frame.filter(~valid).row(0, named=True)
        raise InputError(
            f"{file.table.place(row['line'])}: {file.columns[key]} is {row[key]}, but must be {wanted}."
        )


def _significance(frame: pl.DataFrame, file: InstrumentFile, *, derive: bool) -> pl.Series:
    """Return -log10 p. It is infinite only where p is written as 0."""
    given = _numbers(frame, file, "neg_log10_p", finite=False)
    _require(frame, file, "neg_log10_p", given >= 0, "-log10 p, which is never negative")
    if "p" in file.columns:
        frame = frame.with_columns(pl.col("p").str.strip_chars_start("< "))
        p = _numbers(frame, file, "p")
        _require(
            frame,
            file,
            "p",
            p.is_between(0, 1),
            "a p-value. For -log10 p, set instrument_columns.neg_log10_p",
        )
        logged = -p.log10()
        tiny = (p < 1e-300).fill_null(False)
        if tiny.any():  # 1e-400 is 0 as a float, but its text still ranks it
            parts = (
                frame["p"].str.replace(",", ".").str.extract_groups(r"^([\d.]+)[eE](-\d+)$").struct.unnest()
            )
            mantissa, exponent = (part.cast(pl.Float64, strict=False) for part in parts)
            logged = (-mantissa.log10() - exponent).fill_null(math.inf).zip_with(tiny, logged)
        return given.fill_null(logged)
    if derive and "neg_log10_p" not in file.columns:
        from scipy.special import log_ndtr

        z = (_numbers(frame, file, "beta") / _numbers(frame, file, "se")).abs().to_numpy()
        return pl.Series(
            np.where(np.isfinite(z), -(log_ndtr(-z) + math.log(2)) / math.log(10), np.nan), nan_to_null=True
        )
    return given


def _weights(frame: pl.DataFrame, file: InstrumentFile, findings: Findings) -> pl.Series:
    beta, path = _numbers(frame, file, "beta"), file.table.path
    declared = {
        line.split("=")[1].strip('\t ",;').upper() for line in file.table.title if "#weight_type=" in line
    }
    if declared & {"OR", "HR"} and (beta > 0).all():
        # Some scores that declare ratios hold their logs already; those are far below 1.
        if (beta > 0.6).sum() > len(beta) / 2:
            findings.note("The weights are declared as ratios, and their logs were taken, in:", path)
            return beta.log()
        findings.warn("The weights are declared as ratios, but look like their logs and were kept, in:", path)
    elif "beta" in file.columns and beta.count() >= 10 and beta.is_between(0.7, 1.5).all():
        findings.warn(
            "Every weight is near 1. If they are odds ratios, set instrument_columns.odds_ratio, for:", path
        )
    if "odds_ratio" in file.columns and beta.has_nulls():
        ratio = _numbers(frame, file, "odds_ratio")
        _require(
            frame, file, "odds_ratio", ratio > 0, "positive. If it is a log, set instrument_columns.beta"
        )
        return beta.fill_null(ratio.log())
    return beta


def _allele(name: str) -> pl.Expr:
    """Upper case; R reads a column of T alone as TRUE. "-" is a deletion, so only "0" joins the missing."""
    return pl.col(name).str.to_uppercase().replace({"TRUE": "T", "0": None})


def _standardised(frame: pl.DataFrame, file: InstrumentFile, findings: Findings) -> pl.DataFrame:
    eaf, se, pos = (_numbers(frame, file, key) for key in ("eaf", "se", "pos"))
    _require(frame, file, "eaf", eaf.is_between(0, 1), "a frequency from 0 to 1")
    _require(frame, file, "se", se >= 0, "positive")
    _require(frame, file, "pos", pos == pos.round(), "a whole number of bases")
    frame = frame.with_columns(eaf, se.replace(0, None), position(pos), beta=_weights(frame, file, findings))
    texts = ["variant", "alias", "chrom", "effect_allele", "other_allele", "inferred_allele", "ref", "alt"]
    texts += (*NOT_ADDITIVE, "dosage_1_weight")
    frame = frame.with_columns(
        unless_missing(key) if key in frame.columns else pl.lit(None, pl.String).alias(key) for key in texts
    )
    effect, ref, alt = _allele("effect_allele"), _allele("ref"), _allele("alt")
    # PLINK 2's A1 is either allele. A list of several leaves the other allele to the cohort's record.
    other = pl.coalesce(
        _allele("other_allele"), _allele("inferred_allele"), pl.when(effect == ref).then(alt).otherwise(ref)
    )
    ids = pl.coalesce("variant", "alias").str.split(",")
    frame = frame.with_columns(
        effect_allele=effect,
        other_allele=pl.when(~other.str.contains("[,/]")).then(other),
        variant=ids.list.first(),
        alias=pl.coalesce(ids.list.get(1, null_on_oob=True), "alias"),
    )
    in_id = [pl.coalesce(pl.col("variant", "alias").str.extract(POSITION_IN_ID, group)) for group in (1, 2)]
    frame = frame.with_columns(
        chrom=chromosome(pl.coalesce("chrom", in_id[0])), pos=pl.coalesce("pos", in_id[1].cast(pl.Int64))
    )
    flagged = pl.any_horizontal(pl.col(NOT_ADDITIVE).str.to_lowercase().is_in(["true", "t", "1", "yes"]))
    reason = (
        pl.when(~pl.col("passes"))
        .then(
            pl.when(pl.col("neg_log10_p").is_null())
            .then(pl.lit("no p-value"))
            .otherwise(pl.lit("p above clump.p"))
        )
        .when(flagged | pl.col("dosage_1_weight").is_not_null())
        .then(pl.lit("not an additive weight"))
        .when(pl.col("effect_allele").is_null())
        .then(pl.lit("no effect allele"))
        .when(pl.col("variant").is_null() & (pl.col("chrom").is_null() | pl.col("pos").is_null()))
        .then(pl.lit("no ID or position"))
    )
    return frame.with_columns(reason=reason, file=pl.lit(file.table.path))
