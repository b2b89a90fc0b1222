"""Which rows of a file are instruments, with which weights and at which positions."""

import gzip
import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import norm

from screenmr.io.instruments import gwas_stream
from screenmr.io.tables import table
from tests.io.helpers import refusal, said, write
from tests.io.instruments.reading import read

SSF = "chromosome base_pair_location effect_allele other_allele"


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


@pytest.mark.parametrize(
    ("name", "rows", "weak", "whole"),
    [
        ("PVALUE", 4, 2, True),
        ("P_EUR", 4, 2, True),
        ("Wald.p", 4, 2, True),
        ("pval", 30, 10, True),
        ("pval", 4, 3, False),
        ("PVALUE", 30, 0, False),
        ("comment", 30, 20, True),
    ],
)
def test_whole_results_are_told_by_their_p_values(cohort, name, rows, weak, whole):
    lines = [f"rs{j} A {0.01 if j < weak else 1} 0.1 0.9 {0.5 if j < weak else 1e-6}" for j in range(rows)]
    text = "\n".join([f"SNP effect_allele beta se het_p {name}", *lines])
    found, findings, _ = read(cohort, text)
    assert (found["clump"].all(), "clump.apply" in said(findings)) == (whole, whole)
    assert read(cohort, text, apply="never")[0]["reason"].null_count() == rows


def test_results_sorted_by_p_are_whole_though_their_first_blocks_are_not(cohort, monkeypatch):
    monkeypatch.setattr(table, "BLOCK_CELLS", 30)
    monkeypatch.setattr(gwas_stream, "LISTED_ROWS", 12)
    lines = [f"rs{j} A {p}" for j, p in enumerate([1e-9] * 3 + [1e-3] * 25 + [0.5] * 30)]
    found, findings, _ = read(cohort, "\n".join(["SNP effect_allele p", *lines]))
    assert found["reason"].null_count() == 3
    assert "3 of 58 variants" in said(findings, "notes")


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ("BETA SE", "-0.6 0.1"),
        ("OR SE", f"{math.exp(0.6)} 0.1"),
        ("Z", "-6"),
        ("CHISQ", "36"),
        ("Z P", "6 NA"),
    ],
)
def test_a_missing_p_is_derived(cohort, columns, cells):
    rows = read(cohort, f"SNP EA NEA {columns}\nrs1 A G {cells}")[0]
    assert rows["neg_log10_p"].item() == pytest.approx(-math.log10(2 * norm.sf(6)))


@pytest.mark.parametrize(
    "text",
    [
        "MarkerName Allele1 Allele2 Weight Zscore P-value\nrs1 a g 6806 -7 1e-10",
        "SNP effect_allele other_allele Weight Zscore P-value\nrs1 a g 6806 -7 1e-10",
        f"{SSF} z-score standard_error p_value\n1 200 A G -7 #NA 1e-10",
        f"{SSF} beta p_value\n1 200 A G #NA 1e-10",
    ],
)
def test_no_exact_weight_is_a_warning(cohort, text):
    rows, findings, _ = read(cohort, text)
    assert rows.select("beta", "reason").row(0) == (None, None)
    assert "unweighted" in said(findings)


def test_gwas_ssf_mitochondria_and_a_ratio_of_zero(cohort):
    rows = read(cohort, f"{SSF} odds_ratio p_value\n25 1 A G 0 1e-9\n23 1 A G 1 1e-9")[0]
    assert rows.select("chrom", "beta").rows() == [("MT", None), ("X", 0)]


@pytest.mark.parametrize(
    ("kind", "weights", "ratios", "logged"),
    [
        *((kind, (1.2, 0.8), None, True) for kind in ("OR", "Odds Ratio", "hazard_ratio", "OR/HR", "RR")),
        *(
            (kind, (1.2, 0.8), None, False)
            for kind in ("log(OR)", "lnOR", "Log odds ratio", "beta", "NR", "score")
        ),
        ("OR", (0.18, -0.2), None, False),
        ("OR", (0.18, 0.1), None, False),
        ("OR", (1.163, 0.693), (3.2, 2.0), False),
        ("NR", (1.2, 0.8), (1.2, 0.8), True),
    ],
)
def test_a_score_of_ratios_is_logged_once(cohort, kind, weights, ratios, logged):
    rows = [f"rs{j}\tA\t{w}\t{ratios[j] if ratios else ''}" for j, w in enumerate(weights)]
    header = "rsID\teffect_allele\teffect_weight\tOR"
    above = "\n".join([f"#weight_type={kind}", header, *rows])
    beside = "\n".join([f"{header}\tweight_type", *(f"{row}\t{kind}" for row in rows)])
    for text in (above, beside):
        assert read(cohort, text)[0]["beta"].to_numpy() == pytest.approx(
            np.log(weights) if logged else weights
        )


def test_the_config_settles_whether_weights_are_ratios(cohort):
    text = "#weight_type=OR\nrsID effect_allele effect_weight\nrs1 A 2"
    for key, weight in (("beta", 2), ("odds_ratio", math.log(2))):
        rows, findings, _ = read(cohort, text, columns={key: "effect_weight"})
        assert (rows["beta"].item(), findings.warnings) == (pytest.approx(weight), [])
    text = "rsID effect_allele dosage_0_weight dosage_1_weight dosage_2_weight\nrs1 A 0 1 1"
    assert "per-dosage weights" in read(cohort, text)[1].problems[0]


def test_twosamplemr_studies_and_marks(cohort):
    text = "SNP effect_allele.exposure beta.exposure exposure id.exposure mr_keep.exposure\n"
    text += "rs1 A 1 x a TRUE\nrs2 A 2 x a FALSE\nrs3 A 3 x b TRUE\n"
    assert "2 studies" in refusal(cohort.genotypes, instruments=write("i.tsv", text))
    assert "trait: a" in read(cohort, text)[1].problems[0]
    rows, findings, _ = read(cohort, text, trait="a")
    assert (rows.select("beta", "reason").rows(), findings.problems) == (
        [(1, None), (2, "mr_keep is false")],
        [],
    )
    catalog = cohort.genotypes(instruments=write("i.tsv", text.replace("b TRUE", "b FALSE")))
    assert_array_equal(cohort.calls(catalog), cohort.counts[[1]])


def test_one_gene_of_many(cohort):
    text = "Pvalue SNP AssessedAllele OtherAllele Zscore Gene GeneSymbol\n"
    text += "1e-9 rs1 A G 6 ENSG1 IL6\n1e-9 rs2 A G 6 ENSG2 IL6R\n"
    assert "Set instruments.x.trait" in read(cohort, text)[1].problems[0]
    assert "Did you mean 'IL6R'" in read(cohort, text, trait="il6r")[1].problems[0]
    for trait in ("IL6R", "ENSG2"):
        assert read(cohort, text, trait=trait)[0]["variant"].to_list() == ["rs2"]


def test_rows_of_other_terms_are_not_variants(cohort):
    text = "SNP effect_allele term estimate\nrs1 A (Intercept) 9\nrs1 A rs1_A 1\nrs1 A age 5\nrs2 A dosage 2"
    assert read(cohort, text)[0]["beta"].to_list() == [1, 2]
    text = "SNP effect_allele TEST beta\nrs1 A ADD 1\nrs1 A age 5\nrs1 A ADDxage 7"
    rows, findings, _ = read(cohort, text)
    assert (rows["beta"].to_list(), "interaction" in said(findings)) == ([1], True)


def test_region(cohort):
    placed = "SNP CHR BP EA P\nrs0 1 100 A 1e-9\nrs1 1 200 A 1e-9\nrs2 1 300 A 1e-9\nrs3 2 250 A 1e-9\n"
    unplaced = "SNP EA BETA P\n" + "".join(f"rs{j} A 1 1e-9\n" for j in range(4))
    for text in (placed, unplaced):
        catalog = cohort.genotypes(
            instruments={"x": {"file": write("gwas", text), "region": "chr1:200-1,000"}}
        )
        assert_array_equal(cohort.calls(catalog), cohort.counts[[1, 2]])
        assert cohort.fates(catalog)["reason"].to_list().count("outside the region") == 2


def test_chain(cohort):
    # Old chr1:1001-1250 is new 1:1-250. Old chr5:1-100 is new 2:500 down to 401.
    chain = "chain 9 chr1 9000 + 1000 1250 chr1 9000 + 0 250 1\n250\n\n"
    chain += "chain 9 chr5 9000 + 0 100 chr2 1000 - 500 600 2\n100\n\n"
    cohort.variants[2] = (1, "1:1200", 1200, "A", "G")
    cohort.variants[4] = (2, "rs4", 500, "A", "T")
    cohort.write_genotypes()
    rows = ["1:1200 1 1200 A G", "v 5 1 T A", "w 2 600 A G", "rs3 7 7 A G"]
    write("gwas", "\n".join(["variant chrom pos effect_allele other_allele", *rows]))
    source = {"file": "gwas", "chain": write("c.chain.gz", gzip.compress(chain.encode()))}
    catalog = cohort.genotypes(instruments={"x": source}, variants={"palindromic": "same_strand"})
    assert_array_equal(cohort.calls(catalog), cohort.counts[[1, 3, 4]])
    assert "2 of 4 positions have no one place" in said(catalog)
    assert "c.chain.gz" in {item.path for item in catalog.inputs}
    for damaged in ("not a chain\n", "", chain[:30], gzip.compress(chain.encode())[:-20]):
        source = {"file": "gwas", "chain": write(f"d{len(damaged)}.chain", damaged)}
        assert "not a chain file" in refusal(cohort.genotypes, instruments={"x": source})


@pytest.mark.parametrize(("genpos", "in_id"), [(200, 300_000), (300_000, 200)])
def test_of_two_builds_in_a_file_the_cohorts_is_used(cohort, genpos, in_id):
    write("gwas", f"CHROM GENPOS ID ALLELE0 ALLELE1 BETA LOG10P\n1 {genpos} 1:{in_id}:G:A:imp:v1 G A 1 10\n")
    assert_array_equal(cohort.calls(cohort.genotypes(instruments={"x": "gwas"})), cohort.counts[[1]])
