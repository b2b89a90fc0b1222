"""Variants' slopes among the people who lack their exposure, against the sums written out."""

import numpy as np
import pytest
from pytest import approx

from screenmr.stats.from_arrays import as_exposure
from screenmr.stats.models.reduced_forms import reduced_forms
from screenmr.stats.models.saddlepoint.null_batch import NullBatch
from screenmr.stats.models.saddlepoint.null_fit import fit_null_models
from screenmr.stats.sample import Sample
from tests.stats.diseases import both_models, cohort, null_model, residual


@pytest.mark.parametrize("measured", [0.2, 0.8])
def test_a_slope_is_one_step_from_the_null_fit(measured):
    d = cohort(3, n=2000, k=2, risk=-1.5)
    uncalled = np.where(d.rng.random(d.g.shape) < 0.05, np.nan, d.g)
    stored = [d.g, uncalled, uncalled * d.rng.uniform(0.9, 1, d.g.shape), d.g]
    assayed = d.rng.random(d.n) < measured
    lacking = [~assayed | (d.rng.random(d.n) < 0.05) for _ in stored]
    exposures = [as_exposure(np.where(own, np.nan, d.x), g) for own, g in zip(lacking, stored, strict=True)]
    sample, diseases = Sample(d.n, covariates=d.c, min_cases=10), list(both_models(d).values())
    nulls = NullBatch(sample, diseases, fit_null_models(sample, diseases))
    found = reduced_forms(sample, [lambda one=one: one for one in exposures], [lambda: nulls])
    for i, model in enumerate(both_models(d)):
        has_y, r, w = null_model(d, model)
        for forms, own, g in zip(found, lacking, stored, strict=True):
            filled = np.where(np.isnan(g), np.nanmean(g, axis=0), g)
            t = np.array([residual(column[own], d.c[own]) for column in filled.T])
            information = t**2 @ w[own] * (r[own] @ r[own]) / w[own].sum()
            assert forms.variances[i] == approx(1 / information, rel=1e-5)
            assert forms.slopes[i] == approx(t @ r[own] / information, rel=1e-5)
            assert (forms.n[i], forms.n_cases[i]) == (np.sum(own & has_y), own[diseases[i].cases].sum())
