"""Question the columns that have no role, but say that some rows are not like the others."""

import re
from collections.abc import Collection
from typing import Literal

import polars as pl

from screenmr.contracts.instrument_files import ANY
from screenmr.io.findings import Findings
from screenmr.io.instruments.column_roles import NOT_ALLELE, named_allele
from screenmr.io.instruments.column_synonyms import Header, squashed
from screenmr.io.instruments.instrument_file import InstrumentFile
from screenmr.io.tables.numbers import MISSING, MISSING_AMONG_NUMBERS
from screenmr.names import examples

Kind = Literal["analysis", "bad if true", "bad if false", "words", "allele"]

# By a column's `squashed` name.
_NAMED: dict[Kind, re.Pattern[str]] = {
    "analysis": re.compile(
        r"(gwas|genetic|genome|sub|super|target)?(sex|gender|ancestry|pop|population|ethnicity|race|cohort|"
        r"study|dataset|stage|analysis|model|tissue|cell|stratum|strata|group|age(group|band)|adjustment|"
        r"platform|assay|aptamer|seq|soma|olink|analyte|protein|biomarker|metabolite|target|trait|pheno|"
        r"phenotype|disease|units?|build|assembly|visit|timepoint)(name|id|label|type|group|code|exposure)?"
    ),
    "bad if true": re.compile(
        r"(is|to|qc)?(exclude|remove|drop|omit|fail|flag|outlier|pleiotrop|lowconfidence|lowquality|flip|"
        r"swap|reverse).*"
    ),
    "bad if false": re.compile(
        r"(is|to|qc)?(include|keep|use|pass|valid|replicat|select|instrument|independent|lead|sentinel|"
        r"signif|qc|converge).*"
    ),
    "words": re.compile(r"filter|status|extra|errcode|error|notes?|comments?|remarks?"),
    "allele": re.compile(r"a1|allele1?|ea.*|(?!.*(non|outcome)).*(effect|tested|coded|assessed)all.*"),
}
# By its cells, whatever its name.
_ANALYSES = re.compile(
    r"(?i)(males?|females?|(wo)?men|both|combined|eur|afr|eas|sas|amr|csa|european|african|(east|south) "
    r"asian|"
    r"hispanic|discovery|replication|additive|dominant|recessive|marginal|conditional|hg\d\d|grch\d\d)$"
)
_BAD_WORDS = (
    r"(?i)(^|[^a-z])(fail(ed)?|excluded?|removed|do not use|not replicated|dominant|recessive)($|[^a-z])"
)
_IS_NUMBER = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?$")
TRUE, FALSE = ("true", "t", "1", "1.0", "yes", "y"), ("false", "f", "0", "0.0", "no", "n")


def suspects(header: Header, accounted: Collection[str]) -> dict[str, Kind]:
    """Return the other columns that are worth reading, by their names and first cells."""
    found: dict[str, Kind] = {}
    for name in header.names:
        if name in accounted or header.names.count(name) > 1:
            continue
        kind = next((kind for kind, shape in _NAMED.items() if shape.fullmatch(squashed(name))), None)
        if kind == "allele" and (not header.cells(name) or header.mostly(name, NOT_ALLELE)):
            kind = None
        if header.mostly(name, _ANALYSES):
            kind = "analysis"
        elif kind is None and any(re.search(_BAD_WORDS, cell) for cell in header.cells(name)):
            kind = "words"
        elif len(set(header.cells(name))) > 5 and header.mostly(name, _IS_NUMBER):
            kind = None  # a measurement
        if kind:
            found[name] = kind
    return found


def _question_allele(rival: str, file: InstrumentFile, findings: Findings) -> None:
    taken = file.columns.get("effect_allele")
    named = taken is not None and taken == named_allele(file.header)
    if not (named or file.format.own_effect_allele or "effect_allele" in file.mapped):
        findings.warn(
            f"{taken or 'The last allele of the ID'} was taken as the effect allele, but the column "
            f"{rival!r} differs from it in some rows, whose signs would then be wrong. Set "
            "instruments.NAME.columns.effect_allele to the right one, for:",
            file.path,
        )


def question_unread(rows: pl.DataFrame, file: InstrumentFile, findings: Findings) -> None:
    """`rows` are those that may become instruments, with each suspect column as `unread NAME`."""
    for name, kind in file.unread.items():
        text = pl.col(f"unread {name}")
        word = text.str.to_lowercase()
        if kind == "allele":
            if rows.select((word != pl.col("effect_allele").str.to_lowercase()).any()).item():
                _question_allele(name, file, findings)
            continue
        filled = ~word.is_in([*MISSING, *MISSING_AMONG_NUMBERS])
        doubtful = (
            text.str.contains(_BAD_WORDS)
            | {
                "analysis": filled & (word.filter(filled).n_unique().over("exposure") > 1),
                "bad if true": word.is_in([*TRUE, "x"]),
                "bad if false": word.is_in(FALSE),
                "words": filled & (word != "pass") & (squashed(name) in ("filter", "errcode")),
            }[kind]
        )
        if values := sorted(rows.filter(doubtful).select(text.unique()).to_series()):
            source = f"{{file: FILE, rows: {{{name!r}: [...]}}}}"
            findings.warn(
                f"The column {name!r} is not read, so the rows in which it says {examples(values, 4)} were "
                f"used like the rest. To choose or to confirm, list the values to use, as in instruments: "
                + (source if file.listed.entry == ANY else f"{{NAME: {source}}}")
                + ", for:",
                file.path,
            )
