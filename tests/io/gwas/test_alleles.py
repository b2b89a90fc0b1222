"""A GWAS's effect is that of the allele which the instrument counts, however its file is written."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from bgen import BgenWriter

from tests.io.gwas.region import FINNGEN, LEAD, SHIFT, moved, other_strand, save_gwas, swapped
from tests.io.helpers import needs, plink, refusal, said, write

THE_LEAD = pl.col("id") == f"rs{LEAD}"


def betas(region, rows, **keys):
    return [row["beta"] for row in region.read(save_gwas("o.tsv", rows), **keys)[1]]


def spellings(rows):
    return [rows, swapped(rows), other_strand(rows), swapped(other_strand(rows))]


@pytest.mark.parametrize("counted", ["as the cohort", "the other allele", "on the other strand"])
def test_alleles_and_strands(region, counted):
    """rs4 and rs7 are palindromic, one with a rare and one with a common effect allele."""
    region.alleles[4], region.alleles[7], used = ("A", "T"), ("G", "C"), [4, 7, LEAD, 31]
    region.save()
    rows = region.gwas()
    ours = {"as the cohort": rows, "the other allele": swapped(rows)}.get(counted, other_strand(rows))[used]
    save_gwas("i.tsv", ours.with_columns(beta=1.0), weak=0, exposure=pl.lit("x"))
    expected = rows["beta"][used].to_numpy() * (-1 if counted == "the other allele" else 1)
    for theirs in spellings(rows):
        assert betas(region, theirs) == pytest.approx(expected)


def test_a_palindromic_variant_whose_strand_cannot_be_told(region):
    region.alleles[LEAD] = ("A", "T")
    region.save()
    rows, trusting = region.gwas().filter(THE_LEAD), {"variants": {"palindromic": "same_strand"}}
    rule = {"instruments": save_gwas("j.tsv", rows, weak=0, exposure=pl.lit("x"))}
    for theirs, why in ((rows.drop("eaf"), "with no eaf"), (rows.with_columns(eaf=0.47), "near 0.5")):
        found, (fate,) = region.read(save_gwas("o.tsv", theirs), **rule)
        assert (fate["fate"], found.slopes["x"].beta) == ("dropped", [None])
        assert why in fate["reason"]
    assert betas(region, swapped(rows).drop("eaf"), **trusting) == pytest.approx([0.28])


def test_an_insertion_is_not_taken_for_the_deletion_at_its_place(region):
    region.positions[0] = region.positions[LEAD]
    region.alleles[0], region.alleles[LEAD] = ("A", "AT"), ("AT", "A")
    region.g[:, 0] = region.rng.binomial(2, 0.1, len(region.g))
    region.save()
    rows = region.gwas({0: 1, LEAD: 0.28})
    assert betas(region, rows) == pytest.approx([rows["beta"][LEAD]])
    assert betas(region, rows.head(1)) == [None]


def test_another_allele_at_the_variants_place_is_not_used(region):
    rows = region.gwas()
    third = rows.filter(THE_LEAD).with_columns(effect=pl.lit("C"), beta=9.0)
    assert betas(region, pl.concat([third, rows])) == pytest.approx([0.28])
    assert betas(region, third) == [None]


def test_finngen_on_another_build_is_matched_by_rsid(region):
    rows = moved(swapped(region.gwas())).with_columns(
        id=pl.when(THE_LEAD).then(pl.lit(f"rs777,rs{LEAD}")).otherwise("id")
    )
    # On its build, another variant with the same alleles has the lead's position.
    stray = region.gwas().filter(THE_LEAD).with_columns(id=pl.lit("rs888"), beta=-5.0)
    found, (fate,) = region.read(save_gwas("o.gz", pl.concat([stray, rows]), FINNGEN))
    assert (fate["beta"], fate["se"], fate["proxy"]) == (pytest.approx(0.28), 0.03, None)
    assert found.facts.scale == "log_odds"
    assert "outcome_gwas.NAME.chain" in said(found)


@pytest.mark.parametrize("strand", "+-")
def test_a_chain(region, strand):
    region.alleles[LEAD] = ("A", "T")
    region.save()
    rows, size = region.gwas().drop("id"), 9_000_000
    if strand == "+":
        rows, ends = moved(rows), f"{SHIFT} {size} chr1 {size} + 0 {size - SHIFT} 1\n{size - SHIFT}"
    else:
        rows = other_strand(rows).with_columns(pos=size + 1 - pl.col("pos"))
        ends = f"0 {size} chr1 {size} - 0 {size} 1\n{size}"
    source = {
        "file": save_gwas("o.gz", rows, FINNGEN),
        "chain": write("c", f"chain 1 chr1 {size} + {ends}\n\n"),
    }
    found, (fate,) = region.read(source, variants={"palindromic": "same_strand"})
    assert (fate["beta"], fate["proxy"]) == (pytest.approx(0.28), None)
    assert not found.warnings


def test_positions_inside_the_ids_on_the_cohorts_build(region):
    rows = region.gwas().with_columns(id=pl.format("1:{}:{}:{}:imp:v1", "pos", "other", "effect"))
    assert betas(region, moved(rows)) == pytest.approx([0.28])


def test_another_build_with_no_ids(region):
    rows = region.gwas().drop("id")
    found, (fate,) = region.read(save_gwas("o.tsv", moved(rows)))
    assert fate["reason"] == "not in the GWAS"
    assert "give it a chain" in said(found)
    # Each position is now another variant's, and two in three of those have alleles that fit on some strand.
    shifted = rows.with_columns(effect=pl.lit("A"), other=pl.lit("G"))
    assert "Set outcome_gwas.ill.chain" in refusal(region.read, save_gwas("o.tsv", shifted))


def test_rows_for_other_alleles_do_not_look_like_another_build(region):
    rows = region.gwas().drop("id")
    more = [rows.with_columns(effect=pl.col("other") + letter, beta=0.0) for letter in "AC"]
    assert betas(region, pl.concat([*more, rows])) == pytest.approx([0.28])


def test_a_frequency_of_the_other_allele_is_questioned(region):
    found, _ = region.read(save_gwas("o.tsv", region.gwas().with_columns(eaf=1 - pl.col("eaf"))))
    assert "which allele is the effect allele" in said(found)


def test_a_proxy_gives_the_variants_own_effect(region):
    rows = region.gwas().filter(~THE_LEAD)
    r = np.corrcoef(region.g.T)[LEAD]
    best = int(np.argsort(r**2)[-2])
    assert r[best] < -0.9
    slope = np.polyfit(region.g[:, best], region.g[:, LEAD], 1)[0]
    for theirs in spellings(rows):
        found, (fate,) = region.read(save_gwas("o.tsv", theirs))
        assert (fate["proxy"], fate["fate"], found.facts.proxies) == (f"rs{best}", "used", 1)
        assert [fate[key] for key in ("beta", "se", "r2")] == pytest.approx(
            [0.28, 0.03 / -slope, r[best] ** 2]
        )
    write("i.tsv", f"exposure variant effect_allele other_allele beta\nx rs{LEAD} G A -1\n")
    assert betas(region, rows) == pytest.approx([-0.28])


def test_a_palindromic_proxy_on_the_other_strand(region):
    region.alleles[31] = ("C", "G")
    region.save()
    assert betas(region, other_strand(region.gwas()[[31]])) == pytest.approx([0.28])


def test_no_proxy_in_weak_ld_or_at_another_frequency(region):
    rows = region.gwas()
    unlike = rows[[31]].with_columns(eaf=0.2)
    found, (fate,) = region.read(save_gwas("o.tsv", pl.concat([rows.head(20), unlike])))
    assert (fate["fate"], fate["reason"], fate["beta"]) == ("dropped", "not in the GWAS", None)
    assert "has 0 of the instruments' 1 variants, and proxies for 0" in said(found)


def test_a_variant_with_no_place_is_found_by_name(region):
    write(
        "g.bim",
        "".join(f"0 {name} 0 0 {a} {b}\n" for name, (a, b) in zip(region.names, region.alleles, strict=True)),
    )
    write("i.tsv", f"exposure variant effect_allele other_allele beta\nx rs{LEAD} A G 1\n")
    assert betas(region, swapped(region.gwas()).drop("chrom", "pos")) == pytest.approx([0.28])


@pytest.mark.parametrize("kind", [pytest.param("pgen", marks=needs("plink2")), "bgen", "bgen with no index"])
def test_other_genotype_formats_give_the_same_proxy(region, kind):
    path = save_gwas("o.tsv", moved(region.gwas().filter(~THE_LEAD)))
    (expected,) = region.read(path)[1]
    if kind == "pgen":
        plink("plink2", "--bfile", "g", "--make-pgen", "--output-chr", "chrM", "--out", "h")
    else:
        with BgenWriter("h.bgen", len(region.ids), samples=region.ids) as file:
            for j, name in enumerate(region.names):
                sure = np.eye(3)[region.g[:, j]]
                file.add_variant(name, name, "01", region.positions[j], list(region.alleles[j][::-1]), sure)
        if kind != "bgen":
            Path("h.bgen.bgi").unlink()
    (fate,) = region.read(path, genotypes=f"h.{kind[:4]}")[1]
    assert fate == pytest.approx(expected)
    assert fate["proxy"]
