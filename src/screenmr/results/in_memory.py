"""Fit the pairs of a cohort that is held in arrays, with the kernels that the workflow's tiles use."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from screenmr.contracts.fitting import SCORE_MODELS
from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.contracts.reading import TraitFacts
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.results.fits import combine_fits, describe_pairs, fit_frame
from screenmr.stats.fit.design import is_binary
from screenmr.stats.fit.kernel import fit_pairs
from screenmr.stats.from_arrays import as_estimates
from screenmr.stats.inference.saddlepoint import Shapes
from screenmr.stats.instrument_validity import Background, check_instruments, with_adjusting
from screenmr.stats.score.score_inputs import Disease, ScoreExposure
from screenmr.stats.score.score_kernel import fit_score_pairs

Traits = pl.DataFrame | Mapping[str, ArrayLike]


@dataclass(frozen=True)
class Calls:
    """One trait's instruments."""

    genotypes: np.ndarray  # (n, K), NaN where missing
    weights: np.ndarray | None
    chromosomes: Sequence[str | int | None] | None

    @staticmethod
    def of(
        name: str,
        genotypes: ArrayLike,
        weights: ArrayLike | None,
        chromosomes: Sequence[str | int | None] | None,
        *,
        n: int,
    ) -> "Calls":
        counts = _matrix(f"The genotypes of {name!r}", genotypes, n)
        if weights is not None:
            weights = np.atleast_1d(np.asarray(weights, dtype=float))
            if weights.shape != counts.shape[1:] or not np.isfinite(weights).all():
                raise InputError(
                    f"The weights of {name!r} must be {counts.shape[1]} finite numbers, one a variant."
                )
        return Calls(counts, weights, chromosomes)


class MemoryCohort:
    """Checked traits and covariates, and the model of each outcome."""

    def __init__(
        self,
        traits: Traits,
        config: Config,
        *,
        outcomes: Sequence[str] | None,
        covariates: ArrayLike | None,
        clusters: ArrayLike | None,
    ) -> None:
        self.config, self.columns = config, _columns(traits)
        self.n = len(next(iter(self.columns.values())))
        self.covariates = None if covariates is None else _matrix("covariates", covariates, self.n)
        if self.covariates is not None and not np.isfinite(self.covariates).all():
            raise InputError("covariates have missing values: remove those samples from every argument.")
        self.clusters = None if clusters is None else np.unique(np.asarray(clusters), return_inverse=True)[1]
        if self.clusters is not None and self.clusters.shape != (self.n,):
            raise InputError(f"clusters has {len(self.clusters)} labels for {self.n} samples.")

        parts = {
            part for one in config.survival.values() for part in (one.time, one.event, one.entry) if part
        }
        self.known(parts)
        wanted = {*(outcomes or {*self.columns} - parts | {*config.survival}), *config.negative_controls}
        self.models: dict[str, str] = dict.fromkeys(sorted(wanted & {*config.survival}), "cox")
        for name in self.known(wanted - {*config.survival}):
            self.models[name] = config.binary_model if is_binary(self.columns[name]) else "linear"
        self.warnings: list[str] = []

    def known(self, names: Iterable[str]) -> list[str]:
        if unknown := set(names) - set(self.columns):
            raise InputError(f"{min(unknown)!r} is not one of the traits.")
        return sorted(set(names))

    def fits(
        self, estimators: Mapping[str, str], calls: Mapping[str, Calls], adjusted: Mapping[str, Sequence[str]]
    ) -> tuple[pl.DataFrame, Shapes]:
        """Return the described pairs. An exposure that is not in `calls` is only screened."""
        if not any(set(self.models) - {name} for name in estimators):
            raise InputError(
                "There is no pair to estimate: give an exposure and an outcome other than itself."
            )

        bare = [name for name, one in calls.items() if not one.genotypes.size]

        def exposure(name: str, *, score: bool, others: Sequence[str] = ()) -> ScoreExposure:
            if name not in calls or name in bare:
                return ScoreExposure(self.columns[name])
            return ScoreExposure(
                self.columns[name],
                genotypes=calls[name].genotypes,
                weights=calls[name].weights if score else None,
                debiased=not score and self.config.ivw == "debiased",
                adjust_for=tuple(exposure(other, score=True) for other in others),
            )

        exposures = {
            name: exposure(name, score=kind == "score", others=adjusted.get(name, ()))
            for name, kind in estimators.items()
        }
        frames, shapes = self._wald_fits(exposures), Shapes()
        if diseases := {
            name: self._disease(name) for name, model in self.models.items() if model in SCORE_MODELS
        }:
            fit, shapes = fit_score_pairs(
                exposures,
                diseases,
                covariates=self.covariates,
                clusters=self.clusters,
                min_n=self.config.min_n,
                min_cases=self.config.min_cases,
            )
            frames.append(fit_frame(list(exposures), list(diseases), as_estimates(fit)))
        facts = {name: self._facts(name) for name in {*estimators, *self.models}}
        fits, screened = pl.concat(frames, how="diagonal"), pl.col("exposure").is_in(bare)
        fits = combine_fits([fits.filter(screened)], [fits.filter(~screened)])
        return describe_pairs(fits, traits=facts, estimators=estimators, models=self.models), shapes

    def checks(
        self, estimators: Mapping[str, str], calls: Mapping[str, Calls], adjusted: Mapping[str, Sequence[str]]
    ) -> dict[str, InstrumentChecks]:
        cohort = Background(self.n, covariates=self.covariates, clusters=self.clusters)

        def check(name: str, *, score: bool = True) -> InstrumentChecks:
            own = calls[name]
            weights = own.weights if score else None
            return check_instruments(
                cohort, self.columns[name], own.genotypes, weights=weights, chromosomes=own.chromosomes
            )

        return {
            name: with_adjusting(check(name, score=kind == "score"), map(check, adjusted.get(name, ())))
            for name, kind in estimators.items()
        }

    def _wald_fits(self, exposures: Mapping[str, ScoreExposure]) -> list[pl.DataFrame]:
        outcomes = [name for name, model in self.models.items() if model not in SCORE_MODELS]
        y, frames = np.array([self.columns[name] for name in outcomes]).T, []
        for name, one in exposures.items() if outcomes else ():
            fit = fit_pairs(
                one.values,
                y,
                genotypes=one.genotypes,
                weights=one.weights,
                covariates=self.covariates,
                clusters=self.clusters,
                logistic=[self.models[outcome] == "logistic" for outcome in outcomes],
                min_n=self.config.min_n,
                min_cases=self.config.min_cases,
                ivw="debiased" if one.debiased else "classical",
                adjust_for=[
                    (other.values, np.asarray(other.genotypes), other.weights) for other in one.adjust_for
                ],
            )
            frames.append(fit_frame([name], outcomes, as_estimates(fit)))
        return frames

    def _disease(self, name: str) -> Disease:
        if self.models[name] != "cox":
            return Disease.binary(self.columns[name])
        source = self.config.survival[name]
        parts = [self.columns[part] for part in (source.time, source.event, source.entry) if part]
        if not np.isin(parts[1][~np.isnan(parts[1])], (0, 1)).all():
            raise InputError(f"survival.{name}.event: {source.event!r} must be coded 0, 1 or NaN.")
        disease = Disease.survival(*parts)
        if lost := np.count_nonzero(~np.isnan(parts).any(axis=0) & ~disease.present):
            self.warnings.append(
                f"survival.{name}: {lost:,} people leave no later than they enter, and are left out."
            )
        return disease

    def _facts(self, name: str) -> TraitFacts:
        values = self.columns[name if name in self.columns else self.config.survival[name].event]
        present = values[~np.isnan(values)]
        sd = float(present.std(ddof=1)) if len(present) > 1 else None
        return TraitFacts(binary=is_binary(values), n=len(present), sd=sd, label=name)


def _columns(traits: Traits) -> dict[str, np.ndarray]:
    if isinstance(traits, pl.DataFrame):
        for name, kind in traits.schema.items():
            if not (kind.is_numeric() or kind == pl.Boolean):
                raise InputError(
                    f"The trait {name!r} is {kind}, not numeric. Drop it, or code it as numbers."
                )
        columns = {column.name: column.cast(pl.Float64).to_numpy() for column in traits}
    else:
        columns = {name: np.asarray(values, dtype=float) for name, values in traits.items()}
    shapes = {values.shape for values in columns.values()}
    if len(shapes) != 1 or len(min(shapes)) != 1 or min(shapes) == (0,):
        raise InputError(
            f"traits must be one-dimensional, not empty and of one length; their shapes are {sorted(shapes)}."
        )
    return columns


def _matrix(what: str, values: ArrayLike, n: int) -> np.ndarray:
    matrix = np.asarray(values, dtype=float)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or len(matrix) != n:
        raise InputError(f"{what} must have one row for each of the {n} samples, not shape {matrix.shape}.")
    return matrix
