from datetime import date, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.io.helpers import refusal, write

YEAR = 365.25


@pytest.mark.parametrize(("min_count", "birth"), [(1, None), (2, "born")])
def test_events_agree_with_a_loop_over_people(clinic, min_count, birth):
    rng, n, end = np.random.default_rng(3), 300, 60

    def day(number):
        return "" if number is None else str(date(2010, 1, 1) + timedelta(int(number)))

    # Few days, so that records often fall on a boundary.
    start, born = rng.integers(0, 20, n), -rng.integers(1, 999, n)
    died = [rng.integers(10, 70) if rng.random() < 0.4 else None for _ in range(n)]
    records = [rng.integers(0, 70, rng.poisson(1.5)) for _ in range(n)]
    clinic.people(
        "start,died,born", *(",".join(map(day, own)) for own in zip(start, died, born, strict=True))
    )
    letters, entries, exits = "", [], []
    for i in range(n):
        stop, zero = min(end, died[i] or end), born[i] if birth else start[i]
        dates = sorted({own for own in records[i] if own <= stop})
        absent = stop <= start[i] or (dates and (dates[0] <= start[i] or len(dates) < min_count))
        letters += "." if absent else "1" if dates else "0"
        entries.append((start[i] - zero) / YEAR)
        exits.append(((dates[0] if dates else stop) - zero) / YEAR)

    clinic.ids, external = clinic.ids[:200], clinic.ids[200:]
    rows = "eid,code,date\n" + "".join(f"{i + 1},E119,{day(own)}\n" for i in range(n) for own in records[i])
    follow_up = {"end": day(end), "birth": birth}
    found = clinic.incident(rows, follow_up=follow_up, min_count=min_count, external=external)
    assert clinic.status("icd10_E11") + clinic.status("icd10_E11", "external_values") == letters
    used, expected = np.array(list(letters)) != ".", np.array([entries, exits])
    ours = np.hstack([clinic.times("icd10_E11"), clinic.times("icd10_E11", "external_values")])
    assert_allclose(ours[:, used], expected[:, used], rtol=1e-14)
    facts = found.traits["icd10_E11"].facts
    assert (facts.n, facts.n_cases) == (used[:200].sum(), letters[:200].count("1"))
    assert facts.person_years == pytest.approx(np.diff(expected, axis=0)[0, :200][used[:200]].sum())


def test_impossible_dates_are_counted_and_named(clinic):
    clinic.people(
        "start,died",
        *("2010-01-01,2015-01-01", "2010-01-01,2015-01-01", "2010-01-01,2009-01-01", ",", "2021-01-01,"),
        *("2010-01-01,1900-01-01", "2010-01-01,", "2010-01-01,"),
    )
    rows = "1,E119,2015-01-01\n2,E119,2015-01-02\n7,E119,2037-07-07\n8,E119,2020-01-02\n"
    found = clinic.incident("eid,code,date\n" + rows)
    assert clinic.status("icd10_E11") == "10.....0"
    for text in (
        "1 people died before their follow-up starts",
        "1 people have no start",
        "1 people have an end of follow-up before its start",
        "1 people died on a date that is a placeholder",
        "1 diagnosis records of 1 people are dated after their death",
        "1 records of d.csv (records) have a placeholder",
    ):
        assert text in clinic.warnings
    assert "1 diagnosis records follow the end" in clinic.notes
    assert (found.records.first_year, found.records.last_year) == (2010, 2020)


def test_the_far_future_means_alive_and_is_no_date_of_a_record(clinic):
    clinic.people("start,died,born", *["2010-01-01,9999-12-31,1950"] * 5)
    rows = "1,E119,2015-01-01\n2,E119,9999-12-31\n3,E119,2085-01-01\n4,E119,1930-01-01\n"
    clinic.incident("eid,code,date\n" + rows, follow_up={"birth": "born"})
    assert clinic.status("icd10_E11") == "1.0.0"
    assert_allclose(np.array(clinic.times("icd10_E11"))[:, 4], [59.5, 69.5], atol=0.01)
    assert "1 dates of d.csv lie in the future" in clinic.warnings
    assert "1 diagnosis records are dated over a year before birth" in clinic.warnings


def test_follow_up_ends_at_the_earliest_of_several(clinic):
    clinic.people(
        "start,lost,centre",
        "2010-01-01,,Leeds",
        "2010-01-01,2011-01-01,Leeds",
        *["2010-01-01,,Cardiff"] * 2,
    )
    write("death.csv", "eid,ins_index,date_of_death\n4,1,25/01/2010\n4,0,21/01/2010\n")
    write("d.csv", "eid,code,date\n1,E119,2019-01-01\n3,E119,2019-01-01\n")
    by_centre = {"column": "centre", "dates": {"Cardiff": "2012-01-01"}}
    follow_up = {"end": ["2020-01-01", "lost"], "death": "date_of_death", "end_by": by_centre}
    clinic.incident(files=["d.csv", "death.csv"], follow_up=follow_up)
    assert clinic.status("icd10_E11") == "1000"
    assert_allclose(clinic.times("icd10_E11")[1] * YEAR, [3287, 365, 730, 20])
    by_centre["dates"] = {"Cardif": "2012-01-01"}
    assert "Did you mean 'Cardiff'" in refusal(
        clinic.incident, files=["d.csv", "death.csv"], follow_up=follow_up
    )


@pytest.mark.parametrize(
    "text",
    [
        "2010-02-13",
        "2010/2/13",
        "13/02/2010",
        "02/13/2010",
        "13.2.2010",
        "20100213",
        "13FEB2010",
        "Feb 13, 2010",
    ],
)
def test_dates_as_people_write_them(clinic, text):
    clinic.incident(f'eid,code,date\n1,E119,"{text}"\n')
    assert clinic.times("icd10_E11")[1][0] == 43 / YEAR


def test_the_order_of_day_and_month_is_never_guessed_in_silence(clinic):
    records = "eid,code,date\n1,E119,03/02/2010\n"
    assert "d.csv, line 2: '03/02/2010' may have the day or the month first" in refusal(
        clinic.incident, records
    )
    for order, days in (("day_first", 33), ("month_first", 60)):
        clinic.incident(records, date_order=order)
        assert clinic.times("icd10_E11")[1][0] == days / YEAR
    clinic.incident("eid,p41270,p41280_a0\n1,E119,03/02/2010\n")
    assert clinic.times("icd10_E11")[1][0] == 33 / YEAR
    assert "read with the day first" in clinic.warnings


@pytest.mark.parametrize(
    ("follow_up", "message"),
    [
        (
            {"start": "strat"},
            "follow_up.start: 'strat' is not a column of p.csv, d.csv. Did you mean 'start'",
        ),
        ({"end": "01/02/2020"}, "follow_up.end: '01/02/2020' is not a date written as 2022-10-31"),
        ({"end": "2020-02-30"}, "follow_up.end: '2020-02-30' is not a date"),
        ({"end": "2005-01-01"}, "follow_up leaves nobody at risk"),
        ({"start": "date"}, "d.csv, line 3: this person has another value of 'date'"),
        ({"start": "sex"}, "holds ages"),
    ],
)
def test_bad_follow_up_is_refused(clinic, follow_up, message):
    records = "eid,code,date\n1,E119,2011-01-01\n1,E119,2012-01-01\n"
    assert message in refusal(clinic.incident, records, follow_up=follow_up)


def test_incident_needs_dates(clinic):
    assert "d.csv (records) has no dates" in refusal(clinic.incident, "eid,code\n1,E119\n")
    assert "Add field 41280" in refusal(clinic.incident, "eid,p41270\n1,E119\n")
    assert "has no dates" in refusal(clinic.incident, "eid,p41204\n1,E119\n")


def survive(clinic, rows, **keys):
    clinic.people("t,e,in", *rows.split())
    found = clinic.run(config={"survival": {"death": {"time": "t", "event": "e"} | keys}})
    entry, leaves = clinic.times("death")
    return clinic.status("death"), entry.tolist(), leaves.tolist(), found.traits["death"].facts.person_years


def test_ready_made_times(clinic):
    assert survive(clinic, "2,1, 3,0, 0,1, NA,0, 4,NA, -9,0,") == ("10....", [0] * 6, [2, 3, 0, 0, 0, 0], 5)
    assert "1 people have the event at or before entry" in clinic.warnings
    assert survive(clinic, "62,dead,60 73,Alive,70 55,dead,56", entry="in") == (
        "10.",
        [60, 70, 0],
        [62, 73, 0],
        5,
    )
    assert survive(clinic, "24,2, 6,1, 6,0,", case="1", unit="months") == ("010", [0] * 3, [2, 0.5, 0.5], 3)
    assert survive(clinic, "2011-01-01,1,2010-01-01", entry="in") == ("1", [0], [365 / YEAR], 365 / YEAR)


def test_doubtful_times_are_said_or_refused(clinic):
    assert survive(clinic, "2,1,60 3,0,70", entry="in") == ("10", [60, 70], [62, 73], 5)
    assert "taken to count from entry" in clinic.warnings
    assert survive(clinic, "400,2, 300,1,")[0] == "10"
    assert "2 was taken as the event" in clinic.warnings
    assert "Set survival.NAME.unit" in clinic.warnings
    assert "time_from_entry" in refusal(survive, clinic, "2,1,1 3,0,4 5,0,4", entry="in")
    assert "p.csv, line 4: 'e' has '2'" in refusal(survive, clinic, "2,0, 2,1, 2,2,")
    assert "p.csv, line 3: 't' is 'long'" in refusal(survive, clinic, "2,0, long,1,")


@pytest.mark.parametrize("cells", [2, 100])
def test_a_pattern_names_all_of_finngens_endpoints(clinic, monkeypatch, cells):
    monkeypatch.setattr("screenmr.steps.ingest_diagnoses.SURVIVAL_CELLS", cells)
    clinic.people("BL_AGE,T2D,T2D_FU_AGE,GOUT,GOUT_FU_AGE", "50,1,55,NA,70", "60,0,65,1,61")
    pattern = {"time": "{name}_FU_AGE", "event": "{name}", "entry": "BL_AGE"}
    clinic.run(config={"survival": {"incident_{name}": pattern}})
    assert clinic.statuses() == {"T2D": "10", "GOUT": ".1"}
