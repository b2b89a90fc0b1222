import polars as pl
import pytest

from tests.io.helpers import SHARED, needs_shared, refusal, write

PHECODES = SHARED / "phecodes"
R_FILES = ("phecode_map", "phecode_rollup_map", "phecode_exclude", "sex_restriction", "pheinfo")
SEX = {"column": "sex", "male": "1"}
MAP = (
    "vocabulary_id,code,phecode\nICD10,E11.9,250.2\nICD10,E10.9,250.1\nICD10,C61,185\nICD10,M10.9,274.1\n"
    "ICD10,I48,427.2\nICD9CM,008.45,8.52\nICD10,E14,\n"
)


def table(name):
    return pl.read_csv(PHECODES / name, separator="\t", infer_schema=False)


def maps(*names):
    return [str(next((PHECODES / "maps").glob(f"*{name}.csv*"))) for name in names]


@needs_shared
@pytest.mark.parametrize(
    ("records", "expected", "files", "min_count", "exclusions"),
    [
        ("cm", "cm_1.2", ["phetk_phecode12"], 1, False),
        ("cm", "cm_1.2", ["phetk_phecode12"], 2, True),
        ("cm", "cm_1.2", R_FILES, 1, True),
        ("cm", "cm_1.2", R_FILES, 2, False),
        ("cm", "cm_X", ["phetk_phecodeX"], 2, False),
        ("who", "who_X", ["phetk_phecodeX_WHO"], 1, False),
        ("who", "who_X", ["phetk_phecodeX_WHO"], 2, False),
    ],
)
def test_cases_and_controls_are_phetks(clinic, records, expected, files, min_count, exclusions):
    # PheTK drops undotted and five-character codes, and counts the rows of one day as several.
    rows = table(f"input_{records}.tsv").filter(~pl.col("ICD").is_in(["E119", "M10.99"]))
    day = pl.int_range(pl.len()).over("person_id", "date")
    rows = rows.with_columns(date=pl.col("date").str.to_date() + pl.duration(days=day))
    clinic.ids = table("cohort.tsv")["person_id"].to_list()
    config = {"phenotypes": str(PHECODES / "cohort.tsv")}
    rules = {"phecodes": maps(*files), "min_count": min_count, "exclusions": exclusions, "sex": SEX}
    clinic.run(rows.write_csv(), config=config, **rules)
    theirs = table(f"expected/{expected}_status.tsv")
    theirs = theirs.filter(min_count=str(min_count), exclusion=str(exclusions).lower()).drop_nulls("case_ids")
    assert theirs.height > 10
    assert clinic.statuses() == {
        name: "".join("1" if i in cases else "0" if i in controls else "." for i in clinic.ids)
        for name, cases, controls in theirs.select("phecode", "case_ids", "control_ids").rows()
    }


@needs_shared
def test_the_catalogues_definitions_give_parents_ranges_labels_and_sex(clinic):
    records = "eid,p41270\n1,E101|M9000\n2,E119|N508\n3,N508\n4,I10\n"
    found = clinic.run(records, phecodes=maps("icd10_beta", "definitions1.2"), sex=SEX)
    assert clinic.statuses() == {
        **{"010": "1000", "250": "1100", "250.1": "1.00", "250.11": "1.00", "250.2": ".100"},
        **{"401.1": "0001", "608": "0.1."},
    }
    facts = found.traits["phecode_608"].facts
    assert (facts.label, facts.category) == ("Other disorders of male genital organs", "Genitourinary")
    assert (facts.n, facts.n_cases) == (2, 1)
    assert facts.definition.endswith("Males only.")
    assert (found.records.coding, found.records.exclusions) == ("phecodes 1.2", True)


def test_parents_come_from_the_table_and_never_from_the_digits(clinic):
    write("m.csv", "ICD10,PHECODE\nR73.0,250.41\nE11.9,250.2\n")
    write("i.csv", "phecode,phenotype,rollup\n250,DM,1\n250.2,T2,1\n250.4,Glucose,0\n250.41,Fasting,1\n")
    records = "eid,code\n1,R730\n2,E119\n"
    clinic.run(records, phecodes=["m.csv", "i.csv"], exclusions=False)
    assert clinic.statuses() == {"250": "0100", "250.2": "0100", "250.4": "1000", "250.41": "1000"}
    clinic.run(records, phecodes="m.csv")
    assert list(clinic.statuses()) == ["250.2", "250.41"]
    assert "does not say which phecodes have parents" in clinic.warnings
    assert "lists no exclusions" in clinic.warnings


def test_phecode_x_as_published(clinic):
    write("m.csv", "phecode,ICD,vocabulary_id\nCA_107,C61,ICD10CM\nCA_107.2,C61,ICD10CM\nCA_107,185,ICD9CM\n")
    write(
        "i.csv", "phecode,phecode_string,category_num,category,sex\nCA_107,Male genitalia,2,Neoplasms,Male\n"
    )
    records = "eid,vocabulary_id,code\n1,ICD10CM,C61\n3,ICD9CM,185\n4,ICD9CM,185\n"
    found = clinic.run(records, phecodes=["m.csv", "i.csv"], sex=SEX)
    assert clinic.statuses() == {"CA_107": "1.1.", "CA_107.2": "1000"}
    assert found.records.coding == "phecodes X"
    clinic.run(records, phecodes=["m.csv", "i.csv"])
    assert "Set diagnoses.sex" in clinic.warnings


def test_who_codes_lose_a_fifth_character_and_no_more(clinic):
    records = "eid,p41270,p41271\n1,M1099,\n2,I489|E14,00845\n3,C61X,\n"
    found = clinic.run(records, phecodes=write("m.csv", MAP))
    assert clinic.statuses() == {"008.52": "0100", "185": "0010", "274.1": "1000"}
    assert found.records.unmatched_records == 2
    assert "2 records have a code that the map lacks" in clinic.notes


def test_each_edition_of_icd10_takes_its_own_map(clinic):
    write("m.csv", "vocabulary_id,code,phecode\nICD10CM,E11.9,250.2\nICD10,E11.9,250\n")
    records = "eid,vocabulary,code\n1,ICD10,E119\n2,ICD10CM,E11.9\n3,ICD10CM,E11.91\n"
    clinic.run(records, phecodes="m.csv")
    assert clinic.statuses() == {"250": "1000", "250.2": "0100"}
    clinic.run(records, phecodes=write("m.csv", "vocabulary_id,code,phecode\nICD10CM,E11.9,250.2\n"))
    assert "1 records in WHO ICD-10 were matched to the map's ICD-10-CM codes" in clinic.warnings


def test_a_table_of_phecodes_needs_no_map(clinic):
    clinic.run("person_id,phecode,count\n1,EM_202,2\n2,EM_202,1\n3,8.5,3\n")
    assert clinic.statuses() == {"008.5": "0010", "EM_202": "1.00"}


@pytest.mark.parametrize(
    ("cells", "sex", "expected"),
    [
        ("1,0,1.0,NA", {"male": "1"}, "1.0."),
        ("Male,Female,male,Intersex", {"male": "1"}, "1.0."),
        ("M,F,M,", {}, "1.0."),
        ("1,2,1,0", {"male": "1", "female": "2"}, "1.0."),
        ("1,2,1,0", {"male": "1"}, "Set diagnoses.sex.female"),
        ("1,0,1,0", {"male": "2"}, "diagnoses.sex.male must be"),
        ("1,0,1,0", {}, "diagnoses.sex.male must be"),
    ],
)
def test_sex_as_people_write_it(clinic, cells, sex, expected):
    write("p.csv", "eid,31-0.0\n" + "".join(f"{i + 1},{cell}\n" for i, cell in enumerate(cells.split(","))))
    rules = {"phecodes": write("m.csv", "phecode,ICD,sex\n185,C61,Male\n"), "sex": {"column": "p31"} | sex}
    if "diagnoses" in expected:
        assert expected in refusal(clinic.run, "eid,code\n1,C61\n", **rules)
    else:
        clinic.run("eid,code\n1,C61\n", **rules)
        assert clinic.status("phecode_185") == expected


def test_swapped_sexes_are_refused(clinic):
    write("m.csv", "phecode,ICD,sex\n185,C61,Male\n")
    rules = {"phecodes": "m.csv", "sex": {"column": "sex", "male": "0"}}
    assert "the value for a female?" in refusal(clinic.run, "eid,code\n" + "1,C61\n" * 30, **rules)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("phecode,ICD\n250.2,E11.9\n=cmd,E10\n", "m.csv, line 3: '=cmd' is not a phecode"),
        ("a,b\n1,2\n", "m.csv needs a header with a phecode column"),
        ("phecode,ICD,rollup\n250.2,E11.9,2\n", "m.csv, line 2: rollup is '2'. Write 1 or 0."),
        ("phecode,ICD,sex\n185,C61,1\n", "m.csv, line 2: sex is '1'. Write Male, Female or Both."),
        ("phecode,ICD9\n008,8.45\n250.2,250\n", "were once read as numbers"),
        ("phecode,description\n250.2,Diabetes\n", "Add the map itself"),
        ("phecode,ICD,flag\n250.2,250.00,9\n", "No code of diagnoses.files is in the phecode map"),
    ],
)
def test_a_bad_map_is_refused(clinic, content, message):
    assert message in refusal(clinic.run, "eid,code\n1,E119\n", phecodes=write("m.csv", content))


@pytest.mark.parametrize(("yes", "no"), [("1.0", "0.0"), ("TRUE", "FALSE"), ("Y", "N")])
def test_a_maps_flags_are_read_however_they_are_written(clinic, yes, no):
    rows = f"250.0,250,{yes},{no}\n250.00,250.2,{yes},{yes}\n790.21,250.41,{no},{no}\n"
    write("m.csv", "ICD9,PheCode,Rollup,male_only\n" + rows)
    clinic.run("eid,code\n1,250.00\n2,790.21\n", phecodes="m.csv", sex=SEX, exclusions=False)
    assert clinic.statuses() == {"250": "1000", "250.2": "1.0.", "250.41": "0100"}


def test_phecode_x_with_its_lettered_codes_and_its_tables_for_r(clinic):
    write("m.csv", "code,vocabulary_id,phecode\nZ38.0,ICD10,NB_N010.1\nB95,ICD10,ID_x098\n")
    write("r.csv", "code,phecode_unrolled\nNB_N010.1,NB_N010\nNB_N010.1,NB_N010.1\n")
    write(
        "l.csv", "phenotype,description,icd10_only,groupnum,group,color\nID_x098,Cocci,0,1,Infections,red\n"
    )
    found = clinic.run("eid,code\n1,Z380\n2,B95\n", phecodes=["m.csv", "r.csv", "l.csv"])
    assert (clinic.statuses(), clinic.doubts) == (
        {"ID_x098": "0100", "NB_N010": "1000", "NB_N010.1": "1000"},
        "",
    )
    assert found.traits["phecode_ID_x098"].facts.label == "Cocci"
    clinic.run("eid,phecode\n1,ID_x098\n")
    assert clinic.statuses() == {"ID_x098": "1000"}


def test_a_map_may_have_a_column_for_each_edition(clinic):
    clinic.run(
        "eid,code\n1,E119\n2,25000\n", phecodes=write("m.csv", "phecode,icd9,icd10\n250,250.00,E11.9\n")
    )
    assert clinic.statuses() == {"250": "1100"}
