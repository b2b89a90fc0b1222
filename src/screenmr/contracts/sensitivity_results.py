"""What `assess_sensitivity` writes: a list of ExposureAnalyses. All of it may be published.

Intervals and p-values are left to the report, so that a change of `test` reruns no analysis.
"""

from typing import Annotated

from msgspec import Struct

from screenmr.contracts.disclosure import (
    AS_IS,
    DIAGNOSTIC,
    EXACT,
    FREQUENCY,
    LABEL,
    SENTENCE,
    STATISTIC,
    digits,
    estimate,
)

_ESTIMATE = estimate("se")


class NamedVariant(Struct, kw_only=True):
    variant: Annotated[str, LABEL]
    chrom: Annotated[str | None, LABEL] = None
    pos: Annotated[int | None, LABEL] = None
    effect_allele: Annotated[str | None, LABEL] = None
    other_allele: Annotated[str | None, LABEL] = None
    eaf: Annotated[float | None, FREQUENCY] = None


class MethodResult(Struct, kw_only=True, omit_defaults=True):
    """A method's numbers, or a `note` that says why there are none."""

    estimate: Annotated[float | None, _ESTIMATE] = None
    se: Annotated[float | None, STATISTIC] = None
    statistic: Annotated[float | None, STATISTIC] = None
    df: Annotated[int | None, AS_IS] = None
    i2_gx: Annotated[float | None, DIAGNOSTIC] = None
    r2_exposure: Annotated[float | None, EXACT] = None  # with F it gives n
    r2_outcome: Annotated[float | None, EXACT] = None
    note: Annotated[str | None, SENTENCE] = None
    caveat: Annotated[str | None, SENTENCE] = None  # how the method allowed for correlated variants


class VariantEffects(Struct, kw_only=True):
    """Lists with one entry for each variant that has an effect in the pair. None is a missing number."""

    used: Annotated[list[int], AS_IS] = []  # positions among the exposure's variants
    block: Annotated[list[int], AS_IS] = []  # variants in LD share a number
    beta_x: Annotated[list[float | None], estimate("se_x")] = []
    se_x: Annotated[list[float | None], STATISTIC] = []
    beta_y: Annotated[list[float | None], estimate("se_y")] = []
    se_y: Annotated[list[float | None], STATISTIC] = []
    loo_beta: Annotated[list[float | None], estimate("loo_se")] = []  # the estimate without the variant
    loo_se: Annotated[list[float | None], STATISTIC] = []


class PairAnalysis(Struct, kw_only=True):
    outcome: Annotated[str, LABEL]
    methods: Annotated[dict[str, MethodResult], AS_IS]
    effects: Annotated[VariantEffects, AS_IS]
    unavailable: Annotated[str | None, SENTENCE] = None  # why the variants cannot be looked at one by one
    left_out_of: Annotated[str | None, AS_IS] = None  # the estimator behind loo_beta
    # Its estimate and error with every variant.
    whole: Annotated[tuple[float | None, float | None], digits(4)] = (None, None)
    # The variants to which the outlier-robust score gives no weight.
    outliers: Annotated[list[str], AS_IS] = []


class ExposureAnalyses(Struct, kw_only=True):
    exposure: Annotated[str, LABEL]
    variants: Annotated[list[NamedVariant], AS_IS]
    pairs: Annotated[list[PairAnalysis], AS_IS]
