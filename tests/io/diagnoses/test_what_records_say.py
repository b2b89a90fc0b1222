"""Every part of a cell and every column of a table of records is read, or named."""

import numpy as np
import polars as pl
import pytest

from screenmr.io.diagnoses.code_cells import read_cells
from tests.io.helpers import SHARED, needs_shared, refusal, write

BOTH = {"E11": "1000", "I10": "1100"}


@pytest.mark.parametrize(
    "cell",
    [
        *("E119 I10", "E119 ,I10X", "E11.9;I10", "e11.9|i10", "E11.9/I10", "['E119', 'I10']", "{E119,I10}"),
        *("E11.3+I10*", "I10*E11.3", "E11.3\u2020 I10*", "E11.9 (I10)", "E119, NA, I10", "E11.9 L I10.-"),
        *("E11.9 Diabetes, type 2; I10 Hypertension", "E11.9 Diabetes, I10 Hypertension", "E11,9; I10"),
        "E11.9 Vitamin B12 and T12 vertebra (G01*)|I10 Essential",
    ],
)
def test_several_codes_in_a_cell_are_all_read(clinic, cell):
    clinic.run(f'eid,code,date\n1,"{cell}",2011-01-01\n2,I10,2012-01-01\n', min_count=1)
    assert (clinic.statuses(), clinic.doubts) == (BOTH, "")


def test_codes_give_the_same_events_however_they_are_laid_out(clinic):
    rng, codes = np.random.default_rng(5), ["E119", "E11.0", "I10", "I21.9", "J45", "B12"]
    clinic.people("start,died", *["2010-01-01,"] * 40)
    stays = [
        (
            rng.integers(1, 41),
            f"20{rng.integers(9, 20):02d}-03-15",
            list(rng.permutation(codes)[: rng.integers(1, 4)]),
        )
        for _ in range(120)
    ]
    layouts = [
        "eid,date,code\n" + "".join(f"{i},{day},{code}\n" for i, day, own in stays for code in own),
        "eid,date,code\n" + "".join(f"{i},{day},{' '.join(own)}\n" for i, day, own in stays),
        "eid,date,dx1,dx2,dx3\n"
        + "".join(f"{i},{day},{','.join([*own, '', ''][:3])}\n" for i, day, own in stays),
    ]
    first, *others = (clinic.incident(text, min_count=2).traits for text in layouts)
    assert len(first) == 5
    assert others == [first, first]


@pytest.mark.parametrize(
    "header",
    [
        "diag_01,diag_02",
        "code,code2",
        "primary_diagnosis,secondary_diagnoses",
        "icd10_1,icd10_2",
        "icd_1,icd_9",
    ],
)
def test_several_columns_of_codes_are_all_read(clinic, header):
    clinic.run(f"eid,{header}\n1,E119,I10\n2,I10,\n")
    assert (clinic.statuses(), clinic.doubts) == (BOTH, "")


def test_each_column_of_codes_takes_its_own_dates(clinic):
    clinic.incident("eid,diag1,date1,diag2,date2\n1,E119,2011-01-01,I10,2009-01-01\n2,I10,2012-01-01,,\n")
    assert clinic.statuses() == {"E11": "1000", "I10": ".100"}


def test_the_codes_of_one_row_are_one_occasion(clinic):
    clinic.run("eid,code\n1,E110 E119\n2,E110\n2,E119\n", min_count=2)
    assert clinic.statuses() == {"E11": ".100"}
    clinic.run("eid,code,count\n1,E110 E119,2\n2,E119,1 200\n", min_count=3)
    assert clinic.statuses() == {"E11": ".100"}
    clinic.run(files=[write(name, "eid,code\n1,E119\n") for name in ("a.csv", "b.csv")], min_count=2)
    assert clinic.statuses() == {"E11": "1000"}


@pytest.mark.parametrize(
    "cells",
    [
        ("E11.90 G", "E11.90 A", "E11.90 V"),
        ("E11.90GL", "E1190A", "E11.9V"),
        ("E11.90 G R", "E11.90 LV", "E11.9 Ausschluss"),
        ("E11.9", "E11.9 (ruled out)", "E11.9?"),
        ("E11.9", "?E11.9", "E11.9 - suspected"),
    ],
)
def test_what_is_marked_as_ruled_out_or_suspected_makes_no_case(clinic, cells):
    clinic.run("eid,code\n" + "".join(f"{i + 1},{cell}\n" for i, cell in enumerate(cells)))
    assert clinic.statuses() == {"E11": "1000"}
    assert clinic.doubts == "2 records of d.csv are marked as ruled out or suspected, and were left out."


@pytest.mark.parametrize(
    ("cell", "warning"),
    [
        ("E11.90 V", "have a mark after the code"),
        ("E11.90A", "have a mark after the code"),
        ("E11.9 Diabetes, suspected", "have words such as 'suspected'"),
        ("E11.9 Diabetes and I10", "have what looks like another code"),
    ],
)
def test_a_remark_that_is_not_plain_is_counted(clinic, cell, warning):
    clinic.run(f'eid,code\n1,"{cell}"\n2,"{cell}"\n3,E119\n')
    assert clinic.statuses() == {"E11": "1110"}
    assert f"2 records of d.csv {warning}" in clinic.doubts


def test_a_letter_that_is_part_of_a_code_is_no_mark(clinic):
    clinic.run("eid,code\n1,S72.001A\n2,S72.001G\n3,H54.42A\n4,E116A\n")
    assert (clinic.statuses(), clinic.doubts) == ({"E11": "0001", "H54": "0010", "S72": "1100"}, "")


@needs_shared
def test_no_title_of_icd10_is_taken_for_a_code_or_a_doubt():
    titles = pl.read_csv(SHARED / "biobank" / "coding19.tsv.gz", separator="\t", quote_char=None)
    titles = titles.filter(~pl.col("coding").str.contains("^(Block|Chapter)"))
    found = [
        [(code.replace(".", ""), remark) for code, remark in own]
        for own in read_cells(titles["meaning"].to_list())
    ]
    assert found == [[(code, None)] for code in titles["coding"]]


@pytest.mark.parametrize("name", ["vocab_id", "source", "code_system"])
def test_a_column_of_vocabularies_is_known_by_its_values(clinic, name):
    records = f"eid,level,{name},icd10\n1,1,ICD-10,K409\n2,1,OPCS4,K401\n3,2,Read v2,C10E4\n"
    clinic.run(records)
    assert clinic.statuses() == {"K40": "1000"}
    assert "2 of 3 diagnosis records" in clinic.doubts
    assert "Columns of d.csv that were not read: 'level'." in clinic.notes
    clinic.run(records, rows={name: ["ICD-10"]})
    assert (clinic.statuses(), clinic.doubts) == ({"K40": "1000"}, "")
    assert "diagnoses.rows leaves out 2 of the 3 rows of d.csv" in clinic.notes


def test_parquet_is_judged_by_its_values_too(clinic):
    pl.DataFrame({"eid": [1, 2], "x": ["ICD10", "OPCS4"], "code": "K401", "n": 2}).write_parquet("d.parquet")
    clinic.run(files="d.parquet")
    assert clinic.statuses() == {"K40": "1000"}


@pytest.mark.parametrize(
    ("name", "usual", "other", "remedy"),
    [
        ("kind", "diagnosis", "procedure", "diagnoses.rows.kind"),
        ("status", "", "Ruled out", "diagnoses.rows.status"),
        ("certainty", "1", "2", "diagnoses.rows.certainty"),
        ("zusatz", "G", "V", "diagnoses.rows.zusatz"),
        ("origin", "HES", "HES OPCS4", "diagnoses.rows"),
    ],
)
def test_a_column_that_marks_rows_is_named_however_late_it_shows_it(clinic, name, usual, other, remedy):
    records = f"eid,code,{name}\n" + f"1,K409,{usual}\n" * 500 + f"2,K401,{other}\n"
    clinic.run(records)
    assert clinic.doubts.startswith(f"{name!r} of d.csv")
    assert remedy in clinic.doubts
    clinic.run(records, rows={name: usual or "NA"})
    assert (clinic.statuses(), clinic.doubts) == ({"K40": "1000"}, "")


@pytest.mark.parametrize("mark", ["OPCS4", "procedure"])
def test_a_whole_file_of_operations_is_questioned(clinic, mark):
    clinic.run(f"eid,code,origin\n1,K401,{mark}\n")
    assert clinic.doubts.startswith("'origin' of d.csv")


@pytest.mark.parametrize("cell", ["n/a", "#REF!"])
def test_a_missing_id_is_not_taken_for_someone_who_is_not_analysed(clinic, cell):
    clinic.run(f"eid,code\n1,E119\n9,E119\n{cell},E119\n")
    assert "a missing value for an ID, and count for nobody. The first is in d.csv, line 4" in clinic.doubts


def test_further_codes_under_any_name_are_named(clinic):
    records = "eid,code,comorbidity\n1,E119,I10\n2,I10,\n"
    clinic.run(records)
    assert "'comorbidity' of d.csv holds what look like further diagnoses" in clinic.doubts
    clinic.run(records, columns={"code": ["code", "comorbidity"]})
    assert (clinic.statuses(), clinic.doubts) == (BOTH, "")
    clinic.run(records, columns={"code": ["code"]})
    assert (clinic.statuses(), clinic.doubts) == ({"E11": "1000", "I10": "0100"}, "")


def test_harmless_columns_get_no_warning(clinic):
    clinic.run(
        "eid,code,icd10_3,description,visit_id,centre,flag2,status,opcs4,version,setting,specialty\n"
        "1,E119,E11,Diabetes,V0001,Reading,0,Primary diagnosis,K401,1,IP,Surgery\n"
        "1,I10,I10,Suspected of nothing,V0002,Leeds,1,Admission diagnosis,,2,OP,Medicine\n"
        "2,I10,I10,,V0003,,,,,3,,\n"
    )
    assert (clinic.statuses(), clinic.doubts) == (BOTH, "")


def test_a_loose_name_yields_to_the_values(clinic):
    for records in (
        "eid,icd,code\n1,10,E119\n1,10,I10\n2,10,I10\n",
        "eid,code,diagnosis\n1,a,E119\n1,b,I10\n2,c,I10\n",
        "eid,code,code_type\n1,E119,primary\n1,I10,secondary\n2,I10,primary\n",
    ):
        clinic.run(records)
        assert (clinic.statuses(), clinic.doubts) == (BOTH, "")
    clinic.incident("eid,code,date,diagnosis_date\n1,E119,2015-01-01,2005-01-01\n2,E119,,2015-01-01\n")
    assert clinic.statuses() == {"E11": ".100"}


def test_a_fourth_column_is_no_count_by_its_place_alone(clinic):
    rows = "\n1,ICD10CM,E119,{}\n2,ICD10CM,E119,{}\n"
    clinic.run(
        "id,vocabulary_id,code,year" + rows.format(2011, 2012), min_count=2, config={"outcomes": "icd10_E11"}
    )
    assert not clinic.found.traits
    clinic.run("id,vocabulary_id,code,x" + rows.format(1, 2))
    assert "'x' of d.csv was taken for the number of dates" in clinic.doubts
    clinic.run("id,vocabulary_id,code,x" + rows.format(1, 2), columns={"count": "x"})
    assert (clinic.statuses(), clinic.doubts) == ({"E11": ".100"}, "")
    clinic.run(
        "eid,code,date,n\n1,E119,2011-01-01,2\n1,E119,2011-01-01,3\n2,E119,2011-01-01,1\n2,E119,2012-01-01,1\n"
    )
    assert clinic.statuses() == {"E11": ".100"}


@pytest.mark.parametrize("name", ["ICD10GM", "ICD-10-AM", "CIM10", "ICD10 CA 2018", "KCD7", "10.0"])
def test_a_national_edition_is_icd10(clinic, name):
    records = f"eid,vocabulary_id,code\n1,{name},E11.90\n2,ICD10PCS,B2111ZZ\n"
    clinic.run(records)
    assert clinic.statuses() == {"E11": "1000"}
    clinic.run(records, phecodes=write("m.csv", "vocabulary_id,code,phecode\nICD10,E11.9,250\n"))
    assert clinic.statuses() == {"250": "1000"}


def test_other_systems_are_told_by_shape(clinic):
    clinic.run("eid,code\n1,DE119\n1,DI109\n2,DI10\n")
    assert clinic.statuses() == BOTH
    clinic.run("eid,code\n1,E119\n2,A10BA02\n3,C10F.\n4,M1099\n")
    assert clinic.statuses() == {"E11": "1000", "M10": "0001"}
    assert "mixes Read codes and ICD-10" in clinic.doubts
    assert "3 in Read codes" in refusal(clinic.run, "eid,code\n1,C10F.\n2,G20..\n3,C10E4\n")
    assert "1 in 'SNOMED'" in refusal(clinic.run, "eid,vocabulary,code\n1,SNOMED,44054006\n")


@pytest.mark.parametrize(
    ("codes", "lost"),
    [
        ("389 3899 42", True),
        ("389 3899", True),
        ("38.9 250", True),
        ("3899.0", True),
        ("0389 389 3899", False),
        ("3899 25000", False),
    ],
)
def test_lost_leading_zeros_of_icd9_are_noticed(clinic, codes, lost):
    write("m.csv", "code,flag,phecode\n038.9,9,038\n389,9,389\n389.9,9,389\nE11,10,250\n")
    clinic.run(
        "eid,flag,code\n2,10,E11\n" + "".join(f"1,9,{code}\n" for code in codes.split()), phecodes="m.csv"
    )
    assert ("lost their leading zeros" in clinic.doubts) == lost


def test_all_of_us_conditions_are_read_as_exported(clinic):
    header = (
        "person_id,condition_concept_id,standard_concept_name,standard_concept_code,standard_vocabulary,"
        "condition_start_datetime,condition_end_datetime,condition_type_concept_name,condition_source_value,"
        "source_concept_code,source_vocabulary,condition_status_concept_name\n"
    )
    row = "{0},1,Name,44054006,SNOMED,{1} 05:00:00 UTC,2020-01-01,EHR,{2},{2},ICD10CM,Primary diagnosis\n"
    rows = [(1, "2011-01-01", "E11.9"), (1, "2011-01-01", "I10"), (2, "2019-01-01", "I10")]
    clinic.incident(header + "".join(row.format(*own) for own in rows))
    assert (clinic.statuses(), clinic.doubts) == (BOTH, "")
    assert clinic.times("icd10_E11")[1][0] == 365 / 365.25
    clinic.run("person_id,condition_concept_id,condition_source_value\n1,1,E11.9\n1,2,I10\n2,2,I10\n")
    assert clinic.statuses() == BOTH


def test_rows_of_episodes_choose_their_diagnoses(clinic):
    write(
        "h.csv",
        "eid,ins_index,dsource,epistart\n1,0,HES,2011-01-01\n2,0,SMR,2011-01-01\n3,0,HES,2019-01-01\n",
    )
    write("x.csv", "eid,ins_index,level,diag_icd10\n1,0,1,I10\n2,0,1,I10\n3,0,2,I10\n")
    clinic.incident(files=["x.csv", "h.csv"], rows={"dsource": "HES", "level": [1]})
    assert clinic.statuses() == {"I10": "1000"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"columns": {"date": "dat"}},
            "diagnoses.columns.date: d.csv has no column 'dat'. Did you mean 'date'",
        ),
        ({"rows": {"cod": "E119"}}, "diagnoses.rows: 'cod' is not a column of d.csv"),
        ({"rows": {"code": "E11"}}, "diagnoses.rows.code: no row has 'E11'"),
    ],
)
def test_a_setting_that_would_not_apply_is_refused(clinic, keys, message):
    assert message in refusal(clinic.run, "eid,code,date\n1,E119,2011-01-01\n", **keys)
