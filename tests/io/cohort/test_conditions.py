"""`keep_if` and `traits.NAME.treated`, and settings that cannot be applied."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.io.helpers import refusal, said, write


def kept(cohort, catalog):
    return [cohort.ids.index(person) for person in cohort.store.get(catalog.cohort.samples, list[str])]


def test_each_filter_is_a_step_in_the_configs_order(cohort):
    age = [-9, "NA", *range(42, 81)]
    cohort.write_table("p.tsv", x=cohort.x, ancestry=["EUR", "eur", "AFR", ""])
    keys = {"covariates": cohort.write_table("c.tsv", age=age), "traits": {"x": {"transform": "standardise"}}}
    catalog = cohort.phenotypes(keep_if={"ancestry": ["EUR"], "age": {"max": 69}, "x": {"min": 8}}, **keys)
    steps = [[i for i in range(41) if i % 4 < 2]]
    steps.append([i for i in steps[-1] if 2 <= i <= 29])
    steps.append([i for i in steps[-1] if cohort.x[i] >= 8])
    assert [(step.step, step.n) for step in catalog.cohort.sample_flow[2:5]] == list(
        zip(["ancestry is EUR", "age is at most 69", "x is at least 8"], map(len, steps), strict=True)
    )
    listed = cohort.phenotypes(keep=write("k", "\n".join(cohort.ids[i] for i in steps[-1])), **keys)
    assert (catalog.traits, catalog.cohort.covariates) == (
        {"x": listed.traits["x"]},
        listed.cohort.covariates,
    )
    assert "10 of the analysed samples have no value to show that ancestry is EUR" in said(catalog, "notes")
    assert catalog.cohort_rules == [
        "Samples were kept if ancestry is EUR, and age is at most 69, and x is at least 8."
    ]
    assert not catalog.warnings


@pytest.mark.parametrize(
    ("cells", "given", "places"),
    [
        ([44, 45, 69, 70], {"min": 45, "max": 69}, [1, 2]),
        (["1.0", "0", "2", "1"], 1, [0, 3]),
        (["TRUE", "FALSE", "", "true"], 1, [0, 3]),
        ([1, 0, -9, 1], True, [0, 3]),
        (["Yes", "", "", "Yes"], "NA", [1, 2]),
        (["a", "b", "Do not know", ""], ["a", "NA"], [0, 2, 3]),
        (["Yes, often", "Yes", "No", "No"], "yes", [1]),
        (["1|2", "11|-1", "1", "21"], {"contains": 1}, [0, 2]),
        (["[1,2]", "[11]", "[2, 1]", "[]"], {"contains": 1}, [0, 2]),
        (["1,2", "11,3", "3,2,1", "4"], {"contains": 1}, [0, 2]),
        (["['a, b','c']", "['b']", "c;b", "a, b|d"], {"contains": ["a, b"]}, [0, 3]),
    ],
)
def test_who_meets_a_filter(cohort, cells, given, places):
    cohort.write_table("p.tsv", x=cohort.x / 100, c=cells)
    catalog = cohort.phenotypes(keep_if={"c": given}, outcomes="x", exposures="x")
    assert kept(cohort, catalog) == [i for i in range(41) if i % 4 in places]


@pytest.mark.parametrize("cells", [[1001, 3001], ["British", "Indian"]])
@pytest.mark.parametrize("given", [1001, "British"])
def test_a_field_is_chosen_by_code_or_label_in_any_style(cohort, cells, given):
    cohort.write_table("p.tsv", x=cohort.x, **{"21000-0.0": cells})
    fields = "FieldID\tField\tValueType\tCoding\n21000\tEthnic background\tCategorical single\t1001\n"
    codings = "Coding\tValue\tMeaning\n1001\t1001\tBritish\n1001\t3001\tIndian\n"
    dictionary = [write("d.tsv", fields), write("c.tsv", codings)]
    catalog = cohort.phenotypes(keep_if={"p21000_i0": given}, dictionary=dictionary)
    assert kept(cohort, catalog) == list(range(0, 41, 2))


def test_a_filter_on_a_long_table_and_on_external_samples(cohort):
    ids = [*cohort.ids, *(f"e{i:02d}" for i in range(30))]
    rows = (f"{p},x,{i / 7}\n{p},site,{'AB'[i % 2]}\n" for i, p in enumerate(ids))
    keys = {"phenotypes": write("l.csv", "IID,trait,value\n" + "".join(rows)), "keep_if": {"site": "A"}}
    catalog = cohort.phenotypes(external_samples=write("e", "\n".join(ids[41:])), **keys)
    assert (catalog.cohort.n, catalog.external.n) == (21, 15)


def test_the_remedy_for_a_flag_beside_keep_works(cohort):
    path = cohort.write_table("k.tsv", unrelated=["Yes", ""])
    assert "under phenotypes and choose by keep_if" in said(cohort.phenotypes(keep=path))
    catalog = cohort.phenotypes(phenotypes=["p.tsv", path], keep_if={"unrelated": "Yes"})
    assert (catalog.cohort.n, catalog.outcomes, catalog.warnings) == (21, ["x", "y"], [])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sit": "A"}, "Did you mean 'site'?"),
        ({"IID": "s0001"}, "use keep"),
        ({"site": "C"}, "nobody has 'C' in site, which holds 'a', 'b'"),
        ({"site": {"min": 1}}, "min and max need numbers"),
        ({"age": {"min": 1}}, "line 3: 'age' is numeric, but has '90+'"),
        ({"x": {"min": 2, "max": 1}}, "min is above its max"),
        ({"x": {"min": 1000}}, "x is at least 1000: 0"),
        ({"x": {}}, "needs the values to keep"),
        ({"x": []}, "is empty"),
        ({"x": {"minimum": 1}}, "unknown key"),
        ({"drugs": 1}, "Use contains: [1]"),
        ({"*": 1}, "fits 4 columns"),
    ],
)
def test_a_bad_filter_is_refused(cohort, given, message):
    cohort.write_table("p.tsv", x=cohort.x, site=["A", "B"], age=[50, "90+", 60], drugs=["1|2", 1])
    assert message in refusal(cohort.phenotypes, keep_if=given, outcomes="x", exposures="x")


def test_one_value_of_several_that_nobody_has_is_a_warning(cohort):
    cohort.write_table("p.tsv", x=cohort.x, site=["A", "B", "C"])
    assert "nobody has: 'BB'" in said(cohort.phenotypes(keep_if={"site": ["A", "BB"]}))


def test_the_treated_are_corrected_after_missing_codes_and_before_the_transform(cohort):
    ldl, on = np.where(np.arange(41) == 0, -9, cohort.x), np.arange(41) % 3 == 0
    cohort.write_table("p.tsv", ldl=ldl, statin=on.astype(int))
    treated = {"column": "statin", "value": 1, "divide": 0.7}
    catalog = cohort.phenotypes(traits={"ldl": {"treated": treated, "transform": "log"}})
    assert_allclose(cohort.values(catalog, "ldl"), [np.nan, *np.log(ldl[1:] / np.where(on, 0.7, 1)[1:])])
    assert "13 of the analysed samples are corrected" in said(catalog, "notes")
    assert (
        "'ldl': continuous; -9 = missing (1); divided by 0.7 where statin is 1" in catalog.decisions["p.tsv"]
    )
    assert catalog.cohort_rules == [
        "To allow for treatment, values of ldl were divided by 0.7 where statin is 1."
    ]
    assert not catalog.warnings


def test_any_of_several_multi_select_columns_of_another_file_counts(cohort):
    cohort.write_table("p.tsv", sbp=cohort.x, dbp=cohort.x)
    cohort.write_table("m.tsv", cohort.ids[::-1], med_m=["1|2", "", "12", ""], med_f=["", "2", "", "-7"])
    keys = {"phenotypes": ["p.tsv", "m.tsv"], "covariates": {"columns": ["dbp"]}, "outcomes": "sbp"}
    traits = {"?bp": {"treated": {"column": "med_*", "contains": 2, "add": 15}}}
    catalog = cohort.phenotypes(traits=traits, exposures="sbp", **keys)
    expected = cohort.x + 15 * (np.arange(41) % 4 < 2)[::-1]
    assert_array_equal(cohort.values(catalog, "sbp"), expected)
    assert_array_equal(cohort.store.array(catalog.cohort.covariates)[:, 0], expected)
    assert not catalog.warnings


def test_unknown_treatment_is_counted_unless_only_the_treated_are_marked(cohort):
    traits = {"x": {"treated": {"column": "drug", "value": "yes", "add": 1}}}
    cohort.write_table("p.tsv", x=cohort.x, drug=["yes", "no", "", "Do not know"])
    assert "20 of the analysed samples have no value" in said(cohort.phenotypes(traits=traits))
    assert "no value" not in said(cohort.phenotypes(traits=traits, keep_if={"drug": ["yes", "no"]}))
    cohort.write_table("p.tsv", x=cohort.x, drug=["yes", ""])
    assert not cohort.phenotypes(traits=traits).warnings


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("x", {"column": "statins"}, "Did you mean 'statin'?"),
        ("x", {"value": 2}, "nobody has '2' in statin"),
        ("x", {"add": 1}, "either divide or add"),
        ("x", {"contains": 1}, "either value or contains"),
        ("x", {"divide": 0}, "must be above 0"),
        ("ill", {}, "'ill' is not continuous"),
        ("site", {}, "'site' is skipped (text)"),
    ],
)
def test_a_bad_treatment_is_refused(cohort, name, changes, message):
    cohort.write_table("p.tsv", x=cohort.x, statin=[0, 1], ill=[0, 0, 1], site=["a", "b", "c"])
    treated = {"column": "statin", "value": 1, "divide": 0.7} | changes
    assert message in refusal(cohort.phenotypes, traits={name: {"treated": treated}})


@pytest.fixture
def roles(cohort):
    cohort.write_table(
        "p.tsv",
        x=cohort.x,
        age=range(41),
        home=["a", "b", "c"],
        days=range(1, 42),
        died=[0, 1],
        entry=cohort.x,
    )
    survival = {"death": {"time": "days", "event": "died", "entry": "entry"}}
    return {"covariates": {"columns": ["age"]}, "cluster": "home", "survival": survival}


@pytest.mark.parametrize(
    ("traits", "message"),
    [
        ({"age": {"transform": "log"}}, "'age' is a covariate"),
        ({"home": {"recode": {"a": 1}}}, "'home' is the cluster label"),
        ({"entry": {"recode": {0: 1}}}, "'entry' is read as it stands"),
        ({"days": {"treated": {"column": "died", "value": 1, "add": 1}}}, "'days' is a time or an event"),
        ({"agee": {"missing": [999]}}, "Did you mean 'age'?"),
        ({"death": {"case": "0"}}, "takes only label"),
        ({"x": {"type": "continuous", "case": "1"}}, "Keep one"),
    ],
)
def test_a_setting_that_is_not_applied_is_refused(cohort, roles, traits, message):
    assert message in refusal(cohort.phenotypes, traits=traits, **roles)


def test_globs_and_descriptions_may_reach_any_column(cohort, roles):
    traits = {"*": {"transform": "standardise"}, "death": {"label": "Death"}, "age": {"missing": [999]}}
    assert cohort.phenotypes(traits=traits, **roles).outcomes == ["x"]


@pytest.mark.parametrize("given", [0, {"max": 0}])
def test_no_row_among_counts_of_phecodes_is_a_count_of_zero(cohort, given):
    rows = [f"{p},250,2\n" for p in cohort.ids[:25]] + [f"{p},401,2\n" for p in cohort.ids[5:30]]
    path = write("l.csv", "IID,phecode,count\n" + "".join(rows))
    catalog = cohort.phenotypes(phenotypes=["p.tsv", path], keep_if={"phecode_250": given})
    assert kept(cohort, catalog) == list(range(25, 41))
