"""Diseases of several codes, of one sex, with a lag, and as exposures."""

import pytest
from numpy.testing import assert_allclose

from tests.io.helpers import HEADER, refusal, write

YEAR = 365.25
SEX = {"column": "sex", "male": 1}
CODES = ("I19", "I20", "I21.4", "I21.9", "I25.99", "I26", "410.1", "414", "415", "V45.81")


@pytest.mark.parametrize(
    ("items", "expected"),
    [
        (["I20-I25"], "0111100000"),
        (["i20 \u2013 25"], "0111100000"),
        ("I19, I214", "1010000000"),
        (["I21*", "I26"], "0011010000"),
        (["I21.5-I25"], "0001100000"),
        (["I20-I21.4"], "0110000000"),
        (["410-414", "I20"], "0100001100"),
        (["ICD9:V45.81"], "0000000001"),
    ],
)
def test_a_definition_takes_its_codes_and_all_under_them(clinic, items, expected):
    clinic.ids = [str(i + 1) for i in range(len(CODES))]
    rows = "".join(f"{i + 1},{10 if code[0] == 'I' else 9},{code}\n" for i, code in enumerate(CODES))
    clinic.run("eid,flag,code\n" + rows, define={"cad": items})
    assert clinic.status("cad") == expected


def test_the_first_date_among_its_codes_counts(clinic):
    rows = "1,I25,2015-01-01\n1,I20,2011-01-01\n2,I21,2009-01-01\n2,I25,2019-01-01\n3,I21,2012-01-01\n"
    found = clinic.incident("eid,code,date\n" + rows, define={"cad": ["I20-I25"]}, min_count=2)
    assert (clinic.status("cad"), clinic.doubts.count("define")) == ("1..0", 0)
    assert clinic.times("cad")[1][0] == 365 / YEAR
    facts = found.traits["cad"].facts
    assert facts.definition.startswith("An event is a code of ICD-10 I20-I25 on at least 2 dates")
    assert (facts.category, found.records.defined) == ("Circulatory", {"cad": "ICD-10 I20-I25"})
    assert "cad: ICD-10 I20-I25, which is 3 of the records' codes" in found.decisions["Diagnoses"]


def test_a_definition_stands_beside_phecodes_or_alone(clinic):
    write("m.csv", "ICD10,PHECODE\nE11.9,250\n")
    define = {"either": ["phecode_250", "I10"]}
    found = clinic.run("eid,code\n1,E119\n2,I10\n", phecodes="m.csv", define=define)
    assert (clinic.status("either"), found.records.unmatched_records) == ("1100", 0)
    assert "list codes under diagnoses.define" in refusal(clinic.run, "eid,code\n1,25000\n")
    clinic.run("eid,code\n1,25000\n", define={"diabetes": [250]})
    assert clinic.status("diabetes") == "1000"


@pytest.mark.parametrize(
    ("define", "message"),
    [
        ({"cad": ["I25-I20"]}, "diagnoses.define.cad: the range 'I25-I20' runs backwards. Write I20-I25."),
        ({"cad": ["heart attack"]}, "'heart attack' is neither a code nor a range"),
        ({"cad": ["I20-414"]}, "'I20-414' is neither"),
        ({"cad": ["I2"]}, "'I2' is neither"),
        ({"cad": []}, "diagnoses.define.cad is empty"),
        ({"cad": ["phecode_411"]}, "'phecode_411' is in neither the records nor the map"),
        ({"icd10_I21": ["I21"]}, "the name 'icd10_I21' is taken"),
    ],
)
def test_a_bad_definition_is_refused(clinic, define, message):
    assert message in refusal(clinic.run, "eid,code\n1,I21\n", define=define)


def test_a_definition_that_does_nothing_is_said(clinic):
    define = {"cad": ["I21", "I24"], "stroke": ["I63"], "mi": ["I21"]}
    clinic.run("eid,code\n1,I21\n", define=define, config={"outcomes": ["cad", "stroke"]})
    assert "diagnoses.define.cad: no record has 'I24'" in clinic.doubts
    assert "no case among the analysed samples: 'stroke'" in clinic.doubts
    assert "not selected by outcomes: 'mi'" in clinic.doubts


def test_icd10_categories_of_one_sex_are_restricted_to_it(clinic):
    records = "eid,code\n1,C61\n2,N800\n2,C509\n4,O80\n"
    define = {"womb": ["C53-C55", "N80"], "cancer": ["C50-C61"]}
    found = clinic.run(records, sex=SEX, define=define)
    statuses = {name: clinic.status(name) for name in found.traits}
    assert statuses == {
        **{"icd10_C50": "0100", "icd10_C61": "1.0.", "icd10_N80": ".1.0", "icd10_O80": ".0.1"},
        **{"womb": ".1.0", "cancer": "1100"},
    }
    assert found.traits["icd10_C61"].facts.definition.endswith("Males only.")
    assert found.records.sex_restricted
    clinic.run(records)
    assert "3 diseases are of one sex, but have controls of both. Set diagnoses.sex" in clinic.doubts
    clinic.run(records, config={"outcomes": "icd10_C50"})
    assert clinic.doubts == ""


@pytest.mark.parametrize("birth", [None, "born"])
def test_a_lag_equals_a_later_start(clinic, birth):
    deaths = ["", "", "", "2013-01-01", "2016-01-01", ""]
    records = "eid,code,date\n1,E119,2009-01-01\n2,E119,2014-01-01\n3,E119,2014-01-02\n6,E119,2019-01-01\n"
    clinic.people("start,later,born,died", *(f"2010-01-01,2014-01-01,1950,{day}" for day in deaths))
    later = clinic.incident(records, follow_up={"start": "later", "birth": birth}).traits["icd10_E11"]
    found = clinic.incident(records, follow_up={"lag_years": 4, "birth": birth})
    lagged = found.traits["icd10_E11"]
    assert (clinic.status("icd10_E11"), clinic.doubts) == ("..1.01", "")
    assert (lagged.values, lagged.facts.person_years) == (later.values, later.facts.person_years)
    assert "Follow-up starts 4 years after baseline." in lagged.facts.definition
    assert (found.records.lag_years, found.records.first_year) == (4, 2010)
    assert found.decisions["Follow-up"][0].startswith("from 4 years after start")
    assert "1 people are followed for no more than the lag" in clinic.notes


def test_a_lag_in_ages(clinic):
    clinic.people("a,b", "50,70", "60,70")
    ages = {"start": "a", "end": "b", "death": None, "lag_years": 0.5}
    clinic.incident("eid,code,event_age\n1,E119,50.5\n2,E119,61\n", follow_up=ages)
    assert clinic.status("icd10_E11") == ".1"
    assert_allclose([own[1] for own in clinic.times("icd10_E11")], [60.5, 61])


def test_a_bad_lag_is_refused(clinic):
    records = "eid,code,date\n1,E119,2011-01-01\n"
    assert "must be at least 0" in refusal(clinic.incident, records, follow_up={"lag_years": -1})
    assert "lag_years leaves nobody at risk" in refusal(clinic.incident, records, follow_up={"lag_years": 24})
    alone = {"follow_up": {"lag_years": 2}}
    assert "Set diagnoses.timing to incident" in refusal(clinic.run, records, config=alone)
    assert "needs follow_up.start and follow_up.end" in refusal(
        clinic.run, records, config=alone, timing="incident"
    )


@pytest.mark.parametrize(
    "keys",
    [{"exposures": "icd10_E11"}, {"exposures": "icd10_E*"}, {"instruments": {"icd10_E11": "i.tsv"}}, {}],
)
def test_a_disease_may_be_an_exposure_alone(clinic, keys):
    write("i.tsv", f"{HEADER}\nicd10_E11\trs0\tA\tG\t0.5\n")
    found = clinic.run("eid,code\n1,E119\n2,I10\n3,J45\n", config={"outcomes": "icd10_I10"} | keys)
    assert (list(found.traits), found.outcomes) == (["icd10_E11", "icd10_I10"], ["icd10_I10"])
