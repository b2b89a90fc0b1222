"""Fit the models to a user's arrays, which are checked here. Rows are the same people throughout."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from screenmr.stats.diagnostics.heterogeneity import cochran_p, i_squared
from screenmr.stats.estimates import STATUS_WORDS, Fitted, PairEstimates
from screenmr.stats.inference.saddlepoint import Shapes
from screenmr.stats.instrument import Exposure, Genotypes, Instrument, is_binary
from screenmr.stats.models.disease import Disease
from screenmr.stats.models.saddlepoint.fit import NullFits, fit_saddlepoint
from screenmr.stats.models.saddlepoint.null_fit import fit_null_models
from screenmr.stats.models.wald.fit import fit_wald
from screenmr.stats.models.wald.outcomes import Outcome
from screenmr.stats.sample import Sample, Samples

# The keys of `fit_pairs`, with the power of (outcome unit / exposure unit) that each number carries.
SCREEN_FIELDS = {"beta_xy": 1, "omega11": 2, "omega11_classical": 2}
ESTIMATE_FIELDS = {"beta_mr": 1, "se_package": 1, "f_stat": 0, "omega12": 2, "omega22": 2}
ESTIMATE_FIELDS |= {"omega13": 1, "omega23": 1, "omega33": 0}
# These are NaN for an estimator that lacks them: see docs/estimators.md.
OPTIONAL_FIELDS = {"v_var": 2, "df_random": 0, "kappa": 0, "i2": 0, "p_heterogeneity": 0}
OPTIONAL_FIELDS |= {"beta_tukey": 1, "tukey_omega12": 2, "tukey_omega22": 2, "tukey_v_var": 2, "tukey_df": 0}
OPTIONAL_FIELDS |= {"tukey_kappa": 0, "f_conditional": 0, "strength": 0, "skew_product": 0}
_COUNTS = ("n", "n_cases", "n_variants", "n_clusters", "cluster_share", "skewness")


def fit_pairs(
    exposure: ArrayLike,
    outcomes: ArrayLike,
    *,
    genotypes: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    logistic: ArrayLike = False,
    min_n: int = 100,
    min_cases: int = 50,
    ivw: Literal["classical", "debiased"] = "classical",
    adjust_for: Sequence[tuple[ArrayLike, ArrayLike, ArrayLike | None]] | None = None,
) -> dict[str, np.ndarray]:
    """Screen and estimate one exposure (n,) against B outcomes (n, B), each pair on its complete cases.

    NaN marks a missing trait. `genotypes` (n, K) are combined by IVW, or into an allele score if `weights`
    (K,) are given; a missing genotype takes the variant's mean. Without genotypes only the screen is fitted.
    `covariates` (n, p) are complete and hold no intercept. `clusters` (n,) are labels of related samples.
    `logistic` selects outcomes, coded 0/1, to be fitted on the log-odds scale, where IVW is always classical.
    `adjust_for` holds (values, genotypes, weights) of other exposures, for multivariable MR. Every exposure
    then needs weights or a single variant, and a pair's cases are those that have them all.

    Returns (B,) arrays: `status` ("ok", or why there is no estimate), `n`, `n_cases`, `n_variants`,
    `n_clusters`, `cluster_share`, `skewness` (of the instrument; binary outcomes under the linear model),
    and the keys of SCREEN_FIELDS, ESTIMATE_FIELDS and OPTIONAL_FIELDS.
    """
    own = as_exposure(exposure, genotypes, weights, ivw=ivw, adjust_for=adjust_for or ())
    samples = as_samples(len(own.values), covariates, clusters, min_n=min_n, min_cases=min_cases)
    return as_dict(fit_outcomes(samples, own, outcomes, logistic=logistic).pairs)


def as_dict(pairs: PairEstimates) -> dict[str, np.ndarray]:
    """Return estimates in the form of `fit_pairs`."""
    q, df = pairs.cochran_q, pairs.cochran_df
    arrays = pairs.arrays() | {"i2": i_squared(q, df), "p_heterogeneity": cochran_p(q, df)}
    found = {
        key: np.array(arrays[key]) for key in (*SCREEN_FIELDS, *ESTIMATE_FIELDS, *OPTIONAL_FIELDS, *_COUNTS)
    }
    return found | {"status": np.array(STATUS_WORDS, dtype="U24")[pairs.status]}


def fit_outcomes(
    samples: Samples, exposure: Exposure, outcomes: ArrayLike, *, logistic: ArrayLike = False
) -> Fitted:
    """Fit (n, B) outcomes by the linear model, or those that `logistic` selects by that one."""
    columns, listed = as_matrix("outcomes", outcomes, len(exposure.values)).T, []
    for column, chosen in zip(
        columns, np.broadcast_to(np.asarray(logistic, bool), len(columns)), strict=True
    ):
        if chosen and not np.isin(column[~np.isnan(column)], (0, 1)).all():
            raise ValueError("a logistic outcome must be coded 0, 1 or NaN")
        listed.append(Outcome(partial(np.ascontiguousarray, column), chosen or is_binary(column), chosen))
    return fit_wald(samples, [lambda: exposure], listed)[0]


def fit_traits(
    exposure: ArrayLike,
    outcomes: ArrayLike,
    *,
    covariates: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    logistic: ArrayLike = False,
    **instrument: Any,
) -> PairEstimates:
    """Return the typed estimates of `fit_pairs`."""
    own = as_exposure(exposure, **instrument)
    return fit_outcomes(
        as_samples(len(own.values), covariates, clusters), own, outcomes, logistic=logistic
    ).pairs


def fit_diseases(
    samples: Samples, exposures: Mapping[str, Exposure], diseases: Mapping[str, Disease]
) -> tuple[list[Fitted], Shapes]:
    """Fit each exposure to the diseases by the saddlepoint and Cox models, and return what the tests need."""
    outcomes = list(diseases.values())
    nulls = fit_null_models(samples.mr, outcomes)
    both = NullFits(fit_null_models(samples.screen, outcomes) if samples.apart else nulls, nulls)
    fits = fit_saddlepoint(
        samples, [partial(exposures.__getitem__, name) for name in exposures], outcomes, both
    )
    shapes = Shapes(nodes={name: null.nodes for name, null in zip(diseases, nulls, strict=True)})
    for name, fit in zip(exposures, fits, strict=True):
        if fit.law is not None:
            shapes.add(name, list(diseases), fit.law, fit.nodes)
    return fits, shapes


def as_samples(
    n: int,
    covariates: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    *,
    min_n: int = 100,
    min_cases: int = 50,
) -> Samples:
    """Return n people as the sample of both the screen and the estimate."""
    matrix, labels = as_covariates(covariates, n), as_labels(clusters, n)
    sample = Sample(n, covariates=matrix, clusters=labels, min_n=min_n, min_cases=min_cases)
    return Samples(sample, sample)


def as_covariates(covariates: ArrayLike | None, n: int) -> np.ndarray:
    matrix = np.empty((n, 0)) if covariates is None else as_matrix("covariates", covariates, n)
    if not np.isfinite(matrix).all():
        raise ValueError(
            "covariates have missing values, or infinite ones: remove those samples from every argument"
        )
    return matrix


def as_labels(clusters: ArrayLike | None, n: int) -> np.ndarray | None:
    labels = None if clusters is None else np.unique(np.ravel(clusters), return_inverse=True)[1]
    if labels is not None and len(labels) != n:
        raise ValueError(f"clusters has {len(labels)} labels for {n} samples")
    return labels


def as_exposure(
    values: ArrayLike,
    genotypes: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    *,
    ivw: str = "classical",
    adjust_for: Sequence[tuple[ArrayLike, ArrayLike, ArrayLike | None]] = (),
    partial_scores: bool = False,
) -> Exposure:
    """Return an exposure with its instrument, from the arguments of `fit_pairs`."""
    x = np.asarray(values, dtype=float)
    if x.ndim != 1 or not len(x):
        raise ValueError("exposure must be one-dimensional and not empty")
    if ivw not in ("classical", "debiased"):
        raise ValueError(f"ivw must be 'classical' or 'debiased', not {ivw!r}")
    if genotypes is None:
        if adjust_for:
            raise ValueError("adjust_for needs the exposure's own genotypes")
        return Exposure(x)
    own, others = _instrument("", genotypes, weights, len(x), alone=not adjust_for), []
    for i, (trait, variants, their_weights) in enumerate(adjust_for):
        if (other := np.asarray(trait, dtype=float)).shape != x.shape:
            raise ValueError(f"adjust_for[{i}] must have one value for each of the {len(x)} samples")
        others.append(Exposure(other, _instrument(f"adjust_for[{i}]: ", variants, their_weights, len(x))))
    return Exposure(x, replace(own, debiased=ivw == "debiased", partial_scores=partial_scores), tuple(others))


def _instrument(
    place: str, genotypes: ArrayLike, weights: ArrayLike | None, n: int, *, alone: bool = False
) -> Instrument:
    variants = as_matrix(f"{place}genotypes", genotypes, n).T
    if weights is None and not alone and len(variants) > 1:
        raise ValueError(f"{place}multivariable MR needs weights for an exposure with several variants")
    given = as_weights(f"{place}weights", weights, len(variants))
    # With no variant at all, a constant one gives each pair the same status.
    return (
        Instrument(Genotypes.of(variants), given)
        if len(variants)
        else Instrument(Genotypes.of(np.zeros((1, n))))
    )


def as_weights(name: str, weights: ArrayLike | None, count: int) -> np.ndarray | None:
    given = None if weights is None else np.atleast_1d(np.asarray(weights, dtype=float))
    if given is not None and (given.shape != (count,) or not np.isfinite(given).all()):
        raise ValueError(f"{name} must be {count} finite numbers, one for each variant")
    return given


def as_matrix(name: str, values: ArrayLike, n: int) -> np.ndarray:
    matrix = np.asarray(values, dtype=float)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or len(matrix) != n:
        raise ValueError(f"{name} must have one row for each of the {n} samples, not shape {matrix.shape}")
    return matrix
