"""Every column, status and flag of the pairs table. The writer, docs, tooltips and export follow from it."""

from typing import Literal, NamedTuple

from screenmr.contracts.disclosure import (
    AS_IS,
    COUNT,
    DIAGNOSTIC,
    EXACT,
    LABEL,
    STATISTIC,
    Rule,
    decimals,
    estimate,
    people,
    total,
)


class Column(NamedTuple):
    kind: Literal["text", "integer", "number", "boolean"]
    meaning: str
    export: Rule | None = None


def _number(meaning: str, export: Rule | None = None) -> Column:
    return Column("number", meaning, export)


_EFFECT = estimate("se_mr")
# All that an export withholds of a pair whose others are few. The last two would give their estimate.
OF_OTHERS = ("n_others", "n_cases_others", "beta_others", "se_others", "beta_all", "se_all")

PAIR_COLUMNS = {
    "exposure": Column("text", "The trait whose effect is estimated.", LABEL),
    "outcome": Column("text", "The trait it may affect.", LABEL),
    "estimator": Column("text", "ivw or score. Either is the Wald ratio with one variant.", LABEL),
    "n": Column("integer", "Analysed samples that have both traits.", people()),
    "n_variants": Column(
        "integer", "Variants used; one that is constant within the pair is left out.", LABEL
    ),
    "status": Column(
        "text", "tested, screened_out, negative_control, or why no estimate or test exists.", AS_IS
    ),
    "flags": Column("text", "Cautions, separated by semicolons. Empty if there are none.", AS_IS),
    "beta_xy": _number("Observational slope of outcome on exposure: the screen.", estimate("se_xy")),
    "se_xy": _number("Its robust standard error, sqrt(omega11/n).", STATISTIC),
    "p_xy": _number("The screen's two-sided p-value.", STATISTIC),
    "selected": Column("boolean", "Whether the pair was estimated and passed the screen.", AS_IS),
    "f_stat": _number(
        "Mean classical first-stage t squared of the instruments; a score is one instrument.", DIAGNOSTIC
    ),
    "beta_mr": _number("The estimator's own estimate, not corrected for screening.", _EFFECT),
    "se_mr": _number("Its robust standard error, sqrt(omega22/n).", STATISTIC),
    "se_package": _number(
        "The denominator-fixed Wald or fixed-effect IVW error of summary-data packages.", STATISTIC
    ),
    "p_naive": _number(
        "The ordinary MR p-value, from se_package or se_all. Not valid after screening.", STATISTIC
    ),
    "omega11": _number("Variance of the screen's influence function.", EXACT),
    "omega12": _number("Covariance of the two influence functions.", EXACT),
    "omega22": _number("Variance of the MR estimate's influence function.", EXACT),
    "rho": _number("Correlation of the screen and the MR estimate. Screening is harmless at 0.", decimals(4)),
    "beta_ext": _number(
        "The external slope, pooled and in our units. Selected pairs that have one. If all of a pair's "
        "studies were set aside it is theirs, and like u2 and p_u2 only shows the harm they would have done.",
        estimate("se_ext"),
    ),
    "se_ext": _number("Its standard error, with any between-study SD added.", STATISTIC),
    "u2": _number("The decorrelated statistic. Selected pairs with an external slope.", STATISTIC),
    "p_u2": _number("Its two-sided p-value, with fixed effects.", STATISTIC),
    "p_conditional": _number(
        "The conditional test's p-value, with fixed effects. Every selected pair.", STATISTIC
    ),
    "test": Column(
        "text",
        "The test behind beta and p: decorrelated, conditional, carved, or with no screen unconditional.",
        AS_IS,
    ),
    "beta": _number(
        "The main estimate: the effect of one unit of exposure, or its log odds or log hazard ratio.",
        _EFFECT,
    ),
    "ci_low": _number(
        "Lower limit of its interval at level 1 - test.alpha, valid given selection. May be -inf.", _EFFECT
    ),
    "ci_high": _number("Upper limit of that interval. May be inf.", _EFFECT),
    "p": _number(
        "Its p-value, valid given selection: the largest of answer_tests. 0 below 1e-323.", STATISTIC
    ),
    "neg_log10_p": _number("-log10 of p, computed in logs so that it stays finite.", decimals(3)),
    "q": _number("Benjamini-Hochberg adjusted p, over the tested pairs.", STATISTIC),
    "significant": Column("boolean", "Whether the pair was tested and q is at most test.alpha.", AS_IS),
    "q_naive": _number("Benjamini-Hochberg adjusted p_naive, over the same pairs. Not valid.", STATISTIC),
    "model": Column("text", "linear, logistic, saddlepoint or cox.", LABEL),
    "n_cases": Column(
        "integer",
        "Cases, or events, among the n samples. Binary and time-to-event outcomes.",
        people(among="n"),
    ),
    "n_clusters": Column("integer", "Clusters among the n samples, when cluster is set.", COUNT),
    "odds_ratio": _number("exp(beta). Tested pairs under the logistic and saddlepoint models.", _EFFECT),
    "or_low": _number("exp(ci_low), likewise.", _EFFECT),
    "or_high": _number("exp(ci_high), likewise.", _EFFECT),
    "n_studies": Column("integer", "External studies pooled in beta_ext.", AS_IS),
    "overlap": _number("Share of the external study that lies among the pair's samples.", EXACT),
    "z_mismatch": _number(
        "(beta_xy - external slope) over its error. Every pair with an external slope.", DIAGNOSTIC
    ),
    "p_mismatch": _number("Its p-value, given selection. Selected pairs with an external slope.", DIAGNOSTIC),
    "relative_efficiency": _number("Variance of beta_mr over that of the decorrelated estimate.", DIAGNOSTIC),
    "omega11_ratio": _number("Robust over classical omega11. A diagnostic; tests use the robust one.", EXACT),
    "u2_package": _number(
        "u2 with the package-style omega22. NA where that variance is not positive.", STATISTIC
    ),
    "p_ar_u2": _number(
        "Anderson-Rubin form of p_u2, robust to a weak instrument. Not for classical IVW.", STATISTIC
    ),
    "p_ar_conditional": _number("Anderson-Rubin form of p_conditional, likewise.", STATISTIC),
    "ivw_bias": _number(
        "Expected one-sample bias of beta_mr, in standard errors. Classical IVW only.", DIAGNOSTIC
    ),
    "p_random": _number(
        "The pair's test with random effects, which allow for balanced pleiotropy.", STATISTIC
    ),
    "df_random": _number(
        "Its degrees of freedom: K - 1 for K independent variants of equal weight.", STATISTIC
    ),
    "i2": _number(
        "Share, from 0 to 1, of the variants' disagreement that chance does not explain.", STATISTIC
    ),
    "beta_tukey": _number(
        "The score's estimate with outlying variants weighted down. Not corrected for screening.", _EFFECT
    ),
    "p_tukey": _number("The pair's test of that estimate, with random effects. Never part of p.", STATISTIC),
    "f_conditional": _number(
        "The instruments' F for the exposure, given the traits in adjusted_for.", DIAGNOSTIC
    ),
    "hazard_ratio": _number("exp(beta). Tested pairs under the cox model.", _EFFECT),
    "hr_low": _number("exp(ci_low), likewise.", _EFFECT),
    "hr_high": _number("exp(ci_high), likewise.", _EFFECT),
    "person_years": _number(
        "Time at risk of the n samples, in the unit of the outcome's times. The cox model.", total("n")
    ),
    "p_heterogeneity": _number("The p-value for all variants estimating one effect.", STATISTIC),
    "strength": _number("Of debiased IVW's K variants together: about sqrt(K) (f_stat - 1).", DIAGNOSTIC),
    "adjusted_for": Column(
        "text", "The traits held fixed by multivariable MR, separated by semicolons.", LABEL
    ),
    "answer_tests": Column(
        "text",
        "The tests that must all pass, of fixed, random, anderson_rubin and conditional.",
        AS_IS,
    ),
    "decided_by": Column("text", "The least significant of those, which gave p.", AS_IS),
    "lost_to": Column(
        "text",
        "Why a pair with q_naive at most test.alpha is not significant: screen, spread or weak_instrument.",
        AS_IS,
    ),
    "n_screen": Column("integer", "Samples in the screen: those of n who have screen.covariates.", people()),
    "others_from": Column("text", "Whose outcomes were added to those of n: cohort, gwas, or both.", AS_IS),
    "n_others": Column("integer", "How many they are, if that is known.", people(guards=OF_OTHERS)),
    "n_cases_others": Column(
        "integer", "Cases, or events, among them.", people(among="n_others", guards=OF_OTHERS)
    ),
    "beta_others": _number("The same ratio as beta_mr, from their outcomes alone.", estimate("se_others")),
    "se_others": _number("Its standard error, with that of the first stage.", STATISTIC),
    "beta_all": _number(
        "The ordinary estimate from both groups. Not corrected for screening.", estimate("se_all")
    ),
    "se_all": _number("Its standard error, of the kind of se_package.", STATISTIC),
    "p_gwas_mismatch": _number("The p-value for the GWAS and the cohort giving one effect.", DIAGNOSTIC),
    "pp_h4": _number(
        "The posterior probability of a shared causal variant: the larger in coloc.tsv.", decimals(3)
    ),
    "p_difference": _number(
        "The p-value for one effect in all strata, or cohorts, given selection.", STATISTIC
    ),
    "beta_discovery": _number("The effect that screen.pairs gives.", _EFFECT),
    "same_sign": Column("boolean", "Whether beta lies on the same side of test.gamma0.", AS_IS),
    "replicated": Column("boolean", "Whether it does, and the pair is significant.", AS_IS),
    "power": _number("The chance of that, were beta_discovery the truth.", DIAGNOSTIC),
    "p_fixed": _number("The p-value of the pair's own test with fixed effects.", STATISTIC),
}

STATUSES = {
    "tested": "Passed the screen, or is in screen.pairs, and was tested.",
    "screened_out": "Estimated, but did not pass the screen.",
    "negative_control": "One of negative_controls: tested whatever the screen says, and kept out of q.",
    "no_external": "Passed the screen, but test.method is decorrelated and no external slope is usable.",
    "too_few_samples": "Fewer complete cases than min_n, or too few for the covariates.",
    "too_few_cases": "A binary trait has fewer than min_cases samples at one of its levels.",
    "too_few_clusters": "The pair's samples lie in fewer than three clusters.",
    "constant_trait": "A trait does not vary within the pair once the covariates are removed.",
    "collinear_traits": "The outcome is the exposure or an adjusting trait, up to units and covariates.",
    "no_instruments": "No variant of the exposure is usable in this pair.",
    "degenerate_estimate": "The instrument has no association with the exposure, or a variance is zero.",
    "separation": "The logistic coefficient is infinite: a predictor separates cases from controls.",
    "not_converged": "The logistic or Cox fit did not converge.",
    "withheld": "Only in an export: the pair rests on so few people that --min-count withheld it.",
}

FLAGS = {
    "weak_instrument": "F is below 10, f_conditional 50 or strength 15. Set test.anderson_rubin.",
    "ivw_bias": "IVW's expected bias exceeds 0.3 standard errors. Set ivw to debiased, or give weights.",
    "few_cases": "Too few cases for the normal approximation, above all for small p-values.",
    "few_clusters": "Fewer than 200 clusters: the robust errors may be too small.",
    "dominant_cluster": "One cluster holds more than a tenth of the samples.",
    "external_mismatch": "Our slope and the external one differ beyond chance. Check the study's units.",
    "external_units": "The external standard error does not fit the study's size: check its units.",
    "external_rescaled": "The external slope was converted with our SDs, for want of the study's own.",
    "external_unused": "An external row was not used: external.tsv in the results says why.",
    "overlap_capped": "n_overlap exceeds the pair's n, so n was used.",
    "tests_disagree": "One valid test has p below 0.001 and the other above 0.05.",
    "heterogeneity": "The variants disagree (p below 0.01), as under pleiotropy. Use random effects.",
    "external_set_aside": "A study of this pair disagrees with us or shows only hits, so it is not used.",
    "population_structure": "The variants show ancestry that the covariates leave in. No test removes it.",
    "correlated_variants": "Some variants are in LD. Random effects count each block of them as one.",
    "skewed_traits": "Skewness makes small p-values too small. Transform the trait: log or inverse_normal.",
    "control_failed": "The exposure appears to cause a negative control, so its instruments are suspect.",
    "no_random_effects": "The random effects asked for are missing: too few independent variants.",
    "no_anderson_rubin": "Anderson-Rubin was asked for, but classical IVW has no such form.",
    "not_debiased": "Debiased IVW was asked for, but the logistic model has only the classical one.",
    "reverse_direction": "The instrument explains more of the outcome, on which it may act first.",
    "cases_oversampled": "Cases were measured at another rate. Only saddlepoint and cox allow for that.",
    "distorted_effect": "The ratio is likely to be off by over a third of its error. Its p-value holds.",
    "covariate_predicted": "The instrument predicts a covariate. Drop that if the exposure affects it.",
    "complete_cases_only": "The cohort's others are unused: under adjust_for, logistic or oversampling.",
    "gwas_unused": "The outcome's GWAS is on another scale, or lacks half of the instrument.",
    "gwas_mismatch": "The GWAS and the cohort give different effects (p below mismatch.alpha).",
    "distinct_variants": "The two traits have different causal variants, so LD may explain the result.",
}
