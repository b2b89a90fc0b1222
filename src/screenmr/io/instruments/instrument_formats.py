"""Open the files of instruments: recognise each one's format, and settle what its columns mean."""

import re
from typing import NamedTuple

import msgspec

from screenmr.contracts.instrument_files import FileGroup, Listed
from screenmr.contracts.settings import Config
from screenmr.contracts.variant_settings import InstrumentColumns
from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.instruments.allele_text import ALLELES_IN_ID
from screenmr.io.instruments.column_roles import (
    P_VALUES,
    analyses,
    apply_mapping,
    format_roles,
    named_allele,
    paired_alleles,
)
from screenmr.io.instruments.column_synonyms import SYNONYMS, Header, squashed
from screenmr.io.instruments.instrument_file import InstrumentFile, require_columns, tell_choices
from screenmr.io.instruments.known_formats import ALIASES, FORMATS, TABLE, Format
from screenmr.io.instruments.unread_columns import suspects
from screenmr.io.tables.layout import SAMPLE_ROWS
from screenmr.io.tables.table import Table
from screenmr.names import canonical, examples, quoted, suggestion

EXPECTED = (
    "a variant and its effect allele, as in: exposure, variant, effect_allele, other_allele, beta. For "
    "unusual names, set instruments.NAME.columns or instrument_columns"
)
NUMBER = re.compile(r"[+-]?[\d.,]+([eE][+-]?\d+)?")
# Setting a key of `columns` to none leaves out these too.
SAME_AS = {
    "trait": "exposure",
    "study": "exposure",
    "alias": "variant",
    "other_frequency": "eaf",
    "hazard_ratio": "odds_ratio",
    "log10_p": "neg_log10_p",
}
COMMON = " ".join(SYNONYMS[key] for key in ("variant", "chrom", "pos", "beta", "se", "p", "ref", "alt"))


class _Opened(NamedTuple):
    listed: Listed
    table: Table
    header: Header
    format: Format
    shared: dict[str, str]  # instrument_columns by the file's own spelling, if it has them all


def open_instruments(group: FileGroup, settings: Config, findings: Findings) -> list[InstrumentFile]:
    """Return the files that can be read. The others' problems go to `findings`."""
    shared, unread = _given(settings.instrument_columns), group.others_unread
    opened = []
    for entry in group.files:
        with findings.attempt():
            opened.append(_open(entry, shared, settings, findings))
    fitted = [file for file in opened if file.shared]
    if shared and opened and not fitted and (problem := _misfit(shared, opened, excused=unread)):
        findings.problems.append(problem)
        return []
    # One mapping for several files was written for some of them, and may fit another by chance.
    meant = [file for file in fitted if not _contradicts(file)]
    files = []
    for file in opened:
        if _contradicts(file) and (meant or unread or file.format.id_gives == "alleles"):
            findings.warn(
                f"instrument_columns would take the wrong effect allele for {file.format.name} results, so "
                "it was not applied. To insist, set instruments.NAME.columns for:",
                file.listed.path,
            )
            file = file._replace(shared={})
        with findings.attempt():
            files.append(_settle(file, findings))
            findings.decide("Files of instruments", files[-1].described())
    _question_shared_alleles(meant, findings)
    return files


def _given(columns: InstrumentColumns) -> dict[str, str]:
    return {key: canonical(name) for key, name in msgspec.structs.asdict(columns).items() if name is not None}


def _open(listed: Listed, shared: dict[str, str], settings: Config, findings: Findings) -> _Opened:
    own = _given(listed.options.columns)
    mapped = set(map(squashed, (own or shared).values()))

    def recognise(fields: list[str]) -> bool:
        header = Header(fields)
        # A row may hold a column's name, as GWAS-SSF's ref_allele holds EA. A header holds no numbers.
        return sum(bool(NUMBER.fullmatch(field)) for field in fields) < max(len(fields) / 5, 1.5) and bool(
            header.first(SYNONYMS["effect_allele"])
            or (header.first(COMMON) and (named_allele(header) or any(map(paired_alleles, fields))))
            or len(header.all(COMMON + " a1 a2 allele1 allele2")) >= 3
            or 2 * len(mapped & set(map(squashed, fields))) > len(mapped)
            or _detected(header) is not TABLE
        )

    table = Table(listed.path, settings=settings, findings=findings, recognise=recognise, expected=EXPECTED)
    header = Header(table.columns, table.layout.rows or _first_rows(table))
    found = {key: table.find(name) or "" for key, name in shared.items()}
    # A file with settings for its columns does not share the mapping.
    applies = all(found.values()) and not own and not listed.options.format
    return _Opened(listed, table, header, _named(listed) or _detected(header), found if applies else {})


def _first_rows(table: Table) -> list[tuple[str, ...]]:
    """Parquet's cells are judged as those of text are."""
    frames = table.frames({str(i): name for i, name in enumerate(table.columns)}) if table.parquet else ()
    return next((frame.head(SAMPLE_ROWS).drop("line").fill_null("").rows() for frame in frames), [])


def _detected(header: Header) -> Format:
    return next((known for known in FORMATS if any(map(header.has, known.signatures))), TABLE)


def _named(listed: Listed) -> Format | None:
    name, formats = listed.options.format, (*FORMATS, TABLE)
    if name is None:
        return None
    wanted = squashed(ALIASES.get(name.lower(), name))
    for known in formats:
        if wanted in (squashed(known.key), squashed(known.name)):
            return known
    keys = sorted(known.key for known in formats)
    raise InputError(
        f"{listed.key('format')} is {quoted(name)}, which is unknown.{suggestion(name, keys)} The formats "
        f"are {', '.join(keys)}."
    )


def _misfit(mapping: dict[str, str], opened: list[_Opened], *, excused: bool) -> str | None:
    """Name what the nearest file lacks. `excused` if the mapping may be for a file that is not being read."""
    candidates = [f for f in opened if not _given(f.listed.options.columns) and not f.listed.options.format]
    if not candidates:
        return None
    table = max(
        (file.table for file in candidates), key=lambda t: sum(bool(t.find(n)) for n in mapping.values())
    )
    absent = [key for key, name in mapping.items() if not table.find(name)]
    if excused and 2 * len(absent) > len(mapping):
        return None
    details = " ".join(_absent(f"instrument_columns.{key}", mapping[key], table) for key in absent)
    return f"instrument_columns: no file of instruments has all of its columns. {details}"


def _absent(key: str, name: str, table: Table) -> str:
    hint = suggestion(name, table.columns) or f" It has {examples(table.columns, 20)}."
    return f"{key} is {quoted(name)}, which is not a column of {table.path}.{hint}"


def _contradicts(file: _Opened) -> bool:
    """Whether the shared mapping names another effect allele than the file's format has."""
    effect = file.shared.get("effect_allele")
    if not effect or file.format.doubt:
        return False
    if file.format.id_gives == "alleles":
        return effect in file.header.all("minor_allele ref")
    roles = format_roles(file.header, file.format)
    return not roles.unlabelled and effect == roles.columns.get("other_allele")


def _question_shared_alleles(files: list[_Opened], findings: Findings) -> None:
    mapped = [file for file in files if "effect_allele" in file.shared]
    if len({tuple(file.header.names) for file in mapped}) > 1:
        for file in mapped:
            if file.format is TABLE and format_roles(file.header, TABLE).unlabelled:
                findings.warn(
                    f"instrument_columns makes {file.shared['effect_allele']} the effect allele of files "
                    "with different headers, whose tools may disagree. Confirm it in "
                    "instruments.NAME.columns for:",
                    file.listed.path,
                )


def _settle(opened: _Opened, findings: Findings) -> InstrumentFile:
    listed, table, header, known, shared = opened
    own = _given(listed.options.columns)
    unset = [key for key, name in own.items() if name.lower() == "none" and not table.find(name)]
    own = {key: name for key, name in own.items() if key not in unset}
    if absent := [key for key, name in own.items() if not table.find(name)]:
        raise InputError(*(_absent(listed.key(f"columns.{key}"), own[key], table) for key in absent))
    mapping = {key: str(table.find(name)) for key, name in own.items()} or shared
    analysis = _analysis(opened, mapping, findings)
    named = named_allele(header)
    insist = bool(listed.options.format) and known is not TABLE and "effect_allele" not in mapping
    insist |= mapping.get("effect_allele", named) != named
    usual = format_roles(header, known, "" if "keys" in known.columns else analysis, insist=insist)
    stands_alone = "effect_allele" in shared and ("variant" in shared or {"chrom", "pos"} <= set(shared))
    complete = stands_alone and not known.completes_mappings
    roles = apply_mapping(header, usual, mapping, complete=complete)
    columns = {key: name for key, name in roles.columns.items() if SAME_AS.get(key, key) not in unset}
    columns |= {"sample": analysis} if "keys" in columns else {}
    ids = [columns[key] for key in ("variant", "alias") if key in columns]
    spelled = any(header.mostly(name, re.compile(ALLELES_IN_ID)) for name in ids)
    in_id = "effect_allele" not in columns and (spelled or (known.id_gives == "alleles" and not header.rows))
    in_id &= known is TABLE or known.id_gives == "alleles"
    accounted = {*roles.columns.values(), *usual.columns.values(), *listed.options.rows}
    unread = suspects(header, {*accounted, named or ""})
    file = InstrumentFile(
        listed, table, header, known, columns, set(mapping), complete, in_id, analysis, unread
    )
    require_columns(file)
    tell_choices(file, usual, roles, findings)
    return file


def _analysis(file: _Opened, mapping: dict[str, str], findings: Findings) -> str:
    """Choose among the traits or groups of people whose results stand side by side."""
    listed, known, names = file.listed, file.format, file.header.names
    choices = analyses(file.header, known)
    if "keys" in known.columns:  # a VCF has a column for each study
        choices = names[names.index(file.header.first("format") or names[-1]) + 1 :]
        if not choices:
            raise InputError(f"{listed.path} is a VCF with no column of results. Give a GWAS-VCF.")
    if not choices:
        return ""
    for choice in choices:
        columns = format_roles(file.header, known, choice).columns
        if any(columns.get(key) in mapping.values() for key in ("beta", "se", *P_VALUES)):
            return choice
    wanted = listed.options.trait or listed.spelled or ""
    if named := [choice for choice in choices if choice.lower() == wanted.lower()]:
        return named[0]
    if not listed.options.trait:
        if len(choices) == 1:
            return choices[0]
        if known.usual_analysis in choices:
            findings.warn(
                f"Of several analyses, {known.usual_analysis} was read, which may include your own cohort. "
                "Choose with instruments.NAME.trait, or columns.beta, for:",
                listed.path,
            )
            return known.usual_analysis or ""
    column = f", or {listed.key('columns.beta')} to its column" * ("keys" not in known.columns)
    raise InputError(
        f"{listed.path} ({known.name}) has results for {examples(choices, 12)}. Set {listed.key('trait')} to "
        f"the one to use{column}."
    )
