"""A column's role is checked against the other columns, and one that is not read is named."""

import math

import numpy as np
import polars as pl
import pytest

from screenmr.io.instruments import effect_scale
from tests.io.helpers import refusal, said, write
from tests.io.instruments.reading import read


@pytest.mark.parametrize(
    "header",
    [
        "rsids chrom pos ref alt af_alt beta sebeta pval",
        "ID CHROM GENPOS ALLELE0 ALLELE1 A1FREQ BETA SE P",
        "MarkerID CHR POS Allele1 Allele2 AF_Allele2 BETA SE p.value",
        "MarkerName chr pos Allele2 Allele1 Freq1 Effect StdErr P",
        "SNP CHR POS A2 A1 AF1 BETA SE P",
    ],
)
@pytest.mark.parametrize("name", ["ea", "Tested_Allele"])
def test_a_column_named_as_the_effect_allele_wins(cohort, header, name):
    text = f"{header} {name}\nrs1 1 200 G A 0.25 1 0.1 1e-20 A\nrs2 1 300 G A 0.25 1 0.1 1e-20 g"
    rows, findings, files = read(cohort, text)
    assert rows.select("effect_allele", "other_allele", "eaf").rows() == [("A", "G", 0.25), ("G", "A", 0.75)]
    assert (findings.warnings, "is named as the effect allele" in said(findings, "notes")) == ([], True)
    rows, findings, _ = read(cohort, text, format=files[0].format.key)
    assert (rows["effect_allele"].to_list(), f"a column {name}" in said(findings)) == (["A", "A"], True)
    for column, alleles in ((name, ["A", "G"]), (header.split()[4], ["A", "A"])):
        rows, findings, _ = read(cohort, text, columns={"effect_allele": column})
        assert (rows["effect_allele"].to_list(), findings.warnings) == (alleles, [])


@pytest.mark.parametrize(("name", "cell"), [("risk_allele", "G"), ("EA", "0.31")])
def test_a_risk_allele_or_an_ancestry_does_not_win(cohort, name, cell):
    text = f"ID CHROM GENPOS ALLELE0 ALLELE1 BETA P {name}\nrs1 1 200 G A -1 1e-20 {cell}"
    rows, findings, _ = read(cohort, text)
    assert (rows["effect_allele"].item(), findings.warnings) == ("A", [])


@pytest.mark.parametrize(
    ("columns", "cells", "logged", "warned"),
    [
        ("Effect\tL95\tU95", "2.00\t1.64\t2.43", True, False),
        ("estimate\tconf.low\tconf.high", "2.00\t1.64\t2.43", True, False),
        ("Effect size\t95% CI", "2.00\t1.64-2.43", True, False),
        ("Effect (95% CI)", "2.00 [1.64, 2.43]", True, False),
        ("beta\tCI_lower\tCI_upper", "2.00\t1.64\t2.43", True, True),
        ("Effect\tSE\tP", "2.00\t0.1\t4e-12", True, True),
        ("Effect\tCI\tP", "2,00\t1,64-2,43\t4,2e-12", True, False),
        ("Effect\tSE\tZ", "2.00\t0.1\t6.93", True, True),
        ("beta\tSE\tP", "2.00\t0.1\t4e-12", False, True),
        ("Effect\tL95\tU95", "2.00\t1.57\t2.43", False, False),
        ("Effect\tSE\tP", "2.00\t0.29\t4e-12", False, False),
        ("beta\tOR_95L\tOR_95U", "2.00\t6.07\t8.99", False, False),
    ],
)
def test_a_ratio_is_told_by_its_interval_or_its_test(cohort, columns, cells, logged, warned):
    rows, findings, _ = read(cohort, f"SNP\teffect_allele\t{columns}\nrs1\tA\t{cells}", apply="never")
    assert (rows["beta"].item(), "ratio" in said(findings)) == (math.log(2) if logged else 2, warned)


@pytest.mark.parametrize("decimals", [2, 3, 6])
def test_a_rounded_difference_is_never_taken_for_a_ratio(decimals):
    rng = np.random.default_rng(0)
    effect = rng.uniform(0.02, 3, 5000)
    se = effect / rng.uniform(2, 40, 5000)
    written = [one.round(decimals) for one in (effect, effect - 1.96 * se, effect + 1.96 * se, se)]
    assert not effect_scale.by_interval(*written[:3]).shows_ratio.any()
    assert not effect_scale.by_test(written[0], written[3], written[3], effect / se).shows_ratio.any()
    ratios = [np.exp(effect + side * 1.96 * se).round(decimals) for side in (0, -1, 1)]
    assert effect_scale.by_interval(*ratios).is_ratio(np.arange(5000))


def test_effects_that_fit_their_p_values_on_no_scale_are_a_warning(cohort):
    text = "SNP EA Effect SE P\nrs1 A 1.2 0.01 1e-9\nrs2 A 0.9 0.01 1e-50"
    assert "too large for its p-values" in said(read(cohort, text)[1])
    assert read(cohort, text, columns={"beta": "Effect"})[1].warnings == []


@pytest.mark.parametrize("name", ["A1", "EA_meta", "GWAS_effect_allele"])
@pytest.mark.parametrize("allele", ["A", "G"])
def test_an_unread_allele_that_differs_is_a_warning(cohort, name, allele):
    text = f"chrom pos ref alt {name} beta sebeta pval\n1 200 G A {allele} 1 0.1 1e-20"
    assert (f"the column {name!r} differs" in said(read(cohort, text)[1])) == (allele == "G")
    rows = read(cohort, text, columns={"effect_allele": name})[0]
    assert {*rows.select("effect_allele", "other_allele").row(0)} == {"A", "G"}
    assert rows["effect_allele"].item() == allele


def test_one_exposure_that_fits_a_ratio_by_chance_is_left_alone(cohort):
    text = "exposure variant effect_allele effect se p\nx rs0 A 2 0.1 4e-12\ny rs1 A -0.7 0.1 4e-12\n"
    assert cohort.fates(cohort.genotypes(instruments=write("i.tsv", text)))["beta"].to_list() == [2, -0.7]


def test_the_config_settles_the_scale(cohort):
    text = "SNP effect_allele Effect L95 U95\nrs1 A 2 1.64 2.43"
    for key, weight, warned in (("beta", 2, True), ("odds_ratio", math.log(2), False)):
        rows, findings, _ = read(cohort, text, columns={key: "Effect"})
        assert (rows["beta"].item(), "name it as odds_ratio" in said(findings)) == (weight, warned)


def test_each_exposure_of_a_table_has_its_own_scale(cohort):
    text = "exposure variant effect_allele effect lower upper\nx rs0 A 2 1.64 2.43\ny rs1 A 2 1.57 2.43\n"
    fates = cohort.fates(cohort.genotypes(instruments=write("i.tsv", text)))
    assert fates["beta"].to_list() == [math.log(2), 2]


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("effect_allele beta Z", "A 0.1 -7", "never negative"),
        ("effect_allele beta direction", "A 0.1 -", "never negative"),
        ("risk_allele beta ref alt", "A -0.1 A G", "may be those of alt"),
    ],
)
def test_signs_that_another_column_contradicts(cohort, columns, cells, message):
    assert message in said(read(cohort, f"SNP {columns}\nrs1 {cells}", apply="never")[1])


@pytest.mark.parametrize(
    ("name", "wanted", "other"),
    [
        ("sex", "1", "2"),
        ("Ancestry", "White", "Black"),
        ("set", "discovery", "replication"),
        ("Protein name", "IL6", "IL6R"),
        ("inheritance", "additive", "recessive"),
        ("exclude", "no", "yes"),
        ("use_in_MR", "TRUE", "FALSE"),
        ("FILTER", "PASS", "LowQual"),
        ("anything", "ok", "failed QC"),
        ("cis/trans", "cis", "trans"),
        ("type", "cis-pQTL", "trans-pQTL"),
        ("is_cis", "1", "0"),
    ],
)
def test_a_column_that_sets_rows_apart_is_named_and_can_choose_them(cohort, name, wanted, other):
    first = f"SNP\teffect_allele\tbeta\t{name}\nrs1\tA\t1\t{wanted}\n"
    text = f"{first}rs2\tA\t1\t{other}\n"
    assert read(cohort, first)[1].warnings == []
    rows, findings, _ = read(cohort, text)
    assert (rows.height, f"The column {name!r}" in said(findings)) == (2, True)
    for values, variants in (([wanted], ["rs1"]), ([wanted, other], ["rs1", "rs2"])):
        rows, findings, _ = read(cohort, text, rows={name: values})
        assert (rows["variant"].to_list(), findings.warnings) == (variants, [])


def test_annotations_are_no_warning(cohort):
    text = "SNP effect_allele beta gene novel N_study consequence\n"
    text += "rs1 A 1 FTO yes 10 intron\nrs2 A 1 MC4R no 9 utr"
    findings = read(cohort, text)[1]
    assert findings.warnings == []
    assert "not read: 'gene', 'novel'" in findings.decisions["Files of instruments"][0]


def test_rows_of_a_table_that_names_its_exposures(cohort):
    write("i.tsv", "exposure variant effect_allele stage\nx rs0 A 1\nx rs1 A 2\n")
    catalog = cohort.genotypes(instruments={"file": "i.tsv", "rows": {"stage": [2]}})
    assert cohort.fates(catalog)["variant"].to_list() == ["rs1"]
    found = refusal(cohort.genotypes, instruments={"file": "i.tsv", "rows": {"stage": 3}})
    assert "instruments.rows.stage: no row has '3'" in found


def test_rows_of_several_files_need_be_in_only_one(cohort):
    files = [write(f"i{j}", f"variant effect_allele stage\nrs{j} A {j}\n") for j in (1, 2)]
    catalog = cohort.genotypes(instruments={"x": {"file": files, "rows": {"stage": 2}}})
    assert cohort.fates(catalog)["variant"].to_list() == ["rs2"]
    assert "no row has '3'" in refusal(
        cohort.genotypes, instruments={"x": {"file": files, "rows": {"stage": 3}}}
    )


def test_a_row_with_no_label_is_not_dropped_in_silence(cohort):
    text = "Protein,rsID,effect_allele\nx,rs1,A\n,rs2,A\ny,rs3,A\n"
    assert "line 3: Protein is empty" in read(cohort, text)[1].problems[0]
    assert read(cohort, text, columns={"exposure": "none"})[0].height == 3
    rows, findings, _ = read(cohort, "rsID,Protein,effect_allele\nrs1,x,A\nA footnote.,,\n")
    assert (rows.height, "1 rows with no exposure" in said(findings, "notes")) == (1, True)


def test_several_results_for_a_variant_are_a_warning(cohort):
    write("gwas", "SNP EA NEA BETA P wave\nrs1 A G 1 1e-20 a\nrs1 A G 2 1e-30 b\n")
    catalog = cohort.genotypes(instruments={"x": "gwas"})
    assert "several rows with different effects" in said(catalog)
    assert cohort.fates(catalog).filter(fate="used")["beta"].item() == 2


def test_parquet_is_judged_by_its_cells_too(cohort):
    pl.DataFrame({"variant": ["1:200:G:A"], "beta": [1.0], "se": [0.1], "kind": ["trans"]}).write_parquet(
        "i.parquet"
    )
    catalog = cohort.genotypes(instruments={"x": "i.parquet"})
    assert (catalog.exposures["x"].n_variants, "'kind'" in said(catalog)) == (1, True)
