"""Who is analysed, their covariates and clusters, and the external samples."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.io.helpers import refusal, said, write, write_bed


def set_people(cohort, people):
    write_bed("g", cohort.counts[:, : len(people)], people, cohort.variants)


def analysed(cohort, **keys):
    return cohort.store.get(cohort.phenotypes(**keys).cohort.samples, list[str])


def test_ids_are_text(cohort):
    set_people(cohort, ["NA", "007", "7", "1e3", "x^"])
    write("p.tsv", "IID\tx\nx^\t5\n7\t3\nNA\t1\n007\tNA\n1e3\t4\n")
    catalog = cohort.phenotypes()
    assert cohort.store.get(catalog.cohort.samples, list[str]) == ["007", "1e3", "7", "NA", "x^"]
    assert_array_equal(cohort.values(catalog, "x"), [np.nan, 4, 3, 1, 5])
    assert_array_equal(
        cohort.calls(cohort.genotypes(catalog.cohort.samples, variants={"min_call_rate": 0}))[0],
        cohort.counts[0, [1, 3, 2, 0, 4]],
    )


def test_fid_tells_repeated_iids_apart(cohort):
    set_people(cohort, [("a", "1"), ("a", "2"), ("b", "1")])
    write("p.tsv", "FID IID x\nb 1 30\na 2 20\na 1 10\n")
    catalog = cohort.phenotypes()
    assert_array_equal(cohort.values(catalog, "x"), [10, 30, 20])
    assert cohort.genotypes(catalog.cohort.samples).exposures["x"].has_weights
    assert analysed(cohort, remove=write("r", "b 1\n")) == ["a\t1", "a\t2"]
    write("p.tsv", "IID x\n1 10\n2 20\n")
    assert "no FID to tell them apart" in refusal(cohort.phenotypes)


def test_disagreeing_ids(cohort):
    set_people(cohort, [("a", "01"), ("a", "02"), ("b", "13")])
    write("p.tsv", "FID IID x\nc 01 1\nc 02 2\nd 13 3\n")
    message = refusal(cohort.phenotypes)
    assert all(part in message for part in ("'c 01'", "'a 01'", "id_column: IID"))
    assert len(analysed(cohort, id_column="IID")) == 3
    write("p.tsv", "subject x\n1 1\n2 2\n13 3\n")
    assert "2 IDs of p.tsv differ" in said(cohort.phenotypes(id_column="subject"))


@pytest.mark.parametrize(
    "text",
    ["s0001\ns0005\n", "s0005 s0005\r\ns0001\ts0001", "#FID\tIID\n0\ts0001\n0\ts0005\n",
     "eid,why\ns0001,a\ns0005,b\n",
     "\ufeff# chosen\ns0001\n\ns0005\ns0001\n", "s0001,\ns0005,\n", "0 s0001 0 0 1 -9\n0 s0005 0 0 1 -9\n"],
)  # fmt: skip
def test_keep_and_remove(cohort, text):
    write("list", text)
    assert analysed(cohort, keep="list") == ["s0001", "s0005"]
    assert set(cohort.ids) - set(analysed(cohort, remove="list")) == {"s0001", "s0005"}


def test_a_doubtful_withdrawal_never_leaves_the_person_in(cohort):
    assert "would not be removed" in refusal(cohort.phenotypes, remove=write("r", "s0002\nS0001\n"))
    assert "first column" in refusal(cohort.phenotypes, remove=write("r", "s0001,2024-01-01\n"))
    assert "No ID in remove" in said(cohort.phenotypes(remove=write("r", "nobody\n")))
    assert len(analysed(cohort, remove=write("r", ""))) == 41
    set_people(cohort, [("a", "s0001"), ("a", "s0002")])
    assert analysed(cohort, remove=write("r", "other s0001\n")) == ["s0002"]


def test_sample_flow_and_privacy(cohort):
    cohort.write_table("p.tsv", cohort.ids[1:], x=cohort.x)
    cohort.write_table("c.tsv", age=[*range(10), "NA", *range(30)])
    keys = {
        "keep": write("k", "\n".join(cohort.ids[:30])),
        "remove": write("r", "s0004"),
        "covariates": "c.tsv",
    }
    catalog = cohort.phenotypes(**keys)
    assert [step.n for step in catalog.cohort.sample_flow] == [41, 40, 30 - 1, 28, 27]
    assert "s00" not in repr(catalog)
    assert not any(b"s0004" in path.read_bytes() for path in Path("work").rglob("*") if path.is_file())
    assert not list(Path("work/scratch").iterdir())


def test_several_files_by_columns_or_by_people(cohort):
    cohort.write_table("a.tsv", cohort.ids[:20], x=cohort.x[:20], ill=["no"])
    cohort.write_table("b.tsv", cohort.ids[19:], x=cohort.x[19:], y=cohort.y[19:], ill=["no", "yes"])
    catalog = cohort.phenotypes(phenotypes=["a.tsv", "b.tsv"])
    assert_array_equal(cohort.values(catalog, "x"), cohort.x)
    assert catalog.traits["y"].facts.n == 22
    assert cohort.values(catalog, "ill").sum() == 11
    cohort.write_table("b.tsv", x=cohort.x + 1)
    assert "with other values for 20 people" in refusal(cohort.phenotypes, phenotypes=["a.tsv", "b.tsv"])


def test_covariates(cohort):
    age = np.arange(41) + 1e9
    columns = {"age": age, "months": 12 * (age - 1e9), "one": [1], "sex": ["F", "M"], "male": [0, 1]}
    cohort.write_table("p.tsv", x=cohort.x, PC1=cohort.x**2, site=[11, 12, "13.0"], **columns)
    covariates = {"columns": [*columns, "PC*"], "categorical": "site"}
    catalog = cohort.phenotypes(covariates=covariates)
    assert catalog.cohort.covariate_names == ["age", "male", "PC1", "site", "site"]
    assert catalog.cohort.covariate_levels == {"site": 3}
    i = np.arange(41)
    expected = np.column_stack([age, i % 2, cohort.x**2, i % 3 == 1, i % 3 == 2])
    assert_array_equal(cohort.store.array(catalog.cohort.covariates), expected)
    assert catalog.outcomes == ["x"]
    assert all(name in said(catalog, "notes") for name in ("'one'", "'months'", "'sex'"))
    assert (
        cohort.phenotypes(covariates=covariates | {"file": "./p.tsv"}).cohort.covariates
        == catalog.cohort.covariates
    )


@pytest.mark.parametrize(
    ("cells", "message"),
    [([1, 2, 3, "old"], "line 5"), (["2020-01-01", "2020-01-02"], "holds dates"), (["NA"], "missing for 41"),
     ([f"n{i}" for i in range(41)], "41 levels")],
)  # fmt: skip
def test_unusable_covariates(cohort, cells, message):
    assert message in refusal(cohort.phenotypes, covariates=cohort.write_table("c.tsv", age=cells))


def test_clusters(cohort):
    assert "no analysed sample has a label" in refusal(
        cohort.phenotypes, covariates=cohort.write_table("c.tsv", family=["NA"]), cluster="family"
    )
    set_people(cohort, list(zip(["b", "b", "a", "0", "0"], cohort.ids, strict=False)))
    assert "set cluster: FID" in said(cohort.phenotypes())
    catalog = cohort.phenotypes(cluster="FID")
    assert_array_equal(cohort.store.array(catalog.cohort.clusters), [1, 1, 0, 2, 3])
    assert "2 of the analysed samples have no cluster label" in said(catalog)
    cohort.write_table("c.tsv", age=cohort.x, family=["007", "7", "NA", "7", "-9"])
    catalog = cohort.phenotypes(covariates="c.tsv", cluster="family")
    assert_array_equal(cohort.store.array(catalog.cohort.clusters), [0, 1, 2, 1, 3])
    assert catalog.cohort.covariate_names == ["age"]
    assert "Did you mean 'family'" in refusal(cohort.phenotypes, covariates="c.tsv", cluster="famly")


def test_external_samples_equal_a_cohort_of_their_own(cohort):
    others = [f"u{i:02d}" for i in range(30)]
    rng = np.random.default_rng(1)
    everyone = cohort.ids + others
    cohort.write_table("p.tsv", everyone, x=rng.normal(size=71), y=rng.gamma(2, size=71), ill=["no", "yes"])
    cohort.write_table("c.tsv", everyone, site=["a", "b"] * 21 + ["c", "d", "b"] * 10, home=[1, 2, 3, 4])
    keys = {
        "covariates": "c.tsv",
        "cluster": "home",
        "remove": write("r", "u03\n"),
        "traits": {"x": {"transform": "standardise"}, "y": {"transform": "inverse_normal"}},
    }
    both = cohort.phenotypes(external_samples=write("e", "\n".join(others[::-1])), **keys)
    write_bed("own", cohort.counts[:, :30], others, cohort.variants)
    own, main = cohort.phenotypes(genotypes="own", **keys), cohort.phenotypes(**keys)
    assert both.external.n == 29
    for key in ("n", "covariates", "clusters"):
        assert [getattr(c, key) for c in (both.cohort, both.external)] == [
            getattr(c.cohort, key) for c in (main, own)
        ]
    for name, trait in both.traits.items():
        assert (trait.values, trait.external_values) == (
            main.traits[name].values,
            own.traits[name].values,
        )


def test_external_samples_may_not_be_analysed(cohort):
    external = write("e", "\n".join(cohort.ids[30:]))
    assert "11 people of external_samples are also analysed" in refusal(
        cohort.phenotypes, external_samples=external
    )
    catalog = cohort.phenotypes(external_samples=external, keep=write("k", "\n".join(cohort.ids[:30])))
    assert_array_equal(cohort.values(catalog, "x", "external_values"), cohort.x[30:])
    assert "No ID of" in refusal(cohort.phenotypes, external_samples=write("e", "nobody\n"))
