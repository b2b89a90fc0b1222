"""What `screenmr reproduce` must find of others' outcomes, of strata and of replication."""

from polars import col

from screenmr.validation.limits import NOT_ABOVE, Check, Rate, measure, rejects

_HELD, _COVERED = Rate(0.065, "at_most"), Rate(0.93, "at_least")
_NULL, _CAUSED = col("pairs").is_in(["luck", "confounded"]), col("pairs") == "caused"
_AT_5, _FAR = col("level") == 0.05, col("level") == 0.001
_LUCK, _SOUND = col("pairs") == "luck", col("design") != "pleiotropy"
_POWER = Rate(0.6, "at_least")

# fmt: off
DESIGN_CHECKS = [
    Check("carved", "With others' outcomes or a GWAS, the test stays within 6.5%.",
          "carved", rejects("answer") & _NULL & _AT_5, _HELD),
    Check("carved_tail", "At the level 0.001 it stays within 1.5 times that.",
          "carved", rejects("answer") & _NULL & _FAR, Rate(0.0015, "at_most")),
    Check("carved_control", "The uncorrected test of everyone does not hold 5%.",
          "carved", rejects("uncorrected") & _LUCK & _SOUND & _AT_5, NOT_ABOVE, control=True),
    Check("carved_coverage", "Its intervals cover a true effect in 93% or more.",
          "carved", measure("covers", "answer") & _CAUSED, _COVERED),
    # The median is given selection, and not the screen's sign, which only confounding fixes.
    Check("carved_median", "Its estimate overstates a confounded null effect half of the time.",
          "carved", measure("overstates", "answer") & (col("pairs") == "confounded") & _SOUND, Rate(0.5)),
    Check("carved_power", "At 0.001 it finds 60% or more of effects of 2.2 of the complete cases' errors.",
          "carved", rejects("answer") & _CAUSED & _FAR & _SOUND, _POWER),
    Check("carved_power_control", "The complete cases alone do not.",
          "carved", rejects("complete_cases") & _CAUSED & _FAR, _POWER, control=True),
    Check("strata", "Within a stratum the test stays within 6.5%.",
          "strata", rejects("stratum") & _NULL, _HELD),
    Check("strata_control", "The uncorrected test of a stratum does not hold 5%.",
          "strata", rejects("uncorrected") & _LUCK, NOT_ABOVE, control=True),
    Check("strata_coverage", "A stratum's interval covers a true effect in 93% or more.",
          "strata", measure("covers", "stratum") & _CAUSED, _COVERED),
    Check("strata_difference", "The test of a difference stays within 6.5%, with or without a common effect.",
          "strata", rejects("difference") & (_NULL | _CAUSED), _HELD),
    Check("strata_difference_power", "It finds 60% or more of differences of about four errors.",
          "strata", rejects("difference") & (col("pairs") == "differing"), _POWER),
    Check("replication", "Pairs listed by another cohort stay within 6.5%.",
          "replication", rejects("answer") & _NULL & (col("cohort") == "another"), _HELD),
    Check("replication_control", "Pairs listed by the same cohort do not hold 5%.",
          "replication", rejects("answer") & _LUCK & (col("cohort") == "the same"), NOT_ABOVE, control=True),
]
# fmt: on
