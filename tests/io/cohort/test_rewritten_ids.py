import pytest
from numpy.testing import assert_array_equal

from tests.io.helpers import refusal, said, write, write_bed

IDS = ["1000000", "1016707", "1016710", "2500000", "3000001"]
FORMS = {
    "R": lambda i: {"1000000": "1e+06"}.get(i, i),
    "pandas": lambda i: f"{i}.0",
    "two decimals": lambda i: f"{i}.00",
    "numpy": lambda i: f"{int(i):.18e}",
    "seven digits": lambda i: f"{int(i):.6E}",
    "wide digits": lambda i: "".join(chr(0xFF10 + int(digit)) for digit in i),
    "doubled": lambda i: f"{i}_{i}",
    "after FID 0": lambda i: f"0_{i}",
    "thousands": lambda i: f"{int(i):,}".replace(",", "."),
}


def genotype(cohort, people):
    write_bed("g", cohort.counts[:, : len(people)], people, cohort.variants)


def listing(ids, header="IID\tx"):
    return header + "\n" + "".join(f"{i}\t{10.5 + k}\n" for k, i in enumerate(ids))


def analysed(cohort, **keys):
    return cohort.store.get(cohort.phenotypes(**keys).cohort.samples, list[str])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("side", ["genotypes", "tables"])
def test_every_file_with_ids_is_matched(cohort, form, side):
    rewritten = list(map(FORMS[form], IDS))
    in_fam, others = (rewritten, IDS) if side == "genotypes" else (IDS, rewritten)
    genotype(cohort, in_fam)
    write("p.tsv", listing(others))
    catalog = cohort.phenotypes(covariates=write("c", listing(others[::-1], "IID\tage")))
    samples = cohort.store.get(catalog.cohort.samples, list[str])
    assert dict(zip(samples, cohort.values(catalog, "x"), strict=True)) == {
        i: 10.5 + k for k, i in enumerate(in_fam)
    }
    assert said(catalog).count("software has rewritten") == 2
    for text in (f"IID\tx\n{others[0]}\t1\n", f"{others[0]}\t{others[0]}\n", f"{others[0]}\n"):
        assert analysed(cohort, keep=write("list", text)) == in_fam[:1]
        assert set(analysed(cohort, remove="list")) == set(in_fam[1:])


def test_fid_and_iid_joined(cohort):
    genotype(cohort, [("0", "a_1"), ("0", "a_2"), ("0", "b_1")])
    write("p.tsv", "FID IID x\nb 1 30\na 2 20\na 1 10\n")
    assert_array_equal(cohort.values(cohort.phenotypes(), "x"), [10, 20, 30])
    assert analysed(cohort, remove=write("r", "a 2\n")) == ["a_1", "b_1"]


@pytest.mark.parametrize("names", [["1_1", "1_2", "9"], ["1.0", "1.1", "9"], ["1E0", "1E1", "9"]])
def test_names_that_only_look_rewritten(cohort, names):
    genotype(cohort, ["1", "10", "9"])
    write("p.tsv", listing(names))
    assert analysed(cohort) == ["9"]


def test_an_id_that_fits_two_people_is_not_matched(cohort):
    genotype(cohort, ["1e+06", "1000000.0", "5"])
    write("p.tsv", listing(["1000000", "5"]))
    catalog = cohort.phenotypes()
    assert catalog.cohort.n == 1
    assert "fits several people" in said(catalog)
    assert "would not be removed" in refusal(cohort.phenotypes, remove=write("r", "1000000\n"))


def test_rounded_ids_are_never_given_to_a_neighbour(cohort):
    genotype(cohort, IDS)
    write("p.tsv", listing(IDS))
    for rounded in ("1.01671e+06", "3e+06"):  # %g of 1016707 and of 3000001
        assert "rounded away" in refusal(cohort.phenotypes, remove=write("r", rounded))
    write("p.tsv", listing(["1.01671e+06", "1.01671e+06", "2.5e+06"]))
    assert "Export them again as text" in refusal(cohort.phenotypes)


def test_a_list_from_r_is_exact_however_dense_the_ids(cohort):
    people = ["1000000", "1000003", "2000001", "2000002"]
    genotype(cohort, people)
    write("p.tsv", listing(people))
    assert analysed(cohort, remove=write("r", "1e+06\n \n2e+06\n2000002\n")) == ["1000003", "2000001"]
    assert "1 entries of r are not numbers" in said(
        cohort.phenotypes(remove=write("r", "1000003\n2000001?\n"))
    )


def test_thousands_are_not_columns_of_a_list(cohort):
    assert "thousands" in refusal(cohort.phenotypes, remove=write("r", "1,000,000\n1,016,707\n"))


def test_the_one_cause_is_named(cohort):
    genotype(cohort, ["01", "02"])
    write("p.tsv", listing(["1", "2"]))
    assert "They differ in leading zeros. " in refusal(cohort.phenotypes)


def test_negative_ids_have_withdrawn(cohort):
    people = ["-1", "-2", *IDS]
    genotype(cohort, people)
    write("p.tsv", listing(people))
    catalog = cohort.phenotypes()
    assert [step.n for step in catalog.cohort.sample_flow] == [7, 5, 5]
    assert "2 IDs of g.fam are negative" in said(catalog)
    genotype(cohort, ["-1", "-2", "-3"])
    assert analysed(cohort) == ["-1", "-2"]


def test_remove_lists_are_counted_and_questioned_one_by_one(cohort):
    assert cohort.phenotypes().n_removed is None
    lists = [
        write("a", "s0001\ns0002\n"),
        write("b", "s0002\nelse\n"),
        write("c", ""),
        write("d", "nobody\n"),
    ]
    catalog = cohort.phenotypes(remove=lists)
    assert (catalog.n_removed, catalog.cohort.n) == (4, 39)
    empty, unmatched = catalog.warnings
    assert ("is empty" in empty, empty[-4:], unmatched[-4:]) == (True, "'c'.", "'d'.")
    assert cohort.phenotypes(remove=write("c", "eid\n")).n_removed == 0


def test_an_eigenvec_needs_no_header(cohort):
    rows = "".join(f"{i} {i} {x} {x * x}\n" for i, x in zip(cohort.ids, cohort.x, strict=True))
    catalog = cohort.phenotypes(covariates=write("pca.eigenvec", rows))
    assert (catalog.cohort.n, catalog.cohort.covariate_names) == (41, ["PC1", "PC2"])
    assert "add one such as 'FID IID" in refusal(cohort.phenotypes, covariates=write("pca.txt", rows))
