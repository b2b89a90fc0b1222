"""A whole scan on arrays or frames in memory, without Snakemake."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal, cast

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from screenmr.config import resolve_config
from screenmr.contracts.reading import TraitFacts
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.results.fits import associations, describe_pairs, fit_frame, require_estimates
from screenmr.results.pair_table import tested_pairs
from screenmr.results.studies import as_studies, checked_studies, join_external
from screenmr.results.summary import alerts
from screenmr.stats.fit.design import is_binary
from screenmr.stats.fit.kernel import Fit, fit_pairs, join_fits

Traits = pl.DataFrame | Mapping[str, ArrayLike]


def scan(
    traits: Traits,
    *,
    genotypes: Mapping[str, ArrayLike],
    weights: Mapping[str, ArrayLike] | None = None,
    outcomes: Sequence[str] | None = None,
    covariates: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    external: pl.DataFrame | None = None,
    binary_model: Literal["linear", "logistic"] = "linear",
    **settings: Any,
) -> pl.DataFrame:
    """Screen, estimate and test every pair, and return the table that the workflow writes as pairs.tsv.

    Rows of all arguments are the same samples in the same order; NaN or null marks a missing value.
    `genotypes` maps each exposure to its (n, K) effect-allele counts. An exposure in `weights` uses the
    score, any other IVW. `outcomes` defaults to every trait; one coded 0/1 is binary. `covariates` (n, p)
    are numeric and complete. `external` has the columns of the external table. `settings` are the config's
    `screen`, `test`, `mismatch`, `min_n` and `min_cases`. Doubts about `external` are raised as warnings.
    """
    config = _config(settings, binary_model)
    columns, weights = _columns(traits), weights or {}
    names = _known(columns, outcomes or columns)
    if stray := set(weights) - set(genotypes):
        raise InputError(f"weights names {min(stray)!r}, which has no genotypes.")
    estimators = {name: "score" if name in weights else "ivw" for name in _known(columns, genotypes)}
    instruments = {name: {"genotypes": genotypes[name], "weights": weights.get(name)} for name in estimators}
    fits = _fits(columns, instruments, names, config, covariates, clusters)
    require_estimates(fits)

    studies = as_studies(pl.DataFrame()) if external is None else checked_studies(external)
    joined, fates = join_external(_described(fits, columns, estimators, config), studies)
    pairs, _, agreement = tested_pairs(joined, config)
    unused = sorted(fates["reason"].drop_nulls().value_counts().rows())
    for text in alerts(pairs, agreement) + [f"{n} external rows were not used: {why}." for why, n in unused]:
        warnings.warn(text, stacklevel=2)
    return pairs


def screen(
    traits: Traits,
    *,
    exposures: Sequence[str],
    outcomes: Sequence[str] | None = None,
    covariates: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    binary_model: Literal["linear", "logistic"] = "linear",
    **settings: Any,
) -> pl.DataFrame:
    """Return each pair's observational slope, as an `external` table for a `scan` of other people."""
    config, columns = _config(settings, binary_model), _columns(traits)
    instruments: dict[str, dict[str, Any]] = {name: {} for name in _known(columns, exposures)}
    fits = _fits(columns, instruments, _known(columns, outcomes or columns), config, covariates, clusters)
    return associations(_described(fits, columns, dict.fromkeys(exposures, "ivw"), config))


def _config(settings: dict[str, Any], binary_model: str) -> Config:
    allowed = ("screen", "test", "mismatch", "min_n", "min_cases")
    if unknown := set(settings) - set(allowed):
        raise TypeError(f"unexpected argument {min(unknown)!r}; the settings are {', '.join(allowed)}")
    files = dict.fromkeys(("genotypes", "phenotypes", "instruments", "external"), "in memory")
    return resolve_config(files | settings | {"binary_model": binary_model}, source="the arguments")


def _columns(traits: Traits) -> dict[str, np.ndarray]:
    if isinstance(traits, pl.DataFrame):
        for name, kind in traits.schema.items():
            if not (kind.is_numeric() or kind == pl.Boolean):
                raise InputError(
                    f"The trait {name!r} is {kind}, not numeric. Drop it, or code it as numbers."
                )
        return {column.name: column.cast(pl.Float64).to_numpy() for column in traits}
    return {name: np.asarray(values, dtype=float) for name, values in traits.items()}


def _known(columns: Mapping[str, np.ndarray], names: Sequence[str] | Mapping[str, Any]) -> list[str]:
    if unknown := set(names) - set(columns):
        raise InputError(f"{min(unknown)!r} is not one of the traits.")
    return sorted(set(names))


def _fits(
    columns: Mapping[str, np.ndarray],
    instruments: Mapping[str, Mapping[str, Any]],
    outcomes: list[str],
    config: Config,
    covariates: ArrayLike | None,
    clusters: ArrayLike | None,
) -> pl.DataFrame:
    if not any(set(outcomes) - {name} for name in instruments):
        raise InputError("There is no pair to estimate: give an exposure and an outcome other than itself.")
    y = np.array([columns[name] for name in outcomes]).T
    logistic = [config.binary_model == "logistic" and is_binary(columns[name]) for name in outcomes]
    limits = {"min_n": config.min_n, "min_cases": config.min_cases}
    fits: list[Fit] = []
    for name, given in instruments.items():
        fits.append(
            fit_pairs(
                columns[name],
                y,
                covariates=covariates,
                clusters=clusters,
                logistic=logistic,
                **limits,
                **given,
            )
        )
    exposures = pl.Series([name for name in instruments for _ in outcomes])
    frame = fit_frame(exposures, pl.Series(outcomes * len(instruments)), join_fits(fits))
    return frame


def _described(
    fits: pl.DataFrame,
    columns: Mapping[str, np.ndarray],
    estimators: Mapping[str, str],
    config: Config,
) -> pl.DataFrame:
    traits = {
        name: TraitFacts(
            binary=is_binary(values),
            n=len(values),
            label=name,
            sd=cast(float | None, pl.Series(values, nan_to_null=True).std()),
        )
        for name, values in columns.items()
    }
    models = {name: config.binary_model if trait.binary else "linear" for name, trait in traits.items()}
    return describe_pairs(fits, traits=traits, estimators=estimators, models=models)
