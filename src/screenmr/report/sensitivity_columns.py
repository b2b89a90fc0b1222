"""Every column of sensitivity.tsv and harmonised.tsv, and the methods behind their rows."""

from screenmr.contracts.columns import PAIR_COLUMNS, Column

METHODS = {
    "heterogeneity": "Heterogeneity",
    "ivw_fixed": "IVW, fixed effect",
    "ivw_random": "IVW, random effects",
    "egger_slope": "MR-Egger slope",
    "egger_intercept": "MR-Egger intercept",
    "weighted_median": "Weighted median",
    "weighted_mode": "Weighted mode",
    "direction": "Direction",
}
# The methods that estimate the causal effect itself.
EFFECT_METHODS = ("ivw_fixed", "ivw_random", "egger_slope", "weighted_median", "weighted_mode")
# The screen's noise moves the variants' effects along the line through the origin, which this test ignores.
VALID_AFTER_SCREENING = ("heterogeneity",)

SENSITIVITY_COLUMNS = {
    "exposure": PAIR_COLUMNS["exposure"],
    "outcome": PAIR_COLUMNS["outcome"],
    "method": Column("text", f"One of {', '.join(METHODS)}."),
    "model": Column(
        "text", "The pair's model. Unless it is linear, estimates are log odds or hazard ratios."
    ),
    "n_variants": Column(
        "integer", "Variants with an effect estimate in this pair. 0 if there are too many."
    ),
    "estimate": Column("number", "The effect of one unit of exposure, or the Egger intercept."),
    "se": Column("number", "Its standard error."),
    "ci_low": Column("number", "Lower limit of its interval at level 1 - test.alpha."),
    "ci_high": Column("number", "Upper limit of that interval."),
    "statistic": Column(
        "number", "(estimate - test.gamma0)/se; the intercept over se; Cochran's Q; or the direction's z."
    ),
    "distribution": Column("text", "normal, t or chi2: the law behind both the interval and p."),
    "df": Column("integer", "Degrees of freedom of t or chi2."),
    "p": Column("number", "The p-value. Not corrected for screening or for multiple testing."),
    "i2_gx": Column("number", "egger_slope: the share of the exposure effects' spread that is not noise."),
    "r2_exposure": Column(
        "number",
        "direction: the share of the exposure's variance, or liability's, that the instrument explains.",
    ),
    "r2_outcome": Column("number", "direction: the same for the outcome."),
    "note": Column("text", "Why the method does not apply to this pair. NA if it does."),
    "n_blocks": Column("integer", "Groups of those variants that are not correlated with each other."),
    "valid_after_screening": Column(
        "boolean", "FALSE if passing the screen can bias this result, so that its p overstates the evidence."
    ),
    "caveat": Column("text", "That in words, and how LD or adjust_for bears on the result."),
}


def _side(trait: str) -> dict[str, Column]:
    return {
        trait: Column("text", f"The {trait}'s name."),
        f"id.{trait}": Column("text", "The same, as TwoSampleMR's key."),
        f"effect_allele.{trait}": Column("text", "The counted allele."),
        f"other_allele.{trait}": Column("text", "The other allele."),
        f"eaf.{trait}": Column("number", "The counted allele's frequency among all analysed samples."),
        f"beta.{trait}": Column("number", f"Effect of one allele on the {trait}, given the covariates."),
        f"se.{trait}": Column("number", "Its standard error: classical, or allowing for clusters."),
        f"pval.{trait}": Column("number", "Its two-sided normal p-value."),
        f"samplesize.{trait}": Column("integer", "The pair's complete cases."),
        f"units.{trait}": Column(
            "text", "The unit of beta, if known; log odds or log hazard for such a model."
        ),
    }


HARMONISED_COLUMNS = {
    "SNP": Column("text", "The variant."),
    "chr": Column("text", "Its chromosome."),
    "pos": Column("integer", "Its position."),
    **_side("exposure"),
    **_side("outcome"),
    "mr_keep": Column("boolean", "Always TRUE: variants that the pair did not use are absent."),
    "ld_block": Column("integer", "Variants of a pair that share this number are correlated."),
}
