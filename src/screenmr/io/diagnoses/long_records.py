"""Tables with a row a record: PheWAS's and PheTK's, FinnGen's, and UK Biobank's hospital and death tables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from screenmr.contracts.disease_settings import RecordColumns
from screenmr.errors import InputError
from screenmr.io.cohort.ukb.field_names import parse_field
from screenmr.io.diagnoses.calendar_dates import is_date
from screenmr.io.diagnoses.icd import OTHER, vocabulary_of
from screenmr.io.diagnoses.record_file import Kind, RecordFile
from screenmr.io.tables.table import Table, unless_missing
from screenmr.names import canonical, examples, suggestion

# Columns are known by their letters and digits alone, in lower case. RAP's titles follow its names.
CODES = ("icd", "code", "icdcode", "diagnosis", "diagnosiscode", "diagcode", "dx", "dxcode", "conceptcode")
CODES_OF_ONE_VOCABULARY = {
    **{"diagicd10": "ICD10", "diagicd9": "ICD9", "causeicd10": "ICD10", "phecode": "phecode"},
    **{"icd10": "10", "icd10code": "10", "icd10cm": "ICD10CM"},
    **{"icd9": "9", "icd9code": "9", "icd9cm": "9"},
}
TITLES = {
    **{"instanceindex": "insindex", "causeofdeathicd10": "causeicd10"},
    **{"diagnosesicd10": "diagicd10", "diagnosesicd9": "diagicd9"},
    **{"episodestartdate": "epistart", "episodeenddate": "epiend"},
    **{"dateofadmissiontohospital": "admidate", "dateofdischargefromhospital": "disdate"},
}
VOCABULARIES = ("vocabularyid", "vocabulary", "vocab", "flag", "icdver", "icdversion", "icdtype", "codetype")
DATES: tuple[str, ...] = ("date", "eventdate", "eventdt", "diagnosisdate", "diagdate", "dxdate", "codedate")
DATES += ("conditionstartdate", "firsteventdate", "approxeventday")
AGES = ("eventage", "ageatevent", "ageatdiagnosis")
COUNTS = ("count", "counts", "n")
EPISODE_DATES = ("epistart", "epiend", "admidate", "disdate")  # the first that is present counts
HOSPITAL, DEATH = "hesin", "death"
# FinnGen's other registers hold drugs, operations and tumour morphology. Its primary care mixes ICD with
# ICPC, whose codes look alike.
FINNGEN_SOURCES = ("INPAT", "OUTPAT", "DEATH")


@dataclass
class LongLayout:
    kind: Kind
    codes: dict[str, str | None]  # each column, with its vocabulary if it has only one
    vocabulary: str | None = None
    dates: list[str] = field(default_factory=list)
    count: str | None = None
    slot: str | None = None
    finngen: dict[str, str] = field(default_factory=dict)  # the columns `source` and `category`

    def columns(self) -> dict[str, str]:
        named = {"vocabulary": self.vocabulary, "count": self.count, "slot": self.slot}
        return (
            {f"code{i}": name for i, name in enumerate(self.codes)}
            | {f"date{i}": name for i, name in enumerate(self.dates)}
            | {role: name for role, name in named.items() if name}
            | self.finngen
        )

    def describe(self) -> str:
        roles: dict[str, Sequence[str | None]] = {
            "codes": list(self.codes),
            "vocabulary": [self.vocabulary],
            "dates": self.dates,
            "counts": [self.count],
            "joined on": [self.slot],
        }
        return "; ".join(
            [self.kind.name, *(f"{k} {', '.join(map(str, v))}" for k, v in roles.items() if any(v))]
        )


def is_positional(table: Table) -> bool:
    """Whether it is R PheWAS's input, whose columns go by order: ID, vocabulary, code, count or date."""
    cells = [row[1] for row in table.layout.rows if len(row) == 4]
    known = sum(vocabulary_of(cell) != OTHER and not cell.strip().isdigit() for cell in cells)
    return len(table.columns) == 4 and known > len(cells) / 2


def long_layout(file: RecordFile, given: RecordColumns) -> LongLayout | None:
    """Return how to read the file, or None if it has no column of codes or of episodes."""
    table = file.table
    keys = {_key(name): name for name in reversed(table.columns) if name not in file.keys.values()}
    if "instanceindex" in keys:
        keys = {TITLES.get(key, key): name for key, name in keys.items()}

    def find(own: str | None, known: tuple[str, ...]) -> str | None:
        if own and canonical(own) in table.columns:
            return canonical(own)
        return next((keys[key] for key in known if key in keys), None)

    vocabulary, count = find(given.vocabulary, VOCABULARIES), find(given.count, COUNTS)
    if file.timeless and not find(given.date, DATES) and find(None, AGES):
        file.ages = True  # distinct ages are distinct dates
    date = find(given.date, AGES if file.ages else DATES)
    dates = [date] if date else [keys[key] for key in (*EPISODE_DATES, "dateofdeath") if key in keys]
    codes: dict[str, str | None] = {keys[k]: name for k, name in CODES_OF_ONE_VOCABULARY.items() if k in keys}
    code = find(given.code, () if set(codes.values()) - {"phecode"} else CODES)
    if code:
        codes = {code: codes.get(code)}
    elif len(codes) > 1:
        codes = {name: own for name, own in codes.items() if own != "phecode"}

    if {"source", "code1", "icdver"} <= set(keys):
        # CODE2 is the cause of the symptom in CODE1, such as the diabetes behind a retinopathy.
        codes = {keys[key]: None for key in ("code1", "code2") if key in keys}
        filters: dict[str, str] = {key: keys[key] for key in ("source", "category") if key in keys}
        return LongLayout(
            Kind("FinnGen's registers", repeats=True), codes, vocabulary, dates, finngen=filters
        )
    if "insindex" in keys and (layout := _biobank_layout(keys, codes, dates)):
        file.british = True
        return layout
    if is_positional(table):
        _, vocabulary, code, last = table.columns
        codes = codes or {code: None}
        if not dates and not count:
            dated = any(map(is_date, _sample(table, last)))
            dates, count = ([last], None) if dated else ([], last if _key(last) not in AGES else None)
    if not codes:
        if "conditionconceptid" in keys:
            raise InputError(
                f"{table.path} is OMOP's condition_occurrence, whose concepts are not ICD codes. Join it to "
                "`concept`, and export person_id, date, vocabulary_id and the ICD code."
            )
        if given.code and not any(map(parse_field, table.columns)):
            raise InputError(
                f"diagnoses.columns.code: {table.path} has no column {given.code!r}."
                + suggestion(given.code, table.columns)
            )
        return None
    layout = LongLayout(Kind("records", repeats=bool(dates or count)), codes, vocabulary, dates, count)
    if not dates:
        unread = [name for name in keys.values() if name not in layout.columns().values()]
        if dated_columns := [name for name in unread if any(map(is_date, _sample(table, name)))]:
            file.findings.warn(
                f"{table.path} was read without dates, though {examples(dated_columns)} holds some. To use "
                "them, set diagnoses.columns.date."
            )
    return layout


def _biobank_layout(
    keys: dict[str, str], codes: dict[str, str | None], dates: list[str]
) -> LongLayout | None:
    death = "causeicd10" in keys or (not codes and not set(EPISODE_DATES) & set(keys))
    link, slot = DEATH if death else HOSPITAL, keys["insindex"]
    if not codes:
        return LongLayout(Kind(f"UK Biobank's {link}", link), {}, dates=dates, slot=slot) if dates else None
    if not {"diagicd10", "diagicd9", "causeicd10"} & set(keys):
        return None
    name = "UK Biobank's " + ("death_cause" if death else "hesin_diag")
    if dates:
        return LongLayout(Kind(name, repeats=not death), codes, dates=dates)
    return LongLayout(Kind(name, link, repeats=not death), codes, slot=slot)


def read_long(file: RecordFile, layout: LongLayout) -> None:
    file.findings.decide("Diagnoses", f"{file.table.path}: {layout.describe()}")
    dates, left_out = [f"date{i}" for i in range(len(layout.dates))], 0
    for rows in file.frames(layout.columns()):
        if layout.finngen:
            left_out += rows.height
            rows = _finngen_diagnoses(rows)
            left_out -= rows.height
        if dates:
            rows = rows.with_columns(date=pl.coalesce(map(unless_missing, dates)) if dates[1:] else dates[0])
        if not layout.codes:
            file.add(layout.kind, rows)
        for i, own in enumerate(layout.codes.values()):
            vocabulary = pl.col("vocabulary") if layout.vocabulary and not own else pl.lit(own, pl.String)
            file.add(layout.kind, rows.with_columns(code=f"code{i}", vocabulary=vocabulary))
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


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(r"^(hesin|hesin_diag|death|death_cause)\.", "", name.lower()))


def _sample(table: Table, name: str) -> list[str]:
    position = table.columns.index(name)
    return [row[position].strip() for row in table.layout.rows if len(row) > position]
