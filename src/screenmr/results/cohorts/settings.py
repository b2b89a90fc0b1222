"""The screen and the tests of a pooled scan: the cohorts' own, unless others are asked for."""

from collections.abc import Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from screenmr.config import resolve_config
from screenmr.contracts.analysis_settings import PRESETS
from screenmr.contracts.settings import REQUIRED, Config
from screenmr.errors import InputError
from screenmr.results.cohorts.cohort import Cohort

# The keys that can be set, and how to pick the most cautious of the cohorts' values.
_CAUTIOUS: dict[str, Any] = {
    "screen.alpha": min,
    "screen.correction": lambda values: max(values, key=["none", "fdr", "bonferroni"].index),
    "test.alpha": min,
    "test.gamma0": None,
    "test.pleiotropy": lambda values: max(values, key=["none", "auto", "random"].index),
    "test.anderson_rubin": max,
}
# These only describe the cohorts' fits, or choose the report's pages. They are kept where all agree.
_DESCRIPTIVE = (
    "preset",
    "estimator",
    "ivw",
    "binary_model",
    "outcome_samples",
    "min_n",
    "min_cases",
    "report",
)


def pooled_settings(
    cohorts: Sequence[Cohort], given: Mapping[str, Any], preset: str | None = None
) -> tuple[Config, list[str]]:
    """Return the config, and a warning wherever the cohorts disagree. `given` is by dotted key."""
    if unknown := given.keys() - _CAUTIOUS.keys():
        raise InputError(f"Pooling has no setting {min(unknown)}. It has {', '.join(_CAUTIOUS)}.")
    raw: dict[str, Any] = dict.fromkeys(REQUIRED, "pooled") | {"preset": preset or "paper"}
    raw |= {"screen": {}, "test": {"method": "conditional", "spread": "separate"}}
    warnings, of_preset = [], {key for own in PRESETS.values() for key in own}
    for key, cautious in _CAUTIOUS.items():
        section, name = key.split(".")
        own = {} if preset and key in of_preset else _of_cohorts(cohorts, section, name)
        if key in given or len(set(own.values())) == 1:
            raw[section][name] = given.get(key, next(iter(own.values()), None))
        elif own:
            flag = "--" + key.replace(".", "-").replace("_", "-")
            text = f"{key} is " + ", ".join(f"{value} in {cohort!r}" for cohort, value in own.items())
            if cautious is None:
                raise InputError(f"{text}. Choose one with {flag}.")
            raw[section][name] = cautious(own.values())
            warnings.append(f"{text}. The most cautious, {raw[section][name]}, is used: {flag} sets another.")
    checked = resolve_config(raw, source="the pooled scan")
    config = Config(screen=checked.screen, test=checked.test, preset=checked.preset)
    config.negative_controls = sorted(set[str]().union(*(one.controls for one in cohorts)))
    if all(one.listed for one in cohorts) and not any(key.startswith("screen.") for key in given):
        config.screen = replace(config.screen, pairs="the cohorts' lists")
    if configs := [one.manifest.config for one in cohorts if one.manifest]:
        agreed = (
            key
            for key in _DESCRIPTIVE
            if all(getattr(one, key) == getattr(configs[0], key) for one in configs)
        )
        config = replace(config, **{key: getattr(configs[0], key) for key in agreed})
        config.report = replace(config.report, enabled=True)
        config.survival = {name: own for one in configs for name, own in one.survival.items()}
    return config, warnings


def _of_cohorts(cohorts: Sequence[Cohort], section: str, name: str) -> dict[str, Any]:
    """Return each cohort's value. A table in memory shows only which forms of the test its answers have."""
    found = {}
    for one in cohorts:
        if one.listed and section == "screen":
            continue
        if one.manifest:
            found[one.name] = getattr(getattr(one.manifest.config, section), name)
        elif name == "pleiotropy" and _has_form(one, "random"):
            found[one.name] = "auto"
        elif name == "anderson_rubin" and _has_form(one, name):
            found[one.name] = True
    return found


def _has_form(cohort: Cohort, form: str) -> bool:
    return cohort.pairs["answer_tests"].str.contains(form, literal=True).any()
