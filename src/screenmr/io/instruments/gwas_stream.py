"""Stream one file, keeping only the rows that may be instruments. Whole results never fit in memory."""

import math
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

import polars as pl

from screenmr.contracts.variant_settings import Clumping
from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.instruments.column_roles import P_VALUES
from screenmr.io.instruments.column_synonyms import is_own
from screenmr.io.instruments.compound_cells import split_cells
from screenmr.io.instruments.effect_sizes import can_derive_p, given_significance, with_derived, z_sizes
from screenmr.io.instruments.instrument_file import InstrumentFile
from screenmr.io.instruments.known_formats import TABLE
from screenmr.io.instruments.placement import outside_region, outside_windows
from screenmr.io.instruments.row_filters import USED, RowFilter
from screenmr.io.tables.numbers import trimmed

LISTED_ROWS = 1000  # in a longer file, the rows above the p threshold are counted but not listed
VCF_FIELDS = {"beta": "ES", "se": "SE", "neg_log10_p": "LP", "eaf": "AF", "z": "EZ"}
NOMINAL, NOMINAL_Z = -math.log10(0.05), 1.96


class Streamed(NamedTuple):
    rows: pl.DataFrame  # text by meaning, with `exposure line neg_log10_p passes outside clump`
    studies: dict[str, set[str]]  # by exposure
    unmet: list[str]  # as in FileReading


def stream(file: InstrumentFile, options: Clumping, findings: Findings) -> Streamed:
    if options.apply == "always" or (options.apply == "auto" and _is_whole(file)):
        return _thresholded(file, options.p, findings)
    chosen = _as_chosen(
        file, findings, question=options.apply == "auto" and (file.format is TABLE or file.format.whole)
    )
    if chosen is not None:
        return chosen
    if "exposure" in file.columns and file.format is TABLE:
        raise InputError(
            f"{file.path} looks like whole GWAS results: most of its p-values are above 0.05. Set "
            "clump.apply to always to choose instruments from it, or to never to use every row."
        )
    findings.warn(
        "Many p-values are above 0.05, so the rows were taken for whole GWAS results, and thresholded and "
        "clumped. Set clump.apply to always to confirm it, or to never to use every row, for:",
        file.path,
    )
    return _thresholded(file, options.p, findings)


def stream_wanted(
    file: InstrumentFile, choose: Callable[[pl.DataFrame], pl.Series], findings: Findings
) -> Streamed:
    """Keep the rows that `choose` marks in each block of text, whatever their p-values."""
    wanted, parts = RowFilter(file), []
    for block in blocks(file, wanted):
        frame = block.filter(choose(block)).with_columns(_tidied(pl.col(pl.String)) + "")
        strength = given_significance(frame, file)
        parts.append(frame.with_columns(neg_log10_p=strength, passes=True, outside=False))
    return _finished(parts, wanted, findings, clump=False)


def _has_p(file: InstrumentFile) -> bool:
    return bool(set(P_VALUES) & set(file.columns))


def _is_whole(file: InstrumentFile) -> bool:
    """Whether the header alone shows that the variants are not chosen ones."""
    named_p = _has_p(file) and (bool(set(P_VALUES) & file.mapped) or file.has_own_names(*P_VALUES))
    if file.fully_mapped and not named_p:
        return False  # it may be a list of hits in some tool's columns
    if file.format is not TABLE and not file.fully_mapped:
        return file.format.whole
    if "exposure" in file.columns and file.format is TABLE:
        return False
    if file.alleles_in_id or not file.has_own_names("effect_allele"):
        return _has_p(file) or can_derive_p(file)
    return bool(file.mapped) and named_p


def _looks_whole(file: InstrumentFile, tested: int, weak: int) -> bool:
    """Whether `weak` p-values above 0.05, of `tested`, are too many for a list of instruments.

    The more the header is like that of such a list, the more it takes.
    """
    if "exposure" in file.columns and file.format is TABLE:
        return _has_p(file) and weak > max(tested / 2, LISTED_ROWS)
    if tested > (20 if _has_p(file) else LISTED_ROWS) or not file.has_own_names(*P_VALUES, "z"):
        return weak > tested / 4
    enough = 10 if _has_p(file) else LISTED_ROWS if all(map(is_own, file.table.columns)) else 20
    return tested >= enough and weak > tested / 2


def _as_chosen(file: InstrumentFile, findings: Findings, *, question: bool) -> Streamed | None:
    """Return every row, or None as soon as they prove to be whole results."""
    wanted, parts, tested, weak = RowFilter(file), [], 0, 0
    for frame in blocks(file, wanted):
        strength = given_significance(frame, file)
        if question:
            is_weak = strength < NOMINAL if strength.count() else z_sizes(frame, file) < NOMINAL_Z
            tested, weak = tested + is_weak.count(), weak + int(is_weak.sum())
            if tested > LISTED_ROWS and _looks_whole(file, tested, weak):
                return None
        parts.append(_kept(frame.with_columns(neg_log10_p=strength, passes=True), wanted))
    if question and _looks_whole(file, tested, weak):
        return None
    if weak > max(tested / 2, 5) and (_has_p(file) or tested > LISTED_ROWS):
        findings.warn(
            "Most variants have p above 0.05, but all were used, as a chosen list. If they are whole GWAS "
            "results, set clump.apply to always, for:",
            file.path,
        )
    return _finished(parts, wanted, findings, clump=False)


def _thresholded(file: InstrumentFile, threshold: float, findings: Findings) -> Streamed:
    if not (_has_p(file) or can_derive_p(file)):
        raise InputError(
            f"{file.path} has no p-values to clump on. Name them in {file.key('p')}, or set clump.apply to "
            "never."
        )
    wanted, parts, counted = RowFilter(file), [], []
    for frame in blocks(file, wanted):
        strength = with_derived(given_significance(frame, file), frame, file)
        passes = (strength >= -math.log10(threshold) - 1e-12).fill_null(False)
        counted.append((frame.height, strength.null_count(), bool(frame["labelled"].any())))
        parts.append(_kept(frame.with_columns(neg_log10_p=strength, passes=passes), wanted))
    found = _finished(parts, wanted, findings, clump=True)
    total, without = (sum(block[i] for block in counted if block[2] == wanted.found) for i in (0, 1))
    passed = found.rows.filter("passes", ~pl.col("outside"), ~outside_windows(found.rows, file)).height
    findings.note(
        f"{file.path} ({file.format.name}): {passed:,} of {total:,} variants have p at most {threshold:g}"
        + " and are in the region" * bool(file.listed.region)
        + " and are cis" * bool(file.listed.windows)
        + "."
        + f" {without:,} have no p-value." * bool(without)
    )
    return found


def _kept(block: pl.DataFrame, wanted: RowFilter) -> pl.DataFrame:
    """Return the rows to list, tidied."""
    every = wanted.rows <= LISTED_ROWS
    frame = (block if every else block.filter("passes")).with_columns(_tidied(pl.col(pl.String)))
    frame = frame.with_columns(outside=outside_region(frame, wanted.file))
    if not every:
        frame = frame.filter(~pl.col("outside"))
        frame = frame.filter(~outside_windows(frame, wanted.file))
    # Copied, since a filtered column of text keeps its whole block alive.
    return frame if frame.height == block.height else frame.with_columns(pl.col(pl.String) + "")


def _tidied(text: pl.Expr) -> pl.Expr:
    return trimmed(text).replace("", None)


def _finished(parts: list[pl.DataFrame], wanted: RowFilter, findings: Findings, *, clump: bool) -> Streamed:
    frame, studies = wanted.finish(pl.concat(parts, rechunk=True), findings)
    return Streamed(frame.with_columns(clump=clump), studies, wanted.unmet)


def blocks(file: InstrumentFile, wanted: RowFilter) -> Iterator[pl.DataFrame]:
    """Yield the wanted trait's additive rows, as text by meaning, for the caller to choose variants from."""
    columns = {key: name for key, name in file.columns.items() if key != "chi_squared" or not _has_p(file)}
    # Trimming every cell would take longer than parsing it, so most wait until their row has passed.
    early = [key for key in (*USED, "keys", "sample", *["variant"] * ("term" in columns)) if key in columns]
    columns |= {f"unread {name}": name for name in file.unread} | wanted.choice.columns(file.table)
    frames = file.table.frames(columns, trim=False)
    empty = pl.DataFrame(schema=dict.fromkeys(columns, pl.String) | {"line": pl.Int64})
    for raw in chain([next(frames, empty)], frames):
        frame = split_cells(raw.with_columns(_tidied(pl.col(key)) for key in early), file)
        yield wanted(_vcf_fields(frame) if "sample" in columns else frame)


def _vcf_fields(frame: pl.DataFrame) -> pl.DataFrame:
    """Take the statistics out of a GWAS-VCF's column for the study. Each row's FORMAT gives their order."""
    orders = {keys: keys.split(":") for keys in frame["keys"].drop_nulls().unique()}
    values = pl.col("sample").str.split(":")
    fields = {}
    for meaning, tag in VCF_FIELDS.items():
        places = {keys: order.index(tag) for keys, order in orders.items() if tag in order}
        if places:
            place = pl.col("keys").replace_strict(places, default=99, return_dtype=pl.Int32)
            fields[meaning] = pl.col("values").list.get(place, null_on_oob=True)
        else:
            fields[meaning] = pl.lit(None, pl.String)
    # The format has a row for each ALT. A row that lists several has no one effect allele.
    split = pl.when(~pl.col("effect_allele").str.contains(",", literal=True)).then(values)
    return frame.with_columns(values=split).with_columns(**fields).drop("values", "sample", "keys")
