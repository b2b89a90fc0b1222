import re

import polars as pl
import pytest

from screenmr.io.diagnoses.icd import first_occurrence_fields
from tests.io.helpers import SHARED, needs_shared, refusal, write

BIOBANK = SHARED / "biobank"
EXPECTED = {"C61": "0010", "E11": "1000", "I10": "1000"}


@pytest.mark.parametrize(
    "records",
    [
        "eid,code\n1,E11.9\n1,i10\n3,C61\n2,NA\n",
        "person_id,date,vocabulary_id,ICD\n1,2012-05-01,ICD10CM,E11.9\n1,,ICD10CM,I10\n3,,ICD10,C61\n",
        "person_id,date,ICD,flag\n1,2012-05-01,E119,10\n1,2005-01-02,I10X,10\n3,2015-06-07,C61,10\n",
        "id,vocabulary_id,code,count\n1,ICD10CM,E11.9,2\n1,ICD10CM,I10,1\n3,ICD10CM,C61,1\n4,ICD10CM,C61,0\n",
        "who,system,what,when\n1,ICD10CM,E11.9,2012-05-01\n1,ICD10CM,I10,\n3,ICD10CM,C61,\n",
        "FID,IID,icd10\n1,1,E119\n1,1,I10\n3,3,C61\n",
        "eid,p41270\n1,E119|I10\n2,\n3,C61\n",
        'participant.eid,participant.p41270\n1,"[""E119"",""I10""]"\n2,[]\n3,"[""C61""]"\n',
        "eid,p41270\n1,\"['E119', 'I10']\"\n3,['C61']\n",
        'eid,p41270\n1,"E119,I10"\n3,C61\n',
        'Participant ID,Diagnoses - ICD10\n1,"E11.9 Without, or so|I10 Essential"\n3,C61 Prostate\n',
        'eid,p41270\n1,"[""E11.9 Without, or so"",""I10 Someone\'s [sic]""]"\n3,C61 Prostate\n',
        "eid,41270-0.0,41270-0.1\n1,E119,I10\n3,C61,\n",
        "f.eid,f.41202.0.0,f.41204.0.0,f.40006.1.0\n1,E119,I10,NA\n3,NA,NA,C61\n",
        "userId,x41270_0_0,x40002_0_3\n1,E119,I10\n3,C61,\n",
        "eid,p130708,p130709,p131286,p40001_i0\n1,2012-05-01,40,1902-02-02,\n2,,,,\n3,,,,C61\n",
        "hesin_diag.eid,hesin_diag.ins_index,hesin_diag.diag_icd10\n1,0,E119\n1,0,I10\n3,0,C61\n",
        "Participant ID,Instance index,Diagnoses - ICD10\n1,0,E11.9 Without\n1,1,I10 Essential\n3,0,C61 P\n",
    ],
)
def test_every_layout_gives_the_same_cases(clinic, records):
    clinic.run(records, min_count=1)
    assert clinic.statuses() == EXPECTED
    assert "2 of the 4 analysed people have no diagnosis record" in clinic.warnings
    assert clinic.found.records.people_without_records == 2


def test_a_parquet_list_keeps_its_order(clinic):
    columns = {"eid": [1, 3], "p41270": [["I10", "E119"], ["C61"]], "p41280_a0": ["2005-01-02", "2015-06-07"]}
    pl.DataFrame(columns | {"p41280_a1": ["2012-05-01", None]}).write_parquet("d.parquet")
    clinic.incident(files="d.parquet")
    assert clinic.statuses() == {"C61": "0010", "E11": "1000"}


@needs_shared
@pytest.mark.parametrize("style", ["labels_titles", "raw_list", "raw_pipe"])
def test_the_platforms_exports_pair_each_code_with_its_date(clinic, style):
    clinic.ids = ["1", "2", "3"]
    path, first_occurrences = str(BIOBANK / f"made_up_rap_{style}.csv"), style != "raw_list"
    found = clinic.run(files=path)
    assert clinic.statuses() == {"C61": "001", "E11": "101" if first_occurrences else "100", "I10": "100"}
    assert found.records.min_count == 1
    clinic.incident(files=path, follow_up={"start": "p53_i0"})
    assert clinic.statuses() == {"C61": "001", "E11": "10." if first_occurrences else "100"}
    assert clinic.times("icd10_E11")[1][0] == 1522 / 365.25  # from 2008-03-01 to 2012-05-01
    assert ("placeholder" in clinic.warnings) == first_occurrences


@needs_shared
def test_the_showcases_layout_with_gaps_in_its_arrays(clinic):
    clinic.run(files=str(BIOBANK / "dummy_ukb_main.tsv"))
    assert " ".join(clinic.statuses()) == "A16 C85 E10 E11 M00 M48 V37 W19 X09 X71"
    assert (clinic.status("icd10_E10"), clinic.status("icd10_W19")) == ("1000", "1100")
    assert "in ICD-9" in clinic.warnings


@needs_shared
def test_hospital_and_death_tables_agree_with_a_plain_join(clinic):
    def table(name):
        return pl.read_csv(BIOBANK / f"{name}.csv", infer_schema=False)

    hospital = table("hesin_diag").join(table("hesin"), on=["eid", "ins_index"], how="left")
    deaths = table("death_cause").join(table("death"), on=["eid", "ins_index"])
    rows = hospital.select("eid", "diag_icd10", pl.coalesce("epistart", "ins_index")).rows()
    rows += deaths.select("eid", "cause_icd10", pl.col("date_of_death").str.replace_all("-", "/")).rows()
    dates = {}
    for person, code, day in rows:
        dates.setdefault(code[:3], {}).setdefault(person, set()).add(day)
    clinic.ids = sorted({row[0] for row in rows})
    files = [str(BIOBANK / f"{name}.csv") for name in ("hesin_diag", "death", "hesin", "death_cause")]
    clinic.run(files=files, min_count=1)
    assert clinic.statuses() == {c: "".join("01"[i in own] for i in clinic.ids) for c, own in dates.items()}
    clinic.run(files=files)
    twice = {c: "".join("0.1"[min(len(own.get(i, ())), 2)] for i in clinic.ids) for c, own in dates.items()}
    assert clinic.statuses() == {code: letters for code, letters in twice.items() if "1" in letters}


def test_an_episode_takes_the_first_date_that_it_has(clinic):
    write(
        "h.csv",
        "eid,ins_index,admidate,epiend,epistart\n1,0,25/01/2011,,\n1,1,,01/01/2012,\n2,0,,,01/01/2013\n",
    )
    write("x.csv", "eid,ins_index,diag_icd9,diag_icd10\n1,1,,E119\n1,0,,I10\n2,0,,I10\n3,5,,I10\n4,0,0010,\n")
    clinic.incident(files=["x.csv", "h.csv"])
    assert clinic.statuses() == {"E11": "1000", "I10": "11.0"}
    assert (clinic.times("icd10_I10")[1][:2] * 365.25).round().tolist() == [389, 1096]
    assert clinic.times("icd10_E11")[1][0] == 730 / 365.25
    assert "2 records of x.csv (UK Biobank's hesin_diag) have no date" in clinic.warnings
    assert "Add hesin to diagnoses.files" in refusal(clinic.incident, files="x.csv")
    assert "dates but no codes" in refusal(clinic.run, files="h.csv")


def test_codes_and_dates_may_be_in_two_exports(clinic):
    write("c.csv", "eid,p41270,p41204\n1,I10||E119,E119\n2,E119,\n")
    write("t.csv", "eid,p41280_a0,p41280_a1,p41280_a2\n2,2009-01-01,2015-01-01,\n1,2001-01-01,,2011-01-01\n")
    clinic.incident(files=["c.csv", "t.csv"])
    assert clinic.statuses() == {"E11": "1.00"}
    assert "1 dates of field 41280 have no code" in clinic.warnings


def test_finngens_drugs_and_icpc_codes_are_no_diagnoses(clinic):
    clinic.ids = ["FG1", "FG2", "FG3"]
    write("p.csv", "FINNGENID,BL_AGE,FU_END_AGE\nFG1,50,70\nFG2,60,80.02\nFG3,40,45.5\n")
    records = (
        "FINNGENID,SOURCE,EVENT_AGE,APPROX_EVENT_DAY,CODE1,CODE2,ICDVER,CATEGORY,INDEX\n"
        "FG1,INPAT,55.21,2005-03-04,E119,NA,10,0,1\nFG2,DEATH,80.02,2015-06-07,E110,NA,10,U,2\n"
        "FG3,PURCH,41,2011-01-01,A10BA02,NA,NA,NA,3\nFG3,PRIM_OUT,42,2012-01-01,K86,NA,NA,ICP1,4\n"
        "FG3,PRIM_OUT,43,2013-01-01,I10,NA,NA,ICD0,5\nFG3,INPAT,9,1979-01-01,25000,NA,8,0,6\n"
    )
    clinic.run(records, min_count=1)
    assert clinic.statuses() == {"E11": "110", "I10": "001"}
    assert "2 rows of d.csv are not diagnoses" in clinic.notes
    clinic.incident(records, follow_up={"start": "BL_AGE", "end": "FU_END_AGE", "death": None})
    assert [times.tolist() for times in clinic.times("icd10_E11")] == [[50, 60, 40], [55.21, 80.02, 45.5]]


def test_a_case_needs_two_dates_where_records_can_repeat(clinic):
    dated = (
        "eid,code,date\n1,E119,2011-01-01\n1,E110,2011-01-01\n2,E119,2011-01-01\n2,E119,2012-01-01 09:30\n"
    )
    assert clinic.run(dated).records.min_count == 2
    assert clinic.statuses() == {"E11": ".100"}
    clinic.run("eid,code,count\n1,E119,1\n2,E119,2\n3,E119,1\n3,E110,1\n")
    assert clinic.statuses() == {"E11": ".110"}
    clinic.run("eid,code,event_age\n1,E119,50.1\n1,E110,50.1\n2,E119,50.1\n2,E119,50.2\n")
    assert clinic.statuses() == {"E11": ".100"}
    clinic.run("eid,code,date\n1,E119,2011-01-01\n")
    assert "set diagnoses.min_count to 1" in clinic.warnings


def test_icd9_is_never_taken_for_icd10(clinic):
    clinic.run("eid,vocabulary,code\n1,ICD9CM,E850\n2,ICD10CM,E85.0\n3,9,V12.51\n")
    assert clinic.statuses() == {"E85": "0100"}
    clinic.run("eid,code\n1,E850.1\n2,E11.9\n3,250.00\n4,V12.5\n")
    assert "1 codes that start with E or V could be either" in clinic.warnings
    assert "E85" not in clinic.statuses()
    assert "3 in ICD-9" in refusal(clinic.run, "eid,code\n1,E850\n2,V1251\n3,25000\n")


def test_an_unmatched_code_is_named_only_if_many_have_it(clinic):
    clinic.ids = [str(i) for i in range(30)]
    rows = [f"{i},4019" for i in range(21)] + ["1,7777"] * 40 + ["2,Mr Smith", "3,E119"]
    found = clinic.run("eid,code\n" + "\n".join(rows))
    assert found.records.unmatched_records == 62
    assert "'4019'" in clinic.warnings
    assert not re.search("7777|smith|'mr", clinic.warnings + clinic.notes, re.IGNORECASE)


def test_ids_that_software_rewrote_are_one_person(clinic):
    clinic.ids = ["100000", "2", "3"]
    clinic.run('eid,code\n1e+05,E119\n100000,I10\n"=""2""",I10\n2,E119\n9,C61\n')
    assert clinic.statuses() == {"E11": "110", "I10": "110"}
    assert "1 records of d.csv are of people who are not analysed" in clinic.notes


def test_columns_may_be_named(clinic):
    records = "eid,what,when\n1,E119,2011-01-01\n"
    assert "diagnoses.columns.code" in refusal(clinic.run, records)
    clinic.run(records, columns={"code": "what"})
    assert "'when' holds some" in clinic.warnings
    clinic.incident(records, columns={"code": "what", "date": "when"})
    assert clinic.statuses() == {"E11": "1000"}


@pytest.mark.parametrize(
    ("records", "message"),
    [
        (
            "eid,code,date\n1,E119,2011-01-01\n2,E119,2011-02-30\n",
            "d.csv, line 3: '2011-02-30' is not a date",
        ),
        ("eid,code,date\n1,E119,01/02/11\n", "d.csv, line 2: '01/02/11' is not a date. Its year has two"),
        ("eid,code,date\n1,E119,40544\n", "d.csv, line 2: '40544' is not a date. It may be a count of days"),
        ("eid,code,date\n1,E119,13/01/2011\n1,E119,01/13/2011\n", "line 3: '01/13/2011' has the month first"),
        ("eid,code,count\n1,E119,2\n2,E119,-1\n", "d.csv, line 3: the count is '-1'"),
        ("eid,ins_index,diag_icd10\n1,,E119\n", "d.csv, line 2: ins_index is ''"),
        ("eid,code\n1,E119\n,E119\n", "d.csv, line 3: the row has no ID"),
        ("eid,code\n1,E119\n2,E119,x\n", "d.csv, line 3: 3 fields"),
        ("eid,code\n", "d.csv has a header but no rows"),
        ("eid,code\n77,E119\n", "No ID of d.csv"),
        ("eid,code\n1,\n", "d.csv has no code"),
        ("name,code\n1,E119\n", "d.csv needs a header with an ID column"),
        ("person_id,condition_concept_id,condition_start_date\n1,201826,2011-01-01\n", "OMOP"),
    ],
)
def test_bad_records_are_refused_by_file_and_line(clinic, records, message):
    assert message in refusal(clinic.run, records)


@needs_shared
def test_first_occurrence_fields_are_those_of_the_showcase():
    fields = pl.read_csv(BIOBANK / "fields.tsv.gz", separator="\t", infer_schema=False, quote_char=None)
    listed = fields.select(pl.col("FieldID").cast(int), pl.col("Field").str.extract(r"Date (\w+) first rep"))
    assert listed.drop_nulls().height == 1129
    assert set(listed.drop_nulls().rows()) <= set(first_occurrence_fields().items())


def test_only_selected_outcomes_are_stored_and_unchanged_ones_keep_their_names(clinic):
    records = "eid,code,date\n1,E119,2011-01-01\n2,I10,2012-01-01\n3,I21,2013-01-01\n4,C61,2001-01-01\n"
    config = {"outcomes": ["icd10_I*", "icd10_C61"]}
    before = clinic.incident(records, config=config)
    assert list(before.traits) == ["icd10_I10", "icd10_I21"]
    assert [skipped.name for skipped in before.skipped] == ["icd10_C61"]
    assert "1 of the 3 diseases have no case" in clinic.notes
    after = clinic.incident(records + "1,I21,2014-01-01\n2,I10,2019-01-01\n1,A00,2011-01-01\n", config=config)
    assert after.traits["icd10_I10"] == before.traits["icd10_I10"]
    assert after.traits["icd10_I21"].values != before.traits["icd10_I21"].values


def test_titles_come_from_the_header_or_the_dictionary_and_never_from_a_cell(clinic):
    records = (
        "eid,Diagnoses - ICD10,Date I10 first reported (essential hypertension)\n1,E11 Ann|C61,2011-01-01\n"
    )
    write("coding19.tsv", "coding\tmeaning\nC61\tC61 Malignant neoplasm of prostate\n")
    found = clinic.run(records, config={"dictionary": "coding19.tsv"})
    assert [(trait.facts.label, trait.facts.category) for trait in found.traits.values()] == [
        ("C61 Malignant neoplasm of prostate", "Neoplasms"),
        ("E11", "Endocrine and metabolic"),
        ("I10 Essential hypertension", "Circulatory"),
    ]
