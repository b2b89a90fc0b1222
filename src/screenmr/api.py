"""A whole scan on arrays or frames in memory, without Snakemake."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import polars as pl
from msgspec.structs import replace
from numpy.typing import ArrayLike

from screenmr.config import resolve_config
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.in_memory import MemoryCohort, Traits
from screenmr.pipeline.choice import Choice, choose_named
from screenmr.pipeline.combinations import analyses, fallbacks
from screenmr.results.fits import associations, combine_fits, describe_pairs, require_estimates, tile_frame
from screenmr.results.pair_table import tested_pairs
from screenmr.results.studies import as_studies, checked_studies, judged_studies, unused_rows
from screenmr.results.summary import alerts
from screenmr.scanning import fit_choice, scan_context
from screenmr.tiles.checks import check_tile

_SETTINGS = (
    *("preset", "estimator", "ivw", "binary_model", "adjust_for", "negative_controls", "survival"),
    *("follow_up", "screen", "test", "mismatch", "min_n", "min_cases"),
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
    `genotypes` maps a trait to its (n, K) effect-allele counts, `weights` to its allele score's K weights,
    and `chromosomes` to K labels for the check of population structure. `exposures` defaults to every trait
    with genotypes, and `outcomes` to every trait; one coded 0/1 is binary. `covariates` (n, p) are numeric
    and complete. `external` has the columns of the external table.

    `settings` are the config's `preset`, `estimator`, `ivw`, `binary_model`, `adjust_for`,
    `negative_controls`, `survival`, `follow_up` (its `lag_years`), `screen`, `test`, `mismatch`, `min_n` and
    `min_cases`. `screen.covariates` names numeric traits. The workflow's warnings
    are raised as Python's.
    """
    config = _config(settings)
    with _as_input_errors():
        cohort = MemoryCohort(traits, config, covariates, clusters)
        weights, chromosomes = weights or {}, chromosomes or {}
        for argument, given in (
            ("exposures", exposures or ()),
            ("weights", weights),
            ("chromosomes", chromosomes),
        ):
            if stray := set(cohort.known(given)) - set(genotypes):
                raise InputError(f"{argument} names {min(stray)!r}, which has no genotypes.")
        instruments = {
            name: cohort.instruments(name, genotypes[name], weights.get(name), chromosomes.get(name))
            for name in cohort.known(genotypes)
        }
    names = cohort.known(instruments if exposures is None else exposures)
    choice = choose_named(config, cohort.traits, instruments, names, _outcomes(cohort, config, outcomes))

    screens, estimates = fit_choice(
        cohort.store, cohort.screen_adjustment, cohort.adjustment, choice, cohort.traits
    )
    fits = _described(
        combine_fits(*([*map(tile_frame, tiles)] for tiles in (screens, estimates))), cohort, choice
    )
    require_estimates(fits)
    judged = judged_studies(
        fits, as_studies(pl.DataFrame()) if external is None else checked_studies(external)
    )
    checks = check_tile(cohort.store, cohort.adjustment, list(choice.exposures.values()), None)
    tested = tested_pairs(
        fits, judged, config, scan_context(choice.exposures, choice.negative_controls, checks, estimates)
    )
    doubts = fallbacks(analyses(choice.exposures), models=choice.models.values(), test=config.test)
    notes = sorted({note for tile in (*screens, *estimates) for note in tile.notes})
    _warn(alerts(tested, choice.negative_controls) + unused_rows(judged) + doubts + cohort.warnings + notes)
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
    config = replace(_config(settings), adjust_for={})
    with _as_input_errors():
        cohort = MemoryCohort(traits, config, covariates, clusters)
    choice = choose_named(
        config, cohort.traits, {}, cohort.known(exposures), _outcomes(cohort, config, outcomes)
    )
    screens, _ = fit_choice(cohort.store, cohort.screen_adjustment, cohort.adjustment, choice, cohort.traits)
    _warn(cohort.warnings)
    return associations(_described(combine_fits([*map(tile_frame, screens)], []), cohort, choice))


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


def _outcomes(cohort: MemoryCohort, config: Config, named: Sequence[str] | None) -> list[str]:
    return cohort.known([*(named or cohort.default_outcomes), *config.negative_controls])


def _described(fits: pl.DataFrame, cohort: MemoryCohort, choice: Choice) -> pl.DataFrame:
    return describe_pairs(fits, traits=cohort.traits, estimators=choice.estimators, models=choice.models)


@contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{error}.") from error


def _warn(messages: list[str]) -> None:
    for text in messages:
        warnings.warn(text, stacklevel=3)
