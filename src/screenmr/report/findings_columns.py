"""The columns of findings.tsv: what each means to a reader, and how the workbook shows it."""

from typing import Literal, NamedTuple


class Shown(NamedTuple):
    style: Literal["text", "logical", "count", "effect", "p", "share", "statistic", "number"]
    meaning: str
    limits: str | None = None  # of an effect: its interval is in the columns `limits`_low and `limits`_high


def _with_interval(name: str, meaning: str) -> dict[str, Shown]:
    return {
        name: Shown("effect", meaning, name),
        f"{name}_low": Shown("effect", "The lower limit of its confidence interval.", name),
        f"{name}_high": Shown("effect", "The upper limit.", name),
    }


COLUMNS = {
    "exposure": Shown("text", "The trait whose effect is estimated, as the inputs name it."),
    "outcome": Shown("text", "The trait it may affect."),
    "exposure_label": Shown("text", "The exposure's label."),
    "outcome_label": Shown("text", "The outcome's label."),
    "significant": Shown("logical", "Whether q is within the false discovery rate."),
    "measure": Shown(
        "text", "What the effects are: odds ratio, hazard ratio, risk difference or difference."
    ),
    "unit": Shown("text", "Their unit, after any transformation of the traits."),
    **_with_interval("causal", "The Mendelian randomization (MR) estimate, allowing for any screen."),
    "p": Shown("p", "Its p-value, allowing for any screen. 0 if it is too small to write: see neg_log10_p."),
    "q": Shown("p", "That p-value, adjusted over all tested pairs by the Benjamini-Hochberg method."),
    "why_not_significant": Shown("text", "What decided a pair that is not significant."),
    "cautions": Shown("text", "Reasons to doubt the result, separated by semicolons."),
    **_with_interval(
        "observational",
        "The observational association, adjusted for the covariates. It may be confounded, and a screen "
        "favours overestimates.",
    ),
    "observational_p": Shown("p", "Its p-value, on which pairs are screened."),
    "n": Shown("count", "People with both traits."),
    "n_cases": Shown("count", "Cases, or events, among them."),
    "n_screen": Shown("count", "Those of n who are in the observational analysis."),
    "n_variants": Shown("count", "Genetic variants in the instrument."),
    "f_stat": Shown("statistic", "The instrument's first-stage F statistic."),
    "adjusted_for": Shown("text", "The traits held fixed by multivariable MR."),
    "others_from": Shown("text", "Whose outcomes were added to those of n: the cohort's, a GWAS's, or both."),
    "n_others": Shown("count", "How many those people are, if that is known."),
    "n_cases_others": Shown("count", "Cases, or events, among them."),
    **_with_interval("others", "The MR estimate from their outcomes alone."),
    "pp_h4": Shown("share", "The posterior probability that the traits share a causal variant."),
    "p_difference": Shown("p", "The p-value for one effect in all strata, or all cohorts."),
    "beta_discovery": Shown("number", "The effect in the discovery study. A ratio is given as its log."),
    "same_sign": Shown("logical", "Whether the effect here has the same direction."),
    "replicated": Shown("logical", "Whether it has, and is significant."),
    "power": Shown("share", "The chance of that, if the discovery study's effect is the true one."),
    "category": Shown("text", "The outcome's category."),
    "model": Shown("text", "The outcome's model: linear, logistic, saddlepoint or cox."),
    "beta": Shown("number", "The causal estimate again, a ratio as its log. A replication reads this."),
    "beta_mr": Shown("number", "The same from the n people, ignoring the screen. Do not report it."),
    "neg_log10_p": Shown("statistic", "-log10 of p."),
}
