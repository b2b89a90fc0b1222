"""Join the files' rows into one frame of instruments, by the exposures' names as traits."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from screenmr.contracts.instrument_files import ExposureChoice, FileReading, Genes, GroupReading, Listed, Said
from screenmr.contracts.settings import Config
from screenmr.io.findings import Findings
from screenmr.io.instruments.cis import restrict_to_cis
from screenmr.io.instruments.file_reading import read_group
from screenmr.io.instruments.genes import read_genes
from screenmr.io.instruments.instrument_formats import open_instruments
from screenmr.io.instruments.instrument_rows import SCHEMA, standardised
from screenmr.io.instruments.listing import OLINK_ID, Listing
from screenmr.io.instruments.placement import lift
from screenmr.io.instruments.repeats import alike, tell_once
from screenmr.names import canonical, examples

OTHER_ASSAY = "of another assay of the protein"


class InstrumentRows(NamedTuple):
    rows: pl.DataFrame  # of the chosen exposures, with the columns of SCHEMA
    exposures: ExposureChoice
    sources: list[Listed]  # by the rows' `source`, one of its files


def read_instruments(
    settings: Config, findings: Findings, traits: Sequence[str], scratch: Callable[[], Path]
) -> InstrumentRows:
    """Do in one process what the workflow does in several jobs."""
    genes = Genes()
    with findings.attempt():
        genes = read_genes(settings, findings)
    listing, groups, frames = Listing(settings, traits, genes), [], []
    for group in listing.groups:
        with findings.attempt():
            reading, own = read_group(group, settings, scratch)
            groups.append(reading)
            frames += own
    named = (
        name for one in groups for file in one.files if not file.listed.exposure for name in file.studies
    )
    return gather(groups, frames, listing.exposures(named), settings, findings)


def exposure_names(settings: Config, columns: Sequence[str]) -> list[str]:
    """Return the exposures among the phenotypes' columns, reading as little as possible."""
    findings, names = Findings(), set()
    listing = Listing(settings, columns, read_genes(settings, findings))
    for group in (group for group in listing.groups if any(not one.exposure for one in group.files)):
        for file in (
            file for file in open_instruments(group, settings, findings) if not file.listed.exposure
        ):
            for frame in file.table.frames({"name": file.columns.get("exposure") or file.columns["trait"]}):
                names |= set(map(canonical, frame["name"].drop_nulls().unique()))
    choice = listing.exposures(names)
    findings.problems += choice.problems
    findings.stop_if_problems()
    return choice.names


def gather(
    groups: Sequence[GroupReading],
    frames: Iterable[pl.DataFrame],
    choice: ExposureChoice,
    settings: Config,
    findings: Findings,
) -> InstrumentRows:
    """`frames` has the rows of each file of the groups in turn."""
    files = [file for group in groups for file in group.files]
    findings.problems += choice.problems
    _tell(groups, choice.said, findings)
    _require_rows(files, findings)
    assayed = _require_one_study(files, choice, findings)
    sources: dict[tuple[str, str], tuple[int, Listed]] = {}
    parts = []
    for file, frame in zip(files, frames, strict=True):
        listed = file.listed
        number, _ = sources.setdefault((listed.entry, listed.source), (len(sources), listed))
        if listed.exposure is None:
            frame = frame.with_columns(
                pl.col("exposure").replace_strict(choice.of_tables, default=None, return_dtype=pl.String)
            )
        parts.append(frame.drop_nulls("exposure").with_columns(source=pl.lit(number, pl.Int32)))
    firsts = [listed for _, listed in sources.values()]
    if not parts:
        return InstrumentRows(pl.DataFrame(schema=SCHEMA), choice, firsts)
    rows = restrict_to_cis(standardised(pl.concat(parts, how="diagonal")), firsts, choice, settings, findings)
    for path in rows.filter("digits")["file"].unique():
        findings.warn(
            "The alleles are coded 1 to 4. Where the genotypes have letters, these are read as A, C, G and "
            "T, as PLINK codes them. If the study coded them otherwise, write the letters in:",
            path,
        )
    rows = _one_assay(rows, assayed, findings) if assayed else rows
    return InstrumentRows(lift(rows, firsts, findings), choice, firsts)


def _tell(groups: Sequence[GroupReading], more: Iterable[Said], findings: Findings) -> None:
    """Pass on what was said of each file, and once what was said of many."""
    apart: dict[bool, list[tuple[str, str]]] = {False: [], True: []}
    lines: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for warning, text, name in more:
        (findings.warn if warning else findings.note)(text, name)
    for group in groups:
        paths = [file.listed.path for file in group.files]
        for warning, text, name in group.said:
            if name:
                (findings.warn if warning else findings.note)(text, name)
            else:
                apart[warning].append((_subject(text, paths), text))
        for title, own in group.decisions.items():
            lines[title] += [(_subject(line, paths), line) for line in own]
    tell_once(findings.note, apart[False])
    tell_once(findings.warn, apart[True])
    for title, pairs in lines.items():
        for line, others in alike(pairs):
            findings.decide(title, line + f". Likewise {len(others):,} more files" * bool(others))


def _subject(text: str, paths: list[str]) -> str:
    return max((path for path in paths if path in text), key=len, default=paths[0] if paths else "")


def _require_rows(files: Sequence[FileReading], findings: Findings) -> None:
    """Some of an entry's files may have no rows, or none of a listed value, but not all of them."""
    met = {file.listed.entry for file in files if not file.unmet}
    for file in {file.listed.entry: file for file in reversed(files)}.values():
        findings.problems += file.unmet if file.listed.entry not in met else []


def _require_one_study(files: Sequence[FileReading], choice: ExposureChoice, findings: Findings) -> list[str]:
    """Two studies' effects may differ in units, and repeat the same loci under other variants.

    Return the exposures whose studies are Olink assays of one protein, of which one can be chosen.
    """
    studies: dict[str, dict[str, set[str]]] = defaultdict(dict)
    for file in files:
        for name, own in file.studies.items():
            if trait := file.listed.exposure or choice.of_tables.get(name):
                studies[trait][file.listed.path] = {*own, *filter(None, [file.listed.assay])}
    assayed = []
    for name, by_path in studies.items():
        every = set().union(*by_path.values())
        if len(every) < 2:
            continue
        path = max(by_path, key=lambda path: len(by_path[path]))
        if all(map(OLINK_ID.search, every)):
            assayed.append(name)
        elif len(own := sorted(by_path[path])) > 1:
            findings.problems.append(
                f"{path}: the rows of {name!r} are from {len(own)} studies (id.exposure or accession "
                f"{examples(own)}), which are not one score. Choose one: instruments: "
                f"{{{name}: {{file: {path}, trait: {own[0]}}}}}"
            )
        else:
            findings.warn(
                "Files with different id.exposure were joined into one score. If they are different "
                "studies, list only one under instruments, for:",
                name,
            )
    return assayed


def _one_assay(rows: pl.DataFrame, names: list[str], findings: Findings) -> pl.DataFrame:
    """Olink has a few proteins on several panels, each with a GWAS of its own."""
    live = rows.filter(pl.col("reason").is_null(), pl.col("exposure").is_in(names))
    z = (pl.col("beta") / pl.col("se")).abs()
    best = live.sort(-pl.col("neg_log10_p"), -z, "study", nulls_last=True).unique("exposure", keep="first")
    chosen = dict(best.select("exposure", "study").iter_rows())
    for name, study in chosen.items():
        findings.warn(
            "A protein has several assays, and that with the most significant variant was used. To choose, "
            "give the protein an entry of its own under instruments, with its file, or its assay as trait:",
            f"{name} ({study})",
        )
    other = pl.col("study") != pl.col("exposure").replace_strict(chosen, default=None, return_dtype=pl.String)
    return rows.with_columns(reason=pl.coalesce("reason", pl.when(other).then(pl.lit(OTHER_ASSAY))))
