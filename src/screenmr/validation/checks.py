"""What `screenmr reproduce` must find. Cells where a test is known to fail serve as controls."""

from collections.abc import Mapping

import polars as pl
from polars import col

from screenmr.validation.cohort_checks import COHORT_CHECKS
from screenmr.validation.coloc_checks import COLOC_CHECKS
from screenmr.validation.design_checks import DESIGN_CHECKS
from screenmr.validation.disease_checks import DISEASE_CHECKS
from screenmr.validation.effect_checks import EFFECT_CHECKS
from screenmr.validation.limits import ALL, NOMINAL, NOT_ABOVE, Below, Check, Mean, Rate, measure, rejects
from screenmr.validation.remedy_checks import REMEDY_CHECKS
from screenmr.validation.tally import LEVEL

# The uncorrected test's size at lambda = 0, by (K, sigma^2), from integrating the paper's formula.
REFERENCE_SIZES = {
    (1, 0.5): 0.338,
    (1, 1.0): 0.233,
    (1, 2.0): 0.157,
    (10, 0.5): 0.719,
    (10, 1.0): 0.619,
    (10, 2.0): 0.500,
}
THEORY = Rate(col("theory"))
VALID = rejects("u2", "conditional")
_REFERENCE = pl.coalesce(
    pl.when(col("k") == k, col("sigma2") == sigma2).then(size)
    for (k, sigma2), size in REFERENCE_SIZES.items()
)
_SHRINKAGE = col("rms_error") / col("rms_error").sort_by("n").first().over(
    "errors", "instruments", "quantity"
)
_PACKAGE_POWER, _FULL_POWER = (
    col("events").filter(col("test") == test).sum().over("k", col("gamma") > 0)
    for test in ("u2_package", "u2")
)
_SIGNED_POWER_RATIO = (_PACKAGE_POWER / _FULL_POWER) ** col("gamma").sign()
_AT_5, _DIFFERS = col("level") == LEVEL, col("difference") > 0
_AGREEING = ~_DIFFERS & (col("pattern") == "normal")
_NOT_RARE = col("design") != "low-frequency variant"

# fmt: off
CHECKS = [
    Check("batched_forms", "The simulation's batched forms equal the scan's kernel.",
          "agreement", ALL, Below(col("difference"), 1e-6)),
    Check("geometry_formula", "Gaussian draws give the selected-size formula.",
          "geometry", rejects("package"), THEORY),
    Check("geometry_conditional", "The conditional test is exact in the Gaussian limit.",
          "geometry", rejects("conditional"), NOMINAL),
    *(Check(f"size_{test}", f"{name} holds 5% given selection.", "conditional_size", rejects(test), NOMINAL)
      for test, name in {"u0": "U0", "u1": "U1", "u2": "U2", "conditional": "The conditional test"}.items()),
    Check("without_correction", "Without the correction, the same limits are broken.",
          "conditional_size", rejects("package"), NOMINAL, control=True),
    Check("reference_sizes", "At lambda = 0 the uncorrected test has its reference size.",
          "conditional_size", rejects("package") & (col("lambda") == 0), Rate(_REFERENCE)),
    Check("selected_size_formula", "The uncorrected test follows the selected-size formula at every lambda.",
          "conditional_size", rejects("package"), THEORY),
    Check("unconditional_size", "Without a screen every test holds 5%.", "unconditional_size", ALL, NOMINAL),
    Check("error_laws", "The four valid tests hold 5% with skewed and heavy-tailed errors.",
          "error_laws", rejects("u0", "u1", "u2", "conditional"), NOMINAL),
    Check("omega_closed_forms", "At n = 100,000 the mean estimate of Omega is its closed form.",
          "convergence", col("n") == 100_000, Mean("estimate", col("formula"))),
    Check("omega_converges", "A hundredfold n cuts Omega's error at least fourfold (tenfold is expected).",
          "convergence", ALL, Below(pl.when(col("n") == 100_000).then(_SHRINKAGE).otherwise(0), 0.25)),
    Check("power_formula", "The power of U0, U1 and U2 follows the efficiency formula.",
          "power", rejects("u0", "u1", "u2"), THEORY),
    Check("power_planning", "The conditional and uncorrected tests reject as `screenmr power` predicts.",
          "power", rejects("conditional", "package"), THEORY),
    Check("coverage_u2", "U2's interval covers 95% given selection.",
          "power", measure("covers", "u2"), Rate(1 - LEVEL)),
    Check("coverage_conditional", "The conditional interval, a hull, covers at least 95% given selection.",
          "power", measure("covers", "conditional"), Rate(1 - LEVEL, "at_least")),
    Check("coverage_uncorrected", "The uncorrected interval does not.",
          "power", measure("covers", "package"), Rate(1 - LEVEL, "at_least"), control=True),
    Check("robust_omega11", "With robust omega11 the tests hold 5% at every allele frequency.",
          "omega11", rejects("u0", "u2", "conditional"), NOMINAL),
    Check("classical_omega11", "With classical omega11, U2 breaks the same limits.",
          "omega11", rejects("u2_classical"), NOMINAL, control=True),
    Check("omega22_null", "At gamma = 0, U2 holds 5% with either omega22.",
          "omega22", rejects("u2", "u2_package") & (col("gamma") == 0), NOMINAL),
    Check("omega22_sign", "Package-style omega22 costs power for gamma > 0 and adds some for gamma < 0.",
          "omega22", rejects("u2", "u2_package") & (col("gamma") != 0), Below(_SIGNED_POWER_RATIO, 0.999)),
    Check("relatives", "With `cluster`, the tests hold 5% in 500 sibships.",
          "relatives", VALID & col("cluster") & (col("families") == 500), NOMINAL),
    Check("relatives_ignored", "Without it they do not.",
          "relatives", VALID & ~col("cluster") & (col("families") == 500), NOMINAL, control=True),
    Check("disease_common", "At 15% prevalence and 1,500 cases, both models hold 5% and 0.1%.",
          "disease", VALID & (col("cases") == 1500), NOMINAL),
    Check("disease_unflagged", "Where `few_cases` is not raised, a 5% test stays within 6%.",
          "disease", VALID & _AT_5 & ~col("few_cases"), Rate(0.06, "at_most")),
    Check("disease_unflagged_tail", "There a 0.1% test stays within 0.2%.",
          "disease", VALID & ~_AT_5 & ~col("few_cases"), Rate(0.002, "at_most")),
    Check("disease_min_cases", "From 50 cases a 5% test stays within 7.5%, for a score or common variant.",
          "disease", VALID & _AT_5 & _NOT_RARE & (col("cases") >= 50), Rate(0.075, "at_most")),
    Check("disease_few_cases", "Where `few_cases` is raised, the nominal size is broken.",
          "disease", VALID & col("few_cases"), NOT_ABOVE, control=True),
    Check("disease_uncorrected", "The uncorrected test fails however many cases there are.",
          "disease", rejects("package") & ~col("few_cases"), NOT_ABOVE, control=True),
    Check("overlap", "With `n_overlap`, U2 holds 5%.", "overlap", VALID, NOMINAL),
    Check("overlap_ignored", "Without it U2 does not.",
          "overlap", rejects("u2_ignored"), NOMINAL, control=True),
    Check("same_biobank", "U2 holds 5% with other people of the same biobank.",
          "same_biobank", VALID & col("external").str.contains("m = |none"), NOMINAL),
    Check("other_covariates", "With a study that adjusts for other covariates it does not.",
          "same_biobank", col("external").str.contains("left out"), NOMINAL, control=True),
    Check("mismatch_ignored", "A mismatched study breaks U2.",
          "mismatch", rejects("u2_ignored") & _DIFFERS, NOMINAL, control=True),
    Check("mismatch_conditional", "It leaves the conditional test alone.",
          "mismatch", rejects("conditional") & _AGREEING, NOMINAL),
    Check("between_study_sd", "A given or estimated SD restores the size when the differences are normal.",
          "mismatch", rejects("u2_given_sd", "u2_estimated_sd") & (col("pattern") == "normal"), NOMINAL),
    Check("between_study_sd_sparse", "It does not at p = 0.001 when a few pairs differ greatly.",
          "mismatch", rejects("u2_estimated_sd") & (col("pattern") == "sparse") & ~_AT_5, NOT_ABOVE,
          control=True),
    Check("mismatch_false_flags", "`external_mismatch` flags 1% of selected pairs when the studies agree.",
          "mismatch", measure("flags", "external_mismatch") & _AGREEING, Rate(0.01)),
    Check("mismatch_warning", "At least 99% of scans warn when the slopes differ by 0.005 or more.",
          "mismatch", measure("flags", "overdispersed_scan") & (col("difference") >= 0.005),
          Rate(0.99, "at_least")),
    Check("anderson_rubin", "The Anderson-Rubin forms hold 5% down to F = 2.",
          "weak", rejects("ar_u2", "ar_conditional"), NOMINAL),
    Check("weak_ratio", "The ratio forms exceed it at F of 2 and 5.",
          "weak", VALID & (col("expected_f") <= 5), NOT_ABOVE, control=True),
    Check("many_score", "The score holds 5% with up to 50 modest variants.",
          "many", VALID & (col("estimator") == "score"), NOT_ABOVE),
    Check("many_ivw", "IVW does not.", "many", VALID & (col("estimator") == "ivw"), NOT_ABOVE, control=True),
    Check("ivw_bias_flag", "`ivw_bias` flags at least 95% of pairs with 25 or more such variants.",
          "many", measure("flags", "ivw_bias") & (col("estimator") == "ivw") & (col("k") >= 25),
          Rate(0.95, "at_least")),
    *REMEDY_CHECKS,
    *DISEASE_CHECKS,
    *EFFECT_CHECKS,
    *COHORT_CHECKS,
    *COLOC_CHECKS,
    *DESIGN_CHECKS,
]
# fmt: on


def run_checks(tables: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """A row for each check of the given tables."""
    return pl.DataFrame(
        [check.judge(tables[check.table]) for check in CHECKS if check.table in tables],
        infer_schema_length=None,
    )
