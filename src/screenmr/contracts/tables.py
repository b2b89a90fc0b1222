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

EXPORTED_TABLES = {
    "pairs": PAIR_COLUMNS,
    "associations": _PAIR | _SLOPE | _SDS,
    "instruments": INSTRUMENT_COLUMNS,
    "external": EXTERNAL_COLUMNS,
}
