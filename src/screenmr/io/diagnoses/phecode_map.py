"""Read the user's phecode map, from one file or several, in any of its publishers' layouts."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.diagnoses import icd
from screenmr.io.findings import Findings
from screenmr.io.tables.numbers import MISSING
from screenmr.io.tables.table import Table
from screenmr.names import examples, quoted

# For each role, the columns that play it, by their letters and digits alone.
COLUMNS = {
    "phecode": ("phecode", "phewascode", "jdcode"),
    "unrolled": ("phecodeunrolled",),
    "code": ("icd", "code", "icd10", "icd10cm", "icd9", "icd9cm", "icdcode"),
    "vocabulary": ("vocabularyid", "flag", "vocabulary"),
    "label": ("phecodestring", "phenotype", "description", "phecodestr"),
    "category": ("phecodecategory", "category", "group"),
    "sex": ("sex",),
    "male": ("maleonly",),
    "female": ("femaleonly",),
    "related": ("exclusioncriteria", "excluderange", "phecodeexcluderange", "exlphecodes", "exclphecodes"),
    "rolls_up": ("rollup",),
}
TRUTHS = dict.fromkeys(("1", "true", "t", "yes", "y", "wahr", "vrai"), True)
TRUTHS |= dict.fromkeys(("0", "false", "f", "no", "n", "falsch", "faux"), False)
SEXES = {"male": True, "males": True, "m": True, "female": False, "females": False, "f": False}
MALE_ONLY: dict[str, bool | None] = {**SEXES, **dict.fromkeys(("both", "b", "all", "any", "none"))}
RANGE = re.compile(r"(\d+(?:\.\d*)?) ?[-\u2010-\u2014] ?(\d+(?:\.\d*)?)")


@dataclass
class PhecodeMap:
    # vocabulary: code: the phecodes that it counts towards, parents included
    codes: dict[str, dict[str, set[str]]] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    categories: dict[str, str] = field(default_factory=dict)
    male_only: dict[str, bool] = field(default_factory=dict)  # of the phecodes of one sex
    related: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    knows_sex: bool = False

    def phecodes(self) -> set[str]:
        return {name for codes in self.codes.values() for found in codes.values() for name in found}


def read_map(paths: list[str], settings: Config, findings: Findings) -> PhecodeMap:
    reader = _MapReader(findings)
    for path in paths:
        with findings.attempt():
            table = Table(
                path,
                settings=settings,
                findings=findings,
                recognise=lambda fields: len(roles := _roles(fields)) > 1 and _subject(roles) is not None,
                expected="a phecode column, and ICD codes, labels, parents, exclusions or sex beside it",
            )
            reader.read(table)
    findings.stop_if_problems()
    return reader.finish()


def _roles(columns: list[str]) -> dict[str, str]:
    keys = {re.sub(r"[\W_]", "", name.lower()): name for name in columns}
    found = {role: [keys[key] for key in known if key in keys] for role, known in COLUMNS.items()}
    # phecodeX's labels for R have the phecode under `phenotype`, where other tables have its label.
    if not found["phecode"] and not found["code"] and {"phenotype", "description"} <= set(keys):
        found |= {"phecode": [keys["phenotype"]], "label": [keys["description"]]}
    # A map may have a column for ICD-9 and another for ICD-10.
    editions = [name for name in found["code"][1:] if icd.vocabulary_of(name) != icd.OTHER]
    further = {f"code {i}": name for i, name in enumerate(editions)}
    return {role: names[0] for role, names in found.items() if names} | further


def _subject(roles: dict[str, str]) -> str | None:
    """Return the role of the phecode that a row is about. R's tables of links call it `code`."""
    if "phecode" in roles:
        return "phecode"
    linked = "unrolled" in roles or "related" in roles
    return "code" if linked and roles.get("code", "").lower() == "code" else None


class _MapReader:
    def __init__(self, findings: Findings) -> None:
        self.map, self.findings = PhecodeMap(), findings
        self.parents: dict[str, set[str]] = defaultdict(set)
        self.rolls_up: dict[str, bool] = {}
        self.ranges: dict[str, set[tuple[float, float]]] = defaultdict(set)
        self.unrolled = False

    def read(self, table: Table) -> None:
        roles = _roles(table.columns)
        if _subject(roles) == "code":
            roles["phecode"] = roles.pop("code")
        rows = table.read(roles)
        rows = rows.with_columns(
            pl.when(~pl.col(role).str.to_lowercase().is_in(MISSING)).then(role) for role in roles
        ).drop_nulls("phecode")
        if rows.is_empty():
            raise InputError(f"{table.path} has a header but no phecodes.")
        rows = rows.with_columns(
            _names(table, rows, role) for role in ("phecode", "unrolled") if role in roles
        )
        self.findings.decide(
            "Diagnoses", f"{table.path}: {rows['phecode'].n_unique():,} phecodes; {', '.join(roles.values())}"
        )
        if "code" in roles:
            for role in (role for role in roles if role.startswith("code")):
                self._read_codes(table, rows.with_columns(code=role).drop_nulls("code"), roles[role])
        elif "unrolled" in roles:
            for name, parent in _pairs(rows, "unrolled"):
                self.parents[name].add(parent)
        self.map.labels |= dict(_pairs(rows, "label"))
        self.map.categories |= {name: text[0].upper() + text[1:] for name, text in _pairs(rows, "category")}
        self.rolls_up |= {name: bool(own) for name, own in _meanings(table, rows, roles, "rolls_up", TRUTHS)}
        self.map.knows_sex |= bool({"sex", "male", "female"} & set(roles))
        for name, male in _meanings(table, rows, roles, "sex", MALE_ONLY):
            if male is not None:
                self.map.male_only[name] = male
        for role in ("male", "female"):
            only = _meanings(table, rows, roles, role, TRUTHS)
            self.map.male_only |= {name: role == "male" for name, true in only if true}
        for name, text in _pairs(rows, "related"):
            for item in filter(None, map(str.strip, re.split("[,;|]", text))):
                if found := RANGE.fullmatch(item):
                    self.ranges[name].add((float(found[1]), float(found[2])))
                else:
                    self.map.related[name].add(icd.phecode_name(item))

    def _read_codes(self, table: Table, rows: pl.DataFrame, column: str) -> None:
        target = "unrolled" if "unrolled" in rows else "phecode"
        self.unrolled |= target == "unrolled"
        cells = rows["code"].str.to_uppercase().to_list()
        if "vocabulary" in rows:
            stated = rows["vocabulary"].fill_null("")
            vocabularies = stated.replace_strict({v: icd.vocabulary_of(v) for v in stated.unique()}).to_list()
        elif (own := icd.vocabulary_of(column)) != icd.OTHER:
            vocabularies = [own] * len(cells)
        else:
            vocabularies = icd.infer_vocabularies(cells)[0]
        ninth = [cell for cell, own in zip(cells, vocabularies, strict=True) if own in (icd.ICD9, icd.OTHER)]
        if icd.ICD9 in vocabularies and icd.lost_zeros(ninth, ()):
            raise InputError(
                f"The ICD-9 codes of {table.path} were once read as numbers, and lost their zeros: 008.45 "
                "became 8.45, and 250.00 became 250. Give the map as it was published."
            )
        if unknown := vocabularies.count(icd.OTHER):
            self.findings.note(
                f"{unknown:,} rows of {table.path} are of no edition of ICD, and are not used."
            )
        # Only the clinical modification has codes of six characters or more.
        tenth = icd.CM if (rows["code"].str.len_chars() > 6).any() else icd.WHO
        for vocabulary, cell, name in zip(vocabularies, cells, rows[target], strict=True):
            if name and vocabulary != icd.OTHER:
                codes = self.map.codes.setdefault(tenth if vocabulary == icd.ICD10 else vocabulary, {})
                codes.setdefault(cell.rstrip("\u2020*+-").replace(".", ""), set()).add(name)

    def finish(self) -> PhecodeMap:
        known = self.map.phecodes() | set(self.map.labels) | set(self.rolls_up)
        if not self.parents:
            self._parents_from_definitions(known)
        if self.parents and not self.unrolled:
            for codes in self.map.codes.values():
                for names in codes.values():
                    names.update(*[self.parents.get(name, ()) for name in names])
        elif not self.unrolled and not any(self.rolls_up.values()) and self._lacks_parents():
            self.findings.warn(
                "The phecode map does not say which phecodes have parents, so a record of 250.2 does not "
                "count towards 250. Add its roll-up table or its definitions to diagnoses.phecodes; for "
                "phecodeX, give the unrolled map in place of the flat one."
            )
        numbers = {name: float(name) for name in known | self.map.phecodes() if name[0].isdigit()}
        within = {
            (low, high): {name for name, number in numbers.items() if low <= number <= high}
            for low, high in set().union(*self.ranges.values())
        }
        for name, ranges in self.ranges.items():
            self.map.related[name].update(*(within[each] for each in ranges))
        return self.map

    def _parents_from_definitions(self, known: set[str]) -> None:
        """The catalogue's `rollup` says whether a phecode counts towards the next shorter one that exists."""
        for name in self.rolls_up:
            child = shorter = name
            while self.rolls_up.get(child) and "." in shorter:
                shorter = shorter[:-1].removesuffix(".")
                if shorter in known:
                    self.parents[name].add(child := shorter)

    def _lacks_parents(self) -> bool:
        lacking = [
            name.split(".")[0] not in names
            for codes in self.map.codes.values()
            for names in codes.values()
            for name in names
            if "." in name
        ]
        return sum(lacking) > len(lacking) / 2


def _names(table: Table, rows: pl.DataFrame, role: str) -> pl.Expr:
    names = {text: icd.phecode_name(text) for text in rows[role].drop_nulls().unique(maintain_order=True)}
    if wrong := [text for text, name in names.items() if not icd.PHECODE_SHAPE.fullmatch(name)]:
        line = rows.filter(pl.col(role) == wrong[0])["line"][0]
        more = f" Nor are {examples(wrong[1:], 3)}." if wrong[1:] else ""
        raise InputError(
            f"{table.place(line)}: {quoted(wrong[0])} is not a phecode, such as 250.2 or EM_202.2.{more}"
        )
    return pl.col(role).replace(names)


def _meanings(
    table: Table, rows: pl.DataFrame, roles: dict[str, str], role: str, words: Mapping[str, bool | None]
) -> list[tuple[str, bool | None]]:
    """Return each phecode with what its word in a column means. pandas writes 1 as 1.0."""
    found = []
    for name, text in _pairs(rows, role):
        word = re.sub(r"[.,]0+$", "", text.lower())
        if word not in words:
            line = rows.filter(pl.col(role) == text)["line"][0]
            raise InputError(
                f"{table.place(line)}: {roles[role]} is {quoted(text)}. Write "
                f"{'Male, Female or Both' if role == 'sex' else '1 or 0'}."
            )
        found.append((name, words[word]))
    return found


def _pairs(rows: pl.DataFrame, role: str) -> list[tuple[str, str]]:
    """Return the distinct (phecode, value) of a role, which the file may lack."""
    return (
        rows.select("phecode", role).drop_nulls().unique(maintain_order=True).rows() if role in rows else []
    )
