"""A ready-made time to event that cannot be right is questioned, and each remedy works."""

import pytest
from numpy.testing import assert_allclose

from screenmr.config import resolve_config
from screenmr.io.diagnoses.column_settings import rules_for_follow_up
from tests.io.helpers import refusal


def survive(clinic, header, rows, config=None, **keys):
    clinic.people(header, *rows.split())
    columns = dict(zip(("time", "event"), header.split(","), strict=False))
    clinic.run(config={"survival": {"chd": columns | keys}} | (config or {}))
    return clinic.status("chd")


@pytest.mark.parametrize("name", ["CNSR", "OS_CNSR", "censored", "isAlive", "event_free"])
def test_a_flag_of_censoring_is_refused_until_its_case_is_set(clinic, name):
    assert "Set survival.chd.case to 0 if 1 means censored" in refusal(
        survive, clinic, f"t,{name}", "2,0 3,1"
    )
    assert (survive(clinic, f"t,{name}", "2,0 3,1", case=0), clinic.doubts) == ("10", "")
    assert (survive(clinic, f"t,{name}", "2,event 3,censored"), clinic.doubts) == ("10", "")


@pytest.mark.parametrize("name", ["cens", "censor_status", "dead_or_alive"])
def test_a_name_that_goes_both_ways_is_questioned(clinic, name):
    assert survive(clinic, f"t,{name}", "2,TRUE 3,FALSE") == "10"
    assert "Set survival.chd.case to false if true means censored" in clinic.doubts
    assert (survive(clinic, f"t,{name}", "2,TRUE 3,FALSE", case="false"), clinic.doubts) == ("01", "")


@pytest.mark.parametrize("name", ["status", "uncensored", "event_free_survival", "census"])
def test_other_names_pass(clinic, name):
    assert (survive(clinic, f"t,{name}", "2,1 3,0"), clinic.doubts) == ("10", "")


def test_events_that_pile_up_at_the_end_of_the_study_are_questioned(clinic):
    survive(clinic, "t,e", "2,0 3,0" + " 10,1" * 10)
    assert "Many people share the very last time" in clinic.doubts
    survive(clinic, "t,e", "2,0 3,0" + " 10,1" * 10, case=0)
    assert clinic.doubts == ""


def test_the_censored_need_a_time(clinic):
    header, rows = "t,e,start,last", "2011-01-01,1,2010-01-01,2015-01-01" + " ,0,2010-01-01,2012-01-01" * 2
    message = refusal(survive, clinic, header, rows, entry="start")
    assert "2 people without the event have no time in 't'" in message
    assert "survival.chd.end" in message
    for end in ("last", "2012-01-01"):
        assert (survive(clinic, header, rows, entry="start", end=end), clinic.doubts) == ("100", "")
        assert_allclose(clinic.times("chd")[1] * 365.25, [365, 730, 730])
    assert survive(clinic, "t,e", "2,1 3,0 ,0") == "10."
    assert "1 people without the event have no time" in clinic.doubts


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("2,1,0 3,1,0", "Nobody is censored"),
        ("2,1,0 3,,0 4,,0", "2 people with an empty cell for it are left out"),
        ("2,1,0 3,0,0 4,,0 ,,0 ,,0", "Over half of the people have an empty cell"),
        ("2,1,0 3,0,0 4,0,", "1 people have no entry in 'in'"),
        ("2,1,0 3,0,0 99,0,0", "list it under traits.t.missing"),
    ],
)
def test_lost_people_and_unlikely_times_are_said(clinic, rows, warning):
    survive(clinic, "t,e,in", rows, entry="in")
    assert warning in clinic.doubts


def test_a_unit_in_the_columns_name_is_noticed(clinic):
    survive(clinic, "os_months,e", "24,1 36,0")
    assert "Set survival.NAME.unit" in clinic.doubts
    lag = {"follow_up": {"lag_years": 1}}
    assert "Set survival.chd.unit" in refusal(survive, clinic, "os_months,e", "24,1 36,0", lag)
    assert (survive(clinic, "os_months,e", "24,1 36,0", lag, unit="months"), clinic.doubts) == ("10", "")


@pytest.mark.parametrize(
    "traits", [{"t": {"missing": [99]}, "e": {"missing": [7]}}, {"*": {"missing": [99, 7]}}]
)
def test_a_columns_own_missing_codes_apply(clinic, traits):
    assert survive(clinic, "t,e", "2,1 3,0 99.0,1 4,7", {"traits": traits}) == "10.."


def test_missing_codes_apply_to_the_columns_of_follow_up(clinic):
    clinic.people("start,died", "2010-01-01,0", "2010-01-01,2011-01-01")
    clinic.incident("eid,code,date\n1,E119,2019-01-01\n", config={"traits": {"died": {"missing": [0]}}})
    assert clinic.status("icd10_E11") == "10"


def test_a_setting_that_a_time_cannot_take_is_refused(clinic):
    message = refusal(survive, clinic, "t,e", "2,1 3,0", {"traits": {"e": {"case": 0}}})
    assert "traits.e.case does not apply" in message
    assert "survival.chd.case" in message
    assert survive(clinic, "t,e", "2,1 3,0", {"traits": {"e": {"case": 0}}, "outcomes": ["e", "chd"]}) == "10"
    assert "Take it out" in refusal(survive, clinic, "t,e,in", "2,1,2010-01-01", entry="in")


def test_a_refusal_names_the_key_of_a_pattern(clinic):
    clinic.people("os_t,os_cnsr", "2,0", "3,1")
    pattern = {"time": "{name}_t", "event": "{name}_cnsr"}
    assert "Set survival.to_{name}.case" in refusal(clinic.run, config={"survival": {"to_{name}": pattern}})
    clinic.run(config={"survival": {"to_{name}": pattern | {"case": 0}}})
    assert clinic.statuses() == {"os": "10"}


def test_other_traits_and_labels_do_not_bear_on_the_records():
    traits = {"bmi": {"missing": [0]}, "t": {"label": "Time"}, "os_e": {"missing": [9], "label": "Event"}}
    keys = {"genotypes": "g", "phenotypes": "p", "instruments": "i", "traits": traits}
    rules = rules_for_follow_up(
        resolve_config(keys | {"survival": {"a": {"time": "t", "event": "{name}_e"}}})
    )
    assert {name: (own.missing, own.label) for name, own in rules.items()} == {"os_e": ([9], None)}


def test_a_lag_leaves_out_the_first_years(clinic):
    lag = {"follow_up": {"lag_years": 2}}
    assert (survive(clinic, "t,e", "1,1 2,1 3,1 1,0 6,0", lag), clinic.doubts) == ("..1.0", "")
    assert clinic.times("chd")[1].tolist() == [0, 0, 1, 0, 4]
    assert survive(clinic, "t,e,in", "62.2,1,60.2 63,1,60 75,0,70", lag, entry="in") == ".10"
    assert [own.tolist() for own in clinic.times("chd")] == [[0, 62, 72], [0, 63, 75]]
    facts = clinic.found.traits["chd"].facts
    assert (facts.person_years, clinic.found.records.lag_years) == (4, 2)
    assert facts.definition.endswith("Follow-up starts 2 years after entry.")
    assert "lag_years leaves nobody at risk of 'chd'" in refusal(survive, clinic, "t,e", "1,1 2,0", lag)
