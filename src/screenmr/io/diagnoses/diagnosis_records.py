"""Read all the files of `diagnoses`, give each code its date, and sort the records by code."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import polars as pl

from screenmr.contracts.disease_settings import Diagnoses
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.cohort.ids import EXPECTED, id_recogniser
from screenmr.io.diagnoses.calendar_dates import today
from screenmr.io.diagnoses.date_order import Calendar
from screenmr.io.diagnoses.icd import Code
from screenmr.io.diagnoses.long_columns import is_positional, refuse_absent_columns
from screenmr.io.diagnoses.long_records import long_layout, read_long
from screenmr.io.diagnoses.record_file import PLACEHOLDER_DAY, UNDATED, Part, RecordFile
from screenmr.io.diagnoses.roster import Roster
from screenmr.io.diagnoses.wide_records import BY_INSTANCE, read_wide, wide_layout
from screenmr.io.findings import Findings
from screenmr.io.row_choice import RowChoice
from screenmr.io.tables.table import Table
from screenmr.names import examples


@dataclass
class Records:
    """(r,) int32 arrays, sorted by code. Records with different `day`s are different occasions."""

    person: np.ndarray
    code: np.ndarray  # index into `codes`
    day: np.ndarray  # PLACEHOLDER_DAY or less where it is not known
    further: np.ndarray | None  # occasions beyond one, where a file gives counts
    codes: list[Code]
    repeats: bool  # whether any file can show a code on several occasions
    wide: bool  # whether any gives only the first
    labels: dict[str, str]  # of ICD-10 categories

    def keep(self, kept: np.ndarray) -> None:
        self.person, self.code, self.day = self.person[kept], self.code[kept], self.day[kept]
        self.further = None if self.further is None else self.further[kept]

    def shows_a_repeat(self) -> bool:
        """Whether anyone has one code on two occasions."""
        if self.further is not None and self.further.any():
            return True
        for span in np.split(
            np.arange(len(self.code), dtype=np.int32), np.flatnonzero(np.diff(self.code)) + 1
        ):
            person = self.person[span].astype(np.int64)
            if len(np.unique(person << 32 | self.day[span].view(np.uint32))) > len(np.unique(person)):
                return True
        return False


def open_records(path: str, settings: Config, findings: Findings) -> Table:
    try:
        recognise = id_recogniser(settings)
        return Table(path, settings=settings, findings=findings, recognise=recognise, expected=EXPECTED)
    except InputError as refusal:
        # R's PheWAS knows its four columns by their order, so their names may be any.
        try:
            table = Table(path, settings=settings, findings=findings, recognise=_is_positional_header)
        except InputError:
            raise refusal from None
        if not is_positional(table):
            raise
        return table


def _is_positional_header(fields: list[str]) -> bool:
    return len(fields) == 4 and not any(character.isdigit() for character in fields[2].strip("V3"))


def read_records(
    tables: list[Table],
    settings: Config,
    roster: Roster,
    calendar: Calendar,
    findings: Findings,
    *,
    ages: bool,
    mapped_icd9: Collection[str],
) -> Records:
    """`mapped_icd9` are the ICD-9 codes of the phecode map, by which damaged ones are noticed."""
    assert settings.diagnoses is not None
    refuse_absent_columns(settings.diagnoses.columns, tables)
    choice = RowChoice(settings.diagnoses.rows, tables, key="diagnoses.rows")
    book: dict[Code, int] = {}
    parts: list[Part] = []
    labels: dict[str, str] = {}
    for table in tables:
        with findings.attempt():
            file = RecordFile(table, settings, choice, calendar, ages=ages)
            _read(file, settings.diagnoses)
            parts += (own := file.parts(roster, book, mapped_icd9))
            labels |= file.labels
            _question_future(file, own)
            if file.others:
                findings.note(f"{file.others:,} records of {table.path} are of people who are not analysed.")
    findings.stop_if_problems()
    choice.finish(findings)
    coded, dates = [p for p in parts if "code" in p.rows], [p for p in parts if "code" not in p.rows]
    del parts, own
    if not coded:
        raise InputError(
            f"diagnoses.files: {', '.join(table.path for table in tables)} holds dates but no codes. Add the "
            "table of codes: hesin_diag beside hesin, death_cause beside death, field 41270 beside 41280."
        )
    _count_rows_across_files(coded)
    for part in coded:
        sources = [own for own in dates if own.kind.link == part.kind.link]
        if any(choice.left_out[own.path] for own in sources):
            _keep_chosen_episodes(part, sources, findings)
        _give_dates(part, sources, findings)
    _drop_undated_copies(coded)
    any_dates = any((part.rows["day"] > UNDATED).any() for part in coded)
    for part in coded:
        _judge_dates(part, settings.diagnoses, findings, alone=not any_dates)
    findings.stop_if_problems()
    return _sorted(coded, list(book), labels)


def _read(file: RecordFile, diagnoses: Diagnoses) -> None:
    # With titles for headers, hesin_diag's column of codes is named like field 41270.
    wide = None if file.table.find("ins_index", "Instance index") else wide_layout(file)
    if not (wide and wide.has_codes) and (long := long_layout(file, diagnoses.columns)):
        read_long(file, long)
    elif wide:
        read_wide(file, wide)
    else:
        raise InputError(
            f"{file.table.path} has no column of diagnosis codes, such as `code`, `ICD`, `diag_icd10` or UK "
            f"Biobank's field 41270. Its columns are {examples(file.table.columns, 8)}. If one of them holds "
            "the codes, set diagnoses.columns.code."
        )


def _question_future(file: RecordFile, parts: list[Part]) -> None:
    future = sum(int((part.rows["day"] > today()).sum()) for part in parts if "day" in part.rows)
    if future and not file.ages:
        file.findings.warn(f"{future:,} dates of {file.table.path} lie in the future, which is impossible.")


def _count_rows_across_files(parts: list[Part]) -> None:
    """Where a row is an occasion, its `slot` is its line. The same line of another file is another one."""
    before = 0
    for part in parts:
        if "slot" in part.rows and not (part.kind.link or part.kind.wide):
            part.rows = part.rows.with_columns(pl.col("slot") + before)
            before = part.rows["slot"].to_numpy().max(initial=before).item()


def _keep_chosen_episodes(part: Part, sources: list[Part], findings: Findings) -> None:
    """Choosing among the rows of a table of episodes chooses their diagnoses too."""
    kept = part.rows.join(pl.concat([own.rows for own in sources]), on=["person", "slot"], how="semi")
    findings.note(
        f"{part.rows.height - kept.height:,} records of {part.path} are of no dated episode that "
        "diagnoses.rows keeps, and are left out."
    )
    part.rows = kept


def _give_dates(part: Part, sources: list[Part], findings: Findings) -> None:
    """Leave the part with a `day` for every row, and no `slot`."""
    rows, kind = part.rows, part.kind
    if sources:
        days = (
            pl.concat([source.rows for source in sources])
            .group_by("person", "slot")
            .agg(pl.col("day").min(), differ=pl.col("day").min() != pl.col("day").max())
        )
        paths = ", ".join(dict.fromkeys(source.path for source in sources))
        if differ := days["differ"].sum():
            findings.warn(f"{differ:,} entries of {paths} stand twice with other dates. The earlier counts.")
        by_item = kind.wide and not any(kind.link == f"field {number}" for number in BY_INSTANCE)
        if by_item and (spare := days.join(rows, on=["person", "slot"], how="anti").height):
            findings.warn(
                f"{spare:,} dates of {kind.link} have no code at their place in {kind.name} of {part.path}. "
                "If the codes were sorted or thinned after the export, the others have wrong dates."
            )
        rows = rows.join(days.drop("differ"), on=["person", "slot"], how="left")
    elif "day" not in rows:
        rows = rows.with_columns(day=pl.lit(None, pl.Int32))
    day = pl.col("day")
    # Records that lack the date which others have may all be of one day.
    one_day = kind.wide or ("day" in part.rows and "count" not in rows)
    occasion = pl.lit(0) if one_day else pl.col("slot")
    undated = pl.when(day.is_null() | (day == UNDATED)).then(UNDATED - occasion).otherwise(day)
    part.rows = rows.with_columns(day=undated.cast(pl.Int32)).drop("slot", strict=False)


def _drop_undated_copies(parts: list[Part]) -> None:
    """Fields such as 41204 repeat without a date what field 41270 has with one."""
    fields = [part for part in parts if part.kind.wide]
    dated = pl.col("day") > UNDATED
    for part in fields:
        undated = part.rows.filter(~dated)
        if undated.height:
            for other in fields:
                undated = undated.join(other.rows.filter(dated), on=["person", "code"], how="anti")
            part.rows = pl.concat([part.rows.filter(dated), undated])


def _judge_dates(part: Part, diagnoses: Diagnoses, findings: Findings, *, alone: bool) -> None:
    """`alone` says that no other part has dates."""
    days, where = part.rows["day"], f"{part.path} ({part.kind.name})"
    undated, placeholders = int((days <= UNDATED).sum()), int((days == PLACEHOLDER_DAY).sum())
    incident, none = diagnoses.timing == "incident", undated == len(days)
    if incident and undated and none and (alone or part.kind.link or not part.kind.wide):
        remedy = (
            f"Add {part.kind.link or 'fields 41270 and 41280'} to diagnoses.files"
            if part.kind.link or part.kind.wide
            else "Name their column in diagnoses.columns.date, or set diagnoses.timing to ever"
        )
        findings.problems.append(f"diagnoses.timing is incident, but {where} has no dates. {remedy}.")
    elif incident:
        for count, what in ((undated, "no date"), (placeholders, "a placeholder for a date")):
            if count:
                findings.warn(
                    f"{count:,} records of {where} have {what}. They may precede follow-up, so those people "
                    "are left out of those diseases."
                )
    else:
        if undated and part.kind.link and part.kind.repeats:
            findings.warn(
                f"{undated:,} records of {where} have no dated episode in a {part.kind.link} table of "
                "diagnoses.files. Each such episode counts as one date."
            )
        elif undated and not none:
            findings.note(f"{undated:,} records of {where} have no date. They count all the same.")
        if placeholders:
            findings.note(f"{placeholders:,} records of {where} have a placeholder for a date. They count.")


def _sorted(parts: list[Part], codes: list[Code], labels: dict[str, str]) -> Records:
    repeats, wide = any(part.kind.repeats for part in parts), any(part.kind.wide for part in parts)
    rows = pl.concat([parts.pop().rows for _ in range(len(parts))], how="diagonal")
    code = rows["code"].to_numpy()
    # NumPy sorts 16-bit keys by radix.
    order = np.argsort(code.astype(np.uint16) if len(codes) <= 2**16 else code, kind="stable")
    further = rows["count"].fill_null(1).to_numpy()[order] - 1 if "count" in rows else None
    person, day = (rows[name].to_numpy()[order] for name in ("person", "day"))
    return Records(person, code[order], day, further, codes, repeats, wide, labels)
