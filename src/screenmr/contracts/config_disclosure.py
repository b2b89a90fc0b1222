"""Which of the config's keys leave in an export's manifest. A key that is not here stays behind.

A key is named by its place. The user's own names, such as a trait's under `traits`, are no part of a place.
"""

from screenmr.contracts.disclosure import AS_IS, NEVER, PATH

_ROLES = "exposure variant chrom pos effect_allele other_allele beta odds_ratio se eaf p neg_log10_p"
_KEYS = {
    PATH: {
        "": "genotypes phenotypes instruments external external_samples keep remove trait_table dictionary "
        "truth output work outcome_gwas",
        "cis": "genes",
        "covariates": "file",
        "diagnoses": "files phecodes",
        "genotypes": "bed bim fam pgen pvar psam bgen sample",
        "instruments": "file chain",
        "kinship": "file",
        "outcome_gwas": "file chain",
        "screen": "pairs",
    },
    NEVER: {"diagnoses": "date_order_of"},  # its keys are paths
    AS_IS: {
        "": "covariates cluster kinship keep_if exposures outcomes id_column encoding decimal sheet missing "
        "traits diagnoses follow_up survival instrument_columns variants clump preset estimator ivw "
        "binary_model adjust_for negative_controls screen test mismatch min_n min_cases history block_size "
        "report cis coloc outcome_samples strata",
        "cis": "kb",
        "clump": "apply p r2 kb",
        "coloc": "kb",
        "covariates": "columns categorical",
        "diagnoses": "min_count exclusions sex timing columns date_order rows define",
        "diagnoses.columns": "code vocabulary date count",
        "diagnoses.sex": "column male female",
        "follow_up": "start death end end_by birth lag_years",
        "follow_up.end_by": "column dates",
        "instrument_columns": _ROLES,
        "instruments": "format columns trait rows region cis",
        "instruments.columns": _ROLES,
        "keep_if": "min max contains",
        "kinship": "min relatives",
        "mismatch": "alpha between_study_sd",
        "outcome_gwas": "format columns trait rows includes_cohort scale n n_cases",
        "outcome_gwas.columns": _ROLES,
        "report": "enabled pages top",
        "screen": "alpha correction covariates",
        "survival": "time event entry end case unit time_from_entry",
        "test": "alpha gamma0 method pleiotropy spread anderson_rubin",
        "traits": "type case missing not_missing recode levels treated transform label unit category",
        "traits.treated": "column value contains divide add",
        "variants": "min_call_rate min_maf min_info palindromic",
    },
}
CONFIG_RULES = {
    ".".join(filter(None, ("config", section, key))): rule
    for rule, sections in _KEYS.items()
    for section, keys in sections.items()
    for key in keys.split()
}
