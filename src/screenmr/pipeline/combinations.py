"""Which options have a valid form together. The others are refused, or fall back with a flag."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.names import examples


class Variants(Protocol):
    """What matters here of a trait's instruments."""

    @property
    def n_variants(self) -> int: ...

    @property
    def has_weights(self) -> bool: ...


def review(
    config: Config,
    *,
    estimators: Mapping[str, str],
    instruments: Mapping[str, Variants],
    models: Mapping[str, str],
    adjust_for: Mapping[str, Sequence[str]],
) -> list[str]:
    """Return a warning for each fallback, or raise InputError with all that has none.

    `estimators` are by exposure and `models` by outcome. Of `config`, `ivw` and `test` are read.
    """
    counts = {name: one.n_variants for name, one in instruments.items()}
    problems = []
    for name, others in adjust_for.items():
        problems += _multivariable(name, others, estimators, instruments)
    if problems:
        raise InputError(*problems)

    warnings = []
    by_ivw = [name for name, kind in estimators.items() if kind == "ivw" and counts.get(name, 0) > 1]
    classical = by_ivw if config.ivw == "classical" or "logistic" in models.values() else []
    if classical and config.ivw == "debiased":
        warnings.append(
            f"Debiased IVW has no logistic form, so the binary outcomes of {examples(classical)} get "
            "classical IVW and the flag not_debiased. Set binary_model to saddlepoint, or give weights."
        )
    elif classical and config.test.anderson_rubin:
        warnings.append(
            f"Classical IVW has no Anderson-Rubin form, so the answers of {examples(classical)} lack that "
            "test and get the flag no_anderson_rubin. Set ivw to debiased, or give weights."
        )
    lone = [name for name in estimators if counts.get(name) == 1 and not adjust_for.get(name)]
    if lone and config.test.pleiotropy == "random":
        warnings.append(
            f"Random effects need several variants, so the answers of {examples(lone)} have fixed effects "
            "and the flag no_random_effects."
        )
    return warnings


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
        f"screen at {config.screen.alpha:g} (correction: {config.screen.correction}); test: {method}",
        f"the answer is the least significant of: fixed effects; {'; '.join(added)}"
        if added
        else "the answer has fixed effects, so it does not allow for pleiotropy: we recommend preset: robust",
        f"preset {config.preset}: {config.ivw} IVW, and the {config.binary_model} model for binary outcomes",
    ]
    for name, others in config.adjust_for.items():
        lines.append(f"{name} is adjusted for {others if isinstance(others, str) else ', '.join(others)}")
    if config.negative_controls:
        lines.append(
            f"negative controls, tested without the screen: {examples(config.negative_controls, 10)}"
        )
    return lines


def _multivariable(
    name: str, others: Sequence[str], estimators: Mapping[str, str], instruments: Mapping[str, Variants]
) -> list[str]:
    place = f"adjust_for.{name}"
    if name not in estimators:
        return [f"adjust_for names {name!r}, which is not an exposure. Correct or remove it."]
    if name in others or len(set(others)) < len(others):
        return [f"{place} names a trait twice, or the exposure itself. Remove it."]
    problems = []
    for trait in (name, *others) if others else ():
        found = instruments.get(trait)
        if found is None or not found.n_variants:
            if trait != name:
                problems.append(f"{place}: {trait!r} has no instruments. Give it some, or remove it.")
        elif found.n_variants > 1 and not found.has_weights:
            problems.append(
                f"{place}: multivariable MR takes one score a trait, and the {found.n_variants:,} variants "
                f"of {trait!r} have no weights. Add a beta column."
            )
        elif found.n_variants > 1 and trait == name and estimators[name] == "ivw":
            problems.append(f"{place}: multivariable MR has no IVW form. Set estimator to auto or score.")
    return problems
