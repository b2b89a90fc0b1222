"""Relatives from a table of pairs, as clusters or left out."""

from itertools import combinations

import numpy as np
import pytest

from screenmr.io.cohort.kinship import unrelated
from tests.io.helpers import refusal, said, write, write_bed

# Two parents and their child 1; two cousins; two people too distant to count; a pair with a stranger.
PAIRS = [(0, 1, 0.25), (1, 2, 0.24), (6, 5, 0.0442), (7, 8, 0.04), (9, 99, 0.25)]
FORMATS = {
    "UK Biobank": ("ID1 ID2 HetHet IBS0 Kinship", "{a} {b} 0.05 0.01 {k}"),
    "KING .kin0": ("FID1\tID1\tFID2\tID2\tN_SNP\tKinship\tPropIBD", "{a}\t{a}\t{b}\t{b}\t900\t{k}\t0.9"),
    "KING .kin": ("FID\tID1\tID2\tPhi\tKinship", "F\t{a}\t{b}\t0.25\t{k}"),
    "plink2": ("#FID1\tIID1\tFID2\tIID2\tNSNP\tKINSHIP", "0\t{a}\t0\t{b}\t900\t{k}"),
    "plink2 without FID": ("#IID1\tIID2\tKINSHIP", "{a}\t{b}\t{k}"),
    "plink --genome": ("  FID1  IID1 FID2 IID2  PI_HAT", "  {a} {a}   {b} {b} {twice}"),
}


def table(pairs=PAIRS, form="UK Biobank", path="rel.dat"):
    header, row = FORMATS[form]
    rows = [row.format(a=f"s{a:04d}", b=f"s{b:04d}", k=k, twice=2 * k) for a, b, k in pairs]
    return write(path, "\n".join([header, *rows]) + "\n")


def people(cohort, catalog):
    return [int(label[1:]) for label in cohort.store.get(catalog.cohort.samples, list[str])]


def families(cohort, catalog):
    codes, analysed = cohort.store.array(catalog.cohort.clusters), np.array(people(cohort, catalog))
    assert set(codes) == set(range(codes.max() + 1))
    return sorted(analysed[codes == code].tolist() for code in np.flatnonzero(np.bincount(codes) > 1))


@pytest.mark.parametrize("form", FORMATS)
def test_each_format_gives_the_clusters(cohort, form):
    catalog = cohort.phenotypes(kinship=table(form=form))
    assert families(cohort, catalog) == [[0, 1, 2], [5, 6]]
    assert not catalog.warnings


def test_the_threshold_several_files_and_a_cluster_column(cohort):
    files = [table(PAIRS[:1], path="a"), table([*PAIRS, (3, 3, 0.5)], "plink2", "b")]
    assert families(cohort, cohort.phenotypes(kinship={"file": files, "min": 0.0884})) == [[0, 1, 2]]
    cohort.write_table("p.tsv", x=cohort.x, home=[0, 1, 2, 2, *range(4, 41)])
    assert families(cohort, cohort.phenotypes(kinship=files[1], cluster="home")) == [[0, 1, 2, 3], [5, 6]]


def test_the_config_says_whether_there_are_clusters(cohort):
    assert cohort.config(kinship="k").clustered_by == "kinship"
    assert cohort.config(kinship="k", cluster="FID").clustered_by == "FID and kinship"
    assert cohort.config(kinship={"file": "k", "relatives": "drop"}).clustered_by is None


def test_only_relatives_who_are_analysed_count(cohort):
    drop = {"file": table(), "relatives": "drop"}
    catalog = cohort.phenotypes(kinship=drop)
    assert set(range(41)) - set(people(cohort, catalog)) == {1, 6}
    assert (catalog.cohort.clusters, catalog.cohort.sample_flow[-1].step) == (None, "unrelated")
    covariates = cohort.write_table("c.tsv", age=[0, "NA", 2, 3, 4, "NA", *range(6, 41)])
    catalog = cohort.phenotypes(
        kinship={"file": table([*PAIRS, (7, 8, 0.1)]), "relatives": "drop"}, covariates=covariates
    )
    assert people(cohort, catalog) == [i for i in range(41) if i not in (1, 5, 8)]
    assert cohort.store.array(catalog.cohort.covariates)[:, 0].tolist() == people(cohort, catalog)
    assert families(cohort, cohort.phenotypes(kinship=table(), covariates=covariates)) == []


def most_unrelated(n, pairs):
    masks = [1 << a | 1 << b for a, b in pairs.tolist()]
    return max(chosen.bit_count() for chosen in range(2**n) if all(chosen & mask != mask for mask in masks))


@pytest.mark.parametrize("seed", range(10))
def test_the_choice_is_the_best_in_trees_and_sibships_and_wastes_nobody_elsewhere(seed):
    rng, n = np.random.default_rng(seed), 11
    tree = rng.permutation(n)[np.array([(rng.integers(i), i) for i in range(1, n)])]
    everyone = np.array(list(combinations(range(n), 2)))
    for pairs in (tree, everyone):
        assert unrelated(n, pairs).sum() == most_unrelated(n, pairs)
    for pairs in (tree, everyone[rng.random(len(everyone)) < 0.3]):
        kept = unrelated(n, pairs)
        assert not kept[pairs].all(axis=1).any()
        assert set(np.flatnonzero(~kept)) <= set(pairs[kept[pairs].any(axis=1)].ravel())


def test_a_giant_cluster_is_a_warning_whose_remedies_work(cohort):
    path = table([(i, i + 1, 0.05) for i in range(30)])
    assert "link 31 of the analysed samples (76%) into one giant" in said(cohort.phenotypes(kinship=path))
    assert not cohort.phenotypes(kinship={"file": path, "min": 0.0884}).warnings
    assert cohort.phenotypes(kinship={"file": path, "relatives": "drop"}).cohort.n == 26


def test_families_that_the_table_lacks_are_questioned(cohort):
    write_bed(
        "g", cohort.counts, [(f"F{i // 2}", person) for i, person in enumerate(cohort.ids)], cohort.variants
    )
    assert ".kin file" in said(cohort.phenotypes(kinship=table([(1, 2, 0.1)])))
    assert not cohort.phenotypes(kinship=table()).warnings


def test_relatives_among_external_samples(cohort):
    ids = [f"s{i:04d}" for i in range(50)]
    cohort.write_table("p.tsv", ids, x=np.arange(50) / 7)
    keys = {"external_samples": write("e", "\n".join(ids[41:]))}
    path = table([(41, 0, 0.25), (41, 42, 0.25), (44, 45, 0.25)])
    catalog = cohort.phenotypes(kinship=path, **keys)
    assert "1 external samples are relatives of analysed" in said(catalog)
    assert len(set(cohort.store.array(catalog.external.clusters))) == 7
    catalog = cohort.phenotypes(kinship={"file": path, "relatives": "drop"}, **keys)
    assert set(ids[41:]) - set(cohort.store.get(catalog.external.samples, list[str])) == {"s0041", "s0045"}
    assert (catalog.cohort.n, catalog.warnings) == (41, [])


def test_a_table_without_pairs(cohort):
    for relatives in ("cluster", "drop"):
        catalog = cohort.phenotypes(kinship={"file": table([]), "relatives": relatives})
        assert catalog.cohort.n == 41
        assert "has no pairs" in said(catalog)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.5\t0.01\n0.01\t0.5\n", "needs a header with ID1, ID2 and Kinship"),
        ("ID1 ID2 Kinship\n7 8 0.25\n", "Give the pairs of this cohort's IDs"),
        ("ID1 ID2 Kinship\ns0001 s0002 close\n", "line 2: Kinship is 'close'"),
        ("ID1 ID2 Kinship\ns0001 s0002 25\n", "line 2: Kinship is 25"),
        ("ID1,ID2,Kinship\ns0001,,0.25\n", "line 2: the row has no ID"),
    ],
)
def test_a_bad_table_is_refused(cohort, text, message):
    assert message in refusal(cohort.phenotypes, kinship=write("k", text))


def test_a_missing_table_is_named(cohort):
    assert "kinship" in refusal(cohort.phenotypes, kinship="nowhere.dat")
