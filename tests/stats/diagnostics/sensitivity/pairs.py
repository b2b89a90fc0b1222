"""The sensitivity analyses of pairs fitted from arrays."""

import numpy as np

from screenmr.stats.diagnostics.sensitivity.analysis import analyse_pairs
from screenmr.stats.from_arrays import as_exposure, as_samples, fit_diseases, fit_outcomes
from screenmr.stats.models.disease import Disease


def fitted(x, y, g, weights=None, *, model="linear", covariates=None, clusters=None, **options):
    """`y` is (n,) or (n, B), or under the saddlepoint a list of diseases."""
    samples = as_samples(len(x), covariates, clusters, min_n=10, min_cases=3)
    exposure = as_exposure(x, g, weights, **options)
    if model != "saddlepoint":
        return fit_outcomes(samples, exposure, y, logistic=model == "logistic")
    diseases = y if isinstance(y, list) else [Disease.binary(y)]
    return fit_diseases(samples, {"x": exposure}, {str(i): one for i, one in enumerate(diseases)})[0][0]


def analyses(fit, weights=None):
    return analyse_pairs("x", ["y"] * len(fit.pairs), fit.pairs, fit.variants, weights)


def analysed(x, y, g, weights=None, **options):
    (found,) = analyses(fitted(x, y, g, weights, **options), weights)
    return found


def numbers(found, name):
    return np.array(getattr(found.effects, name), dtype=float)
