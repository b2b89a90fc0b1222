from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from screenmr.io.cohort import spill
from screenmr.io.tables import table
from tests.io.helpers import refusal, said, write


def long(header, rows):
    return write("long.csv", header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))


@pytest.mark.parametrize("in_pieces", [False, True])
def test_olink_long_equals_wide(cohort, monkeypatch, in_pieces):
    if in_pieces:
        monkeypatch.setattr(table, "CHUNK_BYTES", (300, 300))
        monkeypatch.setattr(spill, "MEMORY_BYTES", 0)
    rows = [
        (person, visit, protein, value + visit)
        for protein, values in ((3, cohort.x), (1200, cohort.y))
        for person, value in zip(cohort.ids, values, strict=True)
        for visit in (2, 0)
        if not np.isnan(value)
    ]
    path = long("eid,ins_index,protein_id,result", rows[::-1])
    coding = write("coding143.tsv", "coding\tmeaning\n3\tA1BG;Alpha-1B\n1200\tHLA-DRA;HLA class II\n")
    catalog = cohort.phenotypes(phenotypes=path, dictionary=coding)
    cohort.write_table("wide.tsv", a1bg=cohort.x, hla_dra=cohort.y)
    write("wide.csv", Path("wide.tsv").read_text().replace("IID", "olink_instance_0.eid"))
    wide = cohort.phenotypes(phenotypes="wide.csv")
    assert {n: t.values for n, t in catalog.traits.items()} == {n: t.values for n, t in wide.traits.items()}
    facts = catalog.traits["hla_dra"].facts
    assert (facts.label, facts.unit) == ("HLA-DRA (HLA class II)", "NPX")
    assert "81 rows of later visits" in said(catalog, "notes")
    assert cohort.phenotypes(phenotypes=path).outcomes == ["protein_3", "protein_1200"]


def test_phecode_counts(cohort):
    rows = [(person, "250.2", 1 + i % 3) for i, person in enumerate(cohort.ids[:30])]
    path = long("person_id,phecode,count", [*rows, ("s0000", "250.2", 1), ("s0040", "008", 2)])
    catalog = cohort.phenotypes(phenotypes=["p.tsv", path])
    assert catalog.outcomes == ["x", "y", "phecode_250.2"]
    assert_array_equal(cohort.values(catalog, "phecode_250.2"), [1, 1, 1] + [np.nan, 1, 1] * 9 + [0] * 11)
    assert "1 traits of long.csv were left out" in said(catalog)
    catalog = cohort.phenotypes(phenotypes=["p.tsv", path], traits={"phecode_*": {"recode": {1: 1}}})
    assert_array_equal(cohort.values(catalog, "phecode_250.2"), [1] * 30 + [0] * 11)


def test_measurements(cohort):
    rows = [(i, name, v) for name in "xy" for i, v in zip(cohort.ids, getattr(cohort, name), strict=True)]
    assert cohort.phenotypes(phenotypes=long("IID,trait,value", rows)).traits == cohort.phenotypes().traits
    long("IID,trait,value", [*rows, ("s0000", "x", 1)])
    assert "line 84: this person has another value of 'x' on line 2" in refusal(
        cohort.phenotypes, phenotypes="long.csv"
    )
    assert "in long format" in refusal(cohort.phenotypes, phenotypes=long("IID,icd,days", rows))


def test_one_row_a_person_is_wide_whatever_the_names(cohort):
    cohort.write_table("p.tsv", phenotype=[0, 1], value=cohort.x)
    assert cohort.phenotypes().outcomes == ["phenotype", "value"]


OLINK = "SampleID,Sample_Type,OlinkID,Assay,Panel,PlateID,QC_Warning,NPX"


def assay(cohort, name, number, values, panel="Inflammation"):
    pairs = enumerate(zip(cohort.ids, values, strict=True))
    return [
        [person, "SAMPLE", f"OID{number}", name, panel, f"P{i % 2}", "PASS", v] for i, (person, v) in pairs
    ]


@pytest.mark.parametrize("by", ["OlinkID", "Panel"])
def test_a_protein_on_two_panels_gives_two_traits(cohort, by):
    rows = assay(cohort, "IL6", 1, cohort.x) + assay(cohort, "IL6", 2, cohort.y, "Oncology")
    path = long(OLINK, rows + assay(cohort, "CCL2", 3, -cohort.x))
    if by == "Panel":
        pl.read_csv(path).drop("OlinkID").write_csv(path)
    catalog = cohort.phenotypes(phenotypes=path)
    names = ["IL6_OID1", "IL6_OID2"] if by == "OlinkID" else ["IL6_Inflammation", "IL6_Oncology"]
    assert set(catalog.outcomes) == {*names, "CCL2"}
    for name, values in zip([*names, "CCL2"], (cohort.x, cohort.y, -cohort.x), strict=True):
        assert_array_equal(cohort.values(catalog, name), values)
    assert catalog.traits[names[1]].facts.label == "IL6 (Oncology)"
    assert not catalog.warnings


def test_assays_of_different_people_stay_one_trait_with_a_warning(cohort):
    rows = assay(cohort, "IL6", 1, cohort.x)[:20] + assay(cohort, "IL6", 2, cohort.x)[20:]
    catalog = cohort.phenotypes(phenotypes=long(OLINK, rows))
    assert_array_equal(cohort.values(catalog, "IL6"), cohort.x)
    assert "bridged" in said(catalog)


@pytest.mark.parametrize(
    ("well", "kind"), [("CONTROL_SAMPLE_AS", "SAMPLE"), ("s0001", "PLATE_CONTROL"), ("", "CONTROL")]
)
def test_controls_on_every_plate_are_no_people_and_no_traits(cohort, well, kind):
    rows = assay(cohort, "IL6", 1, cohort.x) + assay(cohort, "Incubation control 1", 9, cohort.y)
    rows += [[well, kind, "OID1", "IL6", "Inflammation", f"P{i}", "PASS", i / 3] for i in range(3)]
    catalog = cohort.phenotypes(phenotypes=long(OLINK, rows))
    assert catalog.outcomes == ["IL6"]
    assert_array_equal(cohort.values(catalog, "IL6"), cohort.x)
    assert not catalog.warnings


def test_failed_checks_are_named(cohort):
    rows = assay(cohort, "IL6", 1, cohort.x) + assay(cohort, "CCL2", 2, cohort.x)
    rows[3][6] = "WARN"
    (warning,) = cohort.phenotypes(phenotypes=long(OLINK, rows)).warnings
    assert "'QC_Warning'" in warning
    assert warning.endswith("of: 'IL6'.")


def test_a_column_that_qualifies_the_values_is_named(cohort):
    rows = [
        [person, name, i + 0.5, unit, f"2020-{1 + i % 12}-{1 + i % 28}"]
        for name, unit in (("ldl", "mmol/L"), ("bmi", "kg/m2"))
        for i, person in enumerate(cohort.ids)
    ]
    header = "IID,trait,value,unit,date"
    assert not cohort.phenotypes(phenotypes=long(header, rows)).warnings
    rows[5][3] = "mg/dL"
    (warning,) = cohort.phenotypes(phenotypes=long(header, rows)).warnings
    assert "'unit'" in warning
    assert warning.endswith("of: 'ldl'.")
    long(header, [*rows, ["s0005", "ldl", 0.1, "mmol/L", ""]])
    assert "may differ in 'unit'" in refusal(cohort.phenotypes, phenotypes="long.csv")


def test_words_in_a_long_table_are_read_as_in_a_wide_one(cohort):
    columns = {"crp": ["<LOD", 1.5, 2.5, "-", 4], "smoker": ["yes", "no"], "pain": ["None", "Mild", "Bad"]}
    rows = [
        (p, name, cells[i % len(cells)]) for name, cells in columns.items() for i, p in enumerate(cohort.ids)
    ]
    path = long("IID,trait,value", rows)
    assert "line 2: 'crp' is numeric, but has '<LOD'" in refusal(cohort.phenotypes, phenotypes=path)
    traits = {"crp": {"recode": {"<LOD": 0.5}}, "pain": {"levels": ["None", "Mild", "Bad"]}}
    cohort.write_table("p.tsv", **columns)
    assert cohort.phenotypes(phenotypes=path, traits=traits).traits == cohort.phenotypes(traits=traits).traits


def test_a_row_for_each_visit_is_not_called_long(cohort):
    rows = [(person, visit, 1.5) for visit in (1, 2) for person in cohort.ids]
    assert "'visit' tells their visits" in refusal(cohort.phenotypes, phenotypes=long("IID,visit,x", rows))


def test_one_trait_in_two_spellings_is_named(cohort):
    ids = [*cohort.ids, "other"]
    rows = [(p, name, i / 7) for i, p in enumerate(ids) for name in ("x", "BMI" if i % 2 else "bmi")]
    assert "write them alike: 'BMI', 'bmi'" in said(
        cohort.phenotypes(phenotypes=long("IID,trait,value", rows))
    )
