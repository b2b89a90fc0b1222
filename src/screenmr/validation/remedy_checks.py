"""What each remedy for real people must achieve, what must fail without it, and the power it must leave."""

import polars as pl
from polars import col

from screenmr.validation.limits import NOT_ABOVE, Check, Rate, measure, rejects
from screenmr.validation.tally import LEVEL


def _at_most(rate: float | pl.Expr) -> Rate:
    return Rate(rate, "at_most")


def _at_least(rate: float) -> Rate:
    return Rate(rate, "at_least")


def _size(*tests: str) -> pl.Expr:
    return rejects(*tests) & (col("effect") == 0)


def _power(*tests: str) -> pl.Expr:
    return rejects(*tests) & (col("effect") > 0) & (col("level") == LEVEL)


def _unscreened(*tests: str, null: bool = True) -> pl.Expr:
    return measure("rejects_unscreened", *tests) & ((col("effect") == 0) == null)


# Approximate tests may reach 5.5% at the 5% level, and twice the level at 0.1%.
CLOSE = _at_most(pl.when(col("level") == LEVEL).then(0.055).otherwise(2 * col("level")))
# For what is itself a second selection, or a robust estimate from few variants.
TOLERABLE = _at_most(0.065)
_FIXED = ("conditional", "u2")
_RANDOM, _AR, _TUKEY, _ADJUSTED = (
    tuple(f"{test}_{form}" for test in _FIXED) for form in ("random", "ar", "tukey", "adjusted")
)
_PROTECTED = (col("pairs") == 100) | (col("rho") < 0.3)
_GOOD, _BALANCED = col("study") == "good", col("design") != "directional"
_FIFTY, _STRUCTURE = col("design") == "50 variants", measure("flags", "population_structure")
_DEBIASED, _GROSS = (
    col("ivw") == "debiased",
    col("outliers").is_in(["none", "10% at 8, either sign", "10% at +8"]),
)
_EITHER_MAP, _MATES = measure("flags", "with_map", "without_map"), col("source") == "mates"
_NO_CLUSTER, _IN_LD = col("design") == "sibships, no cluster", col("design") != "independent"

# fmt: off
REMEDY_CHECKS = [
    Check("set_aside", "Setting studies aside keeps the size within 6.5%, given 100 pairs or a modest rho.",
          "set_aside", _size("auto") & _PROTECTED, TOLERABLE),
    Check("set_aside_forced", "Forced U2 breaks that limit.",
          "set_aside", _size("u2_forced") & _PROTECTED, TOLERABLE, control=True),
    Check("set_aside_good", "At most 0.5% of the good studies in the same table are set aside.",
          "set_aside", measure("flags", "set_aside") & _GOOD, _at_most(0.005)),
    Check("set_aside_power", "The power stays above 85%, whichever test answers.",
          "set_aside", _power("auto"), _at_least(0.85)),

    Check("random_effects", "Random effects hold the size under balanced pleiotropy, in LD or sibships too.",
          "pleiotropy", _size(*_RANDOM) & _BALANCED, CLOSE),
    Check("fixed_effect", "The fixed-effect tests do not.",
          "pleiotropy", _size(*_FIXED) & _BALANCED, CLOSE, control=True),
    Check("directional", "Under directional pleiotropy, random effects do not either.",
          "pleiotropy", _size(*_RANDOM) & ~_BALANCED, CLOSE, control=True),
    Check("random_coverage", "Their intervals cover at least 94%.",
          "pleiotropy", measure("covers", *_RANDOM) & _BALANCED, _at_least(0.94)),
    Check("random_power", "With 50 variants and no pleiotropy they keep a power of 85%.",
          "pleiotropy", _power(*_RANDOM) & _FIFTY & (col("i2") == 0), _at_least(0.85)),
    Check("heterogeneity_false", "`heterogeneity` flags at most 1.5% of pairs without pleiotropy.",
          "pleiotropy", measure("flags", "heterogeneity") & (col("i2") == 0), _at_most(0.015)),
    Check("heterogeneity", "It flags 95% of those with 50 variants and an I2 of 60% or more.",
          "pleiotropy", measure("flags", "heterogeneity") & _FIFTY & (col("i2") >= 0.6), _at_least(0.95)),

    Check("ar_answer", "With Anderson-Rubin the answer holds 5% down to F = 2.",
          "anderson_rubin", _size(*_AR), NOT_ABOVE),
    Check("ar_left_out", "Without it, it does not.",
          "anderson_rubin", _size(*_FIXED), NOT_ABOVE, control=True),
    Check("ar_coverage", "Its interval covers at least 95%.",
          "anderson_rubin", measure("covers", *_AR), _at_least(0.95)),
    Check("ar_power", "At F = 52 with little confounding it keeps a power of 80%.",
          "anderson_rubin", _power(*_AR) & (col("expected_f") == 52) & (col("lambda") < 1), _at_least(0.8)),
    Check("ar_tail", "At F = 52 under strong confounding it holds every level down to 1e-5.",
          "far_tail", rejects("conditional_ar"), NOT_ABOVE),
    Check("ratio_tail", "The ratio form does not.",
          "far_tail", rejects("conditional"), NOT_ABOVE, control=True),

    Check("debiased", "Debiased IVW stays within 6% with up to 50 weak variants, in sibships too.",
          "debiased", _size(*_FIXED) & _DEBIASED, _at_most(0.06)),
    Check("classical_ivw", "Classical IVW does not.",
          "debiased", _size(*_FIXED) & ~_DEBIASED, _at_most(0.06), control=True),
    Check("debiased_power", "With variants of F = 11 in unrelated people it keeps a power of 80%.",
          "debiased", _power(*_FIXED) & _DEBIASED & (col("f") == 11) & (col("siblings") == 1),
          _at_least(0.8)),

    Check("tukey", "`p_tukey` stays within 6.5% when a tenth of the variants are gross outliers.",
          "outliers", _size(*_TUKEY) & _GROSS, TOLERABLE),
    Check("tukey_left_out", "Random effects alone do not.",
          "outliers", _size(*_RANDOM) & _GROSS, TOLERABLE, control=True),
    Check("tukey_power", "It keeps a power of 70%, with or without them.",
          "outliers", _power(*_TUKEY) & _GROSS, _at_least(0.7)),

    Check("multivariable", "Adjusted for the exposure that causes the outcome, the tests hold their size.",
          "multivariable", _size(*_ADJUSTED), CLOSE),
    Check("univariable", "Unadjusted, they do not.", "multivariable", _size(*_FIXED), CLOSE, control=True),
    Check("multivariable_power", "At a genetic correlation of 0.5, adjusting leaves a power of 75%.",
          "multivariable", _power(*_ADJUSTED) & (col("genetic_correlation") == 0.5) & (col("i2") == 0),
          _at_least(0.75)),

    Check("structure_flag", "`population_structure` finds 95% of differences of 0.15, whatever their signs.",
          "structure", _EITHER_MAP & ~col("adjusted") & (col("difference") >= 0.15), _at_least(0.95)),
    Check("structure_goes", "With the group as a covariate it is raised in at most 0.2% of cohorts.",
          "structure", _EITHER_MAP & col("adjusted"), _at_most(0.002)),
    Check("structure_adjusted", "The test then holds its size.",
          "structure", _size("conditional") & col("adjusted"), CLOSE),
    Check("structure_ignored", "Without the covariate it does not.",
          "structure", _size("conditional") & ~col("adjusted"), CLOSE, control=True),
    Check("structure_power", "The covariate leaves a power of 85%.",
          "structure", _power("conditional") & col("adjusted"), _at_least(0.85)),
    Check("false_structure", "LD, rare variants and sibships raise the flag in at most 0.2% of cohorts.",
          "false_structure", _STRUCTURE & ~_NO_CLUSTER, _at_most(0.002)),
    Check("structure_no_cluster", "Sibships without `cluster` raise it more often.",
          "false_structure", _STRUCTURE & _NO_CLUSTER, _at_most(0.002), control=True),
    Check("balance", "The balance test holds 5% in the same cohorts.",
          "false_structure", measure("flags", "balance") & ~_NO_CLUSTER, Rate(0.05)),
    Check("structure_harmless", "Mating on the exposure is flagged in at most 5% of cohorts of 100,000.",
          "biobank_structure", _STRUCTURE & _MATES, _at_most(0.05)),
    Check("structure_mates_size", "It leaves the size alone.",
          "biobank_structure", _size("conditional") & _MATES, CLOSE),
    Check("structure_significance", "A flag on significance alone would be raised.",
          "biobank_structure", measure("flags", "significant") & _MATES, _at_most(0.01), control=True),
    Check("structure_biobank", "Groups whose frequencies differ by 0.07 are flagged.",
          "biobank_structure", _STRUCTURE & ~_MATES & (col("amount") == 0.07), _at_least(0.99)),
    Check("controls_quiet", "Sound negative controls raise a warning in at most 5% of scans.",
          "negative_controls", measure("flags", "always") & (col("bias") == 0), _at_most(0.05)),
    Check("controls_warn", "A bias of 4 standard errors raises it in 95%.",
          "negative_controls", measure("flags", "always") & (col("bias") == 4), _at_least(0.95)),
    Check("controls_screened", "Not if the controls must pass the screen.",
          "negative_controls", measure("flags", "if_screened") & (col("bias") == 4), _at_least(0.95),
          control=True),
    Check("controls_power", "The other pairs keep a power of 80%.",
          "negative_controls", measure("discovers", "always"), _at_least(0.8)),

    Check("sensitivity_ld", "In LD the report's IVW and weighted median stay within 6%, or are withheld.",
          "correlated", _unscreened("ivw_fixed", "ivw_random", "weighted_median"), _at_most(0.06)),
    Check("sensitivity_ld_ignored", "IVW that takes the variants to be independent does not.",
          "correlated", _unscreened("ivw_independent"), _at_most(0.06), control=True),
    Check("sensitivity_ld_power", "Fixed-effect IVW keeps a power of 85%.",
          "correlated", _unscreened("ivw_fixed", null=False), _at_least(0.85)),
    Check("correlated_flag", "`correlated_variants` is raised for 99% of the exposures in LD.",
          "correlated", measure("flags", "correlated_variants") & _IN_LD, _at_least(0.99)),
    Check("correlated_false", "It is raised for at most 1% of the others.",
          "correlated", measure("flags", "correlated_variants") & ~_IN_LD, _at_most(0.01)),
]
# fmt: on
