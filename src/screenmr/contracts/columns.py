"""Every column, status and flag of the pairs table. The writer, the docs and the tooltips follow from it."""

from typing import Literal, NamedTuple


class Column(NamedTuple):
    kind: Literal["text", "integer", "number", "boolean"]
    meaning: str


def _number(meaning: str) -> Column:
    return Column("number", meaning)


PAIR_COLUMNS = {
    "exposure": Column("text", "The trait whose effect is estimated."),
    "outcome": Column("text", "The trait it may affect."),
    "estimator": Column("text", "ivw or score. Either is the Wald ratio with one variant."),
    "n": Column("integer", "Analysed samples that have both traits."),
    "n_variants": Column("integer", "Variants used; one that is constant within the pair is left out."),
    "status": Column("text", "tested, screened_out, or why no estimate or test exists."),
    "flags": Column("text", "Cautions, separated by semicolons. Empty if there are none."),
    "beta_xy": _number("Observational slope of outcome on exposure: the screen."),
    "se_xy": _number("Its robust standard error, sqrt(omega11/n)."),
    "p_xy": _number("The screen's two-sided p-value."),
    "selected": Column("boolean", "Whether the pair was estimated and passed the screen."),
    "f_stat": _number("Mean classical first-stage t squared of the instruments; a score is one instrument."),
    "beta_mr": _number("The Wald, IVW or score estimate, not corrected for screening."),
    "se_mr": _number("Its robust standard error, sqrt(omega22/n)."),
    "se_package": _number("The denominator-fixed Wald or fixed-effect IVW error of summary-data packages."),
    "p_naive": _number("The ordinary MR p-value, from se_package. Not valid after screening."),
    "omega11": _number("Variance of the screen's influence function."),
    "omega12": _number("Covariance of the two influence functions."),
    "omega22": _number("Variance of the MR estimate's influence function."),
    "rho": _number("Correlation of the screen and the MR estimate. Screening is harmless at 0."),
    "beta_ext": _number("The external slope, pooled and in our units. Selected pairs that have one."),
    "se_ext": _number("Its standard error, with any between-study SD added."),
    "u2": _number("The decorrelated statistic. Selected pairs with an external slope."),
    "p_u2": _number("Its two-sided p-value."),
    "p_conditional": _number("The conditional test's p-value. Every selected pair."),
    "test": Column("text", "The test behind the answer: decorrelated or conditional."),
    "beta": _number("The answer: effect on the outcome of one unit of exposure (log odds if logistic)."),
    "ci_low": _number("Lower limit of its interval at level 1 - test.alpha, valid given selection."),
    "ci_high": _number("Upper limit of that interval."),
    "p": _number("The answer's p-value, valid given selection. It is 0 below about 1e-308."),
    "neg_log10_p": _number("-log10 of p, computed in logs so that it stays finite."),
    "q": _number("Benjamini-Hochberg adjusted p, over the tested pairs."),
    "significant": Column("boolean", "Whether the pair was tested and q is at most test.alpha."),
    "q_naive": _number("Benjamini-Hochberg adjusted p_naive, over the same pairs. Not valid."),
    "model": Column("text", "linear or logistic."),
    "n_cases": Column("integer", "Cases among the n samples. Binary outcomes."),
    "n_clusters": Column("integer", "Clusters among the n samples, when cluster is set."),
    "odds_ratio": _number("exp(beta). Tested pairs under the logistic model."),
    "or_low": _number("exp(ci_low), likewise."),
    "or_high": _number("exp(ci_high), likewise."),
    "n_studies": Column("integer", "External studies pooled in beta_ext."),
    "overlap": _number("Share of the external study that lies among the pair's samples."),
    "z_mismatch": _number("(beta_xy - external slope) over its error. Every pair with an external slope."),
    "p_mismatch": _number("Its p-value, given selection. Selected pairs with an external slope."),
    "relative_efficiency": _number("Variance of beta_mr over that of the decorrelated estimate."),
    "omega11_ratio": _number("Robust over classical omega11. A diagnostic; tests use the robust one."),
    "u2_package": _number("u2 with the package-style omega22. NA where that variance is not positive."),
    "p_ar_u2": _number("Anderson-Rubin form of p_u2, robust to a weak instrument. One variant or a score."),
    "p_ar_conditional": _number("Anderson-Rubin form of p_conditional. One variant or a score."),
    "ivw_bias": _number("Expected one-sample bias of beta_mr, in standard errors. IVW on several variants."),
}

STATUSES = {
    "tested": "Passed the screen and was tested.",
    "screened_out": "Estimated, but did not pass the screen.",
    "no_external": "Passed the screen, but test.method is decorrelated and no external slope is usable.",
    "too_few_samples": "Fewer complete cases than min_n, or too few for the covariates.",
    "too_few_cases": "A binary trait has fewer than min_cases samples at one of its levels.",
    "too_few_clusters": "The pair's samples lie in fewer than three clusters.",
    "constant_trait": "A trait does not vary within the pair once the covariates are removed.",
    "collinear_traits": "The outcome is a copy of the exposure, up to units and covariates.",
    "no_instruments": "No variant of the exposure is usable in this pair.",
    "degenerate_estimate": "The instrument has no association with the exposure, or a variance is zero.",
    "separation": "The logistic coefficient is infinite: a predictor separates cases from controls.",
    "not_converged": "The logistic fit did not converge.",
}

FLAGS = {
    "weak_instrument": "F is below 10. With one variant or a score, prefer the Anderson-Rubin p-values.",
    "ivw_bias": "IVW's expected bias exceeds 0.3 standard errors. Give weights and use the score.",
    "few_cases": "Too few cases for the normal approximation, above all for small p-values.",
    "few_clusters": "Fewer than 200 clusters: the robust errors may be too small.",
    "dominant_cluster": "One cluster holds more than a tenth of the samples.",
    "external_mismatch": "Our slope and the external one differ beyond chance. Prefer p_conditional.",
    "external_units": "The external standard error does not fit the study's size: check its units.",
    "external_rescaled": "The external slope was converted with our SDs, for want of the study's own.",
    "external_unused": "An external row was not used: external.tsv in the results says why.",
    "overlap_capped": "n_overlap exceeds the pair's n, so n was used.",
    "tests_disagree": "One valid test has p below 0.001 and the other above 0.05.",
}
