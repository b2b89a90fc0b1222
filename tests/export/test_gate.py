"""One declaration lets a column or a field leave, and nothing leaves without one."""

import hashlib
import json
from typing import Annotated

import msgspec
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from screenmr.contracts import disclosure as rules
from screenmr.contracts.columns import Column
from screenmr.contracts.keys import Section, doc
from screenmr.contracts.manifest import Manifest
from screenmr.contracts.tables import EXPORTED_TABLES
from screenmr.export.gate import Gate, _fields
from screenmr.export.precision import Precision
from screenmr.export.redaction import Redaction
from screenmr.export.small_counts import smallest_cell
from screenmr.files import read_json
from tests.export.scans import export, manifest, publish, table
from tests.workflow.study import ROOT, Study, snapshot

quick = settings(max_examples=200, derandomize=True, deadline=None, database=None)
REDACTION = Redaction(read_json(ROOT / "tests" / "workflow" / "format_1" / "manifest.json", Manifest))


def rounded(rule, limit=20, samples=1000, **numbers):
    precision = Precision(limit, samples=samples)
    return precision.rounded("x", rule, lambda name: np.array(numbers[name], float, ndmin=1))


@quick
@given(st.integers(2, 120), st.integers(0, 10**6), st.integers(1, 120))
def test_no_difference_of_rounded_counts_is_small_or_exact(limit, count, more):
    counts = count + np.array([0, more, -1, 1])
    low, high, *neighbours = np.nan_to_num(rounded(rules.people(), limit, x=counts), nan=-1)
    assert (low == -1) == (0 < count <= limit)
    assert low == -1 or (not 0 < high - low <= limit and abs(low - count) <= limit // 2 + 3)
    assert count == 0 or low in neighbours


@quick
@given(st.floats(-1e30, 1e30), st.floats(1e-9, 1e3))
def test_an_estimate_has_three_digits_or_reaches_the_second_of_its_error(value, share):
    error = abs(value) * share
    (short,), (kept,) = rounded(rules.STATISTIC, x=value), rounded(rules.estimate("se"), x=value, se=error)
    assert short == pytest.approx(value, rel=0.005001) and short == float(f"{short:.3g}")
    assert abs(kept - value) <= min(0.05001 * error, 0.005001 * abs(value)) + 1e-323
    assert share < 0.1 or error == 0 or kept == short


def test_what_is_no_finite_number_stays_as_it_is():
    values = [np.nan, np.inf, -np.inf, 0, 5e-324]
    np.testing.assert_array_equal(rounded(rules.estimate("se"), x=values, se=[np.nan, 1, 0, 1, 1]), values)


def test_a_frequency_and_a_total_say_no_more_than_a_rounded_count():
    found = rounded(rules.FREQUENCY, samples=1007, x=np.array([40, 41, 590, 600, 610, 2010]) / 2014)
    np.testing.assert_array_equal(found, [np.nan, 0.025, 0.2875, 0.3, 0.3, np.nan])
    n = np.arange(288, 313)
    assert set(rounded(rules.total("n"), x=10.0 * n, n=n)) == {3000}


@quick
@given(st.lists(st.integers(1, 5000), min_size=4, max_size=4))
def test_the_smallest_cell_follows_from_the_margins_and_either_slope(cells):
    a, b, c, d = cells
    slopes, total = np.array([a / (a + b) - c / (c + d), np.log(a * d / b / c)]), sum(cells)
    found = smallest_cell(total, (a + b) / total, (a + c) / total, slopes, np.array([False, True]))
    np.testing.assert_allclose(found, min(cells), rtol=1e-6)


@pytest.mark.parametrize(
    "text, left",
    [
        ("7 people, 1,234 cases (12.5%) and n=17.", "# people, # cases (#%) and n=#."),
        (
            "It has 7 pairs of relatives, and 3 more people.",
            "It has # pairs of relatives, and # more people.",
        ),
        (
            "Needs twice as many units as variants; there are 14.",
            "Needs twice as many units as variants; there are #.",
        ),
        ("9,000 variants in 9,993 samples are too many.", "9,000 variants in # samples are too many."),
        ("this pair has 7 cases; 5/800 in 3-4 sites", "this pair has # cases; # in # sites"),
        ("'study 7' in external.tsv has 7 rows", "'study 7' in external 1 has # rows"),
        ("Needs three groups; these 4 form 2.", None),
        ("Needs two variants; this pair has 1.", None),
        ("mean z^2 is 7.68 over 1,393 pairs, where 1 is expected", None),
        ("(7.68 times the variance that chance gives, over 1,393 pairs)", None),
        ("allowing for the 8 tested: icd10_I21 -> phecode_250.2 (p = 1.2e-05) and 3 more. So", None),
        ("A case has a code of phecode 250.2 on at least 2 dates. An ICD-10 code of category E11.", None),
        ("clumped with 1:12345", None),
    ],
)
def test_a_sentence_loses_the_numbers_that_may_count_people(text, left):
    assert REDACTION.without_counts(text) == (left or text).replace("#", "(withheld)")


def test_no_declared_column_of_the_peoples_data_keeps_every_digit():
    exact = {
        (name, key)
        for name, columns in EXPORTED_TABLES.items()
        for key, column in columns.items()
        if column.kind == "number" and column.export in (rules.AS_IS, rules.LABEL)
    }
    assert {name for name, _ in exact} == {"instruments"} and ("instruments", "cohort_eaf") not in exact


def test_a_count_withholds_its_row_or_only_what_it_guards():
    columns = {
        "stratum": Column("text", "", rules.LABEL),
        "n": Column("integer", "", rules.people()),
        "n_cases": Column("integer", "", rules.people(among="n")),
        "n_others": Column("integer", "", rules.people(guards=("beta_others",))),
        "beta": Column("number", "", rules.STATISTIC),
        "beta_others": Column("number", "", rules.STATISTIC),
    }
    rows = [("a", 510, 40, 0, 0.12345, None), ("b", 510, 500, 90, 0.5, 0.5), ("c", 510, 40, 7, 0.5, 0.5)]
    gate = Gate(REDACTION, Precision(20, samples=1000))
    left, whole = gate.table("strata", pl.DataFrame(rows, list(columns), orient="row"), columns)
    assert left.rows() == [
        ("a", 500, 50, 0, 0.123, None),
        ("b", *[None] * 5),
        ("c", 500, 50, None, 0.5, None),
    ]
    assert whole.tolist() == [False, True, False]


class Relatives(Section, kw_only=True):
    file: Annotated[str, doc("A table."), rules.PATH]
    dropped: Annotated[int | None, rules.COUNT] = None
    founder: str = ""
    unset: str = ""


class Grown(msgspec.Struct):
    relatives: Annotated[dict[str, Relatives], rules.AS_IS]
    new: Relatives | None = None
    sizes: Annotated[dict[str, int] | None, rules.COUNT] = None


@pytest.mark.parametrize("precision, dropped", [(None, 7), (Precision(20, samples=1000), None)])
def test_a_field_leaves_by_the_rule_beside_it_and_not_without_one(precision, dropped):
    one, gate = Relatives(file="/home/kin.dat", dropped=7, founder="qzx"), Gate(REDACTION, precision)
    left = gate.struct(Grown({"first": one}, one, {"a": 490, "b": 510}), "manifest")
    assert str(left.pop("sizes")) == str({"a": 500, "b": 500} if precision else {"a": 490, "b": 510})
    assert left == {"relatives": {"first": {"file": "(path withheld)", "dropped": dropped}}}
    assert list(gate.undeclared) == ["relatives.founder of manifest", "new of manifest"]


def test_a_new_column_or_table_is_named_and_stays_until_it_is_declared(tmp_path, monkeypatch):
    study = publish(Study(tmp_path, n=300))
    about, results = study.manifest(), study.results
    study.pairs().with_columns(n_new=7654321).write_parquet(results / "pairs.parquet")
    (results / "new.tsv").write_text("exposure\toutcome\tn\nbmi\tldl\t7654321\nldl\tbmi\t7\n")
    for name in ("pairs.parquet", "new.tsv"):
        about["tables"][name] = hashlib.sha256((results / name).read_bytes()).hexdigest()
    (results / "manifest.json").write_text(json.dumps(about))
    for limit in (None, 20):
        folder = export(study, f"out{limit}", min_count=limit)
        assert not [path for path, content in snapshot(folder).items() if b"76543" in content]
        assert "n_new" not in pl.read_parquet(folder / "pairs.parquet")
        for text in (study.printed, manifest(folder)["warnings"][0], (folder / "withheld.tsv").read_text()):
            assert "n_new" in text and "new.tsv" in text

    monkeypatch.setitem(EXPORTED_TABLES["pairs"], "n_new", Column("integer", "", rules.COUNT))
    monkeypatch.setitem(EXPORTED_TABLES, "new", EXPORTED_TABLES["associations"])
    folder = export(study, "declared", min_count=20)
    assert set(table(folder, "pairs")["n_new"]) == {7654325} and "Warning" not in study.printed
    assert table(folder, "new").rows() == [("bmi", "ldl", 7654325)]


def undeclared(kind, place):
    if isinstance(kind, msgspec.inspect.StructType):
        for field in kind.fields:
            inner = f"{place}.{field.name}".lstrip(".")
            rule = _fields(kind.cls, place)[field.name].rule
            yield from (
                [inner] if rule is None else () if rule.kind == "never" else undeclared(field.type, inner)
            )
    for name in ("type", "item_type", "value_type", "types"):
        inner = getattr(kind, name, ())
        for one in inner if isinstance(inner, tuple) else [inner]:
            yield from undeclared(one, place)


def test_every_field_of_the_manifest_and_key_of_the_config_has_a_rule():
    assert not list(undeclared(msgspec.inspect.type_info(Manifest), ""))
