"""What `screenmr reproduce` must find of effect sizes, of whole scans, and of the limits of the tests."""

from polars import col, max_horizontal

from screenmr.validation.limits import NOT_ABOVE, Below, Check, Rate, measure, rejects

_HELD, _COVERED = Rate(0.065, "at_most"), Rate(0.93, "at_least")
_COVERS, _DISTORTED = measure("covers", "answer"), measure("flags", "distorted_effect")
_SOUND = col("design").is_in(["normal, 1.5", "skewed and shifted, 1.5"])
_VALID, _CLEAN = col("analysis") == "valid", col("design") == "no direct effects"
_PLAIN_COX = (col("kind") == "plain") & (col("model") == "cox")
# A scan's pairs are correlated, so its false discovery rate is judged by its error over the scans. A few
# scans may agree by chance, and a share of ten discoveries varies by 0.06 at the least.
_FDR = Below(col("fdr") - 3 * max_horizontal("fdr_mc_se", 0.06 / col("scans").sqrt()), 0.05)
_NEAR = Below((col("ratio") - 1).abs() - 4 * col("ratio_mc_se"), 0.05)

# fmt: off
EFFECT_CHECKS = [
    Check("large_coverage", "Intervals cover a ratio of 1.5 in 93% or more, if the instrument only shifts x.",
          "large_effects", _COVERS & _SOUND, _COVERED),
    Check("large_distorted", "They do not for a log-normal or binary exposure, or a ratio of 3.",
          "large_effects", _COVERS & ~_SOUND, _COVERED, control=True),
    Check("distorted_flag", "`distorted_effect` flags 85% or more of those.",
          "large_effects", _DISTORTED & ~_SOUND, Rate(0.85, "at_least")),
    Check("distorted_false_flags", "It flags 5% or fewer of the others.",
          "large_effects", _DISTORTED & _SOUND, Rate(0.05, "at_most")),
    Check("oversampled_coverage", "With cases oversampled, intervals cover a ratio of 2 in 93% or more.",
          "oversampled", _COVERS & _VALID, _COVERED),
    Check("oversampled_ratio", "The mean log ratio is within 5% of the truth.",
          "oversampled", _COVERS & _VALID, _NEAR),
    Check("oversampled_control", "Cox's model in the measured people alone covers neither slope nor effect.",
          "oversampled", measure("covers", "answer", "slope") & ~_VALID, _COVERED, control=True),
    Check("oversampled_size", "The test of no effect stays within 6.5%.",
          "oversampled", rejects("answer"), _HELD),
    Check("oversampled_flag", "`cases_oversampled` flags 99% or more.",
          "oversampled", measure("flags", "cases_oversampled") & _VALID, Rate(0.99, "at_least")),
    Check("strong_marker", "For a strong, skewed marker of a disease the answer stays within 6.5%.",
          "strong_marker", rejects("answer"), _HELD),
    Check("strong_marker_control", "Under Cox's model U2 alone does not hold 5%.",
          "strong_marker", rejects("u2_alone") & _PLAIN_COX, NOT_ABOVE, control=True),
    Check("false_discoveries", "With the pooled spread, the false discovery rate is 5% or less.",
          "discoveries", measure("finds", "pooled"), _FDR),
    Check("false_discoveries_control", "With fixed effects it is not.",
          "discoveries", measure("finds", "fixed"), _FDR, control=True),
    Check("discoveries", "With 2 to 100 sound variants it finds 77% or more of effects of 7 standard errors.",
          "discoveries", measure("finds", "pooled") & _CLEAN, Rate(0.77, "at_least")),
    Check("discoveries_control", "Each pair's own spread does not.",
          "discoveries", measure("finds", "separate") & _CLEAN, Rate(0.77, "at_least"), control=True),
    Check("selected_study", "With a table of a study's hits alone, the answer stays within 6.5%.",
          "selected_study", rejects("auto"), _HELD),
    Check("selected_study_flag", "Such tables are set aside for 90% of their pairs or more.",
          "selected_study", measure("flags", "set_aside") & (col("table") == "hits"), Rate(0.9, "at_least")),
    Check("own_screen", "After a screen with its own covariates, or by FDR, the tests stay within 6.5%.",
          "own_screen", rejects("answer", "conditional"), _HELD),
    Check("own_screen_control", "The uncorrected test does not hold 5%.",
          "own_screen", rejects("package") & (col("model") == "linear"), NOT_ABOVE, control=True),
    Check("unprotected", "Instruments chosen in these people, structure or competing death break the size.",
          "unprotected", rejects("answer"), NOT_ABOVE, control=True),
]
# fmt: on
