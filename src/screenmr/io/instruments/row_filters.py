"""Keep the rows that are the wanted trait's additive results: not a covariate's, nor another gene's."""

import re
from collections import defaultdict

import polars as pl

from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.instruments.instrument_file import InstrumentFile
from screenmr.io.instruments.known_formats import TABLE
from screenmr.io.instruments.spellings import loose
from screenmr.io.row_choice import RowChoice
from screenmr.io.tables.table import canonical_names
from screenmr.names import canonical, examples, suggestion

ADDITIVE = "^ADD(-(WGR|FIRTH|SPA|LR|LOG|COX).*)?$"
MODELS = re.compile(r"ADD|(DOM|REC|GENO|HOM|HET|TREND|ALLELIC|DOMDEV)\b")
GENOTYPE_TERMS = ("snp", "g", "geno", "genotype", "dosage", "dose", "variant", "add")
TERMS = re.compile(rf"(?i)\(?intercept|const$|`?(rs|chr)?\d|({'|'.join(GENOTYPE_TERMS)})$")
LABELS = ("exposure", "trait", "study")
FALSE = ("false", "f", "0", "no")
# The text columns that are looked at in every row, and not only in those that pass the threshold.
USED = (*LABELS, "test", "term", "keep", "also_keep")


def not_kept(columns: list[str]) -> pl.Expr:
    """TwoSampleMR marks the rows that it would not use."""
    marks = [pl.col(key).str.to_lowercase().is_in(FALSE) for key in ("keep", "also_keep") if key in columns]
    return pl.any_horizontal(*marks, pl.lit(False)).fill_null(False)


class RowFilter:
    """Sees a file block by block, then says what it left out."""

    def __init__(self, file: InstrumentFile) -> None:
        self.file, self.rows, self.additive = file, 0, 0
        self.choice = RowChoice(file.listed.options.rows, [file.table], key=file.listed.key("rows"))
        self.labels = [key for key in LABELS if key in file.columns]
        self.seen: set[tuple[str | None, ...]] = set()  # the values of `labels` in rows that may be used
        self.wanted = canonical(file.listed.options.trait or file.listed.spelled or "")
        self.spellings = {self.wanted}  # and the labels that differ only in case or punctuation
        self.unmet: list[str] = []
        self.trans_only: set[str] = set()  # exposures that may have no row left, but are still screened
        self.found = False  # whether any row is labelled as wanted
        self.unlabelled: int | None = None  # the first line with no label
        self.texts = 0  # headings and footnotes
        self.joint = False  # whether the model has the genotype in other terms too
        self.by_test, self.by_term = self._has("test", MODELS), self._has("term", TERMS)
        # Beside our own columns, or those of a tool that has none, a trait may only annotate each variant.
        lenient = file.fully_mapped or file.format.completes_mappings or file.has_own_names("effect_allele")
        self.annotated = self.labels[:1] == ["trait"] and lenient

    def _has(self, meaning: str, values: re.Pattern[str]) -> bool:
        """Whether the column is there, and is what its name suggests."""
        table = self.file.table
        if meaning not in self.file.columns:
            return False
        if table.parquet or (meaning == "test" and self.file.format is not TABLE):
            return True
        column = table.position(self.file.columns[meaning])
        return any(values.match(row[column].strip()) for row in table.layout.rows if row[column:])

    def _names(self) -> list[str]:
        return sorted({values[0] for values in self.seen if values[0] and self.labels[0] != "study"})

    def __call__(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Return the rows that may be wanted, with `labelled` where one of their labels says so."""
        if not self.wanted and list(self.choice.wanted) == [self.file.columns.get("cis")]:
            self.trans_only.update(map(canonical, frame[self.labels[0]].drop_nulls().unique()))
        frame = self.choice.keep(self.file.table, frame)
        self.rows += frame.height
        if self.by_test:
            additive = frame["test"].str.contains(ADDITIVE).fill_null(False)
            self.joint |= frame["test"].filter(~additive).str.contains("^(ADDx|ADD-INT|DOMDEV)").any()
            frame = frame.filter(additive)
        if self.by_term:
            term = pl.col("term").str.strip_chars("`")
            named = term.str.starts_with(pl.col("variant")) if "variant" in frame.columns else pl.lit(False)
            frame = frame.filter(named | term.str.to_lowercase().is_in(GENOTYPE_TERMS))
        if mark := self.file.format.not_variant:
            frame = frame.filter(pl.col(mark[0]).ne_missing(mark[1]))
        self.additive += frame.height
        if not self.labels:
            return frame.with_columns(labelled=False)
        name = self.labels[0]
        if frame[name].has_nulls():
            # With neither a label nor an allele, a row is a heading or a footnote.
            allele = pl.col("variant" if self.file.alleles_in_id else "effect_allele")
            text = pl.all_horizontal(pl.col(self.labels).is_null()) & (
                allele.fill_null("").str.strip_chars() == ""
            )
            self.texts += frame.filter(text).height
            frame = frame.filter(~text)
        if (name == "exposure" or not self.wanted) and frame[name].has_nulls():
            line = frame.filter(pl.col(name).is_null())["line"][0]
            raise InputError(
                f"{self.file.table.place(line)}: the exposure is empty. Fill it in on every row."
            )
        if self.unlabelled is None:
            blank = frame.filter(pl.all_horizontal(pl.col(self.labels).is_null()))
            self.unlabelled = blank["line"][0] if blank.height else None
        if not frame.select(
            pl.all_horizontal(~pl.col(self.labels).str.contains(r"[^\x00-\x7f]").any())
        ).item():
            frame = frame.with_columns(canonical_names(*self.labels))
        if self.wanted and not self.asked:
            met = (text for key in self.labels for text in frame[key].drop_nulls().unique())
            self.spellings.update(text for text in met if loose(text) == loose(self.wanted))
        frame = frame.with_columns(labelled=self._labelled())
        self.seen |= set(frame.filter(~not_kept(frame.columns)).select(self.labels).unique().rows())
        self.found |= frame["labelled"].any()
        must_choose = self.wanted and not self.annotated and len(self._names()) > 1
        return frame.filter("labelled") if self.found or self.asked or must_choose else frame

    def _labelled(self) -> pl.Expr:
        return pl.any_horizontal(pl.col(self.labels).is_in(list(self.spellings))).fill_null(False)

    @property
    def asked(self) -> bool:
        """Whether the config's `trait` is one of the rows' labels, rather than a set of columns."""
        return self.file.listed.options.trait is not None and not self.file.analysis

    def finish(self, frame: pl.DataFrame, findings: Findings) -> tuple[pl.DataFrame, dict[str, set[str]]]:
        """Return the wanted rows with their `exposure`, and each exposure's studies."""
        try:
            self.choice.finish(findings)
        except InputError as error:
            if self.file.listed.alone:
                raise
            self.unmet = error.problems
        self._tell_models(findings)
        listed, labels = self.file.listed, self.labels
        studies: dict[str, set[str]] = defaultdict(set)
        if listed.exposure is None:
            frame = frame.with_columns(exposure=labels[0])
        else:
            self._require_one_trait(findings)
            frame = (frame.filter(self._labelled()) if self.found else frame).with_columns(
                exposure=pl.lit(listed.exposure)
            )
            studies[listed.exposure] = set()
        for values in self.seen:
            study = values[-1] if labels[-1] == "study" else None
            studies[listed.exposure or str(values[0])].update([study] if study else [])
        for name in (*frame["exposure"].unique(), *self.trans_only):
            studies.setdefault(name, set())
        return frame, studies

    def _require_one_trait(self, findings: Findings) -> None:
        file, key = self.file, self.file.listed.key("trait")
        if self.found and self.unlabelled:
            raise InputError(
                f"{file.table.place(self.unlabelled)}: {file.columns[self.labels[0]]} is empty, so it is not "
                f"known whether the row is for {self.wanted!r}. Fill it in on every row, also where cells "
                f"were merged. To use all rows, set {file.key('exposure')} to none."
            )
        if self.found:
            self._choose_spelling(findings)
        elif self.asked and not self.labels:
            raise InputError(
                f"{key} is set, but no column of {file.path} names traits. Set {file.key('exposure')}."
            )
        names = self._names()
        if self.asked and not self.found:
            every = {value for values in self.seen for value in values if value}
            hint = suggestion(self.wanted, every) or f" Its rows are for {examples(sorted(every))}."
            raise InputError(f"{key} is {self.wanted!r}, but no row of {file.path} is for that.{hint}")
        if len(names) < 2:
            return
        if self.annotated:
            findings.warn(
                f"The column {file.columns['trait']} names several traits, and the rows of all were used. To "
                "choose one, set instruments.NAME.trait for:",
                file.path,
            )
        else:
            raise InputError(
                f"{file.path} is given for {file.listed.exposure!r}, but its rows are for {examples(names)}. "
                f"Set {key} to the one to use."
            )

    def _choose_spelling(self, findings: Findings) -> None:
        file, others = self.file, len(self._names()) - 1
        met = sorted(self.spellings & {value for values in self.seen for value in values if value})
        if len(met) > 1 and self.wanted not in met:
            raise InputError(
                f"{file.path} has rows for {examples(met)}, of which any could be {self.wanted!r}. Set "
                f"{file.listed.key('trait')} to the one to use."
            )
        self.spellings = {self.wanted} if self.wanted in met else set(met) or self.spellings
        self.seen = {values for values in self.seen if not self.spellings.isdisjoint(values)}
        if others > 0:
            findings.note(
                f"{file.path} also has rows for other traits, and only these were read:", min(self.spellings)
            )

    def _tell_models(self, findings: Findings) -> None:
        path, columns = self.file.path, self.file.columns
        kind = "whose TEST is ADD, the additive model" if self.by_test else "that are one variant's effect"
        if not self.additive and not self.unmet:
            self.unmet = [f"{path} has no rows{f' {kind}' * bool(self.rows)}."]
            # A pattern's files may hold only the significant rows, of which a protein may have none.
            if self.rows or path == self.file.listed.source:
                raise InputError(*self.unmet)
        if self.additive < self.rows:
            findings.note(f"{path}: only the {self.additive:,} of {self.rows:,} rows {kind} were read.")
        if self.texts:
            findings.note(f"{path}: {self.texts:,} rows with no exposure and no allele were not read.")
        if self.joint:
            findings.warn(
                "The ADD rows come from a model with an interaction or a dominance term, so they are not "
                "average effects. Prefer additive results to those of:",
                path,
            )
        for meaning, used in (("test", self.by_test), ("term", self.by_term)):
            if meaning in columns and not used:
                findings.warn(
                    f"The column {columns[meaning]} does not begin with a model's terms, such as ADD, so "
                    "every row was taken as a variant's additive effect. Remove any other rows, or the "
                    "column, from:",
                    path,
                )
