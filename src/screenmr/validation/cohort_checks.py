"""What `screenmr reproduce` must find of pooled cohorts."""

from polars import col

from screenmr.validation.limits import Check, Rate, measure, rejects

_HELD, _FOUND = Rate(0.065, "at_most"), Rate(0.75, "at_least")
_PLAIN = ~col("others") & (col("variants") == 1)

# fmt: off
COHORT_CHECKS = [
    Check("pooled_size", "Pooled cohorts stay within 6.5%, also with others' outcomes and shared pleiotropy.",
          "pooled_cohorts", rejects("answer"), _HELD),
    Check("pooled_by_hand", "Pooling the corrected answers of cohorts that exchanged slopes does not.",
          "pooled_cohorts", rejects("by_hand"), _HELD, control=True),
    Check("pooled_fixed", "Nor do fixed effects, under shared pleiotropy.",
          "pooled_cohorts", rejects("fixed") & (col("i2") > 0), _HELD, control=True),
    Check("pooled_parts", "Each cohort's own test, and that of their difference, stay within 6.5%.",
          "pooled_cohorts", rejects("cohort", "difference"), _HELD),
    Check("pooled_coverage", "Pooled intervals cover a true effect in 93% or more.",
          "pooled_cohorts", measure("covers", "answer"), Rate(0.93, "at_least")),
    Check("pooled_power", "Pooling finds 75% or more of a trait's effects of 3 standard errors.",
          "pooled_cohorts", measure("finds", "answer") & _PLAIN & (col("model") == "linear"), _FOUND),
]
# fmt: on
