"""What `screenmr reproduce` must find of the saddlepoint and Cox models."""

from polars import col, when

from screenmr.validation.limits import Below, Check, Rate

# A weighted estimate has no exact limits. With 3.7 Monte Carlo errors, 1 check in 100 of 100 cells fails.
_ERRORS = 3.7
_EXCESS, _SHORTFALL = col("ratio") - _ERRORS * col("mc_se"), 1 - col("ratio") - _ERRORS * col("mc_se")
_SADDLEPOINT = col("test").is_in(["conditional", "u2"])
_TARGET = (col("exposure") == "normal") & (col("instrument") == "score")
_UNFLAGGED = ~col("few_cases") & ~col("skewed_traits")

_SIZE = (col("measure") == "rejects") & ~col("causal")
_VALID = col("analysis") == "valid"
# Pairs share exposures and diseases, so a fifth is allowed over 5%, and twice the level at 0.1%.
_HELD = Rate(when(col("level") == 0.05).then(0.06).otherwise(0.002), "at_most")
_QUICK = col("replications").max() < 1_000
_COMBINATIONS = {
    "plain": ("covariates and missing values", "ignoring the screen"),
    "binary exposure": ("a binary exposure", "ignoring the screen"),
    "relatives": ("sibships of up to eight", "ignoring the clusters"),
    "overlap": ("an external study that shares half its people", "ignoring the overlap"),
    "set aside": ("external studies of which half differ", "forcing U2"),
    "random effects": ("direct effects, under random effects", "the fixed-effect test"),
    "outliers": ("outlying variants, under Tukey's biweight", "the fixed-effect test"),
    "multivariable": ("a second trait adjusted for", "the univariable test"),
    "debiased IVW": ("debiased IVW on weak variants", "classical IVW"),
    "debiased IVW, relatives": ("debiased IVW in sibships", "classical IVW"),
}


def _combination(design: str, what: str, control: str) -> list[Check]:
    name = "score_" + design.replace(",", "").replace(" ", "_").lower()
    own = col("design") == design
    claim = f"With {what}, disease tests stay within 6% at 5% and 0.2% at 0.1%."
    return [
        Check(name, claim, "score_cohorts", _SIZE & own & _VALID, _HELD),
        Check(
            f"{name}_control",
            f"There {control} does not. A quick run takes all these controls together.",
            "score_cohorts",
            _SIZE & (own | _QUICK) & ~_VALID,
            _HELD,
            control=True,
        ),
    ]


# fmt: off
DISEASE_CHECKS = [
    Check("score_tail", "For a score and a normal exposure, sizes are within 1.3 times the level to 1e-6.",
          "score_tail", _SADDLEPOINT & _TARGET, Below(_EXCESS, 1.3)),
    Check("score_tail_exact", "There they are at least 0.7 times the level.",
          "score_tail", _SADDLEPOINT & _TARGET, Below(_SHORTFALL, 0.3)),
    Check("score_tail_unflagged", "Without `few_cases` or `skewed_traits`, they are within 1.5 times it.",
          "score_tail", _SADDLEPOINT & _UNFLAGGED, Below(_EXCESS, 1.5)),
    Check("score_tail_normal", "Without the saddlepoint it is broken where neither flag is raised.",
          "score_tail", (col("test") == "no_saddlepoint") & _UNFLAGGED, Below(_EXCESS, 1.5), control=True),
    Check("score_tail_uncorrected", "A test that ignores the screen breaks it even for a score.",
          "score_tail", (col("test") == "uncorrected") & _TARGET, Below(_EXCESS, 1.5), control=True),
    *(check for design, texts in _COMBINATIONS.items() for check in _combination(design, *texts)),
    Check("score_power", "An effect of 3 standard errors is found in 40% of selected pairs or more.",
          "score_cohorts", (col("measure") == "rejects") & col("causal") & (col("design") == "plain"),
          Rate(0.4, "at_least")),
    Check("score_coverage", "Intervals cover a log odds or hazard ratio in 94% of selected pairs or more.",
          "score_cohorts", (col("measure") == "covers") & col("design").is_in(["plain", "overlap"]),
          Rate(0.94, "at_least")),
    Check("score_mismatch", "Another cohort's slopes raise `external_mismatch` in 1.5% of pairs or fewer.",
          "score_cohorts", (col("measure") == "flags") & col("design").is_in(["plain", "debiased IVW"]),
          Rate(0.015, "at_most")),
]
# fmt: on
