"""Recognise a file of instruments by its header, and say which column holds what."""

from dataclasses import dataclass

from msgspec import to_builtins

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.tables.layout import column_key
from screenmr.io.tables.table import Table
from screenmr.names import canonical, examples


@dataclass(frozen=True)
class Format:
    name: str
    signature: str  # columns that it always has
    columns: dict[str, str]  # for each meaning, the names that it may have, best first
    whole: bool = True  # every variant tested, rather than chosen instruments


def _twosamplemr(*names: str) -> str:
    return " ".join(f"{name}.exposure {name}" for name in names)


# ALLELE1 is the effect allele of both regenie and BOLT-LMM, but GENPOS is a base position only in regenie.
FORMATS = (
    Format(
        "PGS Catalog",
        "effect_allele effect_weight",
        {
            "variant": "hm_rsid",
            "alias": "rsid",
            "chrom": "hm_chr chr_name",
            "pos": "hm_pos chr_position",
            "effect_allele": "effect_allele",
            "other_allele": "other_allele reference_allele",
            "inferred_allele": "hm_inferotherallele",
            "beta": "effect_weight",
            "eaf": "allelefrequency_effect",
            **{key: key for key in ("is_dominant", "is_recessive", "is_haplotype", "is_diplotype")},
            **{
                key: key
                for key in ("is_interaction", "dosage_0_weight", "dosage_1_weight", "dosage_2_weight")
            },
        },
        whole=False,
    ),
    Format(
        "GWAS-SSF",
        "base_pair_location effect_allele",
        {
            "variant": "rsid",
            "alias": "variant_id",
            "chrom": "chromosome",
            "pos": "base_pair_location",
            "effect_allele": "effect_allele",
            "other_allele": "other_allele",
            "beta": "beta",
            "odds_ratio": "odds_ratio hazard_ratio",
            "se": "standard_error",
            "eaf": "effect_allele_frequency",
            "p": "p_value",
            "neg_log10_p": "neg_log_10_p_value",
        },
    ),
    Format(
        "regenie",
        "chrom genpos id allele0 allele1",
        {
            "variant": "id",
            "chrom": "chrom",
            "pos": "genpos",
            "effect_allele": "allele1",
            "other_allele": "allele0",
            "beta": "beta",
            "se": "se",
            "eaf": "a1freq",
            "neg_log10_p": "log10p",
            "test": "test",
        },
    ),
    Format(
        "BOLT-LMM",
        "snp chr bp allele0 allele1",
        {
            "variant": "snp",
            "chrom": "chr",
            "pos": "bp",
            "effect_allele": "allele1",
            "other_allele": "allele0",
            "beta": "beta",
            "se": "se",
            "eaf": "a1freq",
            "p": "p_bolt_lmm p_bolt_lmm_inf p_linreg",
        },
    ),
    Format(
        "PLINK 2",
        "id ref alt a1",
        {
            "variant": "id",
            "chrom": "chrom",
            "pos": "pos",
            "effect_allele": "a1",
            "ref": "ref",
            "alt": "alt",
            "beta": "beta",
            "odds_ratio": "or",
            "se": "se log(or)_se",
            "eaf": "a1_freq",
            "p": "p",
            "neg_log10_p": "neg_log10_p log10_p",
            "test": "test",
        },
    ),
    Format(
        "FinnGen",
        "chrom pos ref alt sebeta",
        {
            "variant": "rsids rsid",
            "chrom": "chrom",
            "pos": "pos",
            "effect_allele": "alt",
            "other_allele": "ref",
            "beta": "beta",
            "se": "sebeta",
            "eaf": "af_alt",
            "p": "pval",
            "neg_log10_p": "mlogp",
        },
    ),
)
# Our own table and TwoSampleMR's, before or after its format_data.
PLAIN = Format(
    "a table of instruments",
    "",
    {
        "exposure": "exposure phenotype",
        "variant": "variant snp rsid variant_id",
        "chrom": "chrom chromosome " + _twosamplemr("chr"),
        "pos": _twosamplemr("pos") + " position bp",
        "effect_allele": _twosamplemr("effect_allele"),
        "other_allele": _twosamplemr("other_allele"),
        "beta": _twosamplemr("beta") + " weight",
        "odds_ratio": "odds_ratio or",
        "se": _twosamplemr("se") + " standard_error",
        "eaf": _twosamplemr("eaf") + " effect_allele_frequency",
        "p": "p p_value " + _twosamplemr("pval"),
        "neg_log10_p": "neg_log10_p",
    },
    whole=False,
)
RIVALS = {"beta": "odds_ratio", "odds_ratio": "beta", "p": "neg_log10_p", "neg_log10_p": "p"}
EXPECTED = (
    "exposure, variant, effect_allele and other_allele; or that of TwoSampleMR, the PGS Catalog, GWAS-SSF, "
    "PLINK 2, regenie, BOLT-LMM or FinnGen; or every column that instrument_columns names"
)


@dataclass
class InstrumentFile:
    table: Table
    format: str
    columns: dict[str, str]  # meaning: the file's name for it
    whole: bool
    mapped: bool  # whether instrument_columns applied


def open_instruments(path: str, settings: Config, findings: Findings) -> InstrumentFile:
    mapping = {key: canonical(name) for key, name in to_builtins(settings.instrument_columns).items()}
    mapped_keys = set(map(column_key, mapping.values()))

    def format_of(fields: list[str]) -> Format | None:
        keys = set(map(column_key, fields))
        known = next((known for known in FORMATS if set(known.signature.split()) <= keys), None)
        plain = keys & set(PLAIN.columns["effect_allele"].split()) or (mapping and mapped_keys <= keys)
        return known or (PLAIN if plain else None)

    table = Table(
        path, settings=settings, findings=findings, recognise=lambda f: bool(format_of(f)), expected=EXPECTED
    )
    known = format_of(table.columns) or PLAIN
    found = {
        key: table.find(*names.split()) for key, names in ({"exposure": "exposure"} | known.columns).items()
    }
    mapped = bool(mapping) and mapped_keys <= set(map(column_key, table.columns))
    if mapped:
        found |= {RIVALS[key]: None for key in mapping if key in RIVALS}
        found |= {key: table.find(name) for key, name in mapping.items()}
    columns = {key: name for key, name in found.items() if name}
    if "effect_allele" not in columns or not (
        {"variant", "alias"} & set(columns) or {"chrom", "pos"} <= set(columns)
    ):
        raise InputError(
            f"{path} needs an effect allele, and a variant ID or a chromosome and position. Name its columns "
            f"under instrument_columns. It has {examples(table.columns, 20)}."
        )
    has_p = bool({"p", "neg_log10_p"} & set(columns))
    whole = known.whole or (mapped and known is PLAIN and has_p and "exposure" not in columns)
    return InstrumentFile(table, known.name, columns, whole, mapped)
