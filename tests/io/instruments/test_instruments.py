"""Allele matching, each variant's fate, and clumping."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.io.helpers import HEADER, Cohort, needs, plink, said, write


# The cohort's first allele has a frequency of about 0.25. `sign` says whether it or the other is counted.
@pytest.mark.parametrize(
    ("cohort_alleles", "row", "palindromic", "sign", "reason"),
    [
        ("A G", "rs1 g a NA", "frequency", -1, "matched by ID"),
        ("A G", "RS1 T C NA", "frequency", 1, "strand flipped"),
        ("A G", "rs1 C T NA", "frequency", -1, "strand flipped"),
        ("T G", "rs1 TRUE G NA", "frequency", 1, "matched by ID"),
        ("A G", "rs1 G NA NA", "frequency", -1, "matched by ID"),
        ("A G", "rs1 T NA NA", "frequency", 0, "alleles differ"),
        ("A G", "rs1 A C NA", "frequency", 0, "alleles differ"),
        ("A G", "rs77 A G NA", "frequency", 0, "not in the genotypes"),
        ("A G", "rs1 NA G NA", "frequency", 0, "no effect allele"),
        ("CAT C", "rs1 C CAT NA", "frequency", -1, "matched by ID"),
        ("CAT C", "rs1 AT - NA", "frequency", 1, "matched by ID"),
        ("CAT C", "rs1 D I NA", "frequency", -1, "matched by ID"),
        ("I D", "rs1 CAT C NA", "frequency", 1, "matched by ID"),
        ("CAT C", "rs1 CA C NA", "frequency", 0, "alleles differ"),
        ("A T", "rs1 A T 0.2", "frequency", 1, "same strand"),
        ("A T", "rs1 T A 0.8", "frequency", -1, "same strand"),
        ("A T", "rs1 T A 0.2", "frequency", 1, "flipped by frequency"),
        ("C G", "rs1 C G 0.8", "frequency", -1, "flipped by frequency"),
        ("A T", "rs1 A T 0.42", "frequency", 0, "near 0.5"),
        ("A T", "rs1 A T NA", "frequency", 0, "no eaf"),
        ("A T", "rs1 T A NA", "same_strand", -1, "same strand"),
        ("A T", "rs1 A T 0.2", "drop", 0, "palindromic"),
    ],
)
def test_alleles(cohort, cohort_alleles, row, palindromic, sign, reason):
    cohort.variants[1] = (1, "rs1", 200, *cohort_alleles.split())
    cohort.write_genotypes()
    write("i.tsv", f"exposure variant effect_allele other_allele eaf\nx {row}\n")
    catalog = cohort.genotypes(variants={"palindromic": palindromic})
    assert reason in cohort.fates(catalog)["reason"].item()
    assert catalog.exposures["x"].n_variants == abs(sign)
    if sign:
        assert_array_equal(cohort.calls(catalog)[0], 1 + sign * (cohort.counts[1] - 1))
    else:
        assert "no usable instrument" in said(catalog)


def test_ids_that_repeat_in_the_cohort(cohort):
    cohort.variants = [
        *[(1, "multi", 100, "C", "A"), (1, "multi", 100, "G", "A")],
        *[(1, "twice", 300, "A", "G"), (1, "twice", 900, "A", "G")],
        *[(2, ".", 500, "AT", "A"), (2, ".", 500, "A", "AT")],
    ]
    cohort.write_genotypes()
    rows = [
        "x multi NA NA G A",
        "y twice 1 900 A G",
        "z twice NA NA A G",
        "z . 2 500 AT A",
        "z multi 5 100 C A",
    ]
    write("i.tsv", "\n".join(["exposure variant chrom pos effect_allele other_allele", *rows]))
    catalog = cohort.genotypes()
    assert_array_equal([cohort.calls(catalog, name)[0] for name in "xy"], cohort.counts[[1, 3]])
    reasons = cohort.fates(catalog)["reason"][2:]
    assert [reason[:12] for reason in reasons] == ["fits several", "fits several", "the ID is on"]


def test_duplicates_filters_and_missing_weights(cohort):
    cohort.counts[2, :10], cohort.counts[3] = -1, 1
    cohort.counts[5] = np.arange(41) == 0
    cohort.write_genotypes()
    rows = [
        "rs0 A G 1",
        "rs0 G A -1",
        "rs1 A G 1",
        "rs1 G A 1",
        "rs2 A G 1",
        "rs3 A G 1",
        "rs4 A G NA",
        "rs5 G A 1",
    ]
    write("i.tsv", "\nx ".join([HEADER, *rows]))
    catalog = cohort.genotypes(variants={"min_maf": 0.05})
    expected = [
        "matched",
        "duplicate",
        "listed more",
        "listed more",
        "call rate",
        "does not vary",
        "no weight",
        "allele freq",
    ]
    assert [r[: len(e)] for r, e in zip(cohort.fates(catalog)["reason"], expected, strict=True)] == expected


def test_another_build_is_matched_by_id_alone(cohort):
    header = "exposure variant chrom pos effect_allele other_allele\n"
    write("i.tsv", header + "x rs0 1 5100 A G\nx rs1 1 5200 A G\nx unknown 1 300 A G\n")
    catalog = cohort.genotypes()
    assert "another genome build" in said(catalog)
    assert cohort.fates(catalog)["fate"].to_list() == ["used", "used", "dropped"]
    write("i.tsv", header + "".join(f"x v{i} 1 {7000 + i} A G\n" for i in range(6)))
    assert "another genome build" in said(cohort.genotypes())


def linked_cohort(n):
    """Twelve blocks of five variants in strong LD, 1 Mb apart. The last block copies the first."""
    cohort, rng = Cohort(n), np.random.default_rng(3)
    founders = rng.random((12, 1, 2, n)) < 0.3
    founders[-1] = founders[0]
    cohort.counts = (founders ^ (rng.random((12, 5, 2, n)) < 0.03)).sum(axis=2).reshape(60, n)
    cohort.variants = [(1, f"rs{j}", 1 + j // 5 * 10**6 + j, "A", "G") for j in range(60)]
    cohort.write_genotypes()
    p = 10 ** -rng.uniform(6, 14, 60)
    rows = [f"1 {v[2]} {v[1]} G A A 0.1 {p[j]:.6g}\n" for j, v in enumerate(cohort.variants)]
    write("gwas", "#CHROM POS ID REF ALT A1 BETA P\n" + "".join(rows))
    return cohort


def clumped(cohort, **options):
    catalog = cohort.genotypes(instruments={"x": "gwas"}, clump=options)
    return set(cohort.fates(catalog).filter(fate="used")["variant"]), catalog


@needs("plink1.9")
@pytest.mark.parametrize(("kb", "leads"), [(10_000, 12), (20_000, 11)])
def test_clumping_matches_plink(cohort, kb, leads):
    ours, _ = clumped(linked_cohort(1000), r2=0.1, kb=kb)
    options = ("--clump-snp-field", "ID", "--clump-p1", 5e-8, "--clump-r2", 0.1, "--clump-kb", kb)
    plink("plink1.9", "--bfile", "g", "--clump", "gwas", *options, "--out", "out")
    with open("out.clumped") as lines:  # noqa: PTH123
        assert ours == {line.split()[2] for line in lines if "rs" in line}
    assert len(ours) == leads


def test_chance_ld_in_a_small_cohort_does_not_clump(cohort):
    ours, catalog = clumped(linked_cohort(200))
    assert len(ours) == 12
    assert "Clumping used r2 0.054" in said(catalog)


def test_an_unplaced_variant_does_not_escape_clumping(cohort):
    cohort.counts[1:3] = cohort.counts[3]
    cohort.variants[1:4] = [
        (0, "rs1", 0, "A", "G"),
        (2, "rs2", 0, "A", "G"),
        (2, "rs3", 90_000_000, "A", "G"),
    ]
    cohort.write_genotypes()
    write("gwas", "SNP EA NEA BETA P\nrs3 A G 1 1e-20\nrs1 A G 1 1e-10\nrs2 A G 1 1e-9\n")
    assert clumped(cohort)[0] == {"rs3"}


def test_a_negative_position_excludes_a_variant(cohort):
    cohort.variants[0] = (1, "rs0", -100, "A", "G")
    cohort.write_genotypes()
    assert cohort.fates(cohort.genotypes())["reason"].to_list() == [
        "excluded from the genotypes by a negative position",
        "matched by ID",
    ]


def test_alleles_that_differ_only_in_case(cohort):
    cohort.variants[:3] = [(1, f"rs{j}", 1 + j, "D", "d") for j in range(3)]
    cohort.write_genotypes()
    write("i.tsv", f"{HEADER}\nx\trs1\td\tD\t1\ny\trs1\tD\td\t1\nz\trs1\td\t\t1\n")
    catalog = cohort.genotypes()
    first = cohort.counts[1]
    assert_array_equal([cohort.calls(catalog, name)[0] for name in "xyz"], [2 - first, first, 2 - first])


def test_alleles_coded_as_digits(cohort):
    write("i.tsv", f"{HEADER}\nx\trs1\t3\t1\t1\n" + "".join(f"x\tv{j}\t2\t4\t1\n" for j in range(5)))
    catalog = cohort.genotypes()
    assert_array_equal(cohort.calls(catalog), 2 - cohort.counts[[1]])
    assert "coded 1 to 4" in said(catalog)
    write(
        "i.tsv",
        "exposure chrom pos effect_allele other_allele\n"
        + "".join(f"x {c} {p} 1 2\n" for c, _, p, _, _ in cohort.variants),
    )
    catalog = cohort.genotypes()
    assert "6 alleles differ" in said(catalog)
    assert "build" not in said(catalog)


INSERTION, DELETION = ("AT", "A"), ("A", "AT")  # a .bim's alt and ref; the alt has a frequency near 0.25


@pytest.mark.parametrize(
    ("records", "row", "used"),
    [
        ([(".", *INSERTION), (".", *DELETION)], "NA A AT 0.25", 1),
        ([(".", *INSERTION), (".", *DELETION)], "NA AT A NA", 2),
        ([("1:200:AT:A", *DELETION)], "NA A AT 0.75", None),
        ([("1:200:A:AT", *INSERTION)], "NA AT A 0.75", None),
        ([(".", *DELETION)], "NA A AT NA", None),
        ([("rs1", *DELETION)], "rs1 A AT 0.25", None),
        # PLINK 1 put the minor allele first, though it is the reference.
        ([(".", *DELETION)], "NA A AT 0.75", -1),
        ([("rs1", *DELETION)], "rs1 A AT NA", -1),
        ([("1:200:A:AT", *DELETION)], "NA A AT NA", -1),
    ],
)
def test_an_insertion_is_not_its_mirror_image(cohort, records, row, used):
    for j, (name, alt, ref) in enumerate(records, start=1):
        cohort.variants[j] = (1, name, 200, alt, ref)
    cohort.write_genotypes()
    write("gwas", f"#chrom pos rsids ref alt af_alt beta sebeta pval\n1 200 {row} 1 0.1 1e-20\n")
    catalog = cohort.genotypes(instruments={"x": "gwas"})
    if used is None:
        assert "opposite indel" in cohort.fates(catalog)["reason"].item()
    else:
        assert_array_equal(
            cohort.calls(catalog)[0], cohort.counts[used] if used > 0 else 2 - cohort.counts[1]
        )


@needs("plink2")
def test_either_allele_of_a_multiallelic_site_gives_one_score(cohort):
    pairs = np.sort(np.random.default_rng(2).integers(0, 3, (41, 2)))
    header = "\t".join(
        ["##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *cohort.ids]
    )
    sites = [["1\t7\trs7\tG\tA,T\t.\t.\t.\tGT", *(f"{a}/{b}" for a, b in pairs)]]
    sites += [["1\t9\trs9\tAT\tA\t.\t.\t.\tGT", *(f"0/{a % 2}" for a, _ in pairs)]]
    plink(
        "plink2",
        "--vcf",
        write("m.vcf", "\n".join([header, *map("\t".join, sites), ""])),
        "--make-pgen",
        "--out",
        "m",
    )
    rows = [
        "x rs7 A G 0.8 NA NA",
        "y rs7 G A -0.8 NA NA",
        "z rs7 A G 0.8 NA NA",
        "z rs7 G A -0.8 NA NA",
        "z rs9 AT A 1 A AT",
    ]
    write("i.tsv", "\n".join(["exposure variant effect_allele other_allele beta ref alt", *rows]))
    catalog = cohort.genotypes(genotypes="m")
    for name in "xyz":
        score = cohort.score(catalog, name)
        assert score + 1.6 * (name == "y") == pytest.approx(0.8 * (pairs == 1).sum(axis=1))
    assert "opposite indel" in cohort.fates(catalog)["reason"][-1]
