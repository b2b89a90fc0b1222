"""Each tool's layout gives the right allele and weight, and a doubt about either is said."""

import csv
import gzip
import math
import re
from pathlib import Path

import polars as pl
import pytest
from numpy.testing import assert_array_equal

from screenmr.io.findings import Findings
from screenmr.io.instruments.known_formats import FORMATS as KNOWN
from tests.io.helpers import SHARED, needs_shared, refusal, said, write
from tests.io.instruments.reading import read, read_instruments

# The variant rs1 at 1:200: allele A, of frequency 0.25, raises the trait by B = log 2, against G.
VCF = "##fileformat=VCFv4.2\n#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT"
FORMATS = {
    "table": [
        "Phenotype SNP beta se effect_allele other_allele eaf pval\nx rs1 B 0.1 A G 0.25 1e-10",
        "SNP,beta.exposure,effect_allele.exposure,other_allele.exposure,exposure\nrs1,B,a,g,x",
        "SNP\tEA/OA\tEAF (controls)\tOR (95% CI)\tP\nrs1*\tA/G\t0.25\t2.00 (1.64\u20132.43)\t1e-10",
        "SNP\tAlleles (other/effect)\tBeta (SE)\tP\nrs1\tG/A\tB (0.1)\t1e-10",
        "SNP\tA1\tA2 (effect allele)\tEffect (OR)\tP\nrs1\tG\tA\t2\t1e-10",
        "SNP\tEffect allele (EA)\tOther allele (OA)\tBeta \u00b1 SE\tP\nrs1\tA\tG\tB \u00b1 0.1\t1e-10",
        "variant effect_allele other_allele beta\nchr1:200:G:A A G B",
        "CHR POS SNP Tested_Allele Other_Allele Freq_Tested_Allele BETA SE P N\n1 200 rs1:G:A A G .25 B .1 "
        "1e-10 9",
        "SNP Chr Pos EA NEA EAF Beta SE Pvalue Neff\n1:200 1 200 A G 0.25 B 0.1 1e-10 9",
        "snp effect_allele other_allele maf effect stderr pvalue\nrs1 a g 0.4 B 0.1 1e-10",
        "rsID Chr BP Effect_allele Other_allele EAF_HRC Beta SE SE_unadj P\nrs1 1 200 A G .25 B .1 9 1e-10",
        "SNP CHROM POS RISK_ALLELE OTHER_ALLELE P_VALUE OR OR_95L\nrs1 1 200 A G 1e-10 2 1.5",
        "id trait chr position rsid ea nea eaf beta se p\nieu-a-2 BMI 1 200 rs1 A G 0.25 B 0.1 1e-10",
    ],
    "pgs-catalog": ["#weight_type=NR\nrsID\teffect_allele\teffect_weight\thm_chr\thm_pos\n\tA\tB\t1\t200"],
    "gwas-ssf": [
        "chromosome base_pair_location effect_allele other_allele odds_ratio neg_log_10_p_value\n1 200 A G 2 "
        "10",
        "chromosome base_pair_location effect_allele other_allele beta p_value\nchr1 200 A G B 0",
        "chromosome base_pair_location effect_allele odds_ratio hazard_ratio p_value\n1 200 A #NA 2 1e-10",
        "chromosome base_pair_location effect_allele z-score standard_error p_value\n1 200 A 10 0.06931472 "
        "#NA",
    ],
    "harmonised": ["hm_rsid hm_other_allele hm_effect_allele hm_beta beta p_value\nrs1 G A B -9 1e-10"],
    "gwas-catalog": [
        "SNPS,STRONGEST SNP-RISK ALLELE,P-VALUE,OR or BETA,95% CI (TEXT)\nrs1,rs1-A,1E-10," + size
        for size in ("2,[1.5-2.5]", "B,[0.5-0.9] unit increase")
    ],
    "gwas-vcf": [
        f"{VCF} ieu\n1 200 rs1 G A . PASS . SE:ES:LP:AF 0.1:B:10:0.25\n1 9 . G A . PASS . ES:LP 1:.".replace(
            " ", "\t"
        )
    ],
    "regenie-no-split": [
        "CHROM GENPOS ID ALLELE0 ALLELE1 TEST BETA.Y1 SE.Y1 LOG10P.Y1\n1 200 v G A ADD B 0.1 10"
    ],
    "regenie": ["CHROM GENPOS ID ALLELE0 ALLELE1 TEST BETA LOG10P\n1 200 v G A ADD B 10"],
    "regenie-htp": [
        "Name Chr Pos Ref Alt Trait Cohort Model Effect LCI_Effect UCI_Effect Pval AAF Info\nrs1 1 200 G A x "
        f"C ADD-WGR-FIRTH {effect} 1e-10 0.25 REGENIE_SE=0.1"
        for effect in ("2 1.644 2.433", "B 0.497 0.889")
    ],
    "ukb-ppp-table": [
        "Variant ID (CHROM:GENPOS (hg37):A0:A1:imp:v1)\tCHROM\tGENPOS (hg38)\tAssay Target\trsID\t"
        f"{names}\tcis/trans\n1:200:G:A:imp:v1\t1\t900\tX\trs1\t0.25\tB\t0.1\t10\tcis"
        for names in (
            "A1FREQ (discovery)\tBETA (discovery, wrt. A1)\tSE (discovery)\tlog10(p) (discovery)",
            "A1FREQ\tBETA\tSE\tlog10(p)",
        )
    ],
    "bolt-lmm": [
        "SNP CHR BP GENPOS ALLELE1 ALLELE0 P_LINREG BETA P_BOLT_LMM\nv 1 200 0.1 A G 0.5 B 1.0E-400"
    ],
    "plink2": [
        "#CHROM POS ID REF ALT A1 TEST OR P\n1 200 . A G A ADD 2 1e-10\n1 200 . A G A age 9 1e-20",
        "#CHROM POS ID A1 TEST OBS_CT BETA P\n1 200 . A age 9 9 1e-20\n1 200 . A ADD 9 B 1e-10",
    ],
    "plink1": [
        " CHR SNP BP A1 TEST NMISS OR STAT P\n 1 rs1 200 A sex 9 5 9 1e-20\n 1 rs1 200 A ADD 9 2 7 1e-10",
        "CHR SNP BP A1 F_A F_U A2 CHISQ P OR\n1 rs1 200 A 0.4 0.25 G 44 1e-10 2",
    ],
    "finngen": ["#chrom pos ref alt rsids pval mlogp beta sebeta\n1 9 G A rs99,rs1 0 400 B 0.1"],
    "finngen-meta": [
        "#CHR POS REF ALT all_inv_var_meta_beta all_inv_var_meta_p all_meta_AF\n1 200 G A B 1e-10 .25"
    ],
    "pan-ukbb": ["chr pos ref alt af_EUR beta_EUR se_EUR neglog10_pval_EUR\n1 200 G A 0.25 B 0.1 10"],
    "neale": ["variant minor_allele minor_AF beta se tstat pval\n1:200:G:A G 0.75 B 0.1 7 1e-10"],
    "epacts": ["#CHROM BEG END MARKER_ID NS AC PVALUE BETA SEBETA\n1 200 200 1:200_G/A_rs1 10 5 1e-10 B 0.1"],
    "eqtl-catalogue": [
        "molecular_trait_id variant rsid pvalue beta\nx chr1_200_G_A rs1 1e-10 B\ny chr1_200_G_A rs1 1e-20 9"
    ],
    "gtex": [
        "variant_id ref alt af pval_nominal slope\nrs1 G A 0.25 1e-10 B",
        "gene_id variant_id maf pval_nominal slope slope_se\nENSG1 chr1_200_G_A_b38 0.4 1e-10 B 0.1",
    ],
    "decode": [
        "Chrom Pos Name rsids effectAllele otherAllele Beta Pval ImpMAF\nchr1 200 chr1:200:A:G NA A G B "
        "1e-10 .4"
    ],
    "saige": [
        "CHR POS MarkerID Allele1 Allele2 AF_Allele2 BETA SE Tstat p.value\n1 200 v G A 0.25 B 0.1 1 "
        "1E-400\nUR UR g UR UR 0.1 1 1 1 1e-9"
    ],
    "metal": [
        "MarkerName Allele1 Allele2 Weight Effect StdErr log(P) Direction\nrs1 a g 6806 B 0.1 -10 ++",
        "rsid MarkerName Allele1 Allele2 Freq1 Effect StdErr Pvalue TotalSampleSize\nrs1 chr1:200_A_G a g "
        ".25 B .1 1e-10 9",
    ],
    "merlin": ["SNP AL1 AL2 FREQ1 TRAIT EFFECT SE PVALUE\nrs1 A G 0.25 glucose B 0.1 1e-10"],
    "gwama": [
        f"rs_number reference_allele other_allele eaf OR OR_se p-value\nrs1 A G {eaf} 2 0.2 1e-10"
        for eaf in (0.25, -9)
    ],
    "snptest": [
        "# Analysis: a test\nrsid chromosome position alleleA alleleB all_AA all_AB all_BB all_OR "
        "frequentist_add_pvalue frequentist_add_beta_1\nrs1 01 200 G A 9 6 1 5 1e-10 B"
    ],
    "gemma": ["chr rs ps n_miss allele1 allele0 af beta se p_wald\n1 . 200 0 A G 0.25 B 0.1 1e-10"],
    "fastgwa": ["CHR SNP POS A1 A2 N AF1 BETA SE P\n1 rs1 200 A G 9 0.25 B 0.1 1e-10"],
    "cojo": ["Chr SNP bp refA freq b se p n bJ bJ_se pJ\n1 rs1 200 A 0.25 9 1 0.1 9 B 0.1 1e-10"],
    "gcta": ["SNP A1 A2 freq b se p N\nrs1 A G 0.25 B 0.1 1e-10 9"],
    "daner": ["CHR SNP BP A1 A2 FRQ_A_35 FRQ_U_46 INFO OR SE P\n1 rs1 200 A G 0.4 0.25 1 2 0.1 1e-10"],
    "rvtests": [
        f"CHROM POS REF ALT AF ALT_EFFSIZE PVALUE\n1 200 G A {af} B 1e-10" for af in ("0.25", "0.25:0.3:0.2")
    ],
    "glgc": [
        "rsID\tCHROM\tPOS_b37\tREF\tALT\tPOOLED_ALT_AF\tEFFECT_SIZE\tSE\tpvalue_neg_log10\tpvalue\n"
        "\t1\t      200\tG\tA\t0.25\tB\t0.1\t10\t1e-10"
    ],
    "giant": ["MarkerName Allele1 Allele2 Freq.Allele1.HapMapCEU b SE p N\nrs1 A G 0.25 B 0.1 1e-10 9"],
    "chic": ["SNP CHR BP A1 A2 FREQ_A1 EFFECT_A1 SE P\nrs1\tchr1\t200\tA\tG\t0.25\tB\t0.1\t1e-10"],
    "cardiogram": [
        "markername chr bp_hg19 effect_allele noneffect_allele beta se_dgc p_dgc het_pvalue\nrs1 1 200 A G B "
        ".1 1e-10 1"
    ],
    "cardiogram-2011": [
        "SNP reference_allele other_allele ref_allele_frequency pvalue log_odds\nrs1 A G .25 1e-10 B"
    ],
    "diamante": [
        "chromosome(b37) position(b37) effect_allele other_allele Fixed-effects_beta Fixed-effects_p-value\n"
        "1 200 a g B 1e-10"
    ],
}


def filled(text):
    return re.sub(r"(?<![A-Za-z_])B(?![A-Za-z_])", repr(math.log(2)), text)


@pytest.mark.parametrize(("key", "text"), [(key, text) for key, texts in FORMATS.items() for text in texts])
def test_formats(cohort, key, text):
    rows, findings, files = read(cohort, gzip.compress(filled(text).encode()))
    row = rows.filter(pl.col("reason").is_null()).row(0, named=True)
    assert (files[0].format.key, findings.warnings, rows["reason"].null_count()) == (key, [], 1)
    assert "rs1" in (row["variant"], row["alias"]) or (row["chrom"], row["pos"]) == ("1", 200)
    assert (row["effect_allele"], row["other_allele"] or "G", row["eaf"] or 0.25) == ("A", "G", 0.25)
    assert row["beta"] == pytest.approx(math.log(2))
    assert row["clump"] or key in ("table", "pgs-catalog", "cojo", "ukb-ppp-table")


def test_every_format_has_a_test_and_is_in_the_docs():
    elsewhere = {"eqtlgen", "mungesumstats", "alleles-in-id"}
    assert {known.key for known in KNOWN} == set(FORMATS) - {"table"} | elsewhere
    page = (Path(__file__).parents[3] / "docs" / "instruments.md").read_text()
    assert [known.key for known in KNOWN if f"`{known.key}`" not in page] == []


@pytest.mark.parametrize(
    ("text", "effect", "eaf", "settled_by"),
    [
        ("SNP A1 A2 FREQ_A1 BETA P\nrs1 A G 0.25 1 1e-10", "A", 0.25, {"columns": {"effect_allele": "A1"}}),
        ("SNP Allele1 Allele2 BETA P\nrs1 A G 1 1e-10", "A", None, {"format": "METAL"}),
        ("SNP REF ALT ALT_AF BETA P\nrs1 G A 0.25 1 1e-10", "A", 0.25, {"columns": {"effect_allele": "ALT"}}),
        ("SNP CHR BP A1 A2 BETA LP\nrs1 1 200 A G 1 10", "G", None, {"format": "mungesumstats"}),
        ("variant beta pval\n1:200:G:A 1 1e-10", "A", None, {"format": "alleles-in-id"}),
    ],
)
def test_an_effect_allele_taken_by_custom_is_a_warning(cohort, text, effect, eaf, settled_by):
    for options in ({}, settled_by):
        rows, findings, _ = read(cohort, text, **options)
        assert rows.select("effect_allele", "eaf", "clump").row(0) == (effect, eaf, True)
        assert ("taken as the effect allele" in said(findings)) == (not options)


def test_naming_the_other_allele_moves_its_frequency_too(cohort):
    rows, findings, _ = read(
        cohort, "SNP A1 A2 FREQ_A1 BETA P\nrs1 A G 0.25 1 1e-10", columns={"effect_allele": "a2"}
    )
    assert rows.select("effect_allele", "other_allele", "eaf").row(0) == ("G", "A", 0.75)
    assert findings.decisions["Files of instruments"] == [
        "gwas: a table of variants; variant = SNP, effect_allele = A2, other_allele = A1, beta = BETA, "
        "other_frequency = FREQ_A1, p = P"
    ]


def test_harmonised_alleles_bring_their_own_beta_and_frequency(cohort):
    cohort.variants[1] = (1, "rs1", 200, "A", "T")
    cohort.write_genotypes()
    names = "effect_allele other_allele beta effect_allele_frequency"
    header = f"{names} hm_{names.replace(' ', ' hm_')} chromosome base_pair_location p_value"
    write("gwas", f"{header}\nT A -1 0.75 A T 1 0.25 1 200 1e-10\n")
    for columns in (
        {"effect_allele": "hm_effect_allele", "other_allele": "hm_other_allele"},
        {"beta": "hm_beta"},
    ):
        catalog = cohort.genotypes(instruments={"x": "gwas"}, instrument_columns=columns)
        assert_array_equal(cohort.score(catalog), cohort.counts[1])
    mixed = {"effect_allele": "hm_effect_allele", "eaf": "effect_allele_frequency"}
    assert "unharmonised" in said(cohort.genotypes(instruments={"x": "gwas"}, instrument_columns=mixed))


def test_column_mapping(cohort):
    write("m.txt", "Marker Tested Ref Effect Pval\nrs1 a g 0.3 1e-9\nrs4 a g 0.1 0.2\n")
    assert "instruments.x.columns.effect_allele" in refusal(cohort.genotypes, instruments={"x": "m.txt"})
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


def test_one_mapping_does_not_reverse_another_file(cohort):
    write("a", "SNP A1 A2 BETA P\nrs1 G A 1 1e-10\n")
    write("b", "CHR SNP POS A1 A2 AF1 BETA P\n1 rs1 200 A G 0.25 1 1e-10\n")
    write("c", "SNP A1 A2 BETA P N\nrs1 A G 1 1e-10 9\n")
    columns = {"variant": "SNP", "effect_allele": "A2", "other_allele": "A1", "beta": "BETA", "p": "P"}
    for exposures in ("all", ["y"]):
        findings = Findings()
        config = cohort.config(
            instruments={"x": "a", "y": "b"}, instrument_columns=columns, exposures=exposures
        )
        assert set(read_instruments(config, findings).rows["effect_allele"]) == {"A"}
        assert "so it was not applied" in said(findings)
    for instruments, effect, warning in (
        ({"y": "b"}, "G", "that of GCTA fastGWA results is A1"),
        ({"x": "a", "y": "c"}, "G", "files with different headers"),
        ({"x": "a", "y": {"file": "c", "columns": {"effect_allele": "A1"}}}, "A", ""),
    ):
        findings = Findings()
        rows = read_instruments(
            cohort.config(instruments=instruments, instrument_columns=columns), findings
        ).rows
        assert rows["effect_allele"][-1] == effect
        assert warning in said(findings) if warning else not findings.warnings


def test_a_complete_mapping_is_not_added_to(cohort):
    write(
        "gwas", "MarkerName Allele1 Allele2 Freq1 Weight Effect StdErr Pvalue\nrs1 a g 0.25 99 1 0.1 1e-5\n"
    )
    findings, columns = (
        Findings(),
        {"variant": "MarkerName", "effect_allele": "Allele1", "other_allele": "Allele2"},
    )
    rows = read_instruments(
        cohort.config(instruments={"x": "gwas"}, instrument_columns=columns), findings
    ).rows
    assert rows.select("beta", "eaf", "reason").row(0) == (None, None, None)
    assert "Effect is not used" in said(findings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"columns": {"p": "Pvalue"}},
            "instruments.x.columns.p is 'Pvalue', which is not a column of gwas. Did you mean 'Pval'?",
        ),
        ({"format": "regeni"}, "Did you mean 'regenie'"),
        ({"format": "saige"}, "no column known as the effect allele"),
        ({"trait": "ldl"}, "no column of gwas names traits"),
        ({"region": "1:9-1"}, "CHROM:START-END"),
    ],
)
def test_a_setting_that_does_not_fit_is_refused(cohort, options, message):
    write("gwas", "SNP EA NEA BETA Pval\nrs1 A G 1 1e-10\n")
    assert message in refusal(cohort.genotypes, instruments={"x": {"file": "gwas", **options}})


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        (
            "chr pos ref alt af_meta beta_meta neglog10_pval_meta af_EUR beta_EUR neglog10_pval_EUR\n1 200 G "
            "A 0.5 9 20 0.25 1 10",
            [
                {"trait": "eur"},
                {"columns": {"beta": "beta_EUR"}},
                {"columns": {"neg_log10_p": "neglog10_pval_EUR"}},
            ],
        ),
        (
            "CHROM GENPOS ID ALLELE0 ALLELE1 A1FREQ BETA.Y1 LOG10P.Y1 BETA.Y2 LOG10P.Y2\n1 200 v G A 0.25 9 "
            "20 1 10",
            [{"trait": "Y2"}, {"columns": {"beta": "BETA.Y2"}}],
        ),
        (f"{VCF} a b\n1 200 v G A . . . ES:LP:AF 9:20:0.5 1:10:0.25", [{"trait": "b"}]),
    ],
)
def test_analyses_side_by_side_must_be_chosen(cohort, text, choices):
    assert "Set instruments.x.trait" in read(cohort, text)[1].problems[0]
    for options in choices:
        assert read(cohort, text, **options)[0].select("beta", "eaf", "neg_log10_p").row(0) == (1, 0.25, 10)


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


@needs_shared
def test_public_results_have_the_effect_allele_that_their_sources_give(cohort):
    folder = SHARED / "gwas"
    for source in csv.DictReader((folder / "SOURCES.tsv").read_text().splitlines(), delimiter="\t"):
        options = {"trait": "ENSG00000162444"} if "QTD" in source["file"] else {}
        rows, findings, files = read(cohort, (folder / source["file"]).read_bytes(), **options)
        if "per-dosage" in source["format"]:
            assert "per-dosage weights" in findings.problems[0]
            continue
        assert not findings.problems
        assert rows["effect_allele"].count() == rows.height > 0
        if source["effect_allele"].startswith("unsure"):
            assert "columns.effect_allele" in said(findings)
        elif files[0].alleles_in_id:
            assert "ALT" in source["effect_allele"]
            assert not rows["effect_is_ref"].any()
        else:
            assert files[0].columns["effect_allele"] == source["effect_allele"].removeprefix("suffix of ")


def test_columns_of_words_are_not_taken_for_their_synonyms(cohort):
    text = "chr_pos effect_allele location effect ref freq term b\n1:200 A intron up Locke 25% EFO_1 0.5"
    rows, findings, _ = read(cohort, text)
    assert rows.select("chrom", "pos", "other_allele", "beta", "eaf", "reason").row(0) == (
        "1",
        200,
        None,
        0.5,
        None,
        None,
    )
    assert "The column term" in said(findings)


def test_a_recognised_column_can_be_left_out(cohort):
    text = "SNP EA Freq protein\nrs1 A 25 IL6\nrs2 A 30 IL6R"
    assert read(cohort, text)[1].problems
    rows = read(cohort, text, columns={"eaf": "none", "exposure": "none"})[0]
    assert rows.select("variant", "eaf").rows() == [("rs1", None), ("rs2", None)]
