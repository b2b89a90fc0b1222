"""Which options have a valid form together. The others are refused, or fall back with a flag."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from screenmr.contracts.fitting import Exposure, Instrumented
from screenmr.contracts.settings import Config
from screenmr.names import as_list, examples

_MANY_UNUSED = 0.2


class Variants(NamedTuple):
    """A trait's instruments."""

    trait: str
    number: int
    weighted: bool


class Analysis(NamedTuple):
    """How one exposure is estimated."""

    own: Variants
    estimator: str
    debiased: bool
    adjust_for: tuple[Variants, ...] = ()


def analyses(exposures: Mapping[str, Exposure]) -> list[Analysis]:
    """Describe the `exposures` of a Choice or a Plan."""

    def variants(one: Instrumented) -> Variants:
        return Variants(one.trait.name, one.instruments.n_variants, one.instruments.has_weights)

    return [
        Analysis(variants(one), one.estimator, one.debiased, tuple(map(variants, one.adjust_for)))
        for one in exposures.values()
    ]


def refusals(planned: Collection[Analysis]) -> list[str]:
    """Return the problems for which there is no fallback."""
    problems = []
    for one in (one for one in planned if one.adjust_for):
        place = f"adjust_for.{one.own.trait}"
        problems += [
            f"{place}: multivariable MR takes one score a trait, and the {given.number:,} variants of "
            f"{given.trait!r} have no weights. Add a beta column."
            for given in (one.own, *one.adjust_for)
            if given.number > 1 and not given.weighted
        ]
        if one.own.number > 1 and one.own.weighted and one.estimator == "ivw":
            problems.append(f"{place}: multivariable MR has no IVW form. Set estimator to auto or score.")
    return problems


def fallbacks(planned: Collection[Analysis], *, models: Collection[str], config: Config) -> list[str]:
    """Return a warning for each form that was asked for and does not exist. `models` are the outcomes'."""
    by_ivw = [one for one in planned if one.estimator == "ivw" and one.own.number > 1]
    test, warnings = config.test, []
    if "logistic" in models and (names := [one.own.trait for one in by_ivw if one.debiased]):
        warnings.append(
            f"Debiased IVW has no logistic form, so the binary outcomes of {examples(names)} get classical "
            "IVW and the flag not_debiased. Set binary_model to saddlepoint, or give weights."
        )
    if test.anderson_rubin and (names := [one.own.trait for one in by_ivw if not one.debiased]):
        warnings.append(
            f"Classical IVW has no Anderson-Rubin form, so the pairs of {examples(names)} lack that test "
            "and get the flag no_anderson_rubin. Set ivw to debiased, or give weights."
        )
    lone = [one.own.trait for one in planned if all(v.number == 1 for v in (one.own, *one.adjust_for))]
    if test.pleiotropy == "random" and lone:
        warnings.append(
            f"Random effects need several variants a trait, so the pairs of {examples(lone)} have fixed "
            "effects and the flag no_random_effects."
        )
    everyone = config.outcome_samples == "all"
    if everyone and "logistic" in models:
        warnings.append(
            "The logistic model cannot add the people who lack an exposure, so binary outcomes use "
            "their complete cases, with the flag complete_cases_only. Set binary_model to saddlepoint."
        )
    if (everyone or config.outcome_gwas) and (names := [one.own.trait for one in planned if one.adjust_for]):
        warnings.append(
            f"Multivariable MR cannot add other people's outcomes, so the pairs of {examples(names)} use "
            "their complete cases, and are flagged where there were others."
        )
    return warnings


def unused_outcomes_warning(shares: Mapping[str, float], config: Config) -> list[str]:
    """`shares` are those of the people with outcomes that each exposure's pairs leave out."""
    names = sorted(name for name, share in shares.items() if share >= _MANY_UNUSED)
    if not names or config.outcome_samples == "all":
        return []
    return [
        f"Up to {max(shares.values()):.0%} of the people with outcomes go unused, for want of "
        f"{examples(names)}. Set outcome_samples to all, which adds their outcomes and much power."
    ]


def answer_lines(config: Config) -> list[str]:
    """Say which tests make the answer."""
    test = config.test
    if test.method != "auto":
        method = f"{test.method} for every pair"
    elif config.external or config.external_samples:
        method = "decorrelated with an external study that agrees with the cohort, else conditional"
    else:
        method = "conditional"
    forms = {
        "none": [],
        "auto": ["random effects where df_random is at least 5"],
        "random": ["random effects"],
    }
    added = forms[test.pleiotropy] + ["Anderson-Rubin"] * test.anderson_rubin
    lines = [
        f"the pairs of {config.screen.pairs}, with no screen"
        if config.screen.pairs
        else f"screen at {config.screen.alpha:g} (correction: {config.screen.correction}); test: {method}",
        f"p is the least significant of: fixed effects; {'; '.join(added)}"
        if added
        else "the tests have fixed effects, so they do not allow for pleiotropy: we recommend preset: robust",
        f"preset {config.preset}: {config.ivw} IVW, and the {config.binary_model} model for binary outcomes",
    ]
    if config.outcome_samples == "all":
        lines.append("the outcomes of the people who lack an exposure are added, by the carved test")
    if config.strata:
        lines.append(f"each tested pair is also estimated in the strata of {config.strata}")
    if config.coloc:
        lines.append(f"significant pairs of cis instruments are colocalised within {config.coloc.kb:g} kb")
    for name, others in config.adjust_for.items():
        lines.append(f"{name} is adjusted for {', '.join(as_list(others))}")
    if config.negative_controls:
        lines.append(
            f"negative controls, tested without the screen: {examples(config.negative_controls, 10)}"
        )
    return lines
