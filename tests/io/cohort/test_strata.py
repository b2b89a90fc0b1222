"""Who is in each level of `strata`, and what the levels are called."""

from pathlib import Path

import pytest

from screenmr.commands.check_inputs import run_check
from tests.io.helpers import refusal, said, write


def members(cohort, **keys):
    catalogue = cohort.phenotypes(**keys)
    masks = {name: cohort.store.array(mask) for name, mask in catalogue.cohort.strata.items()}
    return {name: mask.nonzero()[0].tolist()[:2] for name, mask in masks.items()}, catalogue


def with_column(cohort, cells, name="group"):
    cohort.write_table("p.tsv", x=cohort.x, y=cohort.y, **{name: cells})


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["north", "south", "east"], {"east": [2, 5], "north": [0, 3], "south": [1, 4]}),
        ([10, 2, "2.0", 1.5], {"1.5": [3, 7], "2": [1, 2], "10": [0, 4]}),
        ([1, 2], {"1": [0, 2], "2": [1, 3]}),
    ],
)
@pytest.mark.parametrize("role", ["a trait", "a covariate", "not an outcome", "in the covariates' file"])
def test_words_and_numbers(cohort, cells, expected, role):
    keys = {
        "a covariate": {"covariates": {"columns": ["group"]}},
        "not an outcome": {"outcomes": "y"},
        "in the covariates' file": {"covariates": {"file": "c.tsv", "columns": ["age"]}},
    }.get(role, {})
    if "file" in role:
        cohort.write_table("c.tsv", age=cohort.x**2, group=cells)
    else:
        with_column(cohort, cells)
    found, catalogue = members(cohort, strata="group", **keys)
    assert list(found.items()) == list(expected.items())
    assert catalogue.warnings == cohort.phenotypes(**keys).warnings


def test_the_column_is_read_as_it_would_be_without_strata(cohort):
    with_column(cohort, [1, 5, 9, -7])
    keys = {"traits": {"group": {"missing": [-7], "transform": "log"}}}
    before = cohort.values(cohort.phenotypes(**keys), "group")
    found, catalogue = members(cohort, strata="group", **keys)
    assert list(found) == ["1", "5", "9"]
    assert cohort.values(catalogue, "group") == pytest.approx(before, nan_ok=True)
    assert "10 of the analysed samples have no value of 'group'" in said(catalogue)


@pytest.mark.parametrize("cells", [[1, 0], ["Male", "Female"]])
@pytest.mark.parametrize("keys", [{}, {"covariates": {"columns": ["p31"]}}])
def test_codes_take_a_dictionarys_labels(cohort, cells, keys):
    with_column(cohort, cells, "p31")
    write("p.tsv", Path("p.tsv").read_text().replace("IID", "eid"))
    dictionary = [
        write("d.csv", "name,type,coding_name,title\np31,integer,data_coding_9,Sex\n"),
        write("c.csv", "coding_name,code,meaning\ndata_coding_9,0,Female\ndata_coding_9,1,Male\n"),
    ]
    assert members(cohort, strata="p31", dictionary=dictionary, **keys)[0] == {
        "Female": [1, 3],
        "Male": [0, 2],
    }


def test_levels_are_those_of_the_analysed_people(cohort):
    with_column(cohort, ["a", "b", "c", "NA"])
    keep = write("k", "\n".join(name for i, name in enumerate(cohort.ids) if i % 4 != 1))
    assert members(cohort, strata="group", keep=keep)[0] == {"a": [0, 3], "c": [1, 4]}


def test_spellings_of_one_level_are_questioned(cohort):
    with_column(cohort, ["male", "Male", "female"])
    assert "Strata that differ only in case" in said(members(cohort, strata="group", outcomes="y")[1])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"strata": "x"}, "'x' has 41 levels among the analysed samples, and needs 2 to 20. Group it"),
        ({"strata": "group", "keep_if": {"group": ["a"]}}, "has 1 level among"),
        ({"strata": "grup"}, "Did you mean 'group'"),
        ({"strata": "*"}, "Name each in full"),
    ],
)
def test_a_column_that_gives_no_strata(cohort, capsys, keys, message):
    with_column(cohort, ["a", "b"])
    assert message in refusal(cohort.phenotypes, **keys)
    assert run_check(cohort.config(**keys)) == 1
    assert message in capsys.readouterr().err


def test_the_check_counts_each_stratum(cohort, capsys):
    with_column(cohort, ["a", "b"])
    assert run_check(cohort.config(strata="group")) == 0
    assert "Strata of group\n         21  a\n         20  b" in capsys.readouterr().out
