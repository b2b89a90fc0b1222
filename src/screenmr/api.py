"""A whole scan on arrays or frames in memory, without Snakemake."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from screenmr.config import resolve_config
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.names import as_list
from screenmr.pipeline.combinations import Analysis, Variants, fallbacks, refusals
from screenmr.results.fits import associations, require_estimates
from screenmr.results.in_memory import Calls, MemoryCohort, Traits
from screenmr.results.pair_table import Context, tested_pairs
from screenmr.results.studies import as_studies, checked_studies, judged_studies, unused_rows
from screenmr.results.summary import alerts

_SETTINGS = (
    *("preset", "estimator", "ivw", "binary_model", "adjust_for", "negative_controls", "survival"),
    *("screen", "test", "mismatch", "min_n", "min_cases"),
)


def scan(
    traits: Traits,
    *,
    genotypes: Mapping[str, ArrayLike],
    weights: Mapping[str, ArrayLike] | None = None,
    chromosomes: Mapping[str, Sequence[str | int | None]] | None = None,
    exposures: Sequence[str] | None = None,
    outcomes: Sequence[str] | None = None,
    covariates: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    external: pl.DataFrame | None = None,
    **settings: object,
) -> pl.DataFrame:
    """Screen, estimate and test every pair, and return the table that the workflow writes as pairs.tsv.

    Rows of all arguments are the same samples in the same order; NaN or null marks a missing value.
    `genotypes` maps a trait to its (n, K) effect-allele counts, `weights` to its score's K weights, and
    `chromosomes` to K labels for the check of population structure. `exposures` defaults to every trait with
    genotypes, and `outcomes` to every trait; one coded 0/1 is binary. `covariates` (n, p) are numeric and
    complete. `external` has the columns of the external table.

    `settings` are the config's `preset`, `estimator`, `ivw`, `binary_model`, `adjust_for`,
    `negative_controls`, `survival`, `screen`, `test`, `mismatch`, `min_n` and `min_cases`. The workflow's
    warnings are raised as Python's.
    """
    config = _config(settings)
    cohort = MemoryCohort(traits, config, outcomes=outcomes, covariates=covariates, clusters=clusters)
    weights, chromosomes = weights or {}, chromosomes or {}
    for argument, given in (("weights", weights), ("chromosomes", chromosomes)):
        if stray := set(given) - set(genotypes):
            raise InputError(f"{argument} names {min(stray)!r}, which has no genotypes.")
    calls = {
        name: Calls.of(name, genotypes[name], weights.get(name), chromosomes.get(name), n=cohort.n)
        for name in cohort.known(genotypes)
    }
    names = cohort.known(calls if exposures is None else exposures)
    estimators = {name: _estimator(name, calls, config) for name in names}
    adjusted = _adjusted(config, names, calls)
    variants = {
        name: Variants(name, one.genotypes.shape[1], one.weights is not None) for name, one in calls.items()
    }
    planned = [
        Analysis(
            variants[name],
            kind,
            config.ivw == "debiased",
            tuple(variants[other] for other in adjusted.get(name, ())),
        )
        for name, kind in estimators.items()
    ]
    if problems := refusals(planned):
        raise InputError(*problems)
    doubts = fallbacks(planned, models=cohort.models.values(), test=config.test)

    fits, shapes = cohort.fits(estimators, calls, adjusted)
    require_estimates(fits)
    judged = judged_studies(
        fits, as_studies(pl.DataFrame()) if external is None else checked_studies(external)
    )
    context = Context(
        negative_controls=config.negative_controls,
        debiased=names if config.ivw == "debiased" else (),
        adjusted_for=adjusted,
        checks=cohort.checks(estimators, calls, adjusted),
        shapes=shapes,
    )
    tested = tested_pairs(fits, judged, config, context)
    _warn(alerts(tested, config.negative_controls) + unused_rows(judged) + doubts + cohort.warnings)
    return tested.pairs


def screen(
    traits: Traits,
    *,
    exposures: Sequence[str],
    outcomes: Sequence[str] | None = None,
    covariates: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    **settings: object,
) -> pl.DataFrame:
    """Return each pair's observational slope, as an `external` table for a `scan` of other people.

    Give it that scan's `settings`, so that each outcome has the same model. The slopes are univariable
    whatever `adjust_for` says, as the scan needs them.
    """
    cohort = MemoryCohort(
        traits, _config(settings), outcomes=outcomes, covariates=covariates, clusters=clusters
    )
    fits, _ = cohort.fits(dict.fromkeys(cohort.known(exposures), "ivw"), {}, {})
    _warn(cohort.warnings)
    return associations(fits)


def _config(settings: Mapping[str, object]) -> Config:
    if unknown := set(settings) - set(_SETTINGS):
        raise TypeError(f"unexpected argument {min(unknown)!r}; the settings are {', '.join(_SETTINGS)}")
    files = dict.fromkeys(("genotypes", "phenotypes", "instruments", "external"), "in memory")
    given = {key: _plain(value) for key, value in settings.items() if value is not None}
    return resolve_config(files | given, source="the arguments")


def _plain(value: object) -> object:
    """Return NumPy's numbers, at any depth, as Python's, which alone a config can hold."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _estimator(name: str, calls: Mapping[str, Calls], config: Config) -> str:
    if name not in calls:
        raise InputError(f"exposures names {name!r}, which has no genotypes.")
    if config.estimator == "score" and calls[name].weights is None:
        raise InputError(f"estimator is score, but {name!r} has no weights.")
    return "score" if calls[name].weights is not None and config.estimator != "ivw" else "ivw"


def _adjusted(config: Config, exposures: list[str], calls: Mapping[str, Calls]) -> dict[str, list[str]]:
    adjusted = {name: sorted(set(as_list(others))) for name, others in config.adjust_for.items()}
    for name, others in adjusted.items():
        if name not in exposures:
            raise InputError(f"adjust_for names {name!r}, which is not one of the exposures.")
        if name in others:
            raise InputError(f"adjust_for.{name} names the exposure itself.")
        if bare := set(others) - {trait for trait, one in calls.items() if one.genotypes.size}:
            raise InputError(f"adjust_for.{name} names {min(bare)!r}, which has no genotypes.")
    return adjusted


def _warn(messages: list[str]) -> None:
    for text in messages:
        warnings.warn(text, stacklevel=3)
