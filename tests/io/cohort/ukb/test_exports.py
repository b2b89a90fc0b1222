"""One made-up cohort, exported with codes or labels, in each header style, with either dictionary or none."""

import csv
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.io.helpers import SHARED, needs_shared, refusal, said, write, write_bed

NAN = np.nan
SILENT = {-1: "Do not know", -3: "Prefer not to answer"}
# field: (title, type, unit, coding, a cycle of raw cells)
FIELDS = {
    31: ("Sex", "Categorical single", "", {0: "Female", 1: "Male"}, [0, 1]),
    53: ("Date of attending assessment centre", "Date", "", {}, ["2008-03-01", "2009-04-02"]),
    54: (
        "UK Biobank assessment centre",
        "Categorical single",
        "",
        {11010: "Leeds", 11011: "Bristol", 11012: "Barts"},
        [11010, 11011, 11012],
    ),
    21001: ("Body mass index (BMI)", "Continuous", "Kg/m2", {}, [21.5, 30.25, "", 27]),
    1070: (
        "Time spent watching television (TV)",
        "Integer",
        "hours/day",
        SILENT | {-10: "Less than an hour a day"},
        [3, -10, -1, 5],
    ),
    864: ("Days walked", "Integer", "days/week", SILENT | {-2: "Unable to walk"}, [7, -2, 0, 4]),
    1210: ("Snoring", "Categorical single", "", SILENT | {1: "Yes", 2: "No"}, [1, 2, -3, 2]),
    2178: (
        "Overall health rating",
        "Categorical single",
        "",
        SILENT | dict(enumerate(["Excellent", "Good", "Fair", "Poor"], 1)),
        [4, 1, -1, 2, 3],
    ),
    1687: (
        "Body size at 10",
        "Categorical single",
        "",
        {1: "Thinner", 2: "Plumper", 3: "About average"},
        [1, 2, 3],
    ),
    100150: (
        "Glasses of water",
        "Categorical single",
        "",
        {0: "0", 1: "1", 555: "half", 600: "6+"},
        [1, 555, 600, 0],
    ),
    6138: ("Qualifications", "Categorical multiple", "", {}, ["1|2", "3"]),
    41271: ("Diagnoses - ICD9", "Categorical multiple", "", {}, [4019, 4280, 250]),
    130708: (
        "Date E11 first reported (diabetes)",
        "Date",
        "",
        {"1902-02-02": "Code has event date matching birth"},
        ["2012-05-01", "1902-02-02"],
    ),
}
SINGLE = (31, 41271, 130708)
STYLES = {
    "FIELD-NAME": ("eid", lambda f: f"p{f}" + "_i0" * (f not in SINGLE)),
    "extract_dataset": ("participant.eid", lambda f: f"participant.p{f}" + "_i0" * (f not in SINGLE)),
    "UKB-FORMAT": ("eid", lambda f: f"{f}-0.0"),
    "R": ("f.eid", lambda f: f"f.{f}.0.0"),
    "FIELD-TITLE": ("Participant ID", lambda f: FIELDS[f][0] + " | Instance 0" * (f not in SINGLE)),
}
WITHOUT_DICTIONARY = {
    31: [0, 1],
    21001: [21.5, 30.25, NAN, 27],
    1070: [3, 0.5, NAN, 5],
    864: [7, NAN, 0, 4],
    1210: [1, 0, NAN, 0],
    100150: [1, 0.5, 6, 0],
}


def save(path, rows):
    with Path(path).open("w", newline="") as out:
        csv.writer(out).writerows(rows)
    return path


def export(cohort, style, *, labels):
    first, name = STYLES[style]
    rows = [[first, *map(name, FIELDS)]]
    for i, person in enumerate(cohort.ids):
        cells = [(coding, cycle[i % len(cycle)]) for *_, coding, cycle in FIELDS.values()]
        rows.append([person, *(coding.get(cell, cell) if labels else cell for coding, cell in cells)])
    return save("ukb.csv", rows)


def showcase():
    fields = [["Path", "Category", "FieldID", "Field", "ValueType", "Units", "Coding"]]
    fields += [["Centre > Touchscreen", 1, f, *own[:3], f if own[3] else "NA"] for f, own in FIELDS.items()]
    codes = [[f, *pair] for f, own in FIELDS.items() for pair in own[3].items()]
    return [save("fields.csv", fields), save("codings.csv", [["Coding", "Value", "Meaning"], *codes])]


def platform():
    fields = [
        [
            "entity",
            "name",
            "type",
            "coding_name",
            "folder_path",
            "is_multi_select",
            "is_sparse_coding",
            "title",
            "units",
        ]
    ]
    for f, (_, kind, unit, coding, _) in FIELDS.items():
        name, title = (STYLES[style][1](f) for style in ("FIELD-NAME", "FIELD-TITLE"))
        stored = {"Date": "date", "Continuous": "float"}.get(kind, "integer")
        several, sparse = "yes" * ("multiple" in kind), "yes" * (bool(coding) and "Categ" not in kind)
        named = f"data_coding_{f}" * bool(coding)
        fields.append(
            ["participant", name, stored, named, "Centre > Touchscreen", several, sparse, title, unit]
        )
    codes = [[f"data_coding_{f}", *pair] for f, own in FIELDS.items() for pair in own[3].items()]
    return [save("fields.csv", fields), save("codings.csv", [["coding_name", "code", "meaning"], *codes])]


def assert_traits(cohort, catalog, name, expected):
    assert set(catalog.outcomes) == set(map(name, expected))
    for field, values in expected.items():
        assert_array_equal(cohort.values(catalog, name(field))[: len(values)], values, err_msg=str(field))


@pytest.mark.parametrize("style", STYLES)
def test_a_default_export_runs(cohort, style):
    name = STYLES[style][1]
    catalog = cohort.phenotypes(phenotypes=export(cohort, style, labels=True))
    assert_traits(cohort, catalog, name, WITHOUT_DICTIONARY)
    assert all(any(name(field) in line for line in catalog.warnings) for field in (1070, 864))
    assert all(any(line.startswith(name(field)) for line in catalog.decisions["ukb.csv"]) for field in FIELDS)


@pytest.mark.parametrize("dictionary", [showcase, platform])
@pytest.mark.parametrize("labels", [False, True])
@pytest.mark.parametrize("style", ["FIELD-NAME", "UKB-FORMAT", "FIELD-TITLE"])
def test_with_a_dictionary_codes_and_labels_agree(cohort, style, labels, dictionary):
    name = STYLES[style][1]
    keys = {"phenotypes": export(cohort, style, labels=labels), "dictionary": dictionary()}
    catalog = cohort.phenotypes(**keys)
    assert_traits(cohort, catalog, name, WITHOUT_DICTIONARY | {2178: [4, 1, NAN, 2, 3]})
    bmi, sex, health = (catalog.traits[name(field)].facts for field in (21001, 31, 2178))
    assert (bmi.label, bmi.unit, bmi.category) == ("Body mass index (BMI)", "Kg/m2", "Touchscreen")
    assert (sex.case_level, health.unit) == ("Male", "step from Excellent to Poor")
    assert "ordered as their codes" in said(catalog)
    assert "guessed" not in said(catalog)

    # The config may speak of codes or of labels, whichever the file has.
    traits = {
        name(1070): {"recode": {-10: 0}},
        name(864): {"recode": {"Unable to walk": 0}},
        name(1210): {"case": 2},
        name(1687): {"levels": ["Thinner", 3, "Plumper"]},
        name(2178): {"type": "continuous"},
    }
    catalog = cohort.phenotypes(traits=traits, covariates={"columns": [name(54), name(31)]}, **keys)
    changed = {1070: [3, 0, NAN], 864: [7, 0], 1210: [0, 1, NAN], 1687: [0, 2, 1], 2178: [4, 1, NAN]}
    assert_traits(cohort, catalog, name, {21001: [21.5], 100150: [1]} | changed)
    assert catalog.cohort.covariate_levels == {name(31): 2, name(54): 3}
    assert len(catalog.warnings) == 1  # of "half" and "6+"


def test_values_outside_the_coding_are_not_forced_into_it(cohort):
    save("ukb.csv", [["eid", "p1210_i0"], *([person, i % 2] for i, person in enumerate(cohort.ids))])
    catalog = cohort.phenotypes(phenotypes="ukb.csv", dictionary=showcase())
    assert "not in the dictionary's coding" in said(catalog)
    assert_array_equal(cohort.values(catalog, "p1210_i0")[:2], [0, 1])


def test_another_cohorts_columns_are_not_fields(cohort):
    cohort.write_table("p.tsv", Sex=[1, 2, -9], p53=cohort.x)
    catalog = cohort.phenotypes(dictionary=showcase())
    assert (catalog.outcomes, catalog.warnings) == (["Sex", "p53"], [])


def test_awkward_exports(cohort):
    header = ["Participant ID", "Weight | Instance 0", "Weight | Instance 0", "Age", "Cups | Instance 0"]
    cups = ["1", "2", "Three or more"]
    save("ukb.csv", [header, *([person, 70, 71, 40 + i, cups[i % 3]] for i, person in enumerate(cohort.ids))])
    catalog = cohort.phenotypes(phenotypes="ukb.csv")
    assert catalog.outcomes == ["Age"]
    assert all(part in said(catalog) for part in ("share the title", "mixed with labels"))
    message = refusal(
        cohort.phenotypes, phenotypes=export(cohort, "UKB-FORMAT", labels=True), outcomes="p1070_i0"
    )
    assert "calls that field '1070-0.0'" in message
    assert "FieldID" in refusal(cohort.phenotypes, dictionary=write("d", "a,b\n1,2\n"))


@needs_shared
def test_the_showcases_own_files(cohort):
    write_bed("g", cohort.counts[:, :6], list("123456"), cohort.variants)
    main, *dictionary = (
        str(SHARED / "biobank" / f"dummy_{name}.tsv")
        for name in ("ukb_main", "Data_Dictionary_Showcase", "Codings")
    )
    catalog = cohort.phenotypes(phenotypes=main, dictionary=dictionary)
    assert (
        catalog.traits["4080-1.1"].facts.label
        == "Systolic blood pressure, automated reading | Instance 1 | Array 1"
    )
    assert_array_equal(cohort.values(catalog, "20008-0.0")[:3], [1998.9782, 2011.0121, NAN])
    skipped = {column.name for column in catalog.skipped}
    assert {"21000-0.0", "52-0.0", "20002-0.0", "41271-0.0", "40013-0.0", "53-0.0"} <= skipped
