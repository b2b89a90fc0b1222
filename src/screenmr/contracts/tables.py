"""The tables that an export carries, each `NAME.tsv` in the results. A table that is not here stays behind.

The report's own two are not copied: they are made again from what has left.
"""

from screenmr.contracts.columns import PAIR_COLUMNS, Column
from screenmr.contracts.disclosure import (
    AS_IS,
    COUNT,
    FREQUENCY,
    LABEL,
    SENTENCE,
    SOURCE,
    STATISTIC,
    decimals,
    estimate,
    people,
)

_PAIR = {name: PAIR_COLUMNS[name] for name in ("exposure", "outcome")}
_SLOPE = {
    "beta": Column("number", "The observational slope.", estimate("se")),
    "se": Column("number", "Its standard error.", STATISTIC),
    "n": Column("integer", "The samples behind it.", people()),
    "scale": Column("text", "Its scale, such as raw or log_odds.", LABEL),
}
_SDS = {
    "sd_exposure": Column("number", "The exposure's SD in the study.", STATISTIC),
    "sd_outcome": Column("number", "The outcome's SD in the study.", STATISTIC),
}
_FATE = {
    "fate": Column("text", "Whether the row was used.", AS_IS),
    "reason": Column("text", "How, or why not.", SENTENCE),
}

EXTERNAL_COLUMNS = {
    "file": Column("text", "The external table.", SOURCE),
    "line": Column("integer", "The row's line in it.", LABEL),
    **_PAIR,
    "study": Column("text", "The study, or external_samples.", SOURCE),
    **_SLOPE,
    "n_overlap": Column("integer", "Those of its samples that are ours too.", COUNT),
    **_SDS,
    "beta_used": Column("number", "The slope in our units.", estimate("se_used")),
    "se_used": Column("number", "Its standard error.", STATISTIC),
    **_FATE,
}

INSTRUMENT_COLUMNS = {
    "exposure": _PAIR["exposure"],
    "variant": Column("text", "The variant, as the instrument file names it.", LABEL),
    "chrom": Column("text", "Its chromosome.", LABEL),
    "pos": Column("integer", "Its position.", LABEL),
    "effect_allele": Column("text", "The allele that beta and the frequencies refer to.", LABEL),
    "other_allele": Column("text", "The other allele.", LABEL),
    "beta": Column("number", "The effect in the instrument file.", LABEL),
    "se": Column("number", "The standard error there.", LABEL),
    "eaf": Column("number", "The frequency there.", LABEL),
    "neg_log10_p": Column("number", "-log10 of the p-value there.", LABEL),
    "cohort_variant": Column("text", "The variant's ID in the genotypes.", LABEL),
    "cohort_eaf": Column("number", "The frequency among the analysed samples.", FREQUENCY),
    **_FATE,
}

GWAS_COLUMNS = {
    **_PAIR,
    "variant": Column("text", "A variant of the exposure's instrument.", LABEL),
    "proxy": Column("text", "The variant that stands in for it, if the GWAS lacks it.", LABEL),
    "r2": Column("number", "The two variants' squared correlation in the cohort.", decimals(2)),
    "beta": Column(
        "number", "The GWAS's effect of the instrument's effect allele, in our units.", estimate("se")
    ),
    "se": Column("number", "Its standard error.", STATISTIC),
    **_FATE,
}

_POSTERIOR = decimals(3)
COLOC_COLUMNS = {
    **_PAIR,
    "n_variants": Column("integer", "The region's variants that both traits have.", AS_IS),
    "pp_h0": Column(
        "number", "The posterior probability that neither trait has a causal variant.", _POSTERIOR
    ),
    "pp_h1": Column("number", "That only the exposure has.", _POSTERIOR),
    "pp_h2": Column("number", "That only the outcome has.", _POSTERIOR),
    "pp_h3": Column("number", "That each has its own.", _POSTERIOR),
    "pp_h4": Column("number", "That they share one.", _POSTERIOR),
    "conditioned_on": Column("text", "The outcome's lead variants that were then conditioned on.", AS_IS),
    "pp_h4_conditional": Column("number", "pp_h4 given those.", _POSTERIOR),
    "lead": Column("text", "The instrument's strongest variant.", AS_IS),
    "source": Column("text", "Of the outcome's slopes: cohort or gwas.", AS_IS),
}

REGION_COLUMNS = {
    **_PAIR,
    "variant": Column("text", "A variant of the region.", LABEL),
    **{name: INSTRUMENT_COLUMNS[name] for name in ("chrom", "pos")},
    "maf": Column("number", "Its minor allele's frequency among the analysed samples.", FREQUENCY),
    "r2": Column("number", "Its squared correlation with the instrument's strongest variant.", decimals(2)),
    "z_exposure": Column("number", "The size of its z statistic for the exposure.", decimals(1)),
    "z_outcome": Column("number", "That for the outcome.", decimals(1)),
}

_OF_A_PART = ("n", "n_cases", "beta_mr", "se_mr", "rho", "beta", "ci_low", "ci_high", "p", "status", "flags")
STRATA_COLUMNS = {
    **_PAIR,
    "stratum": Column("text", "A level of the column `strata`.", LABEL),
    **{name: PAIR_COLUMNS[name] for name in (*_OF_A_PART, "n_others", "n_cases_others")},
}

EXPORTED_TABLES = {
    "pairs": PAIR_COLUMNS,
    "associations": _PAIR | _SLOPE | _SDS,
    "instruments": INSTRUMENT_COLUMNS,
    "external": EXTERNAL_COLUMNS,
    "outcome_gwas": GWAS_COLUMNS,
    "coloc": COLOC_COLUMNS,
    "regions": REGION_COLUMNS,
    "strata": STRATA_COLUMNS,
}
