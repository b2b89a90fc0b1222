"""Fit many exposures against many diseases, giving every pair either numbers or the reason for none."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from screenmr.stats.fit.fit_fields import Fit, empty_fit
from screenmr.stats.inference.saddlepoint import Shapes
from screenmr.stats.score.adjusted_trait import AdjustedTrait
from screenmr.stats.score.instrument_set import InstrumentSet
from screenmr.stats.score.instrument_sums import instrument_sums
from screenmr.stats.score.null_batch import NullBatch
from screenmr.stats.score.null_models import NullFit, fit_null_models
from screenmr.stats.score.score_estimate import Arrays, estimate
from screenmr.stats.score.score_inputs import Background, Disease, ScoreExposure
from screenmr.stats.score.score_screen import Screen, screen

# What is held at once: bytes of diseases and of exposures, and the exposures' variants.
DISEASE_BYTES, EXPOSURE_BYTES, VARIANTS = 800_000_000, 1_200_000_000, 2048
_BY_PAIR = {"screen", "beta_x", "se_x", "beta_y", "se_y", "used", "outlier"}


def fit_score_pairs(
    exposures: Mapping[str, ScoreExposure],
    diseases: Mapping[str, Disease],
    *,
    covariates: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    min_n: int = 100,
    min_cases: int = 50,
) -> tuple[Fit, Shapes]:
    """Screen and estimate every pair on its complete cases, by score tests on one null fit for each disease.

    `covariates` (n, p) are complete and hold no intercept. `clusters` (n,) are labels of related samples.
    Returns arrays over each exposure's diseases in turn, and the shapes that the tests need beside them. The
    keys are those of `fit_pairs`, with `t` (the screen), `person_years`, `exposure_skewness` and `score_*`.
    """
    outcomes = list(diseases.values())
    n = len(outcomes[0].present)
    if any(len(disease.present) != n for disease in outcomes):
        raise ValueError("every disease must have the same samples")
    matrix = None if covariates is None else _matrix("covariates", covariates, n).astype(float)
    if matrix is not None and not np.isfinite(matrix).all():
        raise ValueError(
            "covariates have missing or infinite values: remove those samples from every argument"
        )
    labels = None if clusters is None else _matrix("clusters", clusters, n)[:, 0]
    background = Background(n, covariates=matrix, clusters=labels, min_n=min_n, min_cases=min_cases)
    checked = [_checked(exposure, n, alone=not exposure.adjust_for) for exposure in exposures.values()]
    nulls = fit_null_models(background, outcomes)
    fit, details = fit_tile(background, outcomes, nulls, lambda: checked)
    laws = {name: own["law"] for name, own in zip(exposures, details, strict=True) if "law" in own}
    return empty_fit(len(fit["n"])) | fit, Shapes(
        laws, {name: null.nodes for name, null in zip(diseases, nulls, strict=True)}
    )


def fit_tile(
    background: Background,
    diseases: Sequence[Disease],
    nulls: Sequence[NullFit],
    exposures: Callable[[], Iterable[ScoreExposure]],
    screens: Sequence[Screen] | None = None,
) -> tuple[Fit, list[Arrays]]:
    """Return the pairs' arrays, and each exposure's own: without genotypes, its packed `screen`.

    `exposures` is called for each batch of diseases, so that they need not all be in memory. `screens`
    are their finished screens. An exposure adjusted for others has fewer people, and is screened again.
    """
    size = background.n * (11 if any(disease.timing for disease in diseases) else 3)
    count = -(-len(diseases) // max(DISEASE_BYTES // size, 1))
    batches = []
    for index in np.array_split(np.arange(len(diseases)), count):
        batch = NullBatch(background, [diseases[i] for i in index], [nulls[i] for i in index])
        found: list[tuple[Fit, Arrays]] = []
        for group in _groups(exposures()):
            known = {
                i: screens[len(found) + i].take(index)
                for i, exposure in enumerate(group)
                if screens and not exposure.adjust_for
            }
            found += _fit_group(batch, group, known)
        batches.append(found)
        del batch
    fits, details = [], []
    for parts in zip(*batches, strict=True):
        fits += [fit for fit, _ in parts]
        own = parts[0][1]
        details.append(
            own | {key: np.concatenate([one[key] for _, one in parts]) for key in _BY_PAIR & own.keys()}
        )
    return _joined(fits), details


def _joined(fits: list[Fit]) -> Fit:
    """Concatenate fits, of which those that were only screened lack the estimate's keys."""
    keys = dict.fromkeys(key for fit in fits for key in fit)
    return {
        key: np.concatenate(
            [
                fit[key] if key in fit else np.full(len(fit["n"]), 0 if key == "n_variants" else np.nan)
                for fit in fits
            ]
        )
        for key in keys
    }


def _groups(exposures: Iterable[ScoreExposure]) -> Iterator[list[ScoreExposure]]:
    group: list[ScoreExposure] = []
    held = variants = 0
    for exposure in exposures:
        group.append(exposure)
        for one in (exposure, *exposure.adjust_for):
            held += 3 * one.values.nbytes
            if one.genotypes is not None:
                held += 2 * one.values.nbytes + one.genotypes.nbytes
                variants += one.genotypes.shape[1]
        if held > EXPOSURE_BYTES or variants > VARIANTS:
            yield group
            group.clear()
            held = variants = 0
    if group:
        yield group


def _fit_group(
    nulls: NullBatch, exposures: list[ScoreExposure], screens: dict[int, Screen]
) -> list[tuple[Fit, Arrays]]:
    traits = []
    for exposure in exposures:
        values = exposure.values
        for other in exposure.adjust_for:
            values = np.where(np.isnan(other.values), np.nan, values)
        traits.append(AdjustedTrait(nulls.background, values))
    if unscreened := [i for i in range(len(traits)) if i not in screens]:
        screens = screens | dict(zip(unscreened, screen(nulls, [traits[i] for i in unscreened]), strict=True))
    found = [(screens[i].fit, {"screen": screens[i].packed()}) for i in range(len(traits))]
    chosen = [i for i, exposure in enumerate(exposures) if exposure.genotypes is not None]
    if chosen:
        sets = [InstrumentSet(exposures[i], traits[i]) for i in chosen]
        all_sums = instrument_sums(nulls, sets, [screens[i] for i in chosen])
        for i, instruments, sums in zip(chosen, sets, all_sums, strict=True):
            fit, variants = estimate(nulls, instruments, screens[i], sums)
            found[i] = fit, variants | instruments.facts()
    return found


def _checked(exposure: ScoreExposure, n: int, *, alone: bool) -> ScoreExposure:
    values = np.asarray(exposure.values, dtype=float)
    if values.shape != (n,):
        raise ValueError(f"an exposure must have one value for each of the {n} samples")
    genotypes = None if exposure.genotypes is None else _matrix("genotypes", exposure.genotypes, n)
    k = 0 if genotypes is None else genotypes.shape[1]
    if genotypes is not None and genotypes.dtype not in (np.int8, np.float32):
        genotypes = genotypes.astype(float, copy=False)
    weights = None if exposure.weights is None else np.atleast_1d(np.asarray(exposure.weights, dtype=float))
    if weights is not None and (weights.shape != (k,) or not np.isfinite(weights).all()):
        raise ValueError(f"weights must be {k} finite numbers, one for each variant")
    if not alone and (not k or (weights is None and k > 1)):
        raise ValueError(
            "with adjust_for every trait needs genotypes, and weights if it has several variants"
        )
    others = tuple(_checked(replace(one, adjust_for=()), n, alone=False) for one in exposure.adjust_for)
    return ScoreExposure(values, genotypes if k else None, weights, exposure.debiased, others)


def _matrix(name: str, values: ArrayLike, n: int) -> np.ndarray:
    matrix = np.asarray(values)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or len(matrix) != n:
        raise ValueError(f"{name} must have one row for each of the {n} samples, not shape {matrix.shape}")
    return matrix
