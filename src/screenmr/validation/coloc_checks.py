"""What `screenmr reproduce` must find of colocalisation."""

from polars import col

from screenmr.validation.limits import Check, Rate, measure

_ONCE, _STEPWISE = measure("supports", "once"), measure("supports", "stepwise")
_FLAGS = measure("flags", "distinct_variants")
_SHARED, _BESIDE = col("design") == "shared", col("design") == "shared, and a stronger one"
_LOOSE, _TIGHT = col("design") == "linked, r2 0.1 to 0.6", col("design") == "linked, r2 0.8 to 0.95"
_MOST, _FEW = Rate(0.85, "at_least"), Rate(0.05, "at_most")

# fmt: off
COLOC_CHECKS = [
    Check("coloc_shared", "A shared variant gets a `pp_h4` of 0.8 in 85% or more, also beside another.",
          "colocalisation", _STEPWISE & (_SHARED | _BESIDE), _MOST),
    Check("coloc_unconditioned", "With no conditioning, one beside a stronger variant does not.",
          "colocalisation", _ONCE & _BESIDE, _MOST, control=True),
    Check("coloc_linked", "A linked variant, at an r2 of 0.1 to 0.6, gets it in 5% or fewer.",
          "colocalisation", _STEPWISE & _LOOSE, _FEW),
    Check("coloc_tight", "At an r2 of 0.8 to 0.95 it gets it more often.",
          "colocalisation", _STEPWISE & _TIGHT, _FEW, control=True),
    Check("coloc_flag", "`distinct_variants` flags 85% or more at an r2 of 0.1 to 0.6.",
          "colocalisation", _FLAGS & _LOOSE, _MOST),
    Check("coloc_false_flags", "It flags 5% or fewer of the shared variants.",
          "colocalisation", _FLAGS & (_SHARED | _BESIDE), _FEW),
]
# fmt: on
