"""Fit one exposure against many outcomes, from arrays."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from screenmr.stats.diagnostics.heterogeneity import cochran_p, i_squared
from screenmr.stats.fit.batch_fit import fit_batch
from screenmr.stats.fit.covariate_basis import CovariateBasis
from screenmr.stats.fit.design import Design, Score, is_binary
from screenmr.stats.fit.fit_fields import (
    ESTIMATE_FIELDS,
    SCREEN_FIELDS,
    Fit,
    empty_fit,
    join_fits,
)
from screenmr.stats.fit.fit_fields import OPTIONAL_FIELDS as _FITTED
from screenmr.stats.fit.imputed import imputed
from screenmr.stats.fit.outcome_batch import Outcomes

__all__ = [
    "ESTIMATE_FIELDS",
    "OPTIONAL_FIELDS",
    "SCREEN_FIELDS",
    "Fit",
    "batch_size",
    "empty_fit",
    "fit_pairs",
    "impute_mean",
    "join_fits",
]

OPTIONAL_FIELDS = {key: power for key, power in _FITTED.items() if "cochran" not in key} | {
    "i2": 0,
    "p_heterogeneity": 0,
}
BATCH_CELLS = 2**26


def batch_size(n: int) -> int:
    """Return how many outcomes of `n` samples to hold at once."""
    return int(np.clip(BATCH_CELLS // max(n, 1), 32, 512))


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
) -> Fit:
    """Screen and estimate one exposure (n,) against B outcomes (n, B), each pair on its complete cases.

    NaN marks a missing trait. `genotypes` (n, K) are combined by IVW, or into one score if `weights` (K,)
    are given; a missing genotype takes the variant's mean. Without genotypes only the screen is fitted.
    `covariates` (n, p) are complete and hold no intercept. `clusters` (n,) are labels of related samples.
    `logistic` selects outcomes, coded 0/1, to be fitted on the log-odds scale, where IVW is always classical.
    `adjust_for` holds (values, genotypes, weights) of other exposures, for multivariable MR. Every exposure
    then needs weights or a single variant, and a pair's cases are those that have them all.

    Returns (B,) arrays: `status` ("ok", or why there is no estimate), `n`, `n_cases`, `n_variants`,
    `n_clusters`, `cluster_share`, `skewness` (of the instrument; binary outcomes under the linear model),
    and the keys of SCREEN_FIELDS, ESTIMATE_FIELDS and OPTIONAL_FIELDS.
    """
    x = np.asarray(exposure, dtype=float)
    if x.ndim != 1 or not len(x):
        raise ValueError("exposure must be one-dimensional and not empty")
    if ivw not in ("classical", "debiased"):
        raise ValueError(f"ivw must be 'classical' or 'debiased', not {ivw!r}")
    n, y = len(x), _matrix("outcomes", outcomes, len(x))
    basis = _basis(n, covariates, clusters)
    instruments, scores, others = None, [], []
    if genotypes is None:
        if adjust_for:
            raise ValueError("adjust_for needs the exposure's own genotypes")
    elif weights is None and not adjust_for:
        instruments = imputed(_matrix("genotypes", genotypes, n).T)
    else:
        scores.append(_score("", genotypes, weights, n))
        for i, (values, variants, their_weights) in enumerate(adjust_for or ()):
            others.append(np.asarray(values, dtype=float))
            if others[-1].shape != x.shape:
                raise ValueError(f"adjust_for[{i}] must have one value for each of the {n} samples")
            scores.append(_score(f"adjust_for[{i}]: ", variants, their_weights, n))
    design = Design(
        x,
        binary=is_binary(x),
        basis=basis,
        instruments=instruments,
        debiased=ivw == "debiased" and not scores,
        scores=scores,
        adjust_for=others,
    )

    fits, size = [], batch_size(n)
    models = np.broadcast_to(np.asarray(logistic, dtype=bool), y.shape[1:])
    for start in range(0, y.shape[1], size):
        columns = list(np.ascontiguousarray(y[:, start : start + size].T))
        binary = np.array([is_binary(column) for column in columns])
        chosen = models[start : start + size]
        if any(not np.isin(columns[i][~np.isnan(columns[i])], (0, 1)).all() for i in np.flatnonzero(chosen)):
            raise ValueError("a logistic outcome must be coded 0, 1 or NaN")
        batch = Outcomes([column.view for column in columns], binary=list(binary | chosen), basis=basis)
        fits.append(fit_batch(design, batch, logistic=chosen, min_n=min_n, min_cases=min_cases)[0])
    fit = join_fits(fits)
    q, df = fit["cochran_q"], fit["cochran_df"]
    return fit | {"i2": i_squared(q, df), "p_heterogeneity": cochran_p(q, df)}


def impute_mean(genotypes: np.ndarray) -> np.ndarray:
    """Return (n, K) genotypes with each NaN replaced by its variant's mean; 0 if it has no calls."""
    return imputed(genotypes.T)[:]


def _basis(n: int, covariates: ArrayLike | None, clusters: ArrayLike | None) -> CovariateBasis:
    c = None if covariates is None else _matrix("covariates", covariates, n)
    if c is not None and np.isnan(c).any():
        raise ValueError("covariates have missing values: remove those samples from every argument")
    labels = None if clusters is None else np.unique(np.asarray(clusters), return_inverse=True)[1]
    if labels is not None and len(labels) != n:
        raise ValueError(f"clusters has {len(labels)} labels for {n} samples")
    return CovariateBasis(n, c, labels)


def _score(place: str, genotypes: ArrayLike, weights: ArrayLike | None, n: int) -> Score:
    variants = imputed(_matrix(f"{place}genotypes", genotypes, n).T)
    if weights is None and variants.shape[1] > 1:
        raise ValueError(f"{place}multivariable MR needs weights for an exposure with several variants")
    w = np.atleast_1d(np.asarray(1 if weights is None else weights, dtype=float))
    if w.shape != variants.shape[1:] or not np.isfinite(w).all():
        raise ValueError(f"{place}weights must be {variants.shape[1]} finite numbers, one for each variant")
    return Score(variants[:] @ w, variants, w)


def _matrix(name: str, values: ArrayLike, n: int) -> np.ndarray:
    matrix = np.asarray(values, dtype=float)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or len(matrix) != n:
        raise ValueError(f"{name} must have one row for each of the {n} samples, not shape {matrix.shape}")
    return matrix
