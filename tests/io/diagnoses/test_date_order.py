"""The order of day and month is judged by file, can be set for any table, and survives a spreadsheet."""

from datetime import date, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.io.helpers import refusal, write

YEAR = 365.25
RECORDS = "eid,code,date\n1,E119,2019-01-01\n"
SURVIVAL = {"survival": {"chd": {"time": "left", "event": "chd", "entry": "start"}}}


@pytest.mark.parametrize(("start", "days"), [("15/01/2010", 19), ("01/15/2010", 46)])
def test_another_column_of_the_file_shows_the_order(clinic, start, days):
    clinic.people("start,died", f"{start},", f"{start},03/02/2010")
    clinic.incident(RECORDS)
    assert clinic.times("icd10_E11")[1][1] == days / YEAR
    clinic.incident(f"eid,code,date,discharged\n1,E119,03/02/2010,{start}\n")
    assert clinic.times("icd10_E11")[1][0] == days / YEAR


@pytest.mark.parametrize(
    ("others", "why"), [("15/01/2010,01/15/2010", "columns disagree"), ("15.01.2010,", "no date like it")]
)
def test_columns_from_elsewhere_settle_nothing(clinic, others, why):
    clinic.people("start,died,a,b", f"03/02/2010,,{others}")
    assert why in refusal(clinic.incident, RECORDS)


def test_the_order_can_be_set_without_records(clinic):
    clinic.people("start,left,chd", "01/01/2010,01/03/2010,1", "01/01/2010,01/02/2010,0")
    assert "Set diagnoses.date_order" in refusal(clinic.run, config=SURVIVAL)
    for order, days in (("day_first", [59, 31]), ("month_first", [2, 1])):
        clinic.run(config=SURVIVAL, date_order=order)
        assert_allclose(clinic.times("chd")[1] * YEAR, days)
    assert "diagnoses.files is required" in refusal(clinic.run, config=SURVIVAL, min_count=2)
    assert "diagnoses.files is required" in refusal(clinic.run, date_order="day_first")


def test_each_table_may_have_its_own_order(clinic):
    clinic.people("start,died", "01/02/2010,")
    records = "eid,code,date\n1,E119,03/01/2010\n"
    clinic.incident(records, date_order="day_first", date_order_of={"./d.csv": "month_first"})
    assert clinic.times("icd10_E11")[1][0] == 28 / YEAR
    assert "names 'e.csv', which is no input table" in refusal(
        clinic.incident, records, date_order_of={"e.csv": "day_first"}
    )
    wrong = {"d.csv": "month_first", "p.csv": "day_first"}
    assert "d.csv, line 2: '13/01/2011' cannot be month_first" in refusal(
        clinic.incident, "eid,code,date\n1,E119,13/01/2011\n", date_order_of=wrong
    )


def after_a_spreadsheet(day, form, converted="{0.year}-{0.month}-{0.day}"):
    """The cell as a spreadsheet of the other order leaves it."""
    return converted.format(date(day.year, day.day, day.month)) if day.day <= 12 else day.strftime(form)


@pytest.mark.parametrize(("form", "converted"), [("%d/%m/%Y", "{} 00:00:00"), ("%m/%d/%Y", "{:%d-%b-%Y}")])
def test_dates_that_a_spreadsheet_swapped_are_swapped_back(clinic, form, converted):
    days = np.random.default_rng(1).integers(1, 3600, 40)
    dates = [date(2010, 1, 1) + timedelta(int(day)) for day in days]
    clinic.people("start,died", *["2010-01-01,"] * 40)

    def records(write_date):
        return "eid,code,date\n" + "".join(
            f"{i + 1},E119,{write_date(i, day)}\n" for i, day in enumerate(dates)
        )

    clinic.incident(records(lambda _, day: after_a_spreadsheet(day, form, converted)))
    assert_allclose(clinic.times("icd10_E11")[1] * YEAR, days)
    assert "They were swapped back" in clinic.doubts
    # Two sources, each with its own form, are sound.
    clinic.incident(records(lambda i, day: day.strftime(form if i % 2 else "%Y-%m-%d")))
    assert_allclose(clinic.times("icd10_E11")[1] * YEAR, days)
    assert clinic.doubts == ""


def test_a_few_swapped_dates_are_judged_with_the_rest_of_their_file(clinic):
    starts = [after_a_spreadsheet(date(2010, 1 + i % 2, i), "%d/%m/%Y") for i in range(1, 29)]
    deaths = ["2012-03-02", "20/02/2012", *[""] * 26]
    clinic.people("start,died", *map(",".join, zip(starts, deaths, strict=True)))
    clinic.incident("eid,code,date\n3,E119,2019-01-01\n")
    assert clinic.times("icd10_E11")[1][0] == (date(2012, 2, 3) - date(2010, 2, 1)).days / YEAR


def test_a_swap_that_is_only_likely_is_questioned(clinic):
    write("d.csv", "eid,code,date\n1,E119,2019-03-02\n2,E119,2019-05-04\n3,E119,20/02/2019\n")
    clinic.incident(files="d.csv")
    assert "may have swapped" in clinic.doubts
    assert clinic.times("icd10_E11")[1][0] == (date(2019, 3, 2) - date(2010, 1, 1)).days / YEAR
