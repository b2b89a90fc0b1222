"""Tables with a row a record: PheWAS's, PheTK's, All of Us's, FinnGen's and UK Biobank's."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from screenmr.contracts.disease_settings import RecordColumns
from screenmr.errors import InputError
from screenmr.io.diagnoses.long_columns import CodeColumn, LongColumns
from screenmr.io.diagnoses.record_file import Kind, RecordFile
from screenmr.io.diagnoses.unread_columns import UnreadColumns
from screenmr.io.tables.table import unless_missing

EPISODE_DATES = ("epistart", "epiend", "admidate", "disdate")  # the first that is present counts
HOSPITAL, DEATH = "hesin", "death"
# FinnGen's other registers hold drugs, operations and tumour morphology. Its primary care mixes ICD with
# ICPC, whose codes look alike.
FINNGEN_SOURCES = ("INPAT", "OUTPAT", "DEATH")


@dataclass
class LongLayout:
    kind: Kind
    codes: list[CodeColumn]
    vocabulary: str | None = None
    dates: list[str] = field(default_factory=list)
    count: str | None = None
    slot: str | None = None
    finngen: dict[str, str] = field(default_factory=dict)  # the columns `source` and `category`
    unread: UnreadColumns | None = None  # None in a biobank's own layout, whose other columns are known

    def columns(self) -> dict[str, str]:
        named = {"vocabulary": self.vocabulary, "count": self.count, "slot": self.slot}
        return (
            {f"code{i}": code.name for i, code in enumerate(self.codes)}
            | {f"date of code{i}": code.date for i, code in enumerate(self.codes) if code.date}
            | {f"date{i}": name for i, name in enumerate(self.dates)}
            | {role: name for role, name in named.items() if name}
            | self.finngen
        )

    def describe(self) -> str:
        roles: dict[str, Sequence[str | None]] = {
            "codes": [code.name + f" dated by {code.date}" * bool(code.date) for code in self.codes],
            "vocabulary": [self.vocabulary],
            "dates": self.dates,
            "counts": [self.count],
            "joined on": [self.slot],
        }
        return "; ".join(
            [self.kind.name, *(f"{k} {', '.join(map(str, v))}" for k, v in roles.items() if any(v))]
        )


def long_layout(file: RecordFile, given: RecordColumns) -> LongLayout | None:
    """Return how to read the file, or None if it has no column of codes or of episodes."""
    columns = LongColumns(file, given)
    keys, codes, date = columns.keys, columns.codes(), columns.date()
    dates = [date] if date else columns.known((*EPISODE_DATES, "dateofdeath"))
    if {"source", "code1", "icdver"} <= set(keys):
        # CODE2 is the cause of the symptom in CODE1, such as the diabetes behind a retinopathy.
        names = columns.named(given.code) or columns.known(("code1", "code2"))
        filters: dict[str, str] = {key: keys[key] for key in ("source", "category") if key in keys}
        kind = Kind("FinnGen's registers", repeats=True)
        return LongLayout(kind, list(map(CodeColumn, names)), keys["icdver"], dates, finngen=filters)
    if "insindex" in keys and (layout := _biobank_layout(keys, codes, dates)):
        file.british = True
        return layout
    if not codes:
        if "conditionconceptid" in keys:
            raise InputError(
                f"{file.table.path} is OMOP's condition_occurrence, whose concepts are not ICD codes. If one "
                "of its columns holds those, set diagnoses.columns.code. If not, join "
                "condition_source_concept_id to `concept`, and export its concept_code and vocabulary_id."
            )
        return None
    dated = bool(dates) or any(code.date for code in codes)
    count = columns.count(codes, dated=dated)
    layout = LongLayout(
        Kind("records", repeats=dated or bool(count)), codes, columns.vocabulary(codes), dates, count
    )
    layout.unread = UnreadColumns(columns, list(layout.columns().values()), [code.name for code in codes])
    return layout


def _biobank_layout(keys: dict[str, str], codes: list[CodeColumn], dates: list[str]) -> LongLayout | None:
    death = "causeicd10" in keys or (not codes and not set(EPISODE_DATES) & set(keys))
    link, slot = DEATH if death else HOSPITAL, keys["insindex"]
    if not codes:
        return LongLayout(Kind(f"UK Biobank's {link}", link), [], dates=dates, slot=slot) if dates else None
    if not {"diagicd10", "diagicd9", "causeicd10"} & set(keys):
        return None
    name = "UK Biobank's " + ("death_cause" if death else "hesin_diag")
    if dates:
        return LongLayout(Kind(name, repeats=not death), codes, dates=dates)
    return LongLayout(Kind(name, link, repeats=not death), codes, slot=slot)


def read_long(file: RecordFile, layout: LongLayout) -> None:
    file.findings.decide("Diagnoses", f"{file.table.path}: {layout.describe()}")
    dates, left_out = [f"date{i}" for i in range(len(layout.dates))], 0
    # One column of vocabularies cannot speak for a column of ICD-9 and another of ICD-10.
    one_kind = len({code.vocabulary for code in layout.codes}) == 1
    for rows in file.frames(layout.columns() | (layout.unread.watched if layout.unread else {})):
        if layout.unread:
            layout.unread.see(rows)
        if layout.finngen:
            left_out += rows.height
            rows = _finngen_diagnoses(rows)
            left_out -= rows.height
        if dates:
            rows = rows.with_columns(date=pl.coalesce(map(unless_missing, dates)) if dates[1:] else dates[0])
        if not layout.codes:
            file.add(layout.kind, rows)
        for i, code in enumerate(layout.codes):
            vocabulary = pl.lit(code.vocabulary, pl.String)
            if layout.vocabulary and code.vocabulary != "phecode" and (one_kind or not code.vocabulary):
                vocabulary = pl.coalesce(unless_missing("vocabulary"), vocabulary)
            own = rows.with_columns(code=f"code{i}", vocabulary=vocabulary)
            if layout.kind.repeats and not dates and any(other.date for other in layout.codes):
                own = own.with_columns(date=pl.lit(None, pl.String))
            file.add(layout.kind, own.with_columns(date=f"date of code{i}") if code.date else own)
    if layout.unread:
        dated = bool(dates) or any(code.date for code in layout.codes)
        layout.unread.report(dated=dated, has_vocabulary=bool(layout.vocabulary))
    if left_out:
        file.findings.note(
            f"{left_out:,} rows of {file.table.path} are not diagnoses from hospitals, primary care or death "
            "certificates, and were left out."
        )


def _finngen_diagnoses(rows: pl.DataFrame) -> pl.DataFrame:
    coded = pl.col("category").str.starts_with("ICD") if "category" in rows else pl.lit(False)
    primary = (pl.col("source") == "PRIM_OUT") & coded
    tenth = primary | (pl.col("vocabulary") == "10")
    return rows.filter(pl.col("source").is_in(FINNGEN_SOURCES) | primary).with_columns(
        vocabulary=pl.when(tenth).then(pl.lit("ICD10")).otherwise("vocabulary")
    )
