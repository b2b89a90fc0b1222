"""What `assess_sensitivity` writes: a list of ExposureAnalyses. All of it may be published.

Intervals and p-values are left to the report, so that a change of `test` reruns no analysis.
"""

from msgspec import Struct


class NamedVariant(Struct, kw_only=True):
    variant: str
    chrom: str | None = None
    pos: int | None = None
    effect_allele: str | None = None
    other_allele: str | None = None
    eaf: float | None = None


class MethodResult(Struct, kw_only=True, omit_defaults=True):
    """A method's numbers, or a `note` that says why there are none."""

    estimate: float | None = None
    se: float | None = None
    statistic: float | None = None
    df: int | None = None
    i2_gx: float | None = None
    r2_exposure: float | None = None
    r2_outcome: float | None = None
    note: str | None = None
    caveat: str | None = None  # how the method allowed for correlated variants


class VariantEffects(Struct, kw_only=True):
    """Lists with one entry for each variant that has an effect in the pair. None is a missing number."""

    used: list[int] = []  # positions among the exposure's variants
    block: list[int] = []  # variants in LD share a number
    beta_x: list[float | None] = []
    se_x: list[float | None] = []
    beta_y: list[float | None] = []
    se_y: list[float | None] = []
    loo_beta: list[float | None] = []  # the estimate without the variant
    loo_se: list[float | None] = []


class PairAnalysis(Struct, kw_only=True):
    outcome: str
    methods: dict[str, MethodResult]
    effects: VariantEffects
    unavailable: str | None = None  # why the variants cannot be looked at one by one
    left_out_of: str | None = None  # the estimator behind loo_beta
    whole: tuple[float | None, float | None] = (None, None)  # its estimate and error with every variant
    outliers: list[str] = []  # the variants to which the outlier-robust score gives no weight


class ExposureAnalyses(Struct, kw_only=True):
    exposure: str
    variants: list[NamedVariant]
    pairs: list[PairAnalysis]
