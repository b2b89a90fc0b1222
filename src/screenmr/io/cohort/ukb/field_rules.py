"""What the header of a UK Biobank export, and the dictionary, say about each of its columns."""

from screenmr.io.cohort.cells import value_of
from screenmr.io.cohort.trait_rules import Rule
from screenmr.io.cohort.ukb.dictionary import Dictionary, Field
from screenmr.io.cohort.ukb.field_names import FIRST_OCCURRENCE, FieldName, parse_field
from screenmr.io.tables.layout import column_key

# Their codes may be digits alone, as ICD-9's are, and would pass for quantities.
RECORD_FIELDS = {
    40001,
    40002,
    40006,
    40013,
    *range(41200, 41206),
    *range(41270, 41274),
    *range(130000, 132606),
}
DATE_FIELDS = {53, 191, 40000, 40005, 41262, 41263, *range(41280, 41284)}
RECORDS = "diagnosis records, which the key diagnoses reads"
SKIPPED_KINDS = {"date": "dates or times", "several": "several answers a person", "text": "text"}


def field_rules(columns: list[str], id_column: str, dictionary: Dictionary) -> dict[str, Rule]:
    """Return a rule for each of a table's columns that is a field or a protein."""
    names = {column: parse_field(column, dictionary.titles) for column in columns}
    id_key = column_key(id_column)
    indexed = [name for name in names.values() if name and (name.instance, name.array) != (None, None)]
    # Another cohort has a column Sex, or p53, too.
    titled = any(name.title for name in indexed) or id_column.casefold() == "participant id"
    numbered = any(not name.title for name in indexed) or id_key.rpartition(".")[2] == "eid"
    rules = {}
    for column, name in names.items():
        if titled if name is None or name.title else numbered:
            rules[column] = _rule(name, dictionary.find(column, name), dictionary)
        elif numbered and name is None and (field := dictionary.find(column, None)):
            rules[column] = Rule(label=field.title, unit=field.unit, category=field.category, kind="quantity")
    return rules


def _rule(name: FieldName | None, field: Field | None, dictionary: Dictionary) -> Rule:
    rule = Rule(biobank=True)
    if field:
        parts = ((" | Instance", name.instance), (" | Array", name.array)) if name else ()
        rule.label = field.title + "".join(f"{word} {index}" for word, index in parts if index)
        rule.unit, rule.category, rule.kind = field.unit, field.category, field.kind
        rule.unfit, rule.categorical = SKIPPED_KINDS.get(field.kind), field.kind == "category"
        coding = {
            value_of(code): label for code, label in dictionary.codings.get(field.coding or "", {}).items()
        }
        if all(isinstance(code, float) for code in coding):
            rule.coding = {float(code): label for code, label in coding.items()}
        elif field.kind == "category":
            rule.unfit = "codes, not quantities"
    title = (name and name.title) or ""
    if name and (name.field in RECORD_FIELDS or FIRST_OCCURRENCE.fullmatch(title)):
        rule.unfit = RECORDS
    elif name and name.field in DATE_FIELDS:
        rule.unfit = SKIPPED_KINDS["date"]
    return rule
