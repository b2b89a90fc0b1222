"""The layouts in which the tool, and not the column's name, says which allele has the effect.

To add one, add a Format here, above any that its header would also fit, and a row to the tests' FORMATS.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import polars as pl


@dataclass(frozen=True)
class Format:
    key: str  # for `format` in the config
    name: str
    signatures: tuple[str, ...]  # a header is of this format if it has all the names of one of these
    # Meanings whose names are not those of SYNONYMS; "" if there is none. `{}` is one of several analyses.
    columns: Mapping[str, str] = field(default_factory=dict)
    whole: bool = True  # every variant tested, rather than chosen instruments
    derived: Mapping[str, pl.Expr] = field(default_factory=dict)  # meanings, as text, made from others
    # An ID such as 1:1000:G:A gives ref and alt as the "alleles", or says only their "order", or "nothing".
    id_gives: Literal["alleles", "order", "nothing"] = "order"
    chromosomes: Mapping[str, str] = field(default_factory=dict)  # codes that are not PLINK's
    usual_analysis: str | None = None
    not_variant: tuple[str, str] | None = None  # a meaning, and its text in the rows that are something else
    doubt: str | None = None  # why the header does not prove which allele has the effect
    # Whether its columns are added to an `instrument_columns` that could stand by itself.
    completes_mappings: bool = False
    own_effect_allele: bool = False  # it is not the one in a column `effect_allele`, which stands beside it


def _number(key: str) -> pl.Expr:
    return pl.col(key).cast(pl.Float64, strict=False)


def _text(number: pl.Expr) -> pl.Expr:
    return number.fill_nan(None).cast(pl.String)


def _alleles(effect: str, other: str = "") -> dict[str, str]:
    return {"effect_allele": effect, "other_allele": other}


ALT = _alleles("alt", "ref")
NOT_ADDITIVE = ("is_dominant", "is_recessive", "is_haplotype", "is_diplotype", "is_interaction")
HARMONISED = {
    **_alleles("hm_effect_allele", "hm_other_allele"),
    "beta": "hm_beta",
    "odds_ratio": "hm_odds_ratio",
    "eaf": "hm_effect_allele_frequency",
    "hazard_ratio": "",
    "z": "",
    "which_is_ref": "",
}
# The Catalog gives a beta's sign in words beside its interval. A value with an interval alone is a ratio.
_UNIT = pl.col("interval").str.to_lowercase()
_CATALOG = {
    "effect_allele": pl.col("effect_allele").str.extract(r"-([ACGTacgt]+)$"),
    "is_haplotype": pl.col("effect_allele").str.contains(";|,| x ").cast(pl.String),
    "beta": pl.when(_UNIT.str.contains("decrease|lower"))
    .then(_text(-_number("size").abs()))
    .when(_UNIT.str.contains("increase|higher"))
    .then("size"),
    "odds_ratio": pl.when(_UNIT.str.contains(r"^[\[(][^a-z]*(nr)?[\])]\s*$")).then("size"),
    "eaf": pl.col("eaf").str.extract(r"^(0?\.\d+)$"),
    "pos": pl.col("pos").str.extract(r"^(\d+)$"),
}

FORMATS = (
    Format(
        "pgs-catalog",
        "PGS Catalog",
        ("effect_allele effect_weight", "effect_allele dosage_1_weight"),
        {
            "variant": "hm_rsid",
            "alias": "rsid",
            "chrom": "hm_chr chr_name",
            "pos": "hm_pos chr_position",
            "other_allele": "other_allele reference_allele",
            "inferred_allele": "hm_inferOtherAllele",
            "beta": "effect_weight",
            "stated_ratio": "or hr",
            "eaf": "allelefrequency_effect",
            "dosage_weight": "dosage_1_weight",
            **{key: key for key in NOT_ADDITIVE},
            **dict.fromkeys(("odds_ratio", "hazard_ratio", "ref", "exposure"), ""),
        },
        whole=False,
        completes_mappings=True,
    ),
    Format(
        "gwas-ssf",
        "GWAS-SSF",
        ("base_pair_location effect_allele",),
        {"variant": "rsid", "alias": "variant_id", "which_is_ref": "ref_allele", "ref": ""},
        chromosomes={"25": "MT"},
        completes_mappings=True,
    ),
    Format(
        "harmonised",
        "GWAS Catalog, harmonised",
        ("hm_effect_allele hm_other_allele",),
        {"variant": "hm_rsid", "alias": "hm_variant_id", "chrom": "hm_chrom", "pos": "hm_pos", **HARMONISED},
        chromosomes={"25": "MT"},
        own_effect_allele=True,
    ),
    Format(
        "gwas-catalog",
        "GWAS Catalog associations",
        ("strongest_snp_risk_allele snps",),
        {
            "exposure": "disease/trait",
            "trait": "mapped_trait",
            "study": "study_accession",
            "variant": "snps",
            **_alleles("strongest_snp_risk_allele"),
            "size": "or_or_beta",
            "interval": "95_ci_text",
            "qualifier": "p_value_text",
            "eaf": "risk_allele_frequency",
        },
        derived=_CATALOG,
    ),
    Format(
        "gwas-vcf", "GWAS-VCF", ("chrom pos id ref alt qual filter info format",), {**ALT, "keys": "format"}
    ),
    Format(
        "regenie-no-split",
        "regenie, several traits",
        ("chrom genpos id allele0 allele1 log10p.y*",),
        {
            "pos": "genpos",
            **_alleles("allele1", "allele0"),
            **{"beta": "beta.{}", "se": "se.{}", "log10_p": "log10p.{}"},
        },
    ),
    # Also the UK Biobank Pharma Proteomics Project's. GENPOS is a base position here, but not in BOLT-LMM.
    Format(
        "regenie",
        "regenie",
        ("chrom genpos id allele0 allele1",),
        {"variant": "id", "pos": "genpos", **_alleles("allele1", "allele0")},
        completes_mappings=True,
    ),
    Format(
        "regenie-htp",
        "regenie --htp",
        ("name ref alt model effect lci_effect uci_effect",),
        {**ALT, "test": "model", "details": "info"},
        derived={"se": pl.col("details").str.extract(r"(?:^|;)(?:REGENIE_)?SE=([\d.eE+-]+)")},
    ),
    # The supplement of Sun et al. 2023, Nature 622:329. The ID is on GRCh37, and GENPOS on GRCh38.
    Format(
        "ukb-ppp-table",
        "UKB-PPP's table of pQTLs",
        ("variant_id_chrom_genpos*",),
        {
            **{"exposure": "assay_target", "study": "ukbppp_proteinid"},
            **{"variant": "variant_id_chrom_genpos*", "alias": "rsid", "pos": "genpos*"},
            **{"beta": "beta_discovery* beta beta_wrt*", "se": "se_discovery se"},
            **{"log10_p": "log10p_discovery log10p", "eaf": "a1freq_discovery a1freq"},
        },
        whole=False,
        id_gives="alleles",
    ),
    Format(
        "bolt-lmm",
        "BOLT-LMM",
        ("snp chr bp allele0 allele1",),
        {**_alleles("allele1", "allele0"), "p": "p_bolt_lmm p_bolt_lmm_inf p_linreg p"},
        completes_mappings=True,
    ),
    Format(
        "plink2",
        "PLINK 2",
        ("id ref alt a1", "id a1 obs_ct"),
        {"variant": "id", **_alleles("a1"), "inferred_allele": "omitted ax"},
        completes_mappings=True,
    ),
    Format(
        "plink1",
        "PLINK 1",
        ("snp a1 nmiss", "snp a1 f_a f_u a2"),
        {**_alleles("a1", "a2"), "z": "stat"},
    ),
    Format(
        "finngen",
        "FinnGen",
        ("chrom pos ref alt sebeta",),
        {"variant": "rsids rsid", **ALT},
        completes_mappings=True,
    ),
    Format(
        "finngen-meta",
        "FinnGen or COVID-19 HGI meta-analysis",
        ("ref alt all_inv_var_meta_beta",),
        {
            "variant": "rsid rsids snp",
            **ALT,
            **{"beta": "{}_beta", "se": "{}_sebeta", "p": "{}_p {}_pval", "neg_log10_p": "{}_mlogp"},
            "eaf": "{}_af_alt all_meta_af",
        },
        usual_analysis="all_inv_var_meta",
    ),
    Format(
        "pan-ukbb",
        "Pan-UK Biobank",
        ("chr pos ref alt neglog10_pval_*", "chr pos ref alt low_confidence_*"),
        {
            **ALT,
            **{"beta": "beta_{}", "se": "se_{}", "neg_log10_p": "neglog10_pval_{}"},
            "eaf": "af_{} af_controls_{}",
        },
    ),
    Format(
        "neale",
        "Neale lab",
        ("variant minor_allele minor_af",),
        {"minor": "minor_allele", "maf": "minor_af", "z": "tstat"},
        id_gives="alleles",
        derived={
            "eaf": pl.when(pl.col("minor") == pl.col("effect_allele"))
            .then("maf")
            .when(pl.col("minor") == pl.col("other_allele"))
            .then(_text(1 - _number("maf")))
        },
    ),
    Format(
        "epacts",
        "EPACTS",
        ("marker_id ns ac",),
        {"pos": "beg begin", "count": "ac", "people": "ns"},
        id_gives="alleles",
        derived={"eaf": _text(_number("count") / _number("people") / 2)},
    ),
    Format(
        "eqtl-catalogue",
        "eQTL Catalogue",
        ("molecular_trait_id variant",),
        {"exposure": "molecular_trait_id", "trait": "gene_id", "variant": "rsid", "alias": "variant"},
        id_gives="alleles",
    ),
    Format(
        "gtex",
        "GTEx or tensorQTL",
        ("variant_id slope pval_nominal",),
        {"exposure": "phenotype_id gene_id", "trait": "gene_name", "alias": "rs_id_dbsnp*"},
        id_gives="alleles",
    ),
    Format(
        "eqtlgen",
        "eQTLGen",
        ("assessedallele otherallele gene",),
        {"exposure": "gene", "trait": "genesymbol"},
    ),
    Format(
        "decode",
        "deCODE",
        ("chrom pos name rsids effectallele otherallele",),
        {"variant": "rsids", "alias": "name"},
        id_gives="nothing",
    ),
    Format(
        "saige",
        "SAIGE",
        ("allele1 allele2 af_allele2", "allele1 allele2 ac_allele2", "allele1 allele2 tstat p.value.na"),
        _alleles("allele2", "allele1"),
        not_variant=("effect_allele", "UR"),  # a gene's ultra-rare variants, collapsed
    ),
    # Also the Fenland study's, and most consortia's meta-analyses.
    Format(
        "metal",
        "METAL",
        (
            "allele1 allele2 direction",
            "allele1 allele2 effect stderr",
            "allele1 allele2 weight zscore",
            "allele1 allele2 freq1 freqse",
        ),
        {**_alleles("allele1", "allele2"), "beta": "effect beta"},
    ),
    Format("merlin", "Merlin", ("al1 al2 freq1 effect",), _alleles("al1", "al2")),
    Format(
        "gwama",
        "GWAMA",
        ("rs_number reference_allele other_allele",),
        {**_alleles("reference_allele", "other_allele"), "ref": ""},
    ),
    Format(
        "snptest",
        "SNPTEST",
        ("alleleA alleleB frequentist_add_*",),
        {
            **_alleles("alleleB", "alleleA"),
            "beta": "frequentist_add_beta_1*",
            "se": "frequentist_add_se_1*",
            "p": "frequentist_add_pvalue frequentist_add_wald_pvalue_1 frequentist_add_lrt_pvalue p_value",
            **{"none": "all_aa", "one": "all_ab", "two": "all_bb"},
        },
        derived={
            "eaf": _text(
                (_number("one") / 2 + _number("two")) / (_number("none") + _number("one") + _number("two"))
            )
        },
    ),
    Format(
        "gemma",
        "GEMMA",
        ("rs ps allele1 allele0",),
        {"pos": "ps", **_alleles("allele1", "allele0"), "p": "p_wald p_lrt p_score"},
    ),
    Format("fastgwa", "GCTA fastGWA", ("chr snp pos a1 a2 af1",), _alleles("a1", "a2")),
    Format(
        "cojo",
        "GCTA COJO, joint effects",
        ("snp refa bj bj_se",),
        {**_alleles("refa"), "beta": "bj", "se": "bj_se", "p": "pj"},
        whole=False,
    ),
    Format("gcta", "GCTA", ("snp a1 a2 freq b se p",), _alleles("a1", "a2")),
    Format("daner", "PGC daner", ("a1 a2 frq_a_* frq_u_*",), _alleles("a1", "a2")),
    Format(
        "rvtests",
        "RVTESTS",
        ("ref alt alt_effsize",),
        {**ALT, "beta": "alt_effsize"},
        derived={"eaf": pl.col("eaf").str.split(":").list.first()},  # all:cases:controls
    ),
    Format("glgc", "GLGC", ("ref alt pooled_alt_af",), ALT),
    Format(
        "giant",
        "GIANT or GLGC, HapMap era",
        ("a1 a2 freq1.hapmap", "allele1 allele2 freq.allele1.hapmapceu", "a1 a2 freq.a1.1000g.eur"),
        {"variant": "rsid snp markername", **_alleles("a1 allele1", "a2 allele2")},
    ),
    Format("chic", "CHIC", ("a1 a2 effect_a1",), {**_alleles("a1", "a2"), "beta": "effect_a1"}),
    Format("cardiogram", "CARDIoGRAMplusC4D", ("effect_allele se_dgc",)),
    Format(
        "cardiogram-2011",
        "CARDIoGRAM",
        ("reference_allele other_allele log_odds",),
        {**_alleles("reference_allele", "other_allele"), "eaf": "ref_allele_frequency", "ref": ""},
    ),
    Format("diamante", "DIAMANTE", ("effect_allele fixed_effects_beta",)),
    Format(
        "mungesumstats",
        "MungeSumstats",
        ("snp chr bp a1 a2 lp",),
        _alleles("a2", "a1"),
        doubt="the header is like those of MungeSumstats, which counts A2 where most tools count A1",
    ),
    Format("alleles-in-id", "IDs of chr:pos:ref:alt", (), id_gives="alleles"),
)
# Any other table, ours and TwoSampleMR's among them. Whether it is whole is told by its columns and rows.
TABLE = Format("table", "a table of variants", (), whole=False)
ALIASES = {
    **{"pgs": "pgs-catalog", "ssf": "gwas-ssf", "vcf": "gwas-vcf", "bolt": "bolt-lmm", "plink": "plink1"},
    **{"ukb-ppp": "regenie", "fenland": "metal", "pgc": "daner", "twosamplemr": "table"},
}
