import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.io.helpers import SHARED, needs_shared, refusal, said, write

NAN = np.nan


@pytest.mark.parametrize(
    ("cells", "rules", "case", "values"),
    [
        ([0, 1, "NA"], {}, "1", [0, 1, NAN]),
        ([1, 2, -9], {}, "2", [0, 1, NAN]),
        ([1, 2], {"case": "1"}, "1", [1, 0]),
        ([1, 2], {"type": "continuous"}, None, [1, 2]),
        ([3, 7], {}, None, [3, 7]),
        ([3, 7], {"case": "7"}, "7", [0, 1]),
        ([0, 1, 2], {"missing": [0]}, "2", [NAN, 0, 1]),
        (["control", "case"], {}, "case", [0, 1]),
        (["Yes", "no", "yes", "?"], {}, "Yes", [1, 0, 1, NAN]),
        (["TRUE", "FALSE"], {}, "TRUE", [1, 0]),
        (["Any", "None"], {}, "Any", [1, 0]),
        (["F", "M"], {"case": "f"}, "F", [1, 0]),
        (["Yes", "No", "Do not know"], {"missing": ["do not know"]}, "Yes", [1, 0, NAN]),
        ([1.5, -1, -3, 4], {"missing": [-1, -3]}, None, [1.5, NAN, NAN, 4]),
        ([-12, -9, 4], {"not_missing": [-9]}, None, [-12, -9, 4]),
        ([1.5, "-Inf", "<LOD", 2], {"missing": ["-Inf", "<LOD"]}, None, [1.5, NAN, NAN, 2]),
    ],
)
def test_coding(cohort, cells, rules, case, values):
    cohort.write_table("p.tsv", t=cells)
    catalog = cohort.phenotypes(traits={"t": rules})
    assert (catalog.traits["t"].facts.binary, catalog.traits["t"].facts.case_level) == (
        case is not None,
        case,
    )
    assert_array_equal(cohort.values(catalog, "t")[: len(values)], values)
    assert not catalog.warnings


@pytest.mark.parametrize(
    ("cells", "warning"),
    [
        ([-12.5, -9, 3], "-9 was read as missing"),
        ([0, 5, -1, -3], "UK Biobank"),
        ([0, 5, -818], "UK Biobank"),
        ([0, 1, 2, -9], "as in PLINK"),
        ([20, 30, -999], "-999 lies far"),
        (["Yes", "No", "Prefer not to answer"], "other answers"),
        (["12%", "13%", "15%"], "mixed with text"),
    ],
)
def test_suspect_codes_are_warned_of(cohort, cells, warning):
    cohort.write_table("p.tsv", x=cohort.x, t=cells)
    (message,) = cohort.phenotypes().warnings
    assert warning in message
    assert message.endswith("'t'.")


def test_every_bad_column_is_named_with_its_row(cohort):
    cohort.write_table("p.tsv", a=[1, 2, 3, "high"], b=[1, "inf"], c=[0, 1, 2], d=[1, 0, 2], e=["u", "v"])
    rules = {"c": {"type": "binary"}, "d": {"transform": "log"}, "e": {"case": "w"}}
    message = refusal(cohort.phenotypes, traits=rules)
    for part in (
        "line 5: 'a' is numeric, but has 'high'",
        "line 3: 'b' is infinite",
        "'c' is declared binary",
    ):
        assert part in message
    assert "line 3: 'd' has no log" in message
    assert "case level of 'e' is 'w'" in message
    assert "Did you mean 'a'" in refusal(cohort.phenotypes, traits={"A": {"type": "skip"}})


def test_text_and_dates_are_skipped_and_listed(cohort):
    columns = {"day": ["2020-01-02", "2021-03-04"], "icd": ["4019", "4280", "250", "V103", "E8326"]}
    cohort.write_table("p.tsv", x=cohort.x, name=cohort.ids, odd=[1, 2, "?!"], **columns)
    catalog = cohort.phenotypes(traits={"odd": {"type": "skip"}})
    assert catalog.outcomes == ["x"]
    assert {column.name for column in catalog.skipped} == {"name", "odd", "day", "icd"}
    assert "cannot be an outcome (dates" in refusal(cohort.phenotypes, outcomes=["day"])


def test_a_row_of_totals_does_not_change_a_type(cohort):
    cohort.write_table("p.tsv", [*cohort.ids, "Total"], ill=[0, 1] * 20 + [0, 20])
    assert cohort.phenotypes().traits["ill"].facts.binary


def test_transforms(cohort):
    tied = np.round(cohort.y)
    cohort.write_table("p.tsv", z=cohort.y, log=cohort.x, rank=tied, ill=[0, 1])
    rules = {
        "log": {"transform": "log"},
        "*": {"transform": "standardize"},
        "rank": {"transform": "inverse-normal"},
    }
    catalog = cohort.phenotypes(traits=rules)
    assert_allclose(cohort.values(catalog, "z"), stats.zscore(cohort.y, ddof=1, nan_policy="omit"))
    assert_allclose(cohort.values(catalog, "log"), np.log(cohort.x))
    ranks = stats.rankdata(tied, nan_policy="omit")
    assert_allclose(cohort.values(catalog, "rank"), stats.norm.ppf((ranks - 0.375) / 40.25), atol=1e-14)
    assert set(cohort.values(catalog, "ill")) == {0, 1}
    assert catalog.traits["z"].facts.sd == pytest.approx(1)


def test_descriptions_come_from_a_table_and_the_config(cohort):
    write("d.csv", 'Trait,Label,Unit,Category\nx,"Mass, lean",kg,Body\ny,Why,NA,\ngone,G,,\n')
    catalog = cohort.phenotypes(trait_table="d.csv", traits={"y": {"label": "Mine"}})
    described = [(t.facts.label, t.facts.unit, t.facts.category) for t in catalog.traits.values()]
    assert described == [("Mass, lean", "kg", "Body"), ("Mine", None, None)]
    assert "in no phenotype file" in said(catalog, "notes")
    assert "'gone'" in catalog.decisions["d.csv"][-1]


def test_editing_one_trait_renames_no_other(cohort):
    before = cohort.phenotypes().traits
    cohort.write_table("p.tsv", new=["a", "b"], y=cohort.y, x=[" 1", "2", "n/a", "3"])
    after = cohort.phenotypes().traits
    assert after["y"] == before["y"]
    assert after["x"].values != before["x"].values


def test_only_the_chosen_outcomes_and_the_exposures_are_read(cohort):
    cohort.write_table("p.tsv", x=cohort.x, y=cohort.y, bad=[1, 2, "oops"])
    for keys in ({}, {"exposures": ["x"]}, {"instruments": {"x": "i.tsv"}}):
        catalog = cohort.phenotypes(outcomes=["y*"], **keys)
        assert (list(catalog.traits), catalog.outcomes) == (["x", "y"], ["y"])


@needs_shared
@pytest.mark.parametrize(
    ("file", "name", "first", "binary", "skipped"),
    [
        (
            "ukb_dummy.tsv",
            "21001-0.0",
            [20.1115, 30.1536, 22.8495, NAN],
            "31-0.0",
            {"53-0.0", "41270-0.0", "40001-0.0"},
        ),
        ("ukbtools.tab", "f.189.0.0", [10.81, 6.95, 6.19, 4.49], "f.31.0.0", set()),
        ("phesant_phenotypes.csv", "x22000_0_0", [-1, 1, -1], "x31_0_0", {"x41_0_0"}),
        ("regenie_phenotypes.txt", "Y1", [1, 0, 0], "Y2", set()),
    ],
)
def test_real_layouts(cohort, file, name, first, binary, skipped):
    cohort.ids, cohort.counts = list("123456"), cohort.counts[:, :6]
    cohort.write_genotypes()
    catalog = cohort.phenotypes(phenotypes=str(SHARED / "formats" / file))
    assert_array_equal(cohort.values(catalog, name)[: len(first)], first)
    assert catalog.traits[binary].facts.binary
    assert skipped <= {column.name for column in catalog.skipped}
    assert ("UK Biobank" in said(catalog)) or not file.startswith("ukb")


@pytest.mark.parametrize(
    ("cells", "rules", "values", "case"),
    [
        ([3, -10, -1], {"recode": {-10: 0.5}, "missing": [-1]}, [3, 0.5, NAN], None),
        ([3, "hardly any", -9], {"recode": {"Hardly any": 0.5, -9: 0}}, [3, 0.5, 0], None),
        ([3, 4.5, "Do not know"], {}, [3, 4.5, NAN], None),
        ([1, 2, 0], {"recode": {1: 0, 2: 1}, "missing": [0]}, [0, 1, NAN], "1"),
        ([1, 2], {"recode": {1: 2, 2: 1}}, [1, 0], "2"),
        (["Good", "poor", "Fair", "NA"], {"levels": ["Poor", "Fair", "Good"]}, [2, 0, 1, NAN], None),
        (["None", "Mild", "Refused"], {"levels": ["None", "Mild", "Severe"]}, [0, 1, NAN], None),
        ([3, 1, 2], {"levels": [1, 3, 2]}, [1, 0, 2], None),
        (["low", "high"], {"levels": ["low", "high"]}, [0, 1], "high"),
    ],
)
def test_recode_and_levels(cohort, cells, rules, values, case):
    cohort.write_table("p.tsv", x=cohort.x, t=cells)
    catalog = cohort.phenotypes(traits={"t": rules})
    assert_array_equal(cohort.values(catalog, "t")[: len(values)], values)
    assert (catalog.traits["t"].facts.case_level, catalog.warnings) == (case, [])
    if case is None and len(set(values) - {NAN}) > 1:
        design = cohort.phenotypes(traits={"t": rules}, covariates={"columns": ["t"]}).cohort.covariates
        present = [value for value in values if value is not NAN]
        assert_array_equal(cohort.store.array(design)[: len(present), 0], present)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"type": "continuous"}, "traits.NAME.levels"),
        (
            {"levels": ["Poor", "Fair", "God"]},
            "line 4: 't' has 'Good', which is not among its levels. Did you",
        ),
        ({"recode": {"Poor": 1, "Fair": 2}}, "line 4: 't' is numeric, but has 'Good'"),
        ({"levels": ["Poor", "poor"]}, "given twice"),
        ({"recode": {"NA": 0}}, "always missing"),
    ],
)
def test_words_without_a_number_are_refused(cohort, rules, message):
    cohort.write_table("p.tsv", t=["Poor", "Fair", "Good"])
    assert message in refusal(cohort.phenotypes, traits={"t": rules})


@pytest.mark.parametrize(
    ("cells", "warning", "settles"),
    [
        (["F", "M"], "was guessed", {"case": "M"}),
        ([1, 2], "higher of two numbers", {"case": 2}),
        ([0, 1, 2], "as in PLINK", {"type": "continuous"}),
        ([0, 1, 2], "as in PLINK", {"missing": [0]}),
        ([0, 5, 3, -10], "UK Biobank", {"recode": {-10: 0.5}}),
        ([0, 5, 3, -1], "UK Biobank", {"not_missing": [-1]}),
        ([1, 2, 3, 4, 5, 7, 9], "lies far", {"missing": [7, 9]}),
        ([1, 2, 3, 4, 5, 6, 7, 9], "lies far", {"not_missing": [9]}),
        ([0, 12, 30, 77, 88, 99], "lies far", {"missing": [77, 88, 99]}),
        ([21.5, 48.2, 99.9], "lies far", {"missing": [99.9]}),
        ([*range(62, 92), *[99] * 11], "lies far", {"missing": [99]}),
        ([43840, 44010, 43901], "may be dates", {"type": "continuous"}),
        ([120, 180, 7777, 9999], "lies far", {"missing": [7777, 9999]}),
    ],
)
def test_a_doubt_is_a_warning_until_a_key_settles_it(cohort, cells, warning, settles):
    cohort.write_table("p.tsv", t=cells)
    assert warning in said(cohort.phenotypes())
    assert not cohort.phenotypes(traits={"t": settles}).warnings


@pytest.mark.parametrize(
    "cells", [range(10), range(59, 100), [-3, -2, -1, 0, -4, 2], [1.5, 2.5, 3.5, 9], [40, 90, 99.9]]
)
def test_ordinary_extremes_pass(cohort, cells):
    cohort.write_table("p.tsv", t=list(cells) if len(cells) > 3 else [*np.linspace(40, 90, 40), 99.9])
    assert not cohort.phenotypes().warnings


def test_a_slip_in_recode_is_reported(cohort):
    assert "'x = hardly'" in said(cohort.phenotypes(traits={"x": {"recode": {"hardly": 0}}}))
    assert not cohort.phenotypes(traits={"*": {"recode": {"hardly": 0}}}).warnings


def test_facts(cohort):
    few = [1.25] * 20 + ["NA"] * 21
    cohort.write_table("p.tsv", y=cohort.y + 1e6, few=few, ill=["Non-diabetic"] * 11 + ["Diabetic"] * 30)
    y, few, ill = (trait.facts for trait in cohort.phenotypes().traits.values())
    assert (y.n, y.n_cases, few.mean) == (40, None, None)
    assert_allclose(
        [y.mean, y.sd], [np.nanmean(cohort.y + 1e6), np.nanstd(cohort.y + 1e6, ddof=1)], rtol=1e-13
    )
    assert (ill.case_level, ill.n_cases, ill.mean) == ("Diabetic", 30, None)


def test_a_covariate_of_dressed_numbers_names_its_cell(cohort):
    pc = [f"({abs(y)})" if y < 0.5 else y for y in np.nan_to_num(cohort.y)]
    assert "'PC1' is numeric, but has '(" in refusal(
        cohort.phenotypes, covariates=cohort.write_table("c", PC1=pc)
    )


def test_columns_of_follow_up_are_no_outcomes(cohort):
    cohort.write_table("p.tsv", x=cohort.x, years=[1, 2, "soon"], death=[0, 1, 2])
    survival = {"death": {"time": "years", "event": "death"}}
    assert cohort.phenotypes(survival=survival).outcomes == ["x"]
    write("d.csv", "trait,label\ndeath,Died\nicd10_E11,Diabetes\n")
    keys = {
        "outcomes": ["death", "icd10_*"],
        "traits": {"icd10_*": {"category": "A"}},
        "trait_table": "d.csv",
    }
    catalog = cohort.phenotypes(survival=survival, **keys)
    assert (catalog.outcomes, list(catalog.traits), catalog.warnings) == ([], ["x"], [])
    assert {name: own.label for name, own in catalog.described.items()} == {
        "death": "Died",
        "icd10_E11": "Diabetes",
    }


def test_follow_up_is_not_adjusted_for(cohort):
    columns = {
        "E11": [0, 1, "NA"],
        "E11_AGE": cohort.x,
        "BL_AGE": cohort.y,
        "born": ["1950-01-02", "1951-02-03"],
    }
    keys = {
        "survival": {"{name}": {"time": "{name}_AGE", "event": "{name}", "entry": "BL_AGE"}},
        "follow_up": {"start": "BL_AGE", "end": "2022-10-31", "birth": "born"},
    }
    path = cohort.write_table("c.tsv", **columns)
    catalog = cohort.phenotypes(phenotypes=["p.tsv", path], covariates=path, outcomes=["y", "E11"], **keys)
    assert (catalog.outcomes, catalog.cohort.covariate_names) == (["y"], ["BL_AGE"])


def test_a_slip_in_one_of_two_answers_is_named_and_a_third_answer_is_not(cohort):
    answers = ["Diabetic", "Non-diabetic"] * 20
    cohort.write_table("p.tsv", x=cohort.x, ill=[*answers, "Diabetc"], kind=[*answers, "Gestational"])
    (warning,) = cohort.phenotypes().warnings
    assert "misspell" in warning
    assert warning.endswith("for: 'ill'.")
    catalog = cohort.phenotypes(traits={"ill": {"missing": ["Diabetc"]}})
    assert_array_equal(cohort.values(catalog, "ill"), [1, 0] * 20 + [np.nan])
