"""A whole scan on arrays or frames in memory, without Snakemake."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl
from msgspec.structs import replace
from numpy.typing import ArrayLike

from screenmr.config import resolve_config
from screenmr.contracts.coloc_results import ColocPair
from screenmr.contracts.fitting import Exposure
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.in_memory import MemoryCohort, Traits, gwas_of, listed_pairs
from screenmr.pipeline.choice import Choice, choose_named, only_listed, with_others
from screenmr.pipeline.combinations import analyses, fallbacks
from screenmr.results.cohorts.from_frames import Frames, pool_frames
from screenmr.results.colocalised import coloc_table, region_table, sparse_regions, with_coloc
from screenmr.results.fits import associations, combine_fits, describe_pairs, require_estimates, tile_frame
from screenmr.results.pair_table import Tested, tested_pairs
from screenmr.results.strata import predicted_strata, stratified
from screenmr.results.studies import as_studies, checked_studies, judged_studies, unused_rows
from screenmr.results.summary import alerts, collider_alert
from screenmr.scanning import Fitter, scan_context, stratum_of
from screenmr.tiles.checks import check_tile
from screenmr.tiles.inputs import load_sample
from screenmr.tiles.regions import colocalise_exposure

_SETTINGS = (
    *("preset", "estimator", "ivw", "binary_model", "adjust_for", "negative_controls", "survival"),
    *("follow_up", "screen", "test", "mismatch", "min_n", "min_cases", "outcome_samples"),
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
    `negative_controls`, `survival`, `follow_up` (its `lag_years`), `screen`, `test`, `mismatch`, `min_n`,
    `min_cases`, `outcome_samples`, `outcome_gwas`, `strata` and `coloc`. Those that name files there take
    frames or arrays here: docs/api.md. The workflow's warnings are raised as Python's.
    """
    given = {"weights": weights, "chromosomes": chromosomes, "exposures": exposures, "outcomes": outcomes}
    found = _Scan(traits, genotypes=genotypes, covariates=covariates, clusters=clusters, **given, **settings)
    tables = found.tables(external)
    _warn(found.warnings)
    return tables["pairs"]


def scan_tables(
    traits: Traits, *, external: pl.DataFrame | None = None, **arguments: Any
) -> dict[str, pl.DataFrame]:
    """Take the arguments of `scan`. Return `pairs`, and any of `strata`, `coloc` and `regions`, by name."""
    found = _Scan(traits, **arguments)
    tables = found.tables(external)
    _warn(found.warnings)
    return tables


class _Scan:
    def __init__(
        self,
        traits: Traits,
        *,
        genotypes: Mapping[str, ArrayLike],
        covariates: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        **given: Any,
    ) -> None:
        weights, chromosomes, regions = (
            given.pop(key, None) or {} for key in ("weights", "chromosomes", "coloc")
        )
        exposures, outcomes, gwas, strata = (
            given.pop(key, None) for key in ("exposures", "outcomes", "outcome_gwas", "strata")
        )
        screen = dict(given.pop("screen", None) or {})
        listed = screen.pop("pairs", None)
        self.config = config = _config(given | {"screen": screen})
        with _as_input_errors():
            self.cohort = cohort = MemoryCohort(traits, config, covariates, clusters)
            named = {
                "exposures": exposures or (),
                "weights": weights,
                "chromosomes": chromosomes,
                "coloc": regions,
            }
            for argument, names in named.items():
                if stray := set(cohort.known(names)) - set(genotypes):
                    raise InputError(f"{argument} names {min(stray)!r}, which has no genotypes.")
            instruments = {
                name: cohort.instruments(name, genotypes[name], weights.get(name), chromosomes.get(name))
                for name in cohort.known(genotypes)
            }
            self.regions = {name: cohort.region(name, calls) for name, calls in regions.items()}
            self.strata, self.stratified_by = (
                cohort.strata(strata),
                strata if isinstance(strata, str) else "strata",
            )
        names = cohort.known(instruments if exposures is None else exposures)
        self.choice = choose_named(
            config, cohort.traits, instruments, names, _outcomes(cohort, config, outcomes)
        )
        self.gwas = {} if gwas is None else gwas_of(gwas, instruments, self.choice.models)
        self.listed = None if listed is None else listed_pairs(listed)
        if self.listed is not None:
            self.choice = only_listed(self.choice, self.listed)
        self.warnings: list[str] = []

    def tables(self, external: pl.DataFrame | None) -> dict[str, pl.DataFrame]:
        config, cohort, choice = self.config, self.cohort, self.choice
        fitter, exposures = (
            Fitter(cohort.store, choice, cohort.traits, cohort.screen_adjustment),
            list(choice.exposures.values()),
        )
        lacked = (
            with_others(exposures, cohort.traits, samples=cohort.n, min_n=config.min_n)
            if config.outcome_samples == "all"
            else []
        )
        screens, estimates = fitter.screens(), fitter.estimates(cohort.adjustment, lacked, self.gwas)
        fits = _described(
            combine_fits(*([*map(tile_frame, tiles)] for tiles in (screens, estimates))), cohort, choice
        )
        require_estimates(fits)
        judged = judged_studies(
            fits, as_studies(pl.DataFrame()) if external is None else checked_studies(external)
        )
        context = scan_context(choice.exposures, estimates)
        context.negative_controls, context.gwas, context.listed = (
            choice.negative_controls,
            list(self.gwas),
            self.listed,
        )
        context.checks = check_tile(cohort.store, cohort.adjustment, exposures, None)
        tested = tested_pairs(fits, judged, config, context)
        doubts = fallbacks(analyses(choice.exposures), models=choice.models.values(), config=config)
        notes = sorted({note for tile in (*screens, *estimates) for note in tile.notes})
        self.warnings = (
            alerts(tested, choice.negative_controls) + unused_rows(judged) + doubts + cohort.warnings + notes
        )
        self.warnings += choice.warnings if self.listed else []
        tables = {"pairs": tested.pairs}
        if self.strata:
            tables["pairs"], tables["strata"] = self._stratified(fitter, lacked, tested)
        if self.regions:
            found = list(self._colocalised(tested.pairs))
            tables |= {"coloc": coloc_table(found), "regions": region_table(found)}
            tables["pairs"] = with_coloc(tables["pairs"], tables["coloc"])
            self.warnings += sparse_regions(tables["coloc"])
        return tables

    def _stratified(
        self, fitter: Fitter, lacked: list[Exposure], tested: Tested
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        cohort, choice, put = self.cohort, self.choice, self.cohort.store.put_array
        strata = {}
        for name, mask in self.strata.items():
            tiles = fitter.estimates(replace(cohort.adjustment, among=put(mask)), lacked, {})
            strata[name] = stratum_of(tiles, tested.pairs, choice.exposures, cohort.traits, choice.models)
        levels = replace(
            cohort.adjustment, covariates=put(np.column_stack(list(self.strata.values())).astype(float))
        )
        checks = check_tile(cohort.store, levels, list(choice.exposures.values()), ["stratum"] * len(strata))
        self.warnings += collider_alert(predicted_strata(checks), self.stratified_by)
        return stratified(tested.pairs, strata, self.config, tested.threshold)

    def _colocalised(self, pairs: pl.DataFrame) -> Iterator[ColocPair]:
        store, choice = self.cohort.store, self.choice
        sample = load_sample(store, self.cohort.adjustment)
        for name, region in sorted(self.regions.items()):
            found = set(pairs.filter("significant", exposure=name)["outcome"])
            if outcomes := [one for one in choice.outcomes if one.name in found]:
                yield from colocalise_exposure(
                    store, sample, choice.exposures[name], outcomes, region, nulls={}, from_gwas=False
                )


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
    screens = Fitter(cohort.store, choice, cohort.traits, cohort.screen_adjustment).screens()
    _warn(cohort.warnings)
    return associations(_described(combine_fits([*map(tile_frame, screens)], []), cohort, choice))


def meta(frames: Frames, **settings: Any) -> pl.DataFrame:
    """Pool the whole pairs tables of cohorts that share nobody, then screen and test the pooled pairs.

    `frames` is a list, or a mapping by cohort. `settings` are `preset`, `screen`, `test`, `independent_list`
    and `separate_gwas`: docs/meta.md. A table does not say its traits' units, which must be the same.
    """
    tables, doubts = pool_frames(frames, **_plain(settings))
    _warn(doubts)
    return tables["pairs"]


def meta_tables(frames: Frames, **settings: Any) -> dict[str, pl.DataFrame]:
    """Take the arguments of `meta`, and return `pairs`, `cohorts` and `left_out`, by name."""
    tables, doubts = pool_frames(frames, **_plain(settings))
    _warn(doubts)
    return tables


def _config(settings: Mapping[str, object]) -> Config:
    if unknown := set(settings) - set(_SETTINGS):
        raise TypeError(f"unexpected argument {min(unknown)!r}; the settings are {', '.join(_SETTINGS)}")
    files = dict.fromkeys(("genotypes", "phenotypes", "instruments", "external"), "in memory")
    given = {key: _plain(value) for key, value in settings.items() if value is not None}
    return resolve_config(files | given, source="the arguments")


def _plain(value: object) -> Any:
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
