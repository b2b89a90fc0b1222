"""BGEN files give the true dosages of the effect allele, and the same as a .pgen of the same data."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from bgen import BgenWriter
from numpy.testing import assert_allclose, assert_array_equal

from screenmr.io.genotypes.bgen import Bgen
from tests.io.helpers import HEADER, needs, plink, refusal, said, write


def probabilities(cohort):
    """(variants, samples, 3) in 8 bits: near the cohort's calls, but for rs1, which is barely imputed."""
    rng = np.random.default_rng(1)
    weights = np.eye(3)[cohort.counts] * 60 + 0.5
    weights[1] = [9, 6, 1]
    steps = np.array([[rng.multinomial(255, rng.dirichlet(w)) for w in row] for row in weights])
    return np.where(cohort.counts[..., None] < 0, np.nan, steps / 255)


def write_bgen(path, cohort, which=range(6), *, ids=(), index=True, **options):
    """The second allele is the .bim's fifth column, and chromosomes are written 01, as UK Biobank's are."""
    with BgenWriter(path, len(cohort.ids), samples=list(ids), **options) as writer:
        for j in which:
            chrom, name, pos, alt, ref = cohort.variants[j]
            writer.add_variant(f"v{j}", name, f"{chrom:02}", pos, [ref, alt], probabilities(cohort)[j])
    if not index:
        Path(f"{path}.bgi").unlink()
    return path


def write_sample(path, ids):
    return write(path, "ID_1 ID_2 missing sex\n0 0 0 D\n" + "".join(f"0 {name} 0 1\n" for name in ids))


@pytest.mark.parametrize(("index", "compression"), [(True, "zlib"), (False, "zstd")])
def test_dosages_by_chromosome(cohort, index, compression):
    Path("in").mkdir()
    for chrom, which in ((1, range(3)), (2, range(3, 6))):
        write_bgen(f"in/c{chrom}.bgen", cohort, which, index=index, compression=compression)
        write_sample(f"in/c{chrom}.sample", cohort.ids)
    before = {path: path.stat().st_mtime_ns for path in [Path("in"), *Path("in").iterdir()]}
    write("i.tsv", "exposure variant chrom pos effect_allele other_allele\nx RS0 NA NA A G\nx q 2 500 G A\n")
    catalog = cohort.genotypes(genotypes="in/c{chrom}.bgen")
    dosages = probabilities(cohort) @ [0, 1, 2]
    assert_allclose(
        cohort.calls(catalog), [dosages[0], 2 - dosages[4]], atol=2**-15 + 2**-22
    )  # half a step, float32
    assert before == {path: path.stat().st_mtime_ns for path in [Path("in"), *Path("in").iterdir()]}
    assert cohort.genotypes(genotypes="in/c{chrom}").exposures == catalog.exposures
    assert cohort.phenotypes(genotypes="in/c{chrom}.bgen").cohort.n == 41
    Path("in/c2.sample").unlink()
    assert "sample: FILE.sample" in refusal(cohort.genotypes, genotypes="in/c{chrom}.bgen")
    named = {"bgen": "in/c{chrom}.bgen", "sample": "in/c1.sample"}
    assert cohort.genotypes(genotypes=named).exposures == catalog.exposures


def test_with_an_index_only_the_wanted_variants_are_read(cohort, monkeypatch):
    expected = cohort.genotypes(genotypes=write_bgen("u.bgen", cohort, ids=cohort.ids)).exposures
    monkeypatch.delattr(Bgen, "_from_file")
    content = Path("u.bgen").read_bytes()
    start, end = content.index(b"v1\x03\x00rs1"), content.index(b"v4\x03\x00rs4") - 2
    write("u.bgen", content[:start] + b"\xff" * (end - start) + content[end:])
    catalog = cohort.genotypes(genotypes="u.bgen")
    assert catalog.exposures == expected
    assert {item.path for item in catalog.inputs} == {"u.bgen", "u.bgen.bgi", "i.tsv"}


@needs("plink2")
def test_results_equal_those_of_a_pgen(cohort):
    write_bgen("u.bgen", cohort, compression="zlib")
    write_sample("u.sample", cohort.ids)
    plink("plink2", "--bgen", "u.bgen", "ref-first", "--sample", "u.sample", "--make-pgen", "--out", "v")
    write("i.tsv", HEADER + "".join(f"\nx\trs{j}\t{'AG'[j % 2]}\t{'GA'[j % 2]}\t0.{j + 1}" for j in range(6)))
    ours, theirs = (cohort.genotypes(genotypes=name, variants={"min_info": 0.6}) for name in ("u.bgen", "v"))
    assert (ours.exposures, ours.fates) == (theirs.exposures, theirs.fates)
    assert ours.exposures["x"].n_variants == 5
    # plink2 writes the reference allele second, and its own IDs into the file.
    plink("plink2", "--bfile", "g", "--export", "bgen-1.3", "--out", "w")
    assert cohort.genotypes(genotypes="w.bgen").exposures == cohort.genotypes().exposures


@pytest.mark.parametrize("spelled", ["{}", "0_{}", "{0}_{0}"])
@pytest.mark.parametrize("withdrawn", [0, 3, 30])
def test_the_order_is_checked_whoever_has_withdrawn(cohort, spelled, withdrawn):
    inside = [spelled.format(name) for name in cohort.ids]
    write_bgen("u.bgen", cohort, ids=inside)
    listed = [f"-{i + 1}" for i in range(withdrawn)] + cohort.ids[withdrawn:]
    samples = cohort.store.put(cohort.ids[withdrawn:])
    write_sample("u.sample", listed)
    assert cohort.genotypes(samples, genotypes="u.bgen").exposures["x"].n_variants == 2
    write_sample("u.sample", listed[:-2] + listed[:-3:-1])
    assert "lists 2 people of u.bgen in another order" in refusal(
        cohort.genotypes, samples, genotypes="u.bgen"
    )
    remedy = {"bgen": "u.bgen", "sample": "u.bgen"}
    assert cohort.genotypes(cohort.store.put(inside), genotypes=remedy).exposures["x"].n_variants == 2


@pytest.mark.parametrize("inside", [range(1, 42), range(500, 8, -12)])
def test_ids_of_another_kind_say_nothing_of_the_order(cohort, inside):
    cohort.ids = [str(number) for number in range(51, 10, -1)]
    write_bgen("u.bgen", cohort, ids=map(str, inside))
    write_sample("u.sample", cohort.ids)
    assert cohort.genotypes(genotypes="u.bgen").exposures["x"].n_variants == 2


@pytest.mark.parametrize("name", ["rs{}:100:G:A", "RS{}_A_G", "GSA-rs{}", "1:100_G/A_rs{}"])
def test_an_rsid_is_found_inside_a_longer_id(cohort, name):
    cohort.variants = [(c, name.format(j), *rest) for j, (c, _, *rest) in enumerate(cohort.variants)]
    cohort.variants[1] = (1, name.format(40), 200, "A", "G")
    cohort.write_genotypes()
    files = [write_bgen(f"{index}.bgen", cohort, ids=cohort.ids, index=index) for index in (True, False)]
    for genotypes in ("g", *files):
        fates = cohort.fates(cohort.genotypes(genotypes=genotypes))
        assert fates["cohort_variant"].to_list() == [name.format(0), name.format(4)]


def test_imputation_quality(cohort):
    write_bgen("u.bgen", cohort, ids=cohort.ids)
    write("i.tsv", f"{HEADER}\nx\trs1\tA\tG\t1\nx\trs2\tA\tG\t1\n")
    dosages = probabilities(cohort)[1] @ [0, 1, 2]
    r2 = dosages.var() / (dosages.mean() * (1 - dosages.mean() / 2))
    catalog = cohort.genotypes(genotypes="u.bgen", variants={"min_info": float(r2) - 1e-3})
    assert catalog.exposures["x"].n_variants == 2
    assert "poorly imputed" in said(catalog)
    catalog = cohort.genotypes(genotypes="u.bgen", variants={"min_info": float(r2) + 1e-3})
    assert cohort.fates(catalog)["reason"].to_list() == [
        "imputation quality below variants.min_info",
        "matched by ID",
    ]


@pytest.mark.parametrize("index", [True, False])
def test_haploid_phased_and_multiallelic_variants(cohort, index):
    male, haplotypes = np.arange(41) % 2 == 0, np.random.default_rng(0).integers(0, 2, (41, 2))
    counts = np.where(male, haplotypes[:, 0], haplotypes.sum(axis=1))
    on_x = np.eye(3)[counts]
    on_x[male, 2] = np.nan
    with BgenWriter("u.bgen", 41, samples=cohort.ids) as writer:
        writer.add_variant(
            "", "phased", "1", 1, ["G", "A"], np.eye(2)[haplotypes].reshape(41, 4), phased=True
        )
        writer.add_variant("", "three", "1", 2, ["G", "A", "T"], np.eye(6)[counts])
        writer.add_variant("", "onX", "X", 3, ["G", "A"], on_x, ploidy=(2 - male).astype(np.uint8))
    if not index:
        Path("u.bgen.bgi").unlink()
    write("i.tsv", HEADER + "".join(f"\nx\t{name}\tA\tG\t1" for name in ("phased", "three", "onX")))
    catalog = cohort.genotypes(genotypes="u.bgen")
    assert_array_equal(cohort.calls(catalog), [haplotypes.sum(axis=1), counts * (1 + male)])
    assert cohort.fates(catalog)["reason"][1] == "has over two alleles in the BGEN"


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda c: write_sample("u.sample", c.ids[1:]), "has 41 samples, but u.sample lists 40"),
        (lambda c: write_sample("u.sample", c.ids[::-1]), "in another order"),
        (lambda c: write("u.bgen", Path("u.bgen").read_bytes()[:-9]), "cut short"),
        (
            lambda c: (write("u.bgen", Path("u.bgen").read_bytes()[:-9]), Path("u.bgen.bgi").unlink()),
            "cut short",
        ),
        (
            lambda c: (write("u.bgen", Path("u.bgen").read_bytes()[:700]), Path("u.bgen.bgi").unlink()),
            "cut short",
        ),
        (lambda c: write("u.bgen", "a page that says: not found"), "is not a BGEN"),
        (lambda c: write("u.bgen.bgi", "a page that says: not found"), "is not the index"),
        (
            lambda c: shutil.copy(
                write_bgen("o.bgen", c, range(5, -1, -1), ids=c.ids) + ".bgi", "u.bgen.bgi"
            ),
            "is not the index",
        ),
    ],
)
def test_files_that_do_not_belong_together_are_refused(cohort, damage, message):
    write_bgen("u.bgen", cohort, ids=cohort.ids)
    damage(cohort)
    assert message in refusal(cohort.genotypes, genotypes="u.bgen")
