"""Formats, allele matching, each variant's fate, and clumping."""

import gzip
import math

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from screenmr.io.findings import Findings
from screenmr.io.instruments.instrument_rows import read_instruments
from tests.io.helpers import HEADER, SHARED, Cohort, needs, needs_shared, plink, refusal, said, write

# The variant rs1 at 1:200: allele A raises the trait by log 2, with p = 1e-10.
LOG2 = math.log(2)
FORMATS = {
    "TwoSampleMR": "Phenotype SNP beta se effect_allele other_allele eaf pval\n"
    f"x rs1 {LOG2} 0.1 A G 0.25 1e-10",
    "format_data": "SNP,beta.exposure,effect_allele.exposure,other_allele.exposure,exposure\n"
    f"rs1,{LOG2},a,g,x",
    "PGS": f"#weight_type=NR\nrsID\teffect_allele\teffect_weight\thm_chr\thm_pos\n\tA\t{LOG2}\t1\t200",
    "PGS ratios": "#weight_type=OR\nrsID\teffect_allele\tother_allele\teffect_weight\nrs1\tA\tG\t2",
    "SSF": "chromosome base_pair_location effect_allele other_allele odds_ratio neg_log_10_p_value\n"
    "1 200 A G 2 10",
    "PLINK 2": "#CHROM POS ID REF ALT A1 TEST OR P\n1 200 . A G A ADD 2 1e-10\n1 200 . A G A age 9 1e-20",
    "regenie": f"CHROM GENPOS ID ALLELE0 ALLELE1 TEST BETA LOG10P\n1 200 v G A ADD {LOG2} 10",
    "BOLT": "SNP CHR BP GENPOS ALLELE1 ALLELE0 P_LINREG BETA P_BOLT_LMM\n"
    f"v 1 200 0.1 A G 0.5 {LOG2} 1.0E-400",
    "FinnGen": "#chrom\tpos\tref\talt\trsids\tpval\tmlogp\tbeta\tsebeta\n"
    f"1\t9\tG\tA\trs99,rs1\t0\t400\t{LOG2}\t0.1",
    "p = 0": f"chromosome base_pair_location effect_allele other_allele beta p_value\nchr1 200 A G {LOG2} 0",
    "position in the ID": f"variant effect_allele other_allele beta\nchr1:200:G:A A G {LOG2}",
}


@pytest.mark.parametrize("name", FORMATS)
def test_formats(cohort, name):
    catalog = cohort.genotypes(instruments={"x": write("i.gz", gzip.compress(FORMATS[name].encode()))})
    assert_array_equal(cohort.calls(catalog), cohort.counts[[1]])
    assert cohort.store.get(catalog.exposures["x"].variants, list)[0]["weight"] == pytest.approx(LOG2)


def test_column_mapping(cohort):
    write("m.txt", "Marker Tested Ref Effect Pval\nrs1 a g 0.3 1e-9\nrs4 a g 0.1 0.2\n")
    assert "instrument_columns" in refusal(cohort.genotypes, instruments={"x": "m.txt"})
    columns = {
        "variant": "Marker",
        "effect_allele": "Tested",
        "other_allele": "Ref",
        "beta": "Effect",
        "p": "Pval",
    }
    catalog = cohort.genotypes(instruments={"x": "m.txt"}, instrument_columns=columns)
    assert cohort.fates(catalog)["reason"].to_list() == ["matched by ID", "p above clump.p"]
    assert "no exposure column" in refusal(cohort.genotypes, instruments="m.txt", instrument_columns=columns)
    assert "no file of instruments has" in refusal(cohort.genotypes, instrument_columns=columns)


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


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("beta", "big", "'big'"),
        ("eaf", "35", "frequency"),
        ("p", "7.3", "neg_log10_p"),
        ("OR", "-0.1", "positive"),
    ],
)
def test_bad_numbers_are_named(cohort, column, cell, message):
    write("i.tsv", f"exposure variant effect_allele {column}\nx rs0 A 0.5\nx rs1 A {cell}\n")
    found = refusal(cohort.genotypes)
    assert "i.tsv, line 3" in found
    assert message in found


def test_whole_results_in_our_columns_are_not_taken_for_instruments(cohort):
    write("i.tsv", "exposure variant effect_allele p\nx rs1 A 1e-9\n" + "x v A 0.5\n" * 1500)
    assert "clump.apply" in refusal(cohort.genotypes)
    assert cohort.fates(cohort.genotypes(clump={"apply": "always"}))["variant"].to_list() == ["rs1"]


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


@needs_shared
@pytest.mark.parametrize(
    ("file", "rows", "first"),
    [
        ("gwas_ssf.tsv", 5, ("1_869388_A_G", "1", 869388, "A", "G", -0.016619, 0.997221, 1)),
        ("regenie.regenie", 50, ("1", "1", 1, "1", "2", 0.0775674, 0.214575, 0.133163)),
        ("bolt.tsv", None, ("rs4912139", "1", 20000475, "G", "C", 0.00147184, 0.325411, -math.log10(0.69))),
        (
            "plink2.glm.logistic.tsv",
            None,
            ("1:13273:G:C", "1", 13273, "C", "G", math.log(0.750168), None, -math.log10(0.305961)),
        ),
        ("PGS000001_hmPOS_GRCh38.txt", 77, ("rs78540526", "11", 69516650, "T", "C", 0.16220388, None, None)),
        ("PGS000802_hmPOS_GRCh37.txt", 19, ("rs10936599", "3", 169492101, "T", "C", 0.123, 0.377, None)),
        ("twosamplemr_bmi.txt", None, ("rs10767664", None, None, "A", "T", 0.19, 0.78, -math.log10(5e-26))),
    ],
)
def test_real_files(cohort, file, rows, first):
    path = SHARED / "formats" / file
    findings = Findings()
    frame = read_instruments(cohort.config(instruments={"x": str(path)}), findings).rows
    assert not findings.problems
    assert frame.height == (rows or len(path.read_text().splitlines()) - 1)
    columns = ("variant", "chrom", "pos", "effect_allele", "other_allele", "beta", "eaf", "neg_log10_p")
    assert frame.select(columns).row(0) == pytest.approx(first)
    assert not frame.select((pl.col("effect_allele") == pl.col("other_allele")).any()).item()
    if "802" in file:
        flagged = sum("\tTrue" in line for line in path.read_text().splitlines())
        assert (frame["reason"] == "not an additive weight").sum() == flagged > 0
