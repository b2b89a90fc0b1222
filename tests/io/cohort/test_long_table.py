from pathlib import Path

import numpy as np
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
